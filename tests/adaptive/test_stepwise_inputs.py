import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import backfit as bf

METHODS = {"stepwise": functools.partial(bf.stepwise, criterion="bic"), "bruto": bf.bruto}
MODEL = "y ~ a + b + c"
pytestmark = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def sample(n=120):
    rng = np.random.default_rng(3)
    data = {name: rng.integers(0, 1024, n) / 1024 for name in "abc"}
    return data | {"y": np.sin(5 * data["a"]) + data["b"] + rng.normal(0, 0.3, n)}


def test_awkward_predictors(method):
    data, rng = sample(), np.random.default_rng(0)
    data |= {
        "one": np.ones(120),
        "two": np.arange(120) % 2,
        "three": np.arange(120) % 3,
        "tied": np.where(np.arange(120) < 108, 0, rng.uniform(size=120)),
        "far": np.append(rng.uniform(size=119), 1e6),
        "near": np.arange(120) // 2 + 1e-9 * (np.arange(120) % 2),
        "pairs": rng.integers(0, 3, 120) + 1e-9 * (np.arange(120) % 2),
        "copy": data["b"],
    }
    data["y"] += data["three"] == 1
    fit = method("y ~ .", data)
    assert {"a", "b", "three"} <= set(fit.selected)
    assert not {"one", "copy"} & set(fit.selected)
    assert fit.terms["three"].df == pytest.approx(2, abs=0.05)


def test_exact_responses(method):
    data = sample()
    flat = method(MODEL, data | {"y": np.full(120, 0.1)})
    assert flat.selected == []
    assert_allclose(flat.predict(data), 0.1)
    line = method(MODEL, data | {"y": 1 + data["a"] - 2 * data["c"]})
    assert line.coef_names == ["Intercept", "a", "c"]
    assert_allclose(line.coef, [1, 1, -2])


def test_all_candidates_share_their_rows(method):
    data = sample()
    data["c"][:9] = np.nan
    with pytest.raises(ValueError, match="'c'"):
        method(MODEL, data)
    with pytest.warns(bf.MissingDataWarning):
        fit = method(MODEL, data, missing="drop")
    assert (fit.n, fit.selected) == (111, ["a", "b"])
    data["a"][:3] = np.nan
    assert np.isfinite(method(MODEL, data, missing="mean").fitted).all()


def test_the_fit_is_a_gam_of_the_chosen_columns(method):
    data = sample()
    fit = pickle.loads(pickle.dumps(method(MODEL, data, offset=data["c"] / 9)))
    new = {"b": data["b"], "a": data["a"]}
    assert_allclose(fit.predict(new, offset=data["c"] / 9), fit.fitted, atol=1e-8)
    assert "ignore the search" in str(fit.summary())
    x = np.column_stack([data[name] for name in "cab"])
    on_array = method(range(3), x, data["y"], force=2)
    assert on_array.selected == ["x1", "x2"]
    assert_allclose(on_array.predict(x), on_array.fitted, atol=1e-8)


def test_the_bootstrap_repeats_the_search(method):
    data = sample()
    fit, rows = method(MODEL, data), np.flatnonzero(abs(data["b"] - 0.5) < 0.1)
    other = np.random.default_rng(0).permutation(120)
    assert_allclose(bf.bootstrap(fit, indices=[other, other]).replicates[0], fit.coef, atol=1e-6)
    refit = fit._refit(None, data["y"] - data["b"] + 3 * data["c"])
    assert refit.selected == ["a", "c"]
    assert refit.coef_names == fit.coef_names
    assert refit.coef[2] == 0
    assert_allclose(refit.coef[1], fit.coef[1], atol=0.05)
    few = method(MODEL, {name: values[rows] for name, values in data.items()})
    assert fit._refit(rows, None).selected == few.selected


@pytest.mark.filterwarnings("ignore::backfit.BoundaryWarning")
def test_many_rows_and_threads(method):
    data = sample(20_000)
    one, two = (method(MODEL, data, threads=threads) for threads in (1, 2))
    assert one.selected == ["a", "b"]
    assert_array_equal(one.fitted, two.fitted)
    assert_allclose(one.path["rss" if method is bf.bruto else "deviance"][-1], one.rss, rtol=1e-3)
