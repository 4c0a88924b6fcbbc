import datetime
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from dateutil.tz import tzoffset

import backfit as bf


def dated(index):
    return pd.Series(np.sin(np.arange(len(index)) ** 2.0), index, name="$x^$")


def every(frequency, n=120, **more):
    return pd.date_range("2021-03-01", periods=n, freq=frequency, **more)


@pytest.mark.parametrize(
    ("index", "period", "expected"),
    [
        (every("MS", name="month"), None, (12,)),
        (every("ME"), "1Y", (12,)),
        (every("BME"), pd.DateOffset(years=1), (12,)),
        (every("MS") + pd.Timedelta(days=14), np.timedelta64(6, "M"), (6,)),
        (every("QS"), None, (4,)),
        (every("D", tz="Europe/Paris"), None, (7,)),
        (every("D", tz="UTC"), "1 week", (7,)),
        (every("D", tz=datetime.timezone(datetime.timedelta(hours=2))), pd.offsets.Week(), (7,)),
        (pd.Index(every("D").date), datetime.timedelta(7), (7,)),
        (pd.DatetimeIndex(every("B").values), None, (5,)),
        (every("B"), "2W", (10,)),
        (every("h", 900, tz="Europe/Paris"), ["D", "7D"], (24, 168)),
        (every("30min"), None, (48,)),
        (pd.period_range("2000-01", periods=60, freq="M"), None, (12,)),
        (pd.timedelta_range(0, periods=60, freq="s"), "10s", (10,)),
    ],
)
def test_dates_are_kept(index, period, expected):
    y = dated(index)
    fit = pickle.loads(pickle.dumps(bf.stl(y, period)))
    assert fit.periods == expected
    plain = bf.stl(y.to_numpy(), expected)
    for name in ("trend", "seasonal", "fitted", "residuals", "adjusted", "robust_weights"):
        pd.testing.assert_series_equal(
            getattr(fit, name), pd.Series(getattr(plain, name), index, name=name)
        )


@pytest.mark.parametrize(
    ("index", "period", "message"),
    [
        (every("D")[::-1], 7, "not in order"),
        (every("D").repeat(2), 7, "repeat"),
        (every("D").insert(3, pd.NaT), 7, "missing in row 3"),
        (every("D").delete(50), 7, "not evenly spaced: row 50"),
        (every("MS").delete(50), 12, "not evenly spaced: row 50"),
        (every("B").delete(50), 5, "not evenly spaced"),
        (every("MS").to_period().delete(9), 12, "not evenly spaced: row 9"),
        (pd.Index(every("D").date).delete(9), 7, "not evenly spaced"),
        (every("D").astype(str), 7, "to_datetime"),
        (pd.MultiIndex.from_product([["a", "b"], every("D")]), 7, "not an index of dates"),
        (every("W"), None, "period=52"),
        (every("YS"), None, "give period"),
        (every("D"), "36h", "1.5 rows"),
        (every("D"), "1M", "no fixed number"),
        (every("D"), "7", "a duration such as"),
        (every("D"), "often", "a duration such as"),
        (every("D", 2), 2, "two full cycles"),
    ],
)
def test_bad_dates(index, period, message):
    with pytest.raises(ValueError, match=message):
        bf.stl(dated(index), period)


def test_a_zone_without_a_name_keeps_its_local_times():
    try:
        dates = every("D", tz="dateutil/Europe/Paris")
    except AttributeError:  # pandas 2.2 cannot read every file of zones.
        dates = every("D", tz=tzoffset(None, 3600))
    y = dated(dates)
    assert bf.stl(y).trend.index.tz_localize(None).equals(every("D"))


def test_other_columns_must_have_the_same_dates():
    y = dated(every("D"))
    x = (y**2).to_frame("x")
    assert bf.stl(y, regressors=x).coef_names == ["x"]
    for settings in ({"regressors": x[::-1]}, {"weights": x["x"].shift(1, freq="D")}):
        with pytest.raises(ValueError, match="other dates"):
            bf.stl(y, **settings)


def test_plot():
    y = dated(every("h", 21_000))
    y.iloc[12_345] = 50
    fit = bf.stl(y, [24, 168], regressors=np.arange(len(y)) % 101 == 0)
    figure = fit.plot()
    labels = ["$x^$", "trend", "seasonal 24", "seasonal 168", "regression", "remainder"]
    assert [ax.get_ylabel() for ax in figure.axes] == labels
    time, values = figure.axes[0].lines[0].get_data()
    assert time[values.argmax()] == y.index[12_345]
    figure.canvas.draw()
    _, axes = plt.subplots(2)
    assert fit.plot(ax=axes[0]) is axes[0]
    with pytest.raises(ValueError, match="6 axes"):
        fit.plot(ax=axes)
