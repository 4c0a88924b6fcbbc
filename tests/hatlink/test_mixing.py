import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import backfit as bf
from reference.hatlink import Dense, gaussian


@pytest.fixture
def frame(rng):
    x, z = rng.uniform(1, 4, (2, 40)).round(1)
    y = np.log(x) + z + 0.6 * np.sin(3 * x) + rng.normal(0, 0.3, 40)
    return pd.DataFrame({"x": x, "z": z, "y": y, "w": rng.uniform(0.5, 2, 40)})


def columns(frame, training):
    design = np.column_stack([np.ones(len(frame)), np.log(frame.x), frame.z])
    return design, (frame[["x", "z"]] / training[["x", "z"]].std()).to_numpy()


@pytest.fixture(params=[("direct", 0), ("direct", 1), ("residual", 0), ("residual", 1)], ids=str)
def pair(request, frame):
    form, degree = request.param
    smoother = bf.Kernel(bandwidth=0.45, degree=degree)
    fit = bf.hatlink("y ~ log(x) + z", frame, weights="w", smoother=smoother, form=form)
    given = frame.y.to_numpy(), frame.w.to_numpy(), smoother, form == "residual"
    return fit, Dense(*columns(frame, frame), *given)


def test_the_fit_and_its_errors_match_dense_algebra(pair, frame):
    fit, dense = pair
    hat, w, n = dense.hat(fit.mix), dense.w, 40
    assert 0 < fit.mix < 1
    assert_allclose([fit.fitted, fit.leverage], [hat @ dense.y, np.diag(hat)])
    s2 = dense.rss(fit.mix) / (n - np.trace(hat))
    assert_allclose(
        [fit.df, fit.df_var, fit.df_err, fit.dispersion, fit.sigma2],
        [
            np.trace(hat),
            dense.norm(hat),
            dense.df_err(fit.mix),
            s2,
            fit.rss / dense.df_err(fit.mix),
        ],
    )
    assert_allclose(fit.se() ** 2, s2 * hat**2 @ (1 / w))
    assert_allclose(fit.se(method="leverage") ** 2, s2 * np.diag(hat) / w)
    new = pd.DataFrame({"x": [0.9, 2.05, 3.3], "z": [2, 2.5, 4.2]})
    rows = dense.rows(fit.mix, *columns(new, frame))
    reach = stats.t.ppf(0.95, n - fit.df) * np.sqrt(s2 * (rows**2 @ (1 / w) + 1 / 4))
    assert_allclose(
        fit.interval(new, 0.9, "prediction", weights=[4]), rows @ dense.y + np.outer([-1, 1], reach)
    )
    assert (
        np.ptp(fit.interval(new, kind="simultaneous"), axis=0) > np.ptp(fit.interval(new), axis=0)
    ).all()
    with pytest.raises(ValueError, match="rows of the data only"):
        fit.se(new, "leverage")


def test_closed_forms_minimize_the_six_criteria(pair):
    fit, dense = pair
    curve = fit.criterion_curve()
    grid = pd.DataFrame([dense.criteria(mix) for mix in curve["mix"]])
    for name, mix in fit.mixes.items():
        assert_allclose(curve[name], grid[name], atol=1e-9)
        near = [dense.criteria(m)[name] for m in np.clip([mix - 1e-4, mix + 1e-4], 0, 1)]
        assert dense.criteria(mix)[name] <= min(grid[name].min(), *near) + 1e-12


def test_a_concave_cp2_is_least_at_an_end(rng):
    x, found = np.repeat(np.arange(10.0), 2), set()
    for y in x + rng.normal(size=(30, 20)):
        fit = bf.hatlink([0], x[:, None], y, smoother=bf.Kernel(df=4), mix="cp2")
        values = fit.criterion_curve()["cp2"]
        assert fit.mix == pytest.approx(np.argmin(values) / 100, abs=0.0051)
        found.add(bool(np.diff(values, 2)[0] < 0))
    assert True in found


def test_deletion_matches_refits(pair):
    fit, dense = pair
    table, deleted = fit.influence(), dense.deleted(fit.mix)
    assert_allclose(table["deleted_residual"], deleted)
    assert not np.allclose(deleted, fit.residuals / (1 - fit.leverage), rtol=1e-3)
    assert fit.press == pytest.approx(dense.w @ deleted**2)
    scale = np.sqrt(table["deleted_sigma2"] * fit.leverage / dense.w)
    assert_allclose(table["dffits"], (deleted - fit.residuals) / scale)
    assert_allclose(fit.leave_out([7]).residuals, deleted[[7]])
    moves = (
        np.sum((dense.hat(fit.mix) * deleted) ** 2, axis=1)
        - (dense.hat(fit.mix) @ deleted) ** 2 / 40
    )
    assert_allclose(fit.se(method="jackknife") ** 2, 39 / 40 * moves)


@pytest.mark.parametrize("form", ["direct", "residual"])
def test_leaving_out_rows_of_a_spline_mix_is_exact(frame, form):
    settings = {"smoother": bf.Spline(lam=0.02), "mix": 0.6, "form": form}
    rest = bf.hatlink("y ~ x", frame.drop([3, 11]), **settings)
    assert_allclose(
        bf.hatlink("y ~ x", frame, **settings).leave_out([3, 11]).fitted, rest.predict(frame)
    )


def test_f_statistics(pair):
    fit, dense = pair
    table, n, rss = fit.lack_of_fit(runs=0), 40, fit.rss
    apart = dense.hat(fit.mix) - dense.hat(0)
    df = np.array([fit.df - 3, dense.norm(apart)])
    drop = np.array([dense.rss(0) - rss, dense.w @ (apart @ dense.y) ** 2])
    df_err = np.array([n - fit.df, fit.df_err])
    assert df.min() > 1
    assert_allclose([table["df"][:2], table["df_err"][:2]], [df, df_err])
    assert_allclose(table["p_value"][:2], stats.f.sf(drop / df / (rss / df_err), df, df_err))
    total = np.cov(dense.y, aweights=dense.w, ddof=0) * dense.w.sum()
    assert fit.f_statistic == pytest.approx((total - rss) / (fit.df - 1) / fit.dispersion)
    assert fit.adj_r2 == pytest.approx(1 - (n - 1) * fit.dispersion / total)


def press_rule(name, x, y, w, bandwidth, degree):
    hat, widest = (gaussian(x, x, w, h, degree) for h in (bandwidth, 1e9))
    counts = (x.shape[1] > 1) | ((x > x.min()) & (x < x.max()))[:, 0]
    press = (w * counts) @ ((y - hat @ y) / (1 - np.diag(hat))) ** 2
    rss, most = (w @ (y - matrix @ y) ** 2 for matrix in (hat, widest))
    left, factor = len(y) - np.trace(hat), len(y) - (1 if x.shape[1] == 1 else 3)
    return (
        press
        / {"press": 1, "press_star": left, "press_star2": left + factor * (1 - rss / most)}[name]
    )


@pytest.mark.parametrize("name", ["press", "press_star", "press_star2"])
@pytest.mark.parametrize(("dims", "degree"), [(1, 0), (1, 1), (2, 0)])
def test_the_bandwidth_minimizes_its_rule(frame, name, dims, degree):
    x, y, w = (
        columns(frame, frame)[1][:, :dims],
        np.sin(3 * frame.x.to_numpy()) + frame.y.to_numpy(),
        frame.w.to_numpy(),
    )
    fit = bf.smooth(x, y, bf.Kernel(select=name, degree=degree), weights=w)
    found, curve = fit.smoother.bandwidth, fit.criterion_curve()
    assert curve[name].min() == pytest.approx(press_rule(name, x, y, w, found, degree))
    others = [*np.geomspace(0.12, 5, 25), 0.99 * found, 1.01 * found]
    least = min(press_rule(name, x, y, w, h, degree) for h in others)
    assert press_rule(name, x, y, w, found, degree) <= least * (1 + 1e-6)


@pytest.mark.parametrize("kind", [bf.Spline, bf.RunningLine, bf.Loess, bf.Kernel, bf.Polynomial])
def test_the_end_rows_do_not_count_for_any_smoother(rng, kind):
    gains, noise = [], rng.normal(0, 0.2, 62)
    for reach in (0.5, 2):
        x = np.append(np.linspace(0, 1, 60), [-reach, 1 + reach])
        y = np.sin(6 * x) * (np.abs(x) < 2) + noise
        fits = [bf.smooth(x, y, kind(select=name)) for name in ("press", "cv")]
        gains += list(np.diff([np.sum(f.influence()["deleted_residual"][:60] ** 2) for f in fits]))
    assert "chosen by PRESS" in str(fits[0].summary())
    assert min(gains) >= 0
    assert max(gains) > 0


@pytest.mark.parametrize(("n", "dims", "levels"), [(20_000, 1, 40), (3000, 1, 0), (1500, 3, 0)])
def test_large_searches_agree_with_exact_ones(rng, n, dims, levels):
    x = rng.integers(0, levels, (n, dims)) / levels if levels else rng.uniform(size=(n, dims))
    y = np.sin(5 * x).sum(axis=1) + rng.normal(size=n)
    quick, exact = (bf.hatlink(range(dims), x, y, exact=flag) for flag in (False, True))
    assert quick.smoother.bandwidth == pytest.approx(exact.smoother.bandwidth, rel=0.02)
    assert np.sqrt(np.mean(((quick.fitted - exact.fitted) / exact.se()) ** 2)) < 0.05
    alike = bf.hatlink(range(dims), x, y, smoother=exact.smoother)
    assert alike.press == pytest.approx(exact.press, rel=1e-4)


def test_bounded_df(frame):
    def df(bounds):
        return bf.hatlink("y ~ x + z", frame, df_bounds=bounds).smooth.df

    free = df(None)
    assert_allclose([df((1, 3)), df((1, 39)), df((25, 30))], [3, free, 25])


@pytest.mark.parametrize("name", ["press", "press_star", "cp3"])
def test_the_joint_search_beats_every_bandwidth(frame, name):
    def least(**settings):
        return bf.hatlink("y ~ x + z", frame, mix=name, **settings).criterion_curve()[name].min()

    others = [least(smoother=bf.Kernel(bandwidth=h)) for h in np.geomspace(0.2, 3, 15)]
    joint = least(joint=True)
    assert joint < least()
    assert joint <= min(others) + 1e-4 * abs(joint)


SMOOTHERS = [
    bf.Spline(),
    bf.Spline(select="press_star2"),
    bf.Loess(span=0.5, degree=2),
    bf.RunningLine(),
    bf.Kernel(weighting="priestley_chao", bandwidth=0.2),
    bf.Twice(bf.Kernel(df=5)),
    bf.Kriging(df=6),
    bf.RegressionSpline(df=7),
]


@pytest.mark.parametrize("smoother", SMOOTHERS, ids=repr)
@pytest.mark.parametrize("form", ["direct", "residual"])
def test_any_linear_smoother(frame, smoother, form):
    fit = bf.hatlink("y ~ x", frame, smoother=smoother, form=form, mix=0.4, offset="z")
    line = bf.lm("y ~ x", frame, offset="z")
    smooth = bf.smooth(
        frame.x, line.residuals if form == "residual" else frame.y - frame.z, smoother
    )
    p = np.column_stack([np.ones(40), frame.x]) @ np.linalg.pinv(
        np.column_stack([np.ones(40), frame.x])
    )
    s = smooth.hat_matrix()
    hat = p + 0.4 * (s - (s @ p if form == "residual" else p))
    assert_allclose(
        [fit.parametric.fitted, fit.smooth.fitted], [line.fitted, smooth.fitted], atol=1e-7
    )
    assert_allclose(fit.predict(frame), hat @ (frame.y - frame.z) + frame.z, atol=1e-7)
    assert_allclose(fit.se() ** 2, fit.dispersion * np.sum(hat**2, axis=1), rtol=1e-6)
    assert_allclose([fit.df, fit.df_var], [np.trace(hat), np.sum(hat**2)], rtol=1e-6)


def test_regressors_are_raw_columns_unless_named(frame):
    frame = frame.assign(g=list("abcd") * 10, lx=np.log(frame.x))
    plain = bf.hatlink("y ~ log(x) + I(x**2)", frame)
    assert_allclose(plain.smooth.fitted, bf.smooth(frame.x, frame.y, plain.smoother).fitted)
    named, by_column = (
        bf.hatlink("y ~ x", frame, regressors=r) for r in ("log(x) + z", ["lx", "z"])
    )
    assert_allclose(named.predict(frame[["x", "z"]]), by_column.fitted)
    assert_allclose(named.parametric.predict(frame[["x"]]), bf.lm("y ~ x", frame).fitted)
    one, other = (bf.hatlink(f"y ~ x + C(g, reference='{k}')", frame, mix=0.5) for k in "ac")
    assert_allclose(one.fitted, other.fitted)
    indicators = np.column_stack([frame.x, pd.get_dummies(frame.g)])
    assert_allclose(one.smooth.fitted, bf.smooth(indicators, frame.y, one.smoother).fitted)


def test_a_row_of_leverage_one_does_not_decide_the_mix(frame):
    fit = bf.hatlink("y ~ x + z + lone", frame.assign(lone=frame.index == 0), mix="press")
    assert 0 < fit.mix < 1
    assert np.isnan(fit.press)
    assert fit.influence()["flagged"][0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mix": "cp"}, "mix must be one of"),
        ({"mix": 1.2}, r"mix must lie in \[0, 1\]"),
        ({"smoother": bf.Loess(robust=2)}, "not linear in y"),
        ({"smoother": bf.SuperSmoother()}, "not linear in y"),
        ({"smoother": bf.Spline()}, "one regressor, but there are x, w"),
        ({"smoother": bf.Kernel(df=4), "df_bounds": (2, 6)}, "is for a search"),
        ({"df_bounds": (6, 2)}, "upper of df_bounds"),
        ({"joint": True, "mix": "cp1"}, "joint=True needs"),
        ({"regressors": "poly(x, 2)"}, "not poly"),
        ({"regressors": ["u"]}, "no column 'u'"),
        ({"smoother": bf.Kernel(bandwidth=1e-6), "mix": "cp1"}, "Cp1 is undefined"),
        ({"rules": bf.Rules1987(rows=[40])}, "not a fitted row"),
    ],
)
def test_bad_settings(frame, settings, message):
    with pytest.raises(ValueError, match=message):
        bf.hatlink("y ~ x + w", frame, **settings)
