import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import backfit as bf
from reference.linear import sample

N = 60


def on_matrix(function, model=range(3), **settings):
    return lambda x, y, w: function(model, x, y, weights=w, **settings)


METHODS = {
    "lm": on_matrix(bf.lm),
    "ridge": lambda x, y, w, **own: bf.ridge(range(3), x, y, weights=w, **own),
    "pcr": lambda x, y, w, **own: bf.pcr(range(3), x, y, weights=w, **own),
    "penalized": lambda x, y, w, **own: bf.penalized(
        range(3), x, y, weights=w, penalty=[1, 2, 3], **own
    ),
    "wls": on_matrix(bf.wls, sd="x1", floor=1e-3),
    "huber": on_matrix(bf.robust),
    "bisquare": on_matrix(bf.robust, method="bisquare"),
    "lar": on_matrix(bf.robust, method="lar"),
    "subsets": on_matrix(bf.best_subsets),
    "min_mse": on_matrix(bf.min_mse, subset=True, shrink=True),
    "gam": on_matrix(bf.gam, "s(x0) + s(x1, df=3) + x2"),
    "gam loess": on_matrix(bf.gam, "lo(x0, span=0.8, robust=2) + x1"),
    "speckman": on_matrix(bf.speckman, "s(x0) + x1"),
    "spline": lambda x, y, w, *own: bf.smooth(x[:, 0], y, *own, weights=w),
    "loess": lambda x, y, w: bf.smooth(x[:, :2], y, bf.Loess(span=0.7), weights=w),
    "local likelihood": lambda x, y, w, *own: bf.local_likelihood(x[:, 0], y, *own, weights=w),
}


def chosen_on_distinct_rows(method, x, y, w, rows):
    once = np.unique(rows)
    first = method(x[once], y[once], w[once])
    if method is METHODS["pcr"]:
        return method(x[rows], y[rows], w[rows], components=first.components)
    if method in (METHODS["ridge"], METHODS["penalized"]):
        factor = 1 if method is METHODS["ridge"] else len(rows) / len(once)
        return method(x[rows], y[rows], w[rows], lam=first.lam * factor)
    own = first.smoother
    if isinstance(own, bf.Spline):
        own = bf.Spline(lam=own.lam * len(rows) / len(once))
    return method(x[rows], y[rows], w[rows], own)


@pytest.mark.parametrize(
    "own", [bf.Spline(), bf.Spline(select="gcv"), bf.Loess(), bf.NearestNeighbors()], ids=repr
)
def test_copies_of_a_row_do_not_vouch_for_each_other(rng, own):
    x = rng.uniform(size=100)
    fit = bf.smooth(x, np.sin(6 * x) + rng.normal(0, 0.4, 100), own)
    dfs = bf.bootstrap(fit, lambda other: other.df, resamples=7).replicates
    assert 0.5 < np.median(dfs) / fit.df < 2


@pytest.mark.parametrize("term", ["s(x)", "term(x, Kernel())", "s(x, cyclic=1)"])
def test_nor_do_they_in_a_model(rng, term):
    x = rng.uniform(size=100)
    y = np.sin(2 * np.pi * x) + rng.normal(0, 0.4, 100)
    fit = bf.gam(term, {"x": x}, y, select="gcv")
    dfs = bf.bootstrap(fit, lambda other: other.df, resamples=7).replicates
    assert 0.5 < np.median(dfs) / fit.df < 2 and dfs.std() > 0


@pytest.mark.parametrize("method", [bf.ridge, bf.pcr])
def test_nor_with_nearly_as_many_columns_as_distinct_rows(rng, method):
    x = rng.normal(size=(50, 30))
    fit = method(range(30), x, x.sum(axis=1) / 5 + rng.normal(size=50))
    assert bf.bootstrap(fit, new=x[:10] + 0.5, resamples=10).se.mean() < 3


@pytest.fixture
def wave(rng):
    x, pair = rng.uniform(size=100), np.arange(100) // 2
    y = np.sin(5 * x) + rng.normal(0, 0.5, 100)
    grade = np.digitize(y, [-0.5, 0.5])
    return {"x": x, "y": y, "time": np.exp(y), "pair": pair, "grade": grade}


@pytest.mark.parametrize("method", [bf.mars, bf.turbo])
def test_distinct_rows_choose_the_hinges(rng, wave, method):
    rows = rng.integers(0, 100, (2, 100))
    found = bf.bootstrap(method("y ~ x", wave), lambda f: [f.df, f.n], indices=rows).replicates
    once = [method("y ~ x", {k: wave[k][np.unique(r)] for k in "xy"}).df for r in rows]
    assert_allclose(found, [[df, 100] for df in once])


CHOOSERS = {
    "cox": lambda d: bf.cox("time ~ s(x)", d, event=d["time"] > 0, select="aic"),
    "ordinal": lambda d: bf.ordinal("grade ~ s(x)", d, select="aic"),
    "boxcox": lambda d: bf.boxcox("time ~ s(x)", d, power=0, select="gcv"),
}


@pytest.mark.parametrize("name", CHOOSERS)
def test_nor_in_likelihoods_and_transformations(rng, wave, name):
    def df(fit):
        return getattr(fit, "model", fit).df

    method, rows = CHOOSERS[name], rng.integers(0, 100, (2, 100))
    once = [df(method({k: v[np.unique(r)] for k, v in wave.items()})) for r in rows]
    assert_allclose(bf.bootstrap(method(wave), df, indices=rows).replicates, once, rtol=0.1)


def test_nor_in_the_way_back_from_a_transformation(wave):
    fit = bf.ace("time ~ s(x, df=4)", wave)
    found = bf.bootstrap(fit, lambda f: f.predict(wave, method="smooth"), resamples=4)
    assert found.se.max() < wave["time"].std()


@pytest.mark.filterwarnings("ignore::backfit.FitWarning")
def test_nor_in_the_smoother_of_the_response(wave):
    fit = bf.ace("y ~ bs(x, 5)", wave, smoother=bf.Spline(select="gcv"))
    found = bf.bootstrap(fit, lambda f: f.r2, resamples=3)
    assert abs(np.median(found.replicates) - fit.r2) < 0.15  # Interpolation gives 1.


def test_a_fit_with_no_coefficients_gives_its_fit(wave):
    fit = bf.ordinal("grade ~ s(x, df=2, knots=5)", wave)
    for found in (bf.bootstrap(fit, resamples=3), bf.jackknife(fit, groups=wave["pair"] % 3)):
        assert_allclose(found.estimate, fit.linear_predictor)
        assert (found.se > 0).all()
    with pytest.raises(ValueError, match="is empty"):
        bf.bootstrap(fit, lambda other: other.coef)


@pytest.mark.parametrize(("seed", "error"), [(-1, ValueError), ("a", TypeError), (0.5, TypeError)])
def test_a_bad_seed_is_named(wave, seed, error):
    line, curve = bf.lm("y ~ x", wave), bf.smooth(wave["x"], wave["y"])
    for call in (
        lambda: bf.robust("y ~ x", wave, seed=seed),
        lambda: bf.jackknife(line, seed=seed),
        lambda: curve.interval(kind="simultaneous", seed=seed),
        lambda: bf.hatlink("y ~ x", wave).lack_of_fit(seed=seed),
        lambda: bf.screen_pairs(bf.gam("y ~ x + pair", wave), seed=seed),
    ):
        with pytest.raises(error, match="seed must be"):
            call()


@pytest.mark.filterwarnings("ignore::backfit.BoundaryWarning", "ignore:.*its floor")
@pytest.mark.parametrize("kind", ["random", "fixed"])
@pytest.mark.parametrize("name", METHODS)
def test_the_whole_procedure_is_repeated(rng, name, kind):
    (x, y, w), method, indices = sample(rng, N, 3), METHODS[name], rng.integers(0, N, (3, N))
    fit, new = (
        method(x, y, w),
        {"spline": x[:, 0], "local likelihood": x[:, 0], "loess": x[:, :2]}.get(name, x),
    )
    if kind == "random" and name in ("spline", "local likelihood", "ridge", "pcr", "penalized"):
        others = [chosen_on_distinct_rows(method, x, y, w, rows) for rows in indices]
    elif kind == "random":
        others = [method(x[rows], y[rows], w[rows]) for rows in indices]
    else:
        root = np.sqrt(getattr(fit, "weights", w))
        pool = fit.residuals * root
        pool -= 0 if name in ("huber", "bisquare", "lar", "gam loess") else pool.mean()
        others = [method(x, fit.fitted + pool[rows] / root, w) for rows in indices]
    predictions = [other.predict(new) for other in others]
    expected = (
        predictions if getattr(fit, "coef", None) is None else [other.coef for other in others]
    )
    fit = pickle.loads(pickle.dumps(fit))
    assert_allclose(bf.bootstrap(fit, kind=kind, indices=indices).replicates, expected, atol=1e-5)
    assert_allclose(
        bf.bootstrap(fit, new=new, kind=kind, indices=indices).replicates, predictions, atol=1e-5
    )


def test_normal_responses_give_the_classical_errors(rng):
    fit = METHODS["lm"](*sample(rng, N, 3))
    found = bf.bootstrap(fit, kind="parametric", resamples=4000)
    assert_allclose(found.se, fit.coef_se, rtol=0.04)
    assert "x2" in str(found.summary())


@pytest.mark.parametrize(
    ("family", "variance"),
    [
        ("binomial", lambda m: m * (1 - m)),
        ("poisson", lambda m: m),
        ("gamma", lambda m: m**2),
        ("inverse_gaussian", lambda m: m**3),
        (bf.NegativeBinomial(shape=2), lambda m: m + m**2 / 2),
        (bf.Tweedie(1.5), lambda m: m**1.5),
    ],
)
def test_responses_are_drawn_from_the_family(rng, family, variance):
    w = rng.integers(2, 6, N)
    fit = bf.gam("y ~ 1", {"y": rng.integers(1, w) / w}, weights=w, family=family)
    drawn = bf.bootstrap(fit, lambda one: one.response, kind="parametric", resamples=300).replicates
    assert drawn.mean() == pytest.approx(fit.fitted[0], rel=0.03)
    assert np.mean(w * (drawn - fit.fitted) ** 2) == pytest.approx(
        fit.dispersion * variance(fit.fitted[0]), rel=0.06
    )
    with pytest.raises(ValueError, match="parametric"):
        bf.bootstrap(fit, kind="fixed")


def test_the_632_estimate(rng):
    (x, y, w), indices = sample(rng, N, 3), rng.integers(0, N, (20, N))
    fit = METHODS["lm"](x, y, w)
    for drop in (False, True):
        errors = []
        for rows in indices:
            is_inside = ((x >= x[rows].min(axis=0)) & (x <= x[rows].max(axis=0))).all(axis=1)
            out = np.setdiff1d(np.flatnonzero(is_inside | (not drop)), rows)
            errors.append(
                np.average(
                    (y - METHODS["lm"](x[rows], y[rows], w[rows]).predict(x))[out] ** 2,
                    weights=w[out],
                )
            )
        expected = 0.368 * fit.rss / w.sum() + 0.632 * np.mean(errors)
        assert bf.bootstrap(fit, indices=indices).prediction_error(
            drop_extrapolated=drop
        ) == pytest.approx(expected)


@pytest.mark.parametrize("function", [bf.lm, bf.robust, bf.gam])
@pytest.mark.parametrize("statistic", [None, lambda one: one.coef])
def test_failures_are_counted(rng, function, statistic):
    fit = function(
        "y ~ x + rare", {"x": rng.normal(size=N), "rare": np.arange(N) < 2, "y": rng.normal(size=N)}
    )
    indices = rng.integers(0, N, (40, N))
    with pytest.warns(bf.FitWarning, match="resamples failed.*rare"):
        found = bf.bootstrap(fit, statistic, indices=indices)
    assert found.failed == np.sum(indices.min(axis=1) >= 2) == 40 - len(found.replicates)


@pytest.mark.parametrize("name", ["huber", "ridge", "spline"])
def test_only_the_seed_decides(rng, name):
    fit = METHODS[name](*sample(rng, 2500, 3))
    one, many, other = (
        bf.bootstrap(fit, resamples=6, seed=s, threads=t).replicates
        for s, t in ((1, 1), (1, 3), (2, 1))
    )
    assert np.array_equal(one, many)
    assert not np.array_equal(one, other)


def test_bad_requests(rng):
    fit = METHODS["lm"](*sample(rng, N, 3))
    with pytest.raises(TypeError, match="result of one fit"):
        bf.bootstrap([1, 2])
    with pytest.raises(ValueError, match="60 columns"):
        bf.bootstrap(fit, indices=[[0, 1]])
    with pytest.raises(ValueError, match="shape"):
        bf.bootstrap(fit, lambda one: np.unique(one.response))
    with pytest.raises(ValueError, match='kind="random"'):
        bf.bootstrap(fit, kind="fixed", resamples=5).prediction_error()


def test_progress_is_counted(rng, capsys):
    x, y, _ = sample(rng, 21, 2)
    fit = bf.lm(range(2), x, y)
    assert_allclose(bf.jackknife(fit, refit=True, progress=True).se, bf.jackknife(fit).se)
    assert "21 refits" in capsys.readouterr().err
    bf.speckman("s(x0, 3) + x1", x, y, progress=True)
    assert capsys.readouterr().err
