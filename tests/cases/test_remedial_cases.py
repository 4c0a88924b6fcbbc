"""Kutner et al. (2005), chapter 11."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import backfit as bf
from reference.cases import Case, rows

QUADRATIC = "mathprof ~ I(homelib - 80.4) + I((homelib - 80.4)**2)"
FIVE = "mathprof ~ parents + homelib + reading + tvwatch + absences"


def remedial(name):
    case = Case("remedial", name)
    return case, case.data


def test_weights_from_a_standard_deviation_function():
    case, data = remedial("bp_wls")
    plain, fit, listed = (
        bf.lm("dbp ~ age", data),
        bf.wls("dbp ~ age", data, sd="age"),
        (1, 2, 3, 52, 53, 54),
    )
    case.check(
        {
            "ols_coef": plain.coef,
            "ols_se": plain.coef_se,
            "ols_resid": rows(plain.residuals, *listed),
            "sd_coef": fit.variance_model.coef,
            "sd_fitted": rows(fit.variance_model.fitted, *listed),
            "weights": rows(fit.weights, *listed),
            "wls_intercept": fit.coef[0],
            "wls_slope": fit.coef[1],
            "wls_slope_se": fit.coef_se[1],
            "slope_ci": np.array(fit.coef_interval())[:, 1],
        }
    )


def test_white():
    case, data = remedial("bp_white")
    case.check({"se": bf.lm("dbp ~ age", data, cov="hc0").coef_se})


@pytest.mark.filterwarnings("ignore:.*resamples failed")
@pytest.mark.parametrize("name", ["bp", "toluca"])
def test_bootstrap(name):
    case, data = remedial(f"{name}_bootstrap")
    if name == "bp":
        found = bf.bootstrap(bf.wls("dbp ~ age", data, sd="age"))
    else:
        found = bf.bootstrap(bf.lm("work_hours ~ lot_size", data), kind="fixed")
    percentiles, mirrored = (
        np.array(found.interval(method=m))[:, 1] for m in ("percentile", "reflection")
    )
    case.check({"sd": found.se[1], "percentiles": percentiles, "reflection_ci": mirrored})
    assert found.failed < 10


def test_reflection():
    def reflected(estimate, low, high):
        fit, draws = bf.lm("y ~ 1", {"y": [1, 2]}), iter([estimate] + [low] * 20 + [high] * 20)
        return bf.bootstrap(fit, lambda _: next(draws), resamples=40).interval()

    found = {
        "toluca": reflected(3.5702, 2.94, 4.211),
        "blood_pressure": reflected(0.59634, 0.4375, 0.7583),
    }
    Case("remedial", "reflection_arithmetic").check(found)


def test_variance_function():
    case, data = remedial("machine_variance_function")
    first, second = (
        bf.wls("defects ~ speed", data, variance="speed", iterations=k) for k in (1, 2)
    )
    case.check(
        {
            "var_coef": first.variance_model.coef,
            "wls_coef": first.coef,
            "wls_se": first.coef_se,
            "second_fit_coef": second.coef,
            "breusch_pagan": bf.lm("defects ~ speed", data).breusch_pagan()["statistic"],
        }
    )


@pytest.mark.parametrize(
    ("name", "response", "lams"),
    [
        (
            "bodyfat_ridge_trace",
            "fat",
            [0, 0.002, 0.004, 0.006, 0.008, 0.01, 0.02, 0.03, 0.04, 0.05, 0.1, 0.5, 1],
        ),
        ("cosmetics_ridge", "y", [0, 0.01, 0.02, 0.04, 0.06, 0.08, 0.09, 0.1]),
        ("chemical_ridge", "minutes", [0, 0.005, 0.01, 0.05, 0.07, 0.09, 0.1, 0.2]),
    ],
)
def test_ridge_trace(name, response, lams):
    case, data = remedial(name)
    fit = bf.ridge(f"{response} ~ .", data)
    trace, found = fit.trace(lams), {}
    for k, column in enumerate(fit.coef_names[1:], 1):
        found |= {f"b{k}": trace[f"coef[{column}]"], f"vif{k}": trace[f"vif[{column}]"]}
    case.check(found | {"r2": trace["r2"], "vif": found["vif1"]})


def test_ridge_in_the_units_of_the_data():
    case, data = remedial("bodyfat_ridge_original_units")
    plain, fit = (bf.ridge("fat ~ .", data, lam=lam) for lam in (0, 0.02))
    new = {"triceps": [25], "thigh": [50], "midarm": [29]}
    found = {
        "intercept": fit.coef[0],
        "slopes": fit.coef[1:],
        "means": data.mean(),
        "sds": data.std(),
    }
    case.check(
        found
        | {
            "sse": [1 - plain.r2, 1 - fit.r2],
            "pred_ridge": fit.predict(new),
            "pred_ols": plain.predict(new),
        }
    )


def test_least_absolute_residuals():
    case, data = remedial("bodyfat_lar")
    fit, plain = (
        bf.robust("fat ~ triceps + thigh", data, method="lar"),
        bf.lm("fat ~ triceps + thigh", data),
    )
    case.check({"lar_intercept": fit.coef[0], "lar_slopes": fit.coef[1:], "ols_coef": plain.coef})


def test_huber_step_by_step():
    case, data = remedial("math_huber_quadratic")
    listed, found = (1, 2, 3, 4, 8, 11, 36, 37, 38, 39, 40), {}
    for k in (0, 1, 2, 7):
        fit = bf.robust(QUADRATIC, data, iterations=k)
        errors = rows(fit.residuals, *listed)
        found |= {f"coef{k}": fit.coef, f"e{k}": errors, f"w{k}": rows(fit.robust_weights, *listed)}
        found |= {
            f"mad{k}": fit.scale,
            f"u{k}": errors / fit.scale,
            f"median_e{k}": np.median(fit.residuals),
        }
    case.check(found)


def test_robust_fits_at_convergence():
    case, data = remedial("math_robust_converged")
    fits = {
        method: bf.robust(QUADRATIC, data, method=method) for method in ("huber", "bisquare", "lar")
    }
    found = {f"{method}_coef": fit.coef for method, fit in fits.items()}
    dropped = np.flatnonzero(fits["bisquare"].robust_weights == 0) + 1
    case.check(found | {"bisquare_zero_weight_rows": dropped, "lar_sum_abs": fits["lar"].criterion})


def test_least_median_of_squares():
    case, data = remedial("math_lms")
    fits = {h: bf.robust("mathprof ~ homelib", data, method="lms", rank=h) for h in (20, 21)}
    case.check(
        {
            f"{key}_h{h}": getattr(fit, key)
            for h, fit in fits.items()
            for key in ("coef", "criterion")
        }
    )


def test_huber_with_three_predictors():
    case, data = remedial("math_huber_three")
    model = "mathprof ~ homelib + reading + tvwatch"
    fit, plain = bf.robust(model, data, iterations=8), bf.lm(model, data)
    found = {
        "huber_intercept": fit.coef[0],
        "huber_slopes": fit.coef[1:],
        "ols_intercept": plain.coef[0],
    }
    case.check(
        found
        | {"ols_slopes": plain.coef[1:], "spearman": stats.spearmanr(data.mathprof, fit.fitted)[0]}
    )


def test_diagnostics():
    case, data = remedial("math_diagnostics")
    fit, listed = bf.lm(FIVE, data), (1, 2, 3, 4, 8, 11, 35, 36, 37, 38, 39, 40)
    table = fit.influence()
    case.check(
        {
            "intercept": fit.coef[0],
            "slopes": fit.coef[1:],
            "r2": fit.r2,
            "leverage": rows(table["leverage"], *listed),
            "t": rows(table["studentized"], *listed),
            "cook": rows(table["cooks"], *listed),
            "bonferroni_t": stats.t.isf(0.05 / 80, table["deleted_df"]),
            "correlations": data.iloc[:, 1:].corr().to_numpy()[np.tril_indices(6, -1)],
        }
    )


def test_best_subsets():
    case, data = remedial("math_best_subsets")
    table = bf.best_subsets(FIVE, data, best=2).subsets.to_pandas()[1:]
    case.check(
        {
            "r2_percent": 100 * table.r2,
            "adj_r2_percent": 100 * table.adj_r2,
            "cp": table.cp,
            "s": table.sigma,
        }
    )


def test_a_quadratic_surface_on_held_out_rows():
    case, data = remedial("admissions_quadratic")
    training, held = data[data["sample"] == "training"], data[data["sample"] != "training"]
    fit = bf.lm("gpa ~ rank + act + I(rank**2) + I(act**2) + rank:act", training)
    found = {
        "intercept": fit.coef[0],
        "linear": fit.coef[1:3],
        "second_order": fit.coef[3:],
        "mse": fit.sigma2,
    }
    case.check(found | {"mspr": np.mean((held.gpa - fit.predict(held)) ** 2)})


def test_a_line():
    case, data = remedial("toluca_ols")
    fit = bf.lm("work_hours ~ lot_size", data)
    found = {
        "slope": fit.coef[1],
        "slope_se": fit.coef_se[1],
        "slope_ci": np.array(fit.coef_interval())[:, 1],
    }
    case.check(found | {"resid": rows(fit.residuals, 1, 2, 3, 23, 24, 25)})


def test_screening_with_forced_terms():
    case, data = remedial("mndot_screening")
    factors = [
        bf.factor(name, reference=data[name].max())
        for name in ("control", "class", "truck", "locale")
    ]
    given = ["ctypop", "lanes", "width", *factors], data, "aadt"
    fit = bf.lm(*given)
    table = bf.best_subsets(
        *given, best=5, force=["ctypop", "lanes"], by_column=True, max_size=7
    ).subsets
    cooks = fit.influence()["cooks"]
    assert_allclose(np.flatnonzero(np.isnan(cooks)) + 1, [63, 79])
    case.check(
        {
            "max_vif": fit.vif.max(),
            "max_cook": np.nanmax(cooks),
            "r2": table["r2"],
            "cp": table["cp"],
        }
    )


def traffic(name):
    case, data = remedial(name)

    def coded(frame):
        return frame.assign(
            p=frame.ctypop - data.ctypop.mean(),
            l=frame.lanes - data.lanes.mean(),
            c=(frame.control == 1) * 1,
        )

    given = "aadt ~ p + l + c + I(l**2) + p:c", coded(data)
    return case, bf.lm(*given), lambda k: bf.wls(*given, sd="ctypop + lanes", iterations=k), coded


def test_traffic_by_least_squares():
    case, fit, weighted, _ = traffic("mndot_ols")
    found = {"r2": fit.r2, "max_cook": fit.influence()["cooks"].max(), "max_vif": fit.vif.max()}
    case.check(found | {"sd_function_r2": weighted(1).variance_model.r2})


def test_traffic_by_weighted_least_squares():
    case, _, weighted, _ = traffic("mndot_wls")
    fit, found = weighted(3), {}
    for key, at in {"1_c": [0, 3], "l_l2": [2, 4], "p_pc": [1, 5]}.items():
        found |= {f"coef_{key}": fit.coef[at], f"se_{key}": fit.coef_se[at]}
    found |= {
        "t": fit.coef / fit.coef_se,
        "ssr_sse_ssto": [fit.null_deviance - fit.rss, fit.rss, fit.null_deviance],
    }
    case.check(
        found
        | {"mse": fit.sigma2, "f": fit.f_statistic, "r92": fit.influence()["standardized"][91]}
    )


def test_traffic_at_new_points():
    case, _, weighted, coded = traffic("mndot_mean_response")
    new = coded(
        pd.DataFrame({"ctypop": [113571, 222229, 941411], "lanes": [2, 4, 6], "control": [2, 2, 1]})
    )
    fit = weighted(3)
    lower, upper = fit.interval(new)
    case.check({"fit": fit.predict(new), "se": fit.se(new), "lower": lower, "upper": upper})
