import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import backfit as bf
from reference.linear import sample


@pytest.mark.parametrize("criterion", ["cp", "adj_r2", "aic", "bic", "press"])
@pytest.mark.parametrize("force", [[], ["x2"]])
def test_best_subsets_equal_trying_all(rng, criterion, force):
    x, _, w = sample(rng, 40, 5)
    data = {f"x{k}": x[:, k] for k in range(5)} | {"g": rng.choice(list("abc"), 40)}
    names, y = list(data), x[:, 0] + x[:, 1] / 9 + rng.normal(size=40)
    every = (
        s for size in range(7) for s in itertools.combinations(names, size) if set(force) <= set(s)
    )
    fits = {" + ".join(s) or "1": bf.lm(list(s), data, y, weights=w) for s in every}
    sigma2 = fits[" + ".join(names)].sigma2

    def value(fit):
        own = {
            "cp": fit.rss / sigma2 - 40 + 2 * fit.df,
            "bic": fit.aic + (np.log(40) - 2) * (fit.df + 1),
        }
        return own[criterion] if criterion in own else getattr(fit, criterion)

    found = bf.best_subsets(names, data, y, weights=w, criterion=criterion, best=3, force=force)
    best = (max if criterion == "adj_r2" else min)(fits, key=lambda key: value(fits[key]))
    assert " + ".join(found.selected) == best
    assert_allclose([found.fitted, found.se(data)], [fits[best].fitted, fits[best].se()])
    table = found.subsets
    assert_allclose(table[criterion], [value(fits[key]) for key in table["terms"]])
    for size in {fit.df - 1 for fit in fits.values()}:
        least = sorted(fit.rss for fit in fits.values() if fit.df - 1 == size)[:3]
        assert_allclose(table["rss"][table["size"] == size][:3], least)


@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_cut_off_no_best_subset(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(30, 12)) + 3 * rng.normal(size=(30, 2)) @ rng.normal(size=(2, 12))
    x, y = x - x.mean(axis=0), x[:, :seed].sum(axis=1) + rng.normal(size=30)
    least = [
        sorted(
            np.linalg.lstsq(x[:, s], y - y.mean())[1][0]
            for s in itertools.combinations(range(12), size)
        )[:2]
        for size in range(1, 10)
    ]
    assert_allclose(
        bf.best_subsets(range(12), x, y, best=2, max_size=9).subsets["rss"][1:], np.ravel(least)
    )


def test_limits(rng):
    x, y = rng.normal(size=(80, 51)), rng.normal(size=80)
    with pytest.raises(ValueError, match="limit is 50"):
        bf.best_subsets(range(51), x, y)
    with pytest.raises(ValueError, match="limit is 65,536"):
        bf.min_mse(range(20), x, y, subset=True)


@pytest.mark.parametrize("target", ["point", "set", "average"])
def test_min_mse_deletes_rows_as_refits_do(rng, target):
    x, y, w = (values[:14].copy() for values in sample(rng))
    y[3] += 1e6 * (target == "set")
    for own in ({"ridge": True, "raw_ridge": True}, {"predictors": "random"}):
        settings = {"subset": True, "shrink": True, "target": target} | own
        fit = bf.min_mse(range(4), x, y, weights=w, **settings)
        for row in range(5):
            rest = bf.min_mse(range(4), x, y, weights=w * (np.arange(14) != row), **settings)
            assert fit.deleted_residuals[row] == pytest.approx(y[row] - rest.predict(x[[row]])[0])


def test_the_constant_explains_exactly_nothing(rng):
    for _ in range(8):
        x, y, w = sample(rng)
        fit = bf.best_subsets(range(4), x, y, weights=w, max_size=0)
        assert 0 <= fit.r2 < 1e-14
        assert 0 <= fit.subsets["r2"][0] < 1e-14


@pytest.mark.parametrize("target", ["point", "set", "average"])
def test_min_mse_has_no_units_and_weights_no_scale(rng, target):
    x, y, w = sample(rng)
    settings = {"subset": True, "shrink": True, "ridge": True, "target": target}
    fit = bf.min_mse(range(4), x, y, weights=w, **settings)
    moved = bf.min_mse(range(4), x * [1e-4, 1, 1e5, 2] + 7, 3 * y + 1, weights=9 * w, **settings)
    assert_allclose(moved.fitted, 3 * fit.fitted + 1, rtol=1e-7)
    assert_allclose(bf.min_mse(range(4), x, y, weights=w, target=target).fitted, fit.full.fitted)
    assert "not guaranteed" in str(fit.summary())
    assert fit.plot().get_ylabel() == "change"
    if target == "average":
        assert_allclose(fit.coef[0] + x @ fit.coef[1:], fit.fitted)


@pytest.mark.parametrize(
    ("predictors", "target"), [("fixed", "point"), ("fixed", "average"), ("random", "average")]
)
def test_the_distribution_of_the_shrinkage(rng, predictors, target):
    x, slopes, new, found = rng.normal(size=(15, 2)), np.array([0.5, 0.3]), np.array([[1.0, 1]]), []
    for _ in range(600):
        x = rng.normal(size=(15, 2)) if predictors == "random" else x
        fit = bf.min_mse(
            [0, 1],
            x,
            x @ slopes + rng.normal(size=15),
            shrink=True,
            predictors=predictors,
            target=target,
        )
        found.append(fit.choices(new)["shrinkage"][0])
    centred, z = x - x.mean(axis=0), new[0] - x.mean(axis=0)
    strength = {
        "point": (z @ slopes) ** 2 / (z @ np.linalg.solve(centred.T @ centred, z)),
        "average": np.sum((centred @ slopes) ** 2),
    }[target]
    strength, at = (
        0.34 / 1.34 if predictors == "random" else strength,
        np.array([0.3, 0.6, 0.8, 0.9]),
    )
    assert_allclose(
        fit.shrinkage_cdf(at, new, strength=strength),
        np.mean(np.c_[found] <= at, axis=0),
        atol=0.06,
    )
