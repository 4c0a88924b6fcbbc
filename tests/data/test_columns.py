"""The core's passes over long columns, against numpy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from backfit import _core


@pytest.mark.parametrize("n", [1, 7, 8, 9, 35])
def test_bounds_see_every_place(rng, n):
    for place in range(n):
        for value in (-9.0, 9.0, np.nan, np.inf, -np.inf):
            x = rng.normal(size=n)
            x[place] = value
            copy, *bounds = _core.copy_with_bounds(x)
            assert_array_equal(copy, x)
            assert_array_equal(bounds, [x.min(), x.max()] if np.isfinite(value) else [np.nan] * 2)


@pytest.mark.parametrize("is_even", [True, False])
@pytest.mark.parametrize("origin", [0.0, 1e9])
def test_rows_on_and_beside_the_edges_of_bins(rng, is_even, origin):
    edges = (np.arange(101) + 0.38) / 101 if is_even else np.sort(rng.uniform(size=101))
    x, w, r = rng.uniform(-0.2, 1.2, 4000) + origin, *rng.uniform(0.5, 2, (2, 4000))
    on = edges[::10] + origin
    awkward = [*on, *np.nextafter(on, -np.inf), *np.nextafter(on, np.inf), np.nan, 1e100, -1e100]
    x[rng.choice(2000, len(awkward), replace=False)] = awkward
    table, codes = _core.bin_rows(x, origin, edges, w, None, r, True, 2)
    wanted = np.where(np.isnan(x), 102, np.searchsorted(edges, x - origin, "right"))
    assert_array_equal(codes, wanted)
    for found, terms in zip(table, [None, w, w * (x - origin), w * r, (w * r) ** 2], strict=False):
        assert_allclose(found, np.bincount(wanted, terms)[:102], rtol=1e-12)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_tables_of_pairs(rng, is_weighted):
    size, codes = _core.coarse_bins, rng.integers(0, 200, (3, 1001)).astype(np.uint16)
    coarse = rng.integers(0, size, 200).astype(np.uint8)
    w = rng.uniform(size=1001) if is_weighted else None
    found = _core.Coded([(own, coarse) for own in codes]).sum_by_pairs(w, 2)
    a, b, c = coarse[codes].astype(int)
    wanted = [np.bincount(u * size + v, w, size**2) for u, v in ((a, b), (a, c), (b, c))]
    assert_allclose(found, np.ravel(wanted))


@pytest.mark.parametrize("has_ties", [False, True])
def test_neighbour_radii(rng, has_ties):
    x, at, masses = rng.uniform(size=(900, 2)), rng.uniform(size=(40, 2)), rng.uniform(1, 3, 900)
    if has_ties:
        x, at = np.round(x, 1), np.round(at, 1)
    distances = np.linalg.norm(x - at[:, None], axis=2)
    order = np.argsort(distances, axis=1)
    last = (np.cumsum(masses[order], axis=1) < 500).sum(axis=1)
    plain = np.sort(distances, axis=1)[np.arange(40), last]
    assert_allclose(_core.neighbour_radii(x, masses, None, 500, at, 2), plain)
    if not has_ties:
        spread = rng.uniform(0.002, 0.008, 900)
        radii = _core.neighbour_radii(x, masses, spread, 500, at, 2)
        shares = (0.5 + (radii[:, None] - distances) / (2 * spread)).clip(0, 1)
        assert_allclose(shares @ masses, 500, atol=0.01)
