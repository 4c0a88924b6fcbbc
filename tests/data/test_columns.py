"""The core's passes over long columns, against numpy."""

import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from backfit import _core
from backfit._data import columns, encoders
from backfit._data.convert import to_column
from backfit._data.encoders import MISSING_LEVEL, Levels
from backfit._data.variables import Points, Variable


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


GROUP = Variable("g")


def points_of(values):
    return Points({GROUP: to_column(values, "g")}, len(values))


@pytest.mark.parametrize(
    "values",
    [
        [3, -2, 3, 0, 7],
        [3.0, np.nan, -0.0, 0.0, 1.0],
        [-1.0, 1e-20, 0.0],
        [2.5, 2.0, 2.5],
        [10**12, 5, 10**12],
        [2**53 - 1, 2**53 - 3],
        [2**60 + 1, 2**60, -(2**62)],
        np.array([2**64 - 1, 2**64 - 2], np.uint64),
        [1e300, -1e300],
        [True, False, True],
        [np.nan, np.nan],
        [],
    ],
)
def test_numbers_are_labelled_as_by_sorting(values):
    items = np.asarray(values).tolist()
    levels = sorted({item for item in items if item == item})
    labels = columns.as_labels(to_column(values, "g"))
    plain = (int(v) if isinstance(v, float) and v.is_integer() else v for v in levels)
    assert repr(labels.levels) == repr(tuple(plain))
    assert labels.codes.dtype == np.int32
    assert labels.codes.tolist() == [levels.index(v) if v == v else -1 for v in items]


def test_the_same_numbers_as_dates_have_their_own_labels():
    dates = to_column(np.array([1, 0, 1], "datetime64[s]"), "g")
    assert columns.as_labels(dates).levels == ("1970-01-01", "1970-01-01T00:00:01")
    assert columns.as_labels(dates._replace(kind="number")).levels == (0, 1)


@pytest.mark.parametrize("pool", [[5, 2, 9, 4], [5, 2, 9.5, None], ["b", "a", "c", None]])
def test_codes_are_positions_among_the_levels(rng, pool):
    values = [pool[k] for k in rng.integers(0, 4, 200)]
    points = points_of(values)
    named = np.array([MISSING_LEVEL if v is None else v for v in values], object)
    factors = [Levels.learn(GROUP, points, reference) for reference in (None, *pool[:3])]
    factors += [Levels(GROUP, factor.levels[k:]) for factor in factors for k in (1, 2)]
    for rows in (None, slice(3, 9), slice(9, 90), slice(None, None, 2), np.arange(5), None):
        for factor in factors:
            wanted = [factor.levels.index(v) if v in factor.levels else -1 for v in named]
            codes = factor.lookup(points.take(rows))[1]
            assert_array_equal(codes, np.array(wanted)[slice(None) if rows is None else rows])
            assert codes.flags.c_contiguous
            assert not codes.flags.writeable


@pytest.mark.parametrize("values", [[5, 2, 9, 2], ["b", "a", "c", "a"]])
@pytest.mark.parametrize("is_reordered", [False, True])
def test_codes_are_found_once_and_go_with_the_data(values, is_reordered):
    points = points_of(values)
    factor = Levels.learn(GROUP, points, values[0] if is_reordered else None)
    pickled = pickle.dumps((factor, points))
    first, second = factor.codes(points), factor.codes(points)
    factor.codes(points.take(slice(2)))
    assert first is not second
    assert np.shares_memory(first, second)
    assert pickle.dumps((factor, points)) == pickled
    key, alive = id(points.columns[GROUP][0]), weakref.ref(first.base)
    gc.disable()
    try:
        del points, first, second
        assert alive() is None
        assert key not in columns._MEMOS
    finally:
        gc.enable()


def test_threads_share_the_codes(rng):
    values = rng.integers(0, 30, 5000)
    points = points_of(values)

    def decode(reference):
        factor = Levels.learn(GROUP, points, reference)
        return np.array(factor.levels)[factor.codes(points)]

    with ThreadPoolExecutor(4) as pool:
        for decoded in pool.map(decode, list(range(30)) * 3):
            assert_array_equal(decoded, values)


def test_the_limit_on_levels_can_be_moved():
    points = points_of(np.arange(encoders.MOST_LEVELS + 1))
    with pytest.raises(ValueError, match=f"can have {encoders.MOST_LEVELS}"):
        Levels.learn(GROUP, points)
    with pytest.raises(ValueError, match="can have 5"):
        Levels.learn(GROUP, points, most=5)
    assert len(Levels.learn(GROUP, points, most=points.size).levels) == points.size


@pytest.mark.parametrize(
    ("unseen", "hint"), [("ID77 ", "Did you mean 'id77'"), ("id77x", "It saw: id0, id1, ")]
)
def test_an_unseen_level_among_very_many(unseen, hint):
    factor = Levels(GROUP, tuple(f"id{k}" for k in range(100_000)))
    with pytest.raises(ValueError, match=f"in row 1, which the fit never saw. {hint}"):
        factor.codes(points_of(["id5", unseen]))
