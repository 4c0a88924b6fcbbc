import numpy as np
import pytest

from backfit._smoothers.sites import Sites

SHAPES = {
    "uniform": lambda rng, n: rng.uniform(size=n),
    "sorted": lambda rng, n: np.sort(rng.normal(size=n)),
    "reversed": lambda rng, n: -np.arange(float(n)),
    "tied": lambda rng, n: rng.integers(0, 7, n) * 1.0,
    "one value and outliers": lambda rng, n: np.where(
        rng.uniform(size=n) < 0.002, rng.normal(size=n), 0
    ),
    "all magnitudes": lambda rng, n: rng.choice([-1, 1], n) * 10.0 ** rng.uniform(-320, 308, n),
    "holes": lambda rng, n: np.where(rng.uniform(size=n) < 0.3, np.nan, rng.lognormal(size=n)),
}


@pytest.mark.parametrize("n", [0, 1, 25, 5000, 70_000])
@pytest.mark.parametrize("shape", SHAPES)
def test_sort_is_stable_and_finds_ties(rng, shape, n):
    x = SHAPES[shape](rng, n)
    seen = x[~np.isnan(x)]
    sites = Sites.find(x, threads=3)
    values, counts = np.unique(seen, return_counts=True)
    assert np.array_equal(sites.order, np.argsort(x, kind="stable")[: len(seen)])
    assert np.array_equal(sites.x, values)
    assert np.array_equal(np.diff(sites.start), counts)
