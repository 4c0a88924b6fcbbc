"""Columns of any type, layout or name, and values that are missing or wrong."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import backfit as bf
from hard_inputs.methods import FIRSTS, answers, fitted, take


def test_forms_of_a_factor(fit_model, xy, rng):
    k, y = rng.integers(0, 3, 120), xy[1]
    text = np.array(["a", "b", "c"])[k]
    forms = [
        ("g", text),
        ("g", pd.Categorical(text, list("zabc"))),
        ("C(g)", np.array([0, 1, 10])[k]),
    ]
    for term, g in [*forms, ("g", k == 1)]:
        fit = fit_model(f"y ~ {term}", {"g": g, "y": y})
        assert_allclose(fit.fitted, pd.Series(y).groupby(np.asarray(g)).transform("mean"))
        assert len(fit.coef) == len(set(g))
    with pytest.raises(ValueError, match="level 'z' in row 1"):
        fit_model("y ~ g", {"g": text, "y": y}).predict({"g": ["a", "z"]})


@pytest.mark.parametrize("text", ["1,5", "12 kg", " 3"])
@pytest.mark.parametrize("column", ["x", "y"])
def test_numbers_as_text(method, data, text, column):
    values = list(data[column])
    values[7] = text
    message = rf"{column}'? must be numeric.*'{text}' in row 7"
    if (method.response, column) == ("case", "y"):  # Labels would do, if there were two.
        message = f"'y' has 3: .*'{text}'"
    with pytest.raises(ValueError, match=message):
        method.run(data | {column: values})


def test_awkward_column_names(fit_model, rng):
    names = ["body mass", "dose.mg", "âge", "class", "a-b (µg)"]
    frame = pd.DataFrame(rng.uniform(size=(60, 6)), columns=[*names, "y y"])
    fit = fit_model(
        "`y y` ~ poly(`body mass`, 2) + log(dose.mg) + âge + class + sqrt(`a-b (µg)`)", frame
    )
    assert_allclose(fit.predict(frame[names[::-1]].assign(extra="?")), fit.fitted)
    with pytest.raises(ValueError, match=r"no column 'body mass'. Did you mean 'Body_mass'"):
        fit.predict(frame.rename(columns={"body mass": "Body_mass"}))


HOLES = {
    "nan": lambda v: np.where(np.arange(120) == 4, np.nan, v),
    "none": lambda v: [*v[:4], None, *v[5:]],
    "NA": lambda v: pd.array([*v[:4], pd.NA, *v[5:]], dtype="Float64"),
    "masked": lambda v: np.ma.array(v, mask=np.arange(120) == 4),
}


@pytest.mark.parametrize("column", ["x", "y"])
def test_missing_values(name, method, data, column):
    rest = method.run(take(data, np.arange(120) != 4))
    expected = [np.insert(v, 4, np.nan, axis=0) for v in (fitted(rest), answers(rest))]
    for hole in HOLES.values() if name in FIRSTS else [HOLES["nan"]]:
        holed = data | {column: hole(data[column])}
        with pytest.raises(ValueError, match=r'missing in row 4.*missing="drop"'):
            method.run(holed)
        with pytest.warns(bf.MissingDataWarning):
            fit = method.run(holed, missing="drop")
        assert_allclose(fitted(fit), expected[0])
        new = method.new(hole(data["x"]))
        assert np.isnan(fit.predict(new)[4]).any()
        with pytest.raises(ValueError, match="missing in row 4"):
            rest.predict(new)
    assert_allclose(answers(fit), expected[1])


def test_infinity_is_always_an_error(method, data):
    for column in "xy":
        with pytest.raises(ValueError, match="infinite in row 0"):
            method.run(data | {column: np.append(np.inf, data[column][1:])}, missing="drop")


LAYOUTS = {
    "int": lambda v: v.astype(np.int16),
    "float32": lambda v: v.astype(np.float32),
    "big-endian": lambda v: v.astype(">f8"),
    "read-only": lambda v: np.frombuffer(v.tobytes()),
    "strided": lambda v: np.repeat(v[::-1], 2)[::-2],
    "fortran column": lambda v: np.asfortranarray(v[:, None]),
    "list": lambda v: v.tolist(),
    "shuffled index": lambda v: pd.Series(
        v, index=np.random.default_rng(int(v[0]) % 9).permutation(120)
    ),
}


def test_array_layouts(name, method, data):
    data |= {"x": data["x"] * 64, "y": data["y"] * (1 if method.response == "case" else 1024)}
    expected = fitted(method.run(data))
    for layout in LAYOUTS if name in FIRSTS else ["read-only", "strided"]:
        convert = LAYOUTS[layout]
        fit = method.run(data | {column: convert(data[column]) for column in "xy"})
        assert_array_equal(fitted(fit), expected, layout)


@pytest.mark.parametrize("fit_model", [bf.gam, bf.lm])
def test_markup_is_shown_as_text(fit_model, xy, rng):
    data = {"$x^$": xy[0], "<script>": rng.choice(["<b>", "$a^$"], 120), "y": xy[1]}
    fit = fit_model("y ~ `$x^$` * `<script>`", data)
    for html in (fit.summary()._repr_html_(), bf.anova(fit)._repr_html_()):
        assert "<script>" not in html
        assert "&lt;script&gt;" in html
        assert "$x^$" not in html
    figure = (fit if fit_model is bf.gam else fit_model("y ~ `$x^$`", data)).plot().figure
    figure.canvas.draw()
    assert figure.axes[0].get_xlabel() == "$x^$"


def test_a_fit_is_immutable_and_owns_its_data(method, data, plain):
    own = {column: values.copy() for column, values in data.items()}
    fit = method.run(own)
    for column, values in own.items():
        assert_array_equal(values, data[column])
        values[:] = 0
    copy = pickle.loads(pickle.dumps(fit))
    assert_array_equal(fitted(copy), fitted(plain))
    assert_array_equal(answers(copy), answers(plain))
    with pytest.raises(AttributeError):
        fit.df = 3
    with pytest.raises(ValueError, match="read-only"):
        fitted(copy)[0] = 0
