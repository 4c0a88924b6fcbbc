import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose

import backfit as bf


@pytest.fixture
def frame(rng):
    n = 120
    columns = {name: rng.uniform(1, 3, n) for name in ("a", "b", "y")}
    return pd.DataFrame(columns | {"g": rng.choice(list("pqr"), n), "h": rng.choice(list("uv"), n)})


@pytest.mark.parametrize(
    "terms",
    [
        "a * b",
        "g * a",
        "g:a",
        "g / a",
        "g * h",
        "g:h",
        "g + g:h",
        "(a + b + g) ** 2",
        "a * g * h - a:g:h",
        "g + a - 1",
        "0 + a",
        "g:h - 1",
        "poly(a, 3) * h",
        "bs(a, df=5) + b",
        "I(a * b) + {a / b}",
    ],
)
def test_column_space_matches_formulaic(frame, terms):
    fit = bf.gam(f"y ~ {terms}", frame)
    design = model_matrix(terms, frame).to_numpy()
    assert_allclose(fit.fitted, design @ np.linalg.lstsq(design, frame.y)[0], atol=1e-10)
    assert fit.df == len(fit.coef) == np.linalg.matrix_rank(design)
    assert_allclose(fit.predict(frame[7:9]), fit.fitted[7:9])


def test_coefficients_are_in_the_units_of_the_data(frame):
    fit = bf.gam("y ~ poly(a, 2, raw=True) + C(g, reference='q') * b", frame)
    p, r, a, b = frame.g == "p", frame.g == "r", frame.a, frame.b
    design = np.column_stack([a**0, a, a**2, p, r, b, p * b, r * b])
    assert_allclose(fit.coef, np.linalg.lstsq(design, frame.y)[0])
    assert_allclose(fit.cov, fit.sigma2 * np.linalg.inv(design.T @ design), rtol=1e-7)
    assert fit.coef_names[3] == "C(g, reference='q')[p]"


@pytest.mark.parametrize(
    ("expression", "compute"),
    [
        ("I(a^2 + 1)", lambda d: d.a**2 + 1),
        ("I(a^(1 + 2))", lambda d: d.a**3),
        ("np.log(a) ", lambda d: np.log(d.a)),
        ("I(2 * (1.5 < a <= 2.5))", lambda d: 2 * d.a.between(1.5, 2.5)),
        ("I((g == 'p') & ~(a > 2))", lambda d: (d.g == "p") & ~(d.a > 2)),
        ("ifelse(g != 'q', a, -b)", lambda d: d.a.where(d.g != "q", -d.b)),
        ("pmax(a - 2, 0)", lambda d: (d.a - 2).clip(lower=0)),
        ("scale(a)", lambda d: (d.a - d.a.mean()) / d.a.std()),
    ],
)
def test_expressions(frame, expression, compute):
    fit = bf.gam(f"y ~ {expression}", frame)
    assert_allclose(fit.coef, np.polyfit(compute(frame).astype(float), frame.y, 1)[::-1])
    assert_allclose(fit.predict(frame[:1]), fit.fitted[:1])


def test_cut_keeps_its_breaks(frame):
    fit = bf.gam("y ~ cut(a, 3)", frame)
    assert_allclose(
        fit.fitted, frame.y.groupby(pd.cut(frame.a, 3), observed=True).transform("mean")
    )
    assert_allclose(fit.predict(frame[:2]), fit.fitted[:2])
    with pytest.raises(ValueError, match="undefined in row"):
        bf.gam("y ~ cut(a, c(1, 1.5, 2))", frame)


def test_a_dot_leaves_out_the_response_and_the_weights(frame):
    fit = bf.gam("log(y) ~ . - h", frame, weights="b")
    assert [term.name for term in fit.terms] == ["a", "g"]


def test_a_dot_takes_any_column_name(frame):
    data = frame[["a", "b", "g", "y"]].set_axis([0, 1, "x.y", "y"], axis=1)
    assert [term.name for term in bf.gam("y ~ .", data).terms] == ["0", "1", "x.y"]
    assert [term.name for term in bf.gam("y ~ . - x.y - `0`", data).terms] == ["1"]


def test_an_empty_cell_cannot_be_predicted(frame):
    data = frame[(frame.g != "r") | (frame.h != "v")]
    for terms in ("g * h", "g:h"):
        with pytest.warns(bf.AliasingWarning):
            fit = bf.gam(f"y ~ a + {terms}", data)
        assert_allclose(fit.predict(data), fit.fitted)
        with pytest.warns(bf.AliasingWarning, match="row 1"):
            fit.predict({"a": [2, 2], "g": ["r", "r"], "h": ["u", "v"]})


def test_a_stray_word_does_not_make_a_factor(frame):
    with pytest.raises(ValueError, match="'NA' in row 119"):
        bf.gam("y ~ a", frame.assign(a=[*frame.a[1:], "NA"]))


def test_term_lists_match_formulas(frame):
    terms = [
        bf.s("a", df=3),
        bf.ns(1, df=2),
        "g",
        bf.factor("h"),
        bf.interaction("g", "h"),
        bf.offset("b"),
    ]
    by_list = bf.gam(terms, frame, frame.y)
    by_formula = bf.gam("~ s(a, df=3) + ns(b, df=2) + g * h + offset(b)", frame, "y")
    assert_allclose(by_list.coef, by_formula.coef)
    assert by_list.coef_names == by_formula.coef_names
    assert by_list.terms["s(a,df=3)"].name == by_list.terms["s(a)"].name == by_list.terms[0].name
    with pytest.raises(KeyError, match="does not name"):
        by_list.terms["z"]


@pytest.mark.parametrize("term", ["bs(a, df=5)", "ns(a, df=3)", "s(a, 4)"])
def test_splines_are_linear_beyond_the_data(frame, term):
    fit, end = bf.gam(f"y ~ {term}", frame), frame.a.max()
    at = end + np.array([-1e-6, 0, 1, 5])
    slopes = np.diff(fit.predict({"a": at})) / np.diff(at)
    assert_allclose(slopes, slopes[1], rtol=1e-4)


@pytest.mark.parametrize(
    "piece",
    [
        "__import__('os').getcwd()",
        "I(open('marker', 'w'))",
        "I(a.__class__)",
        "I((lambda: 1)())",
        "I([x for x in a])",
        "I(a[0])",
        "eval('a')",
        "s(a, df=open('marker', 'w'))",
        "I(a + 9**9**9**9)",
        "I(f'{a}')",
    ],
)
def test_a_formula_cannot_run_code(frame, piece, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=r"formula|column|undefined"):
        bf.gam(f"y ~ {piece}", frame)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ s(a", "Cannot read the formula"),
        ("y ~ a | b", "Cannot read the formula"),
        ("y + b ~ a", "one response"),
        ("a + b", "Give the response"),
        ("y ~ s(a, dof=3)", "dof"),
        ("y ~ s(a, df=b)", "must be a constant"),
        ("y ~ s(a, 3):g", "cannot be part of an interaction"),
        ("y ~ lgo(a)", "Did you mean 'log'"),
        ("y ~ I(a > 1 & b < 2)", "needs truth values"),
        ("y ~ I(g == 1)", "compares text with a number"),
        ("y ~ log(a - 2)", r"undefined in row \d"),
        ("y ~ bs(a, knots=[7])", "lie inside"),
        ("y ~ . - A", "Did you mean 'a'"),
        ("y ~ ifelse(a > 2, 'hi', 'lo')", "can only compare"),
        ("y ~ 0", "no terms"),
        ("cbind(a, b) ~ g", "weights="),
    ],
)
def test_bad_formulas(frame, formula, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bf.gam(formula, frame)
