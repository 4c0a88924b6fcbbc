import numpy as np
import pytest
from numpy.testing import assert_allclose

import backfit as bf

KINDS = [bf.RunningMean, bf.RunningLine]


@pytest.fixture
def data(rng):
    x = np.round(rng.uniform(0, 10, 80), 1)
    return x, np.sin(x) + rng.normal(0, 0.3, 80)


def every_window(kind, x, y):
    return [bf.smooth(x, y, kind(span=(2 * k + 1) / len(x))) for k in range(2, len(x))]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("select", ["gcv", "cv"])
def test_selection_is_exhaustive(data, kind, select):
    fit = bf.smooth(*data, kind(select=select))
    best = np.nanmin([getattr(other, select) for other in every_window(kind, *data)])
    assert getattr(fit, select) == pytest.approx(best)
    assert_allclose(bf.smooth(*data, fit.smoother).fitted, fit.fitted)


@pytest.mark.parametrize("kind", KINDS)
def test_cp_uses_the_variance_of_a_rough_fit(data, kind):
    sigma2 = bf.smooth(*data, kind(df=2 * bf.smooth(*data, kind()).df + 2)).sigma2
    best = min(every_window(kind, *data), key=lambda fit: fit.rss + 2 * fit.df * sigma2)
    assert bf.smooth(*data, kind(select="cp")).df == pytest.approx(best.df)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("df", [2, 4.5, 12])
def test_df_takes_the_nearest_window(data, kind, df):
    nearest = min(abs(fit.df - df) for fit in every_window(kind, *data))
    assert abs(bf.smooth(*data, kind(df=df)).df - df) == pytest.approx(nearest, abs=1e-9)


def test_long_offset_series_does_not_drift(rng):
    n, k = 200_000, 40
    x = 1.7e9 + np.cumsum(rng.integers(1, 9, n) / 1024)
    y, w = 1e6 + rng.normal(size=n), 10.0 ** rng.uniform(-8, 0, n)
    fit = bf.smooth(x, y, bf.RunningLine(span=(2 * k + 1) / n), weights=w)
    for i in [0, 8191, 8192, 123_456, n - 1]:
        near = slice(max(i - k, 0), i + k + 1)
        line = np.polyfit(x[near] - x[i], y[near] - 1e6, 1, w=np.sqrt(w[near]))
        assert fit.fitted[i] - 1e6 == pytest.approx(line[1], abs=1e-9)


def test_search_at_large_n_ends_at_a_local_minimum(rng):
    n = 30_000
    x = rng.uniform(size=n)
    y = np.sin(8 * x) + rng.normal(0, 0.3, n)
    fit = bf.smooth(x, y, bf.RunningLine())
    spans = fit.smoother.span * np.array([0.5, 2]), fit.smoother.span + np.array([-2, 2]) / n
    assert all(
        fit.gcv <= bf.smooth(x, y, bf.RunningLine(span=s)).gcv for s in np.concatenate(spans)
    )


def test_no_derivative(data):
    with pytest.raises(ValueError, match="for splines"):
        bf.smooth(*data, bf.RunningLine(span=0.3)).predict(derivative=1)
