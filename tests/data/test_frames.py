import datetime
import gc
import weakref

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import backfit as bf
from backfit._data import convert

CONTAINERS = {
    "pandas": lambda d: d,
    "nullable pandas": lambda d: d.convert_dtypes(),
    "arrow-backed pandas": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionaries in pandas": lambda d: pa.table(d).to_pandas(types_mapper=pd.ArrowDtype),
    "object pandas": lambda d: d.astype(object),
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
    "arrow batch": pa.RecordBatch.from_pandas,
    "dict of lists": lambda d: d.to_dict("list"),
    "dict of series": lambda d: dict(d.items()),
    "dict of arrow arrays": lambda d: {name: pa.array(c) for name, c in d.items()},
}
FORMULA = "y ~ s(x, 3) + k + g + c + flag + s(when, 2) + wait"


@pytest.fixture
def frame(rng):
    n = 90
    frame = pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "x": rng.uniform(size=n),
            "k": rng.integers(0, 9, n),
            "g": rng.choice(["é", "b", "a"], n),
            "c": pd.Categorical(rng.choice(["hi", "lo"], n), ["hi", "lo", "never"]),
            "flag": rng.uniform(size=n) < 0.5,
            "when": pd.Timestamp("2024-03-01", tz="Europe/Paris")
            + pd.to_timedelta(rng.integers(0, 2000, n), "h"),
            "wait": pd.to_timedelta(rng.integers(0, 100, n), "min"),
        }
    )
    return frame


@pytest.mark.parametrize("container", CONTAINERS)
def test_all_containers_agree(frame, container):
    expected, data = bf.gam(FORMULA, frame), CONTAINERS[container](frame)
    fit = bf.gam(FORMULA, data)
    assert fit.coef_names == expected.coef_names
    assert_allclose(fit.coef, expected.coef, rtol=1e-9)
    assert_allclose(expected.predict(data), expected.fitted, atol=1e-9)


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_kind_of_missing_value(frame, container):
    frame = frame.astype({"k": "Int64", "flag": "boolean"})
    for row, name in enumerate(frame):
        frame[name] = frame[name].mask(frame.index == row)
    with pytest.warns(bf.MissingDataWarning, match="Dropped 8 of 90"):
        fit = bf.gam(FORMULA, CONTAINERS[container](frame), missing="drop")
    assert np.isnan(fit.fitted[:8]).all()
    assert_allclose(fit.fitted[8:], bf.gam(FORMULA, frame[8:]).fitted, atol=1e-9)


def test_categories_keep_their_order(rng):
    g, y = rng.choice(["lo", "hi"], 20), rng.normal(size=20)
    for column in (pd.Categorical(g, ["lo", "hi"]), pl.Series(g, dtype=pl.Enum(["lo", "hi"]))):
        assert bf.gam("y ~ g", {"g": column, "y": y}).coef_names == ["Intercept", "g[hi]"]
    column = pl.Series(g, dtype=pl.Categorical)
    assert bf.gam("y ~ g", {"g": column, "y": y}).coef_names == ["Intercept", "g[lo]"]


def test_large_integers_stay_distinct_as_levels(rng):
    data = {"id": 2**60 + np.arange(30) % 3, "y": rng.normal(size=30)}
    assert bf.gam("y ~ C(id)", data).df == 3


def test_arrays_go_by_position(rng):
    x, y = rng.uniform(size=(50, 3)), rng.normal(size=50)
    fit = bf.gam([bf.s(0, df=3), bf.linear(2)], x, y)
    assert_allclose(bf.gam("s(x0, df=3) + x2", x, y).fitted, fit.fitted)
    assert_allclose(fit.predict(x[4]), fit.fitted[4])
    assert_allclose(fit.predict(pd.DataFrame(x)), fit.fitted)
    assert_allclose(fit.predict({"x2": x[:, 2], "x0": x[:, 0]}), fit.fitted)
    with pytest.raises(ValueError, match="had 3 columns"):
        fit.predict(x[:, :2])
    with pytest.raises(ValueError, match="no column 3"):
        bf.gam([bf.linear(3)], x, y)


def test_dates_and_numbers_are_not_mixed_up(rng):
    days = [datetime.date(2024, 1, 1) + datetime.timedelta(k) for k in range(30)]
    fit = bf.gam("y ~ s(day, 3)", {"day": days, "y": rng.normal(size=30)})
    assert_allclose(fit.predict({"day": np.array(days, "datetime64[ns]")}), fit.fitted)
    with pytest.raises(TypeError, match="held dates"):
        fit.predict({"day": [3.0]})


def test_unusable_containers(frame):
    with pytest.raises(TypeError, match="Collect"):
        bf.gam("y ~ x", pl.from_pandas(frame).lazy())
    with pytest.raises(ValueError, match="two columns called 'x'"):
        bf.gam("y ~ x", frame.rename(columns={"k": "x"}))
    with pytest.raises(TypeError, match="data must be"):
        bf.gam("y ~ x", "data.csv")
    with pytest.raises(TypeError, match="real numbers"):
        bf.smooth([1j, 2, 3], [1, 2, 3])


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_is_freed_without_the_collector(rng, library):
    """Otherwise each chunk or partition would stay in memory long after its pass."""
    data = library.DataFrame({"x": rng.uniform(size=50), "y": rng.normal(size=50)})
    alive = weakref.ref(data)
    gc.disable()
    try:
        bf.gam("y ~ s(x, 3)", data)
        del data
        assert alive() is None
    finally:
        gc.enable()


def in_two_chunks(items, kind):
    return pa.chunked_array([items[:2], items[2:]], kind)


def arrow_dictionaries(items):
    chunks = in_two_chunks(items, pa.string()).chunks
    return pa.chunked_array([chunk.dictionary_encode() for chunk in chunks])


TEXT_SERIES = {
    "pandas objects": lambda v: pd.Series(v, dtype=object),
    "pandas default": lambda v: pd.Series(v, dtype="str"),
    "pandas python strings": lambda v: pd.Series(v, dtype="string[python]"),
    "pandas arrow strings": lambda v: pd.Series(v, dtype="string[pyarrow]"),
    "pandas arrow type": lambda v: pd.Series(v, dtype=pd.ArrowDtype(pa.string())),
    "pandas arrow dictionary": lambda v: arrow_dictionaries(v).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "pandas index": lambda v: pd.Index(v, dtype=object),
    "polars": lambda v: pl.Series(v, dtype=pl.String),
    "polars categorical": lambda v: pl.Series(v, dtype=pl.Categorical),
    "polars enum": lambda v: pl.Series(v, dtype=pl.Enum(["unused", *sorted({*v} - {None})[::-1]])),
    "arrow": lambda v: pa.array(v, pa.string()),
    "arrow slice": lambda v: pa.array(["cut", *v], pa.string())[1:],
    "arrow chunks": lambda v: in_two_chunks(v, pa.large_string()),
    "arrow views": lambda v: in_two_chunks(v, pa.string_view()),
    "arrow dictionaries": arrow_dictionaries,
}
TEXTS = {
    "plain": ["b", "a", "c", "a", "b"],
    "awkward": ["é", "a\0b", "a\0c", "a", "", "Z", "10", "9", "nan", "\U0001f600", "\uffff", "a"],
    "gaps": [None, "b", "a", None, "b"],
    "many": [f"id{k * 7 % 300}" for k in range(700)],
    "only gaps": [None, None, None],
    "empty": [],
}


def outcome_of_reading(series):
    try:
        column = convert.to_column(series, "g")
    except (TypeError, ValueError) as error:
        return repr(error), []
    return repr((type(column), column[0].dtype, column[1:])), column[0]


def assert_read_as_row_by_row(series, monkeypatch):
    description, rows = outcome_of_reading(series)
    monkeypatch.setattr(convert, "_encode_text", lambda series: None)
    monkeypatch.setattr(convert, "_encode_objects", lambda items: None)
    slow_description, slow_rows = outcome_of_reading(series)
    assert description == slow_description
    assert_array_equal(rows, slow_rows)


@pytest.mark.parametrize("text", TEXTS)
@pytest.mark.parametrize("container", TEXT_SERIES)
def test_encoded_text_is_text_read_row_by_row(container, text, monkeypatch):
    assert_read_as_row_by_row(TEXT_SERIES[container](TEXTS[text]), monkeypatch)


@pytest.mark.parametrize("container", [name for name in TEXT_SERIES if name != "arrow views"])
def test_text_is_not_read_row_by_row(container, monkeypatch):
    monkeypatch.delattr(convert, "_from_objects")
    assert convert.to_column(TEXT_SERIES[container](TEXTS["gaps"]), "g").size == 5


@pytest.mark.parametrize(
    "others",
    [
        [np.nan, pd.NA, pd.NaT, None, np.datetime64("NaT", "s")],
        [1, True, 1.0, "1"],
        [np.str_("c"), np.str_("a"), b"a"],
        ["\ud800", "\ud801"],
        [("a", 1), datetime.date(2020, 1, 1), np.inf],
        [["a list"]],
        [1j],
    ],
)
def test_other_objects_among_text(others, monkeypatch):
    assert_read_as_row_by_row(pd.Series(["b", "a", *others, "b"], dtype=object), monkeypatch)
