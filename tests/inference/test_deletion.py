"""Every shortcut against literal refits, with weights and ties."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import backfit as bf
from reference.linear import ridge_penalty, sample

N = 24


def linear(function, **settings):
    return lambda x, y, w: function(range(3), x, y, weights=w, **settings)


def smoother(settings, columns=0):
    return lambda x, y, w: bf.smooth(x[:, columns], y, settings, weights=w)


def model(formula, **settings):
    return lambda x, y, w: bf.gam(formula, x, y, weights=w, **settings)


EXACT = {
    "lm": linear(bf.lm),
    "penalized": linear(bf.penalized, penalty=[1, 9, 200], lam=7),
    "spline": smoother(bf.Spline(lam=0.5)),
    "polynomial": smoother(bf.Polynomial(degree=3)),
    "regression spline": smoother(bf.RegressionSpline(knots=[2.0], natural=True)),
    "glm": model("x0 + x1"),
    "additive": model("s(x0, lam=0.5) + s(x1, lam=40) + x2"),
}
ROUGH = {
    "kernel": smoother(bf.Kernel(bandwidth=1, degree=1)),
    "loess surface": smoother(bf.Loess(span=0.8), [0, 1]),
    "running line": smoother(bf.RunningLine(span=0.5)),
    "twice": smoother(bf.Twice(bf.Spline(lam=5))),
    "additive loess": model("lo(x0, span=0.8) + x1"),
    "speckman": lambda x, y, w: bf.speckman("s(x0, lam=2) + x1", x, y, weights=w),
}


@pytest.fixture
def data(rng):
    return sample(rng, N, 3)


def without(method, x, y, w, rows):
    """A negligible weight keeps the knots and the columns as they are."""
    return method(x, y, np.where(np.isin(np.arange(len(y)), rows), 1e-13, w))


def points(fit, x):
    return (
        x[:, : len(fit._state.predictors.names)].squeeze() if isinstance(fit, bf.SmoothFit) else x
    )


@pytest.mark.parametrize("name", EXACT)
def test_influence(data, name):
    (_, y, w), fit, expected = data, EXACT[name](*data), []
    for i in range(N):
        other = without(EXACT[name], *data, i)
        df, move = N - 1 - other.df, fit.fitted - other.fitted
        sigma2, h = other.rss / df, fit.leverage[i]
        studentized = fit.residuals[i] * np.sqrt(w[i] / sigma2 / (1 - h))
        cooks = w @ move**2 / fit.df_var / fit.sigma2
        expected.append(
            [
                y[i] - other.fitted[i],
                sigma2,
                df,
                studentized,
                move[i] * np.sqrt(w[i] / sigma2 / h),
                cooks,
            ]
        )
    table = fit.influence()
    names = "deleted_residual", "deleted_sigma2", "deleted_df", "studentized", "dffits", "cooks"
    assert_allclose([table[name] for name in names], np.transpose(expected), rtol=1e-6)
    assert table.approximation is None


@pytest.mark.parametrize("name", ["lm", "penalized", "glm", "additive"])
def test_dfbetas(data, name):
    fit = EXACT[name](*data)
    table, moves = (
        fit.influence(),
        [fit.coef - without(EXACT[name], *data, i).coef for i in range(N)],
    )
    if name == "additive":  # A curve's slope depends on the weights, so only x2 compares.
        moves = np.where(np.arange(4) == 3, moves, np.nan)
    expected = moves / fit.coef_se / np.sqrt(table["deleted_sigma2"] / fit.sigma2)[:, None]
    found = table.dfbetas.to_pandas()[fit.coef_names].to_numpy()
    assert_allclose(found[~np.isnan(expected)], expected[~np.isnan(expected)], rtol=1e-5)


def test_ridge_keeps_its_scaling(data):
    x, _, w = data
    fit, same = (
        linear(bf.ridge, lam=0.2)(*data),
        linear(bf.penalized, penalty=ridge_penalty(x, w, 0.2), lam=1)(*data),
    )
    assert_allclose(
        fit.influence().to_pandas().astype(float), same.influence().to_pandas().astype(float)
    )


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize("rows", [[7], [2, 0, 13], list(range(5, 14))])
def test_leaving_out_several(data, name, rows):
    fit, other = EXACT[name](*data), without(EXACT[name], *data, rows)
    found = fit.leave_out(rows)
    assert_allclose(found.fitted, other.fitted, atol=1e-7)
    assert_allclose(found.residuals, other.residuals[rows], atol=1e-7)
    assert_allclose([found.rss, found.df_resid], [other.rss, N - len(rows) - other.df])
    if name in ("lm", "penalized", "glm"):
        assert_allclose(found.coef, other.coef)


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize("how", ["one", "pairs", "groups"])
def test_jackknife(data, name, how):
    fit, labels = EXACT[name](*data), np.arange(N) % 6
    new = points(fit, data[0][4:9] * 1.1)
    settings, sets, factor = {
        "one": ({}, range(N), N - 1),
        "pairs": ({"delete": 2}, list(itertools.combinations(range(N), 2)), (N - 2) / 2),
        "groups": ({"groups": labels}, [np.flatnonzero(labels == k) for k in range(6)], 5),
    }[how]
    values = np.array([without(EXACT[name], *data, rows).predict(new) for rows in sets])
    found = bf.jackknife(fit, new=new, **settings)
    assert_allclose(found.se, np.sqrt(factor * values.var(axis=0)), rtol=1e-6)
    assert_allclose(found.bias, factor * (values.mean(axis=0) - fit.predict(new)), atol=1e-6)
    if how == "one":
        assert_allclose(fit.se(new, "jackknife"), found.se)
        assert_allclose(fit.se(method="jackknife"), fit.se(points(fit, data[0]), "jackknife"))


@pytest.mark.parametrize("settings", [{}, {"delete": 3, "sets": 30}, {"groups": np.arange(N) // 5}])
def test_jackknife_by_refits(data, settings):
    fit = EXACT["lm"](*data)
    quick, slow = (bf.jackknife(fit, refit=refit, **settings) for refit in (False, True))
    assert_allclose(quick.cov, slow.cov)
    assert_allclose(quick.corrected, slow.corrected)
    assert_allclose(bf.jackknife(fit, lambda one: 2 * one.coef[1], **settings).se, 2 * quick.se[1])


@pytest.mark.parametrize("name", ROUGH)
def test_other_smoothers_replace_the_row_by_its_deleted_fit(data, name):
    (x, y, w), fit = data, ROUGH[name](*data)
    table, new = fit.influence(), points(fit, data[0][4:9] * 1.1)
    others = [ROUGH[name](x, y - np.eye(N)[i] * table["deleted_residual"], w) for i in range(N)]
    assert_allclose([other.residuals[i] for i, other in enumerate(others)], 0, atol=1e-6)
    spread = np.std([other.predict(new) for other in others], axis=0)
    assert_allclose(fit.se(new, "jackknife"), np.sqrt(N - 1) * spread, rtol=1e-5)
    cooks = [w @ (other.fitted - fit.fitted) ** 2 / fit.df_var / fit.sigma2 for other in others]
    assert_allclose(table["cooks"], cooks, rtol=1e-5)
    assert "approximate" in repr(table)


@pytest.mark.parametrize(
    "settings", [bf.Spline(df=7), bf.Loess(span=0.3), bf.RunningLine(span=0.2)]
)
def test_a_band_on_many_rows(rng, settings):
    x = rng.uniform(size=3000)
    fit = bf.smooth(x, np.sin(6 * x) + (0.1 + x) * rng.normal(size=3000), settings)
    moves = fit.hat_matrix() * fit.influence()["deleted_residual"]
    assert_allclose(fit.se(method="jackknife"), np.sqrt(2999) * moves.std(axis=1), rtol=0.05)


@pytest.mark.parametrize("n", [N, 900])
def test_cooks_distance_by_term(rng, n):
    x, y, w = sample(rng, n, 3)
    fit, table = EXACT["additive"](x, y, w), EXACT["additive"](x, y, w).influence()
    for i in (0, 5):
        move = fit.predict_terms() - without(EXACT["additive"], x, y, w, i).predict_terms()
        move -= np.average(move, axis=0, weights=w)
        scales = [w @ term.se(method="frequentist") ** 2 for term in fit.terms]
        assert_allclose(
            table.term_cooks.to_pandas().iloc[i], w @ move**2 / scales, rtol=0.02 if n > N else 1e-5
        )


def test_a_logistic_model_takes_one_step(rng):
    x = rng.normal(size=(300, 2))
    data, method = (
        (x, (rng.logistic(size=300) < x[:, 0]) * 1.0, np.ones(300)),
        model("s(x0, lam=9) + x1", family="binomial"),
    )
    fit, other = method(*data), without(method, *data, 11)
    move, found = other.linear_predictor - fit.linear_predictor, fit.leave_out([11])
    assert_allclose(found.fitted - fit.linear_predictor, move, atol=0.05 * np.abs(move).max())
    assert "one step" in found.approximation
    assert_allclose(bf.jackknife(fit, new=x[:4]).se, fit.se(x[:4], "jackknife"))


@pytest.mark.parametrize("name", ["lm", "penalized", "spline"])
def test_leverage_bounds(data, name):
    fit = EXACT[name](*data)
    lower, upper = fit.influence().leverage_bounds
    assert (lower - 1e-12 <= fit.leverage).all()
    assert (fit.leverage <= upper + 1e-12).all()
    assert lower.sum() == pytest.approx(
        {"lm": 4, "penalized": 1, "spline": 2}[name], abs=3 * (name == "penalized") + 1e-9
    )


@pytest.mark.parametrize(
    "method", [linear(bf.robust, method="bisquare"), smoother(bf.Loess(span=0.6, robust=3))]
)
def test_a_resistant_fit_flags_its_outliers(data, method):
    x, y, w = data
    table = method(x, y + 200 * (np.arange(N) == 9), w).influence()
    assert table["flagged"][9]
    assert "weights" in table.approximation


def test_rows_are_the_callers(data):
    x, y, w = data
    y[3], w[6] = np.nan, 0
    with pytest.warns(bf.MissingDataWarning):
        fit = bf.lm(range(3), x, y, weights=w, missing="drop")
    rest = EXACT["lm"](*(np.delete(v, [3, 6], axis=0) for v in data))
    assert_allclose(
        fit.influence()["cooks"], np.insert(rest.influence()["cooks"], [3, 5], [np.nan, 0])
    )
    assert_allclose(fit.leave_out([9]).coef, rest.leave_out([7]).coef)
    for rows, message in (([3], "not a fitted row"), ([-1], "not a fitted row"), ([1, 1], "twice")):
        with pytest.raises(ValueError, match=message):
            fit.leave_out(rows)


def test_a_row_that_decides_its_own_fit(data):
    fit = bf.lm("x + alone", {"x": data[0][:, 0], "alone": np.arange(N) == 8}, data[1])
    table = fit.influence()
    assert list(np.flatnonzero(np.isnan(table["cooks"]))) == [8]
    assert table["flagged"][8]
    with pytest.raises(ValueError, match="Row 8 has leverage 1"):
        bf.jackknife(fit)
    with pytest.raises(ValueError, match="do not determine"):
        fit.leave_out([2, 8])


@pytest.mark.parametrize("method", ["huber", "bisquare"])
def test_the_jackknife_of_a_robust_fit_allows_for_its_weights(rng, method):
    fits = [bf.robust([0], *rng.normal(size=(2, 400)), method=method) for _ in range(20)]
    ratios = [bf.jackknife(fit).se / fit.coef_se for fit in fits]
    assert_allclose(np.mean(ratios, axis=0), 1, atol=0.03)


@pytest.mark.parametrize(
    "method",
    [
        linear(bf.robust, method="lar"),
        smoother(bf.RunningMedian(span=0.5)),
        model("term(x0, RunningMedian(span=0.5))"),
    ],
)
def test_a_median_has_no_jackknife(data, method):
    with pytest.raises(ValueError, match="Use bootstrap"):
        method(*data).se(method="jackknife")


@pytest.mark.parametrize("function", [bf.lm, bf.robust, bf.gam])
def test_an_exact_fit_has_no_outliers(function):
    x = np.arange(40) / 7
    assert not function([0], x, 1 + 2 * x).influence()["flagged"].any()


@pytest.mark.parametrize("function", [bf.best_subsets, bf.pcr])
def test_a_choice_that_is_held_fixed_is_named(data, function):
    assert "held fixed" in bf.jackknife(linear(function)(*data)).approximation
