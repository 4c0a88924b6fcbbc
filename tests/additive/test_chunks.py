"""Fits to chunks, against the same fits in memory."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet
import pytest

import backfit as bf
from reference.chunks import assert_same_fit, make_frame, split

KNOTS = "knots=[0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9]"
DATA = make_frame(3000)


def both(model, data=DATA, cuts=(1, 700, 700, 2100), **settings):
    return bf.gam(model, data, **settings), bf.gam(model, split(data, cuts), **settings)


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (f"y ~ s(a, {KNOTS}) + s(b, {KNOTS}) + c", {}),
        (f"event ~ s(a, {KNOTS}) + s(b, {KNOTS}) + g", {"family": "binomial"}),
        ("y ~ s(a) + s(b) + s(c)", {"weights": "w"}),
        ("word ~ s(a) + s(b, df=3) + g", {"family": "binomial", "link": "probit"}),
        ("count ~ s(a) + flag + offset(log(w + 1))", {"family": "poisson"}),
        ("count ~ s(a) + C(small)", {"family": bf.NegativeBinomial(shape=3), "offset": "c"}),
        ("positive ~ s(a) + log(skewed)", {"family": "gamma", "link": "log", "select": "gcv"}),
        ("y ~ s(a, by=g) + g + s(b, by=c)", {}),
        ("y ~ te(a, b) + re(many) + s(skewed)", {}),
        ("y ~ s(a, cyclic=True) + s(b, monotone='increasing') + s(c, rank=4)", {}),
        ("y ~ s(a) + g * c + many + poly(b, 3, raw=True)", {"shrink": True}),
        ("y ~ s(a) + g - 1", {}),
        ("event ~ a + g + bs(b, knots=[0.3, 0.6]) - 1", {"family": "binomial", "offset": 0.2}),
        ("y ~ s(a) + cut(b, [0, 0.5, 1]) + ns(c, 3, spacing='even')", {}),
        ("I(y + 1e6) ~ s(date) + b + I(b + 1e-4 * c)", {}),
        ("y ~ 1", {}),
    ],
)
def test_chunks_give_the_fit_in_memory(model, settings):
    assert_same_fit(*both(model, **settings), DATA[:50], offset=settings.get("offset"))


def test_many_rows_at_the_same_knots():
    data = make_frame(60_000)
    model = f"event ~ s(a, {KNOTS}) + s(skewed, knots=12)"
    assert_same_fit(*both(model, data, (25_000, 50_000), family="binomial"), data[:50])


def test_knots_are_added_as_in_memory():
    rng = np.random.default_rng(0)
    data = DATA.assign(y=0.5 * np.sin(90 * DATA.a) + 3 * DATA.b + 0.3 * rng.normal(size=3000))
    data["count"] = rng.poisson(np.exp(data.y))
    for model, family in ("y ~ s(a) + s(b)", "gaussian"), ("count ~ s(a) + b", "poisson"):
        whole, parts = both(model, data, family=family)
        assert parts.terms[0].df > 45
        assert_same_fit(whole, parts, data[:50])


def test_a_given_df_is_within_the_promise_of_the_exact_fit():
    exact, parts = both("y ~ s(a, df=6) + s(b, df=3)")
    assert np.std(exact.predict(DATA) - parts.predict(DATA)) < 0.05 * exact.se().mean()
    assert [term.df for term in parts.terms] == [6, 3]
    assert "fewer knots" in parts.approximation


def test_few_rows_say_that_their_knots_are_fewer():
    assert "fewer knots" in bf.gam("y ~ s(a, by=c)", [DATA[:200], DATA[200:400]]).approximation


def test_every_kind_of_source(tmp_path):
    model, table = f"y ~ s(a, {KNOTS}) + g", pa.table(DATA)
    pyarrow.parquet.write_table(table, tmp_path / "one.parquet", row_group_size=800)
    pyarrow.dataset.write_dataset(table, tmp_path / "set", format="parquet", partitioning=["small"])
    chunks = split(DATA, (1000, 2000))
    sources = [
        pyarrow.dataset.dataset(tmp_path / "set"),
        pyarrow.parquet.ParquetFile(tmp_path / "one.parquet"),
        table.to_batches(900),
        [pl.from_pandas(chunk) for chunk in chunks],
        lambda: ({name: chunk[name].to_numpy() for name in "yag"} for chunk in reversed(chunks)),
    ]
    whole = bf.gam(model, DATA)
    for source in sources:
        assert_same_fit(whole, bf.gam(model, source), DATA[:20])


def test_pairs_of_arrays():
    x, y, terms = DATA[["a", "b"]].to_numpy(), DATA.y.to_numpy(), [bf.s(0), 1]
    parts = bf.gam(terms, [(x[:1000], y[:1000]), (x[1000:], y[1000:])])
    assert_same_fit(bf.gam(terms, x, y), parts, x[:20])


def test_levels_that_only_some_chunks_have_keep_their_order():
    for g in DATA.g, pd.Categorical(DATA.g, ["west", "unused", "north", "south"]):
        data = DATA.assign(g=g).sort_values("g", ascending=False)
        assert_same_fit(*both("y ~ g + C(small)", data), data[:20])


def test_large_whole_numbers_stay_apart_as_levels():
    data = DATA.assign(key=np.where(np.arange(3000) < 700, 1, 2**60 + DATA.small))
    assert_same_fit(*both("y ~ C(key)", data), data[-20:])


def test_missing_values_and_zero_weights():
    data = DATA.copy()
    data.loc[:699, "a"], data.loc[700:2099, "w"] = np.nan, 0
    with pytest.raises(ValueError, match="In chunk 0: Column 'a' is missing in row 0"):
        bf.gam("y ~ s(a)", split(data, (700,)))
    with pytest.warns(bf.MissingDataWarning, match="Dropped 700 of 3000"):
        whole, parts = both(f"y ~ s(a, {KNOTS})", data, weights="w", missing="drop")
    assert parts.n == 900
    assert_same_fit(whole, parts, DATA[:20], has_same_notes=False)


def test_doubts_are_those_in_memory():
    data = DATA.assign(twice=2 * DATA.c, split=DATA.a > 0.5)
    with pytest.warns(bf.AliasingWarning, match="twice"):
        whole, parts = both("y ~ s(a) + c + twice", data)
    assert_same_fit(whole, parts, data[:20])
    with pytest.warns(bf.AliasingWarning):
        parts.predict(data[:5].assign(twice=9.0))
    with pytest.warns(bf.SeparationWarning):
        assert not bf.gam("split ~ a", split(data, (1000,)), family="binomial").converged


def test_the_rule_on_extrapolation_knows_the_range():
    whole, parts = both("y ~ s(a) + c")
    new = {"a": [-1.0, 2.0], "c": [9.0, 0.0]}
    for rule in "extend", "constant":
        np.testing.assert_allclose(*(f.predict(new, extrapolate=rule) for f in (whole, parts)))
    with pytest.raises(ValueError, match="outside the fitted range"):
        parts.predict(new, extrapolate="raise")


def test_plots_show_the_same_curves():
    model = "y ~ s(a, by=g) + g + C(small):flag + te(b, c) + re(many) + s(date) + a:b:c"
    with warnings.catch_warnings(action="ignore", category=bf.AliasingWarning):
        figures = [fit.plot(residuals=False, rug=False) for fit in both(model)]
    for one, other in zip(*(figure.axes for figure in figures), strict=True):
        for a, b in zip(one.lines, other.lines, strict=True):
            (x, y), (own_x, own_y) = a.get_xydata().T, b.get_xydata().T
            np.testing.assert_allclose(own_x[[0, -1]], x[[0, -1]])
            np.testing.assert_allclose(own_y, np.interp(own_x, x, y), atol=2e-3)


def test_what_needs_the_rows_says_so():
    fit = pickle.loads(pickle.dumps(both("count ~ s(a) + s(b) + te(a, c)", family="poisson")[1]))
    names = ["fitted", "residuals", "response", "leverage", "linear_predictor", "robust_weights"]
    calls = [lambda name=name: getattr(fit, name) for name in [*names, "press", "cv"]]
    calls += [fit.predict, fit.se, fit.interval, fit.predict_terms, fit.influence]
    calls += [fit.plot_residuals, fit.terms[0].predict, lambda: fit.terms[0].values]
    calls += [lambda: fit.residuals_of("deviance"), lambda: fit.leave_out([0])]
    calls += [lambda: fit.se(DATA[:2], "jackknife"), lambda: bf.anova(fit, fit)]
    calls += [lambda f=f: f(fit) for f in (bf.anova, bf.bootstrap, bf.jackknife, bf.screen_pairs)]
    calls += [lambda f=f: f(fit, "a", "b") for f in (bf.fit_product, bf.plot_slices)]
    calls += [lambda: bf.split_surface(fit, 2)]
    for call in calls:
        with pytest.raises(ValueError, match="needs the training rows"):
            call()


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        ("y ~ lo(a)", {}, "lo.a. needs all the rows"),
        ("y ~ poly(a, 2)", {}, "raw=True"),
        ("y ~ g:bs(a, 5)", {}, "list of knots"),
        ("y ~ s(scale(a))", {}, "learn from all the rows"),
        ("y ~ s(a)", {"robust": True}, "robust=True needs"),
        ("y ~ s(a)", {"exact": True}, "exact=True needs"),
        ("y ~ s(a)", {"missing": "mean"}, 'missing="drop"'),
        ("y ~ s(a, 3)", {"df_rule": "marginal"}, "marginal"),
        ("count ~ s(a)", {"family": "negative_binomial"}, "shape=2"),
        ("count ~ s(a)", {"family": "poisson", "link": bf.PowerLink()}, "estimated link"),
        ("y ~ s(a)", {"family": "poisson"}, "In chunk 0: .* must not be negative"),
        ("y ~ s(absent)", {}, "no column 'absent'"),
        ("y ~ C(a)", {}, "over 2000 levels"),
        ("y ~ s(g)", {}, "must be numeric"),
    ],
)
def test_refusals(model, settings, message):
    with pytest.raises(ValueError, match=message):
        bf.gam(model, split(DATA, (1000, 2000)), **settings)


def test_bad_sources():
    chunks, rng = split(DATA, (1000,)), np.random.default_rng(0)
    with pytest.raises(TypeError, match="runs only once"):
        bf.gam("y ~ a", iter(chunks))
    with pytest.raises(TypeError, match="name of one of their columns"):
        bf.gam("y ~ a", chunks, weights=DATA.w)
    with pytest.raises(TypeError, match="only gam"):
        bf.lm("y ~ a", chunks)
    with pytest.raises(ValueError, match="changed between two passes"):
        bf.gam("y ~ a", lambda: [DATA.assign(y=rng.normal(size=3000))])
    with pytest.raises(ValueError, match="'a' has another type"):
        bf.gam("y ~ a", [chunks[0], chunks[1].assign(a="text")])
    for empty in lambda: [], [DATA[:0]]:
        with pytest.raises(ValueError, match="no rows to fit"):
            bf.gam("y ~ a", empty)


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("y ~ s(a) + te(b, c) + re(many) + g", {"weights": "w"}),
        ("count ~ s(a) + s(b, by=g) + offset(c)", {"family": "negative_binomial"}),
        ("positive ~ poly(a, 3) + bs(b, 5)", {"family": bf.Tweedie(1.5)}),
    ],
)
def test_a_fit_in_memory_can_give_up_its_rows(model, settings):
    with warnings.catch_warnings(action="ignore", category=bf.BoundaryWarning):
        whole = bf.gam(model, DATA, **settings)
    light = whole._without_rows()
    assert_same_fit(whole, light, DATA[:20])
    assert str(light.summary()) == str(whole.summary())
    for name in model.split()[0], "a":
        values = DATA[name].to_numpy(float)[:4].tobytes()
        assert values in pickle.dumps(whole) and values not in pickle.dumps(light)


@pytest.mark.parametrize("column", ["x", "g", "y"])
def test_a_change_that_keeps_the_ranges_is_seen(column):
    rng = np.random.default_rng(0)

    def draw():
        labels = rng.choice(["no", "yes"], (2, 500))
        return {"x": np.r_[0, 1, rng.uniform(size=498)], "g": labels[0], "y": labels[1]}

    first = draw()
    with pytest.raises(ValueError, match="changed between two passes"):
        bf.gam("y ~ x + g", lambda: [first | {column: draw()[column]}], family="binomial")
