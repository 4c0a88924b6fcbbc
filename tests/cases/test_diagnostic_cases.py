"""Eubank and Gunst (1983)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import backfit as bf
from reference.cases import Case, rows

NAMES = ["INFD", "PHYS", "DENS", "AGDS", "LIT", "HIED"]
LISTED = (3, 7, 17, 20, 24, 25, 27, 39, 43, 46)


def gnp(name, lam=0.08):
    case = Case("diagnostics", name)
    x = case.data[NAMES] - case.data[NAMES].mean()
    given = NAMES, x / np.linalg.norm(x, axis=0), np.log(case.data.GNP)
    return case, bf.lm(*given), bf.ridge(*given, lam=lam)


@pytest.mark.parametrize(("name", "which"), [("ols", 0), ("ridge", 1)])
def test_diagnostics(name, which):
    case, *fits = gnp(f"gnp-{name}-diagnostics")
    table = fits[which].influence()
    columns = {"leverage": "leverage", "t": "studentized", "dffits": "dffits"}
    case.check({key: rows(table[column], *LISTED) for key, column in columns.items()})


def test_coefficients():
    case, plain, ridge = gnp("gnp-coefficients")
    case.check(
        {
            "ols": plain.coef[1:],
            "ridge": ridge.coef[1:],
            "jackknifed": bf.jackknife(ridge).corrected[1:],
        }
    )


def test_classical_intervals():
    case, plain, _ = gnp("gnp-ols-intervals")
    lower, upper = plain.coef_interval()
    case.check({"lower": lower[1:], "upper": upper[1:]})


@pytest.mark.parametrize("is_printed", [False, True])
def test_jackknife_intervals(is_printed):
    case, plain, ridge = gnp("gnp-ridge-intervals" + "-as-printed" * is_printed)
    found = bf.jackknife(ridge)
    multiplier = stats.t.ppf(0.975, 42) * plain.sigma2**0.5 if is_printed else 1.96
    limits = {
        f"{kind}_{name}": centre[k] + np.array([-1, 1]) * multiplier * found.se[k]
        for kind, centre in (("ridge", found.estimate), ("jackknifed", found.corrected))
        for k, name in enumerate(NAMES, 1)
    }
    case.check(limits, recomputed=not is_printed)


def test_bounds_and_cutoffs():
    case, plain, ridge = gnp("gnp-bounds-cutoffs")
    own, shrunk, n = plain.influence().cutoffs, ridge.influence().cutoffs, plain.n
    upper = ridge.influence().leverage_bounds[1]
    case.check(
        {
            "bound": (upper - 1 / n) / (plain.leverage - 1 / n),
            "ols_leverage_cut": own["leverage"],
            "ols_dffits_cut": own["dffits"],
            # The paper counts the intercept twice.
            "ridge_leverage_cut": shrunk["leverage"] + 2 / n,
            "ridge_dffits_cut": np.sqrt(shrunk["dffits"] ** 2 + 4 / n),
        }
    )


def test_a_larger_penalty_lowers_the_errors():
    (case, _, less), (_, _, more) = (gnp("gnp-se-decrease", lam) for lam in (0.08, 0.2))
    fall = 100 * (1 - bf.jackknife(more).se / bf.jackknife(less).se)
    case.check(dict(zip(NAMES, fall[1:], strict=True)))


def test_several_rows_left_out():
    case, _, ridge = gnp("gnp-ridge-extras")
    out = ridge.leave_out([16, 26, 38])
    case.check(
        {
            "trace": ridge.df,
            "sigma2": ridge.rss / ridge.df_resid,
            "jack_se": bf.jackknife(ridge).se,
            "out_coef": out.coef,
            "out_resid": out.residuals,
            "out_df": out.df_resid,
            "out_sigma2": out.sigma2,
            "grouped_se": bf.jackknife(ridge, delete=2).se,
        }
    )


def test_spline():
    case = Case("diagnostics", "spline-sample")
    fit = bf.smooth(case.data.t, case.data.y, bf.Spline(lam=2e-5))
    table, band = fit.influence(), bf.jackknife(fit)
    columns = {name: table[name] for name in table} | {
        "t": table["studentized"],
        "fitted": fit.fitted,
    }
    columns |= {"jack_fitted": band.corrected, "jack_se_fitted": band.se}
    found = {key: rows(values, 1, 2, 10, 40, 79, 80) for key, values in columns.items()}
    case.check(found | {"trace": fit.df, "sigma2": fit.rss / fit.df_resid})


@pytest.mark.filterwarnings("ignore::backfit.BoundaryWarning")
@pytest.mark.parametrize(("k", "sd"), list(enumerate([0.05, 0.1, 0.2, 0.4])))
def test_spline_simulation(rng, k, sd):
    case, t, found = Case("diagnostics", "spline-simulation"), np.arange(80) / 80, []
    truth = 4.26 * (np.exp(-3.25 * t) - 4 * np.exp(-6.5 * t) + 3 * np.exp(-9.75 * t))
    for _ in range(500):
        fit = bf.smooth(t, truth + rng.normal(0, sd, 80), bf.Spline(select="gcv"))
        table, is_covered = (
            fit.influence(),
            np.abs(fit.fitted - truth) < 1.96 * fit.se(method="jackknife"),
        )
        is_large = np.abs(table["studentized"]) > stats.t.ppf(0.975, table["deleted_df"])
        sigma2 = fit.rss / fit.df_resid
        found.append([is_covered.mean(), is_large.mean(), sigma2, (sigma2 - sd**2) ** 2])
    values = [*np.mean(found, axis=0), *np.std(found, axis=0)[:2] / np.sqrt(50)]
    for (key, expected), value in zip(case.recomputed.items(), values, strict=True):
        tol = np.broadcast_to(case.tol[key], 4)[k] * (1 if key.endswith("_se") else np.sqrt(0.125))
        assert_allclose(value, expected[k], rtol=0, atol=tol, err_msg=key)
