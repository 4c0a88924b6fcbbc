"""Einsporn's Gaussian is exp(-(d / h)^2), so its standard deviation is h / sqrt(2)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import backfit as bf
from reference.cases import Case, rows

QUADRATIC, CUBIC = (f"strength ~ poly(hardwood, {degree})" for degree in (2, 3))
FIRST, SECOND = "fraction ~ time + temp", "fraction ~ time * temp + I(time**2) + I(temp**2)"
SHOWN = (1, 2, 3, 4, 7, 8, 9, 11, 12, 13, 26, 27, 28, 31, 32, 33, 34, 35)


def hardwood(model):
    rules = bf.Rules1987(rows=range(1, 19), df_offset=2, eight_steps=True)
    return bf.hatlink(
        model, bf.datasets.hardwood(), smoother=bf.Kernel(select="press"), rules=rules
    )


def reaction(model):
    return bf.hatlink(model, bf.datasets.reaction(), rules=bf.Rules1987(eight_steps=True))


def check(name, found):
    """Against the print, and to seven digits against the recomputed values."""
    case = Case("hatlink", name)
    if case.status == "reproduced":
        case.check(found)
    for key, value in case.recomputed.items():
        if key not in ("a", "h_exact", "critical_99"):
            assert_allclose(found[key], value, rtol=2e-6, atol=1e-9, err_msg=key)


def figures(fit):
    line, tests = fit.parametric, fit.lack_of_fit(runs=0)
    return {
        "lambda": fit.mix,
        "lambda_six": list(fit.mixes.values()),
        "df": fit.df,
        "sse": fit.rss,
        "s2": fit.dispersion,
        "s2_cleveland": fit.sigma2,
        "sse_over_n_minus_df_minus_2": fit.rss / (fit.df_resid - 2),
        "press": fit.press,
        "r2": fit.r2,
        "r2_adj": fit.adj_r2,
        "f_overall": fit.f_statistic,
        "f_star": tests["statistic"][0],
        "f_star_df": [tests["df"][0], tests["df_err"][0]],
        "f_star_ols_variance": tests["statistic"][0] * fit.dispersion / line.dispersion,
        "f_star2": tests["statistic"][1],
        "f_star2_df": [tests["df"][1], tests["df_err"][1]],
        "r2_ols": line.r2,
        "sse_ols": line.rss,
        "s2_ols": line.dispersion,
        "press_ols": line.press,
    }


def kernel_figures(kernel):
    h, s2 = kernel.smoother.bandwidth * 2**0.5, kernel.rss / kernel.df_resid
    return {"h": h, "df": kernel.df, "sse": kernel.rss, "s2": s2, "press": kernel.press}


def test_ols_weights():
    data = Case("hatlink", "ols_weights").data
    units = [bf.hatlink("~ x", data, y, mix=0, smoother=bf.Kernel(df=3)) for y in np.eye(10)]
    found = np.array([fit.predict({"x": [0, 3, 6]}) for fit in units]).T
    check("ols_weights", dict(zip(("x0_0", "x0_3", "x0_6"), found, strict=True)))


@pytest.mark.parametrize(("name", "df"), [("hat_row_ex1", 2.15), ("hat_row_ex2", 6.81)])
def test_hat_rows(name, df):
    data = Case("hatlink", name).data
    fits = [
        bf.hatlink("~ x", data, y, mix=0.11, smoother=bf.Kernel(df=df)) for y in np.eye(20)[::2]
    ]
    found = np.array([[f.parametric.fitted[10], f.smooth.fitted[10], f.fitted[10]] for f in fits])
    more = {"h": fits[0].smoother.bandwidth * 2**0.5, "hatlink_df": fits[0].df}
    check(name, dict(zip(("ols", "kernel", "hatlink"), found.T, strict=True)) | more)


def test_hardwood():
    quadratic, cubic = hardwood(QUADRATIC), hardwood(CUBIC)
    lines, kernel = (quadratic.parametric, cubic.parametric), quadratic.smooth
    found = {"sse": [f.rss for f in lines], "s2": [f.dispersion for f in lines]}
    more = {"press_cubic": lines[1].press, "f_cubic_term": bf.anova(*lines)["statistic"][1]}
    check("hardwood_ols", found | more)
    later = np.sum(kernel.influence()["deleted_residual"][1:] ** 2)
    check(
        "hardwood_kernel",
        kernel_figures(kernel) | {"press_rows_2_19": later, "press_all_rows": kernel.press},
    )
    check("hardwood_quadratic", figures(quadratic))
    check("hardwood_cubic", figures(cubic))


def test_hardwood_as_described():
    """The search stops within 0.05% of the best bandwidth."""
    expected, data = Case("hatlink", "hardwood_as_described").recomputed, bf.datasets.hardwood()
    for prefix, rules in (("", None), ("all_rows_", bf.Rules1987(rows=range(19)))):
        fits = [bf.hatlink(model, data, rules=rules) for model in (QUADRATIC, CUBIC)]
        kernel = kernel_figures(fits[0].smooth)
        assert_allclose(
            [kernel["h"], kernel["df"]],
            [expected[prefix + k] for k in ("h", "kernel_df")],
            rtol=5e-4,
        )
        assert_allclose([fit.mix for fit in fits], expected[prefix + "lambda"], atol=5e-4)


def test_reaction():
    first, second = reaction(FIRST), reaction(SECOND)
    check("reaction_kernel", kernel_figures(first.smooth))
    check("reaction_first_order", figures(first))
    check("reaction_first_order_f", figures(first))
    terms = bf.anova(first.parametric, second.parametric)["statistic"][1]
    check("reaction_second_order", figures(second) | {"f_second_order_terms": terms})
    fits = {
        name: bf.hatlink(SECOND, bf.datasets.reaction(), smoother=second.smoother, mix=mix)
        for name, mix in (("ols", 0), ("kernel", 1), ("hatlink", "cp3"))
    }
    check("reaction_fitted", {name: rows(fit.fitted, *SHOWN) for name, fit in fits.items()})
    limits = {
        f"{name}_{side}": rows(limit, *SHOWN)
        for name, fit in fits.items()
        for side, limit in zip(("lower", "upper"), fit.interval(method="leverage"), strict=True)
    }
    check("reaction_intervals", limits)


def test_distances_from_the_nonlinear_reaction_model():
    data, fit = bf.datasets.reaction(), reaction(SECOND)
    time, temp, y = (np.asarray(data[name]) for name in ("time", "temp", "fraction"))

    def law(t):
        return np.exp(-t[0] * time * np.exp(-t[1] * (1 / temp - 1 / 620)))

    start = [0.004, 27000]
    truth = law(optimize.least_squares(lambda t: law(t) - y, start, x_scale=start).x)
    distances = [np.sum((one.fitted - truth) ** 2) for one in (fit.parametric, fit, fit.smooth)]
    found = {"sse": np.sum((y - truth) ** 2), "fitted": rows(truth, *SHOWN)}
    Case("hatlink", "reaction_nonlinear").check(found | {"ssd_ols_hatlink_kernel": distances})


def test_cp4_limit():
    fit = bf.hatlink(
        SECOND, bf.datasets.reaction(), smoother=bf.Kernel(bandwidth=1e-4 / 2**0.5), mix="cp4"
    )
    f, *df = (fit.lack_of_fit(runs=0)[name][-1] for name in ("statistic", "df", "df_err"))
    check(
        "cp4_limit",
        {"lambda_minus_identity": fit.mix - 1 + 1 / f, "lambda": fit.mix, "f_lof": f, "f_df": df},
    )


RUNS = 120
X = np.repeat(np.arange(1.0, 11), 2)


def study_fit(y, mix="cp3", eight_steps=True):
    rules = bf.Rules1987(rows=range(2, 18), df_offset=4, eight_steps=eight_steps)
    smoother = bf.Kernel(select="press" if eight_steps else "press_star")
    return bf.hatlink([0], X[:, None], y, smoother=smoother, mix=mix, rules=rules)


def study_run(truth, rng, eight_steps, with_all):
    fit = study_fit(truth + rng.normal(0, 4, 20), eight_steps=eight_steps)
    fits = {"ols": fit.parametric, "kernel": fit.smooth, "hatlink": fit}
    out = {name: np.sum((one.fitted - truth)[2:18] ** 2) for name, one in fits.items()}
    for name, one in zip(("ols", "kernel", "cp3"), fits.values(), strict=True) if with_all else ():
        s2 = (
            one.dispersion
            if name == "ols"
            else np.sum(one.residuals[2:18] ** 2) / (one.df_resid - 4)
        )
        reach = stats.t.ppf(0.975, one.df_resid) * np.sqrt(s2 * one.leverage[14])
        covers = 100 * (abs(one.fitted[14] - truth[14]) <= reach)
        out |= {
            f"s2_{name}": s2,
            f"df_{name}": one.df,
            f"width_{name}": 2 * reach,
            f"coverage_{name}": covers,
        }
    return out | (fit.mixes if with_all else {})


def check_study(names, truths, rng, eight_steps=True):
    """By the cases' check for any number of runs. bench/hatlink_study.py has the long one."""
    cases = [Case("hatlink", name) for name in names]
    runs = [
        [study_run(truth, rng, eight_steps, len(names) > 1) for _ in range(RUNS)]
        for truth in truths
    ]
    for case in cases:
        for key in case.values:
            means = np.array([np.mean([run[key] for run in level]) for level in runs])
            means = means if len(means) == len(case.values[key]) else means[[0, 2, 4]]
            allowed = 4 * np.array(case.recomputed[f"sd_{key}"]) * np.sqrt(1 / 4000 + 1 / RUNS)
            assert (np.abs(means - case.recomputed[key]) <= allowed).all(), (key, means)


SINES = [5 * X + a * np.sin(np.pi * (X - 1) / 4.5) for a in (0, 2.5, 3.5, 4, 5, 6)]


def test_power_of_the_pure_error_test():
    def power(truth, model="y ~ x"):
        # With a pure-error mean square of 16, F times its df is the noncentrality.
        data = {"x": X, "y": truth + np.tile([1, -1], 10) * 8**0.5}
        tests = bf.hatlink(model, data, smoother=bf.Kernel(df=5), mix=0).lack_of_fit(runs=0)
        f, *df = (tests[name][-1] for name in ("statistic", "df", "df_err"))
        return stats.ncf.sf(stats.f.isf(0.05, *df), *df, max(f * df[0], 1e-9))

    sizes, wave = (0, 0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.55), np.sin(np.pi * (X - 1) / 2.25)
    found = {
        "quadratic": [power(q * (X - 5.5) ** 2) for q in sizes],
        "sine": [power(truth) for truth in SINES],
        "cubic": power(0.12 * (X - 5.5) ** 3),
        "quadratic_plus_sine": [power(a * wave, "y ~ poly(x, 2)") for a in (0, 2, 3, 3.5, 4)],
    }
    Case("hatlink", "lof_power").check(found)


def test_sine_study(rng):
    names = ("ssep", "lambda", "lambda_cp2", "variance", "coverage")
    check_study([f"sim_sine_{name}" for name in names], SINES, rng)


def test_sine_study_by_press_star(rng):
    check_study(["sim_sine_ssep_press_star"], SINES, rng, eight_steps=False)


def test_quadratic_study(rng):
    check_study(["sim_quadratic_ssep"], [5 * X + q * (X - 5.5) ** 2 for q in (0.2, 0.3, 0.4)], rng)


@pytest.mark.parametrize("mix", ["press_star", "cp1", "cp3"])
def test_critical_values_of_the_mix(mix):
    case, noise = Case("hatlink", "sim_lambda_test"), np.tile([1, -1], 10) * 4 * 0.9**0.5
    fit = study_fit(5 * X + noise, mix)  # Its line and its variance are the true ones.
    found = [fit.lack_of_fit(runs=200, level=level)["critical"][2] for level in (0.95, 0.9)]
    assert (np.abs(np.subtract(found, case.recomputed[mix])) <= case.tol[mix]).all()
