import numpy as np
import pytest

import backfit as bf
from reference.cases import Case

AGES, GRADIENTS = np.array([0, 3, 7.5, 12, 17.0]), np.array([-80, -30, 0, 30, 60, 120.0])

SMOOTHERS = {
    "fig2.1-running-mean": bf.RunningMean(span=11 / 43, ties="order"),
    "fig2.1-running-line": bf.RunningLine(span=13 / 43, ties="order"),
    "running-mean-collapse": bf.RunningMean(span=11 / 37, ties="distinct"),
    "running-mean-order": bf.RunningMean(span=11 / 43, ties="order"),
    "running-line-collapse": bf.RunningLine(span=13 / 37, ties="distinct"),
    "running-line-order": bf.RunningLine(span=13 / 43, ties="order"),
    "r-spline-df5": bf.Spline(df=5),
    "r-spline-lambda": bf.Spline(lam=0.01 * 14.7**3),
    "r-spline-weights": bf.Spline(df=5),
    "r-spline-gcv": bf.Spline(select="gcv"),
    "r-spline-cv-at-df5": bf.Spline(df=5),
    "r-spline-ozone": bf.Spline(df=5),
    "r-spline-ozone-gcv": bf.Spline(select="gcv"),
    "spline-df5": bf.Spline(df=5),
    "spline-df5-weights": bf.Spline(df=5),
    "fig2.1-loess": bf.Loess(span=21 / 43),
    "r-lowess": bf.Loess(span=21 / 43),
    "r-lowess-robust": bf.Loess(span=21 / 43, robust=3),
    **{f"r-loess-degree{degree}": bf.Loess(span=0.5, degree=degree) for degree in (0, 1, 2)},
    "r-loess-weights": bf.Loess(span=0.5),
    "r-loess-symmetric": bf.Loess(span=0.5, robust=True),
    "r-loess-2d-raw": bf.Loess(span=0.5, standardize=None),
    "r-loess-2d-scaled": bf.Loess(span=0.5, standardize="trimmed"),
    "r-supsmu": bf.SuperSmoother(),
    "r-supsmu-span": bf.SuperSmoother(span=0.3),
    "r-supsmu-bass": bf.SuperSmoother(bass=5),
    "r-supsmu-ozone": bf.SuperSmoother(),
    "r-ksmooth-normal": bf.Kernel(bandwidth=4 * 0.3706506),
    "r-ksmooth-box": bf.Kernel(bandwidth=2.05, kernel="box"),
    "r-runmed": bf.RunningMedian(span=11 / 330, ends="keep"),
    "bin-quintiles": bf.Bins(count=5),
    "kernel-gaussian-df5": bf.Kernel(df=5),
    "kernel-epanechnikov-line": bf.Kernel(bandwidth=4, kernel="epanechnikov", degree=1),
    "twicing": bf.Twice(bf.Spline(df=5)),
    "thin-plate-df10": bf.ThinPlate(df=10),
}


@pytest.mark.parametrize("name", SMOOTHERS)
def test_smoother(name):
    case = Case("smoothers", name)
    data = case.data
    if "ozone" in data:
        x = {"r-runmed": np.arange(330), "r-supsmu-ozone": data.doy}.get(name, data.dpg)
        y, at = data.ozone, GRADIENTS
    elif "2d" in name or "plate" in name:
        x, y, at = data[["age", "base_deficit"]], data.cpeptide, None
    else:
        x, y, at = data.age, data.cpeptide, AGES
    w = 1.0 + data.obs % 3 if "weights" in name or "epan" in name else np.ones(len(x))
    fit = bf.smooth(x, np.log(y), SMOOTHERS[name], weights=w)

    def delta2():
        constant = bf.smooth(x, np.log(y), bf.Polynomial(degree=0))
        return fit.df_err**2 / bf.anova(constant, fit, two_moment=True)["df_denominator"][1]

    def cp():
        rough = bf.smooth(x, np.log(y), bf.Spline(df=10))
        return (fit.rss + 2 * fit.df * rough.sigma2) / fit.n

    found = {key: getattr(fit, key) for key in ("df_var", "df_err", "rss", "sigma2", "cv", "gcv")}
    found |= {
        "trace": fit.df,
        "fit": fit.fitted,
        "criterion": fit.gcv,
        "cp": cp,
        "lambda": fit.lam,
        "lambda_unit_range": lambda: fit.lam / (np.ptp(x) ** 3 * w.mean()),
        "leverage_distinct": lambda: np.bincount(
            np.unique(x, return_inverse=True)[1], fit.leverage
        ),
        "at_x0": fit.predict(at),
        "slope_at_x0": lambda: fit.predict(at, derivative=1),
        "se": fit.se(method="frequentist"),
        "se_bayes": fit.se(),
        "kernel_at_7.5": lambda: fit.equivalent_kernel(7.5)[0],
        "eigenvalues_top8": lambda: fit.eigenvalues(8),
        "fit_distinct": lambda: fit.predict(np.unique(x)),
        "h": lambda: fit.smoother.bandwidth,
        "sigma": np.sqrt(fit.sigma2),
        "delta1": fit.df_err,
        "delta2": delta2,
        "divisor": lambda: 1 / np.diag(fit._map.metric.matrix),
    }
    case.check(found)
    if case.recomputed:
        assert fit.df == pytest.approx(case.recomputed["trace"], abs=1e-5)


def test_cv_and_gcv_minima():
    case = Case("smoothers", "spline-cv-gcv-minimum")
    x, y = case.data.age, np.log(case.data.cpeptide)
    cv, gcv = (bf.smooth(x, y, bf.Spline(select=select)) for select in ("cv", "gcv"))
    case.check({"cv": cv.cv, "gcv": gcv.gcv, "trace_cv": cv.df, "trace_gcv": gcv.df})


def test_one_spline_as_a_model():
    case = Case("smoothers", "r-gam-one-spline")
    fit, line = (bf.gam(f"log(cpeptide) ~ {term}", case.data) for term in ("s(age, 4)", "age"))
    variance = fit.rss / fit.df_resid
    found = {
        "fit": fit.fitted,
        "nl_df": fit.terms[0].df - 1,
        "se": fit.se() * np.sqrt(variance / fit.dispersion),
        "npar_F": (line.rss - fit.rss) / 3 / variance,
    }
    case.check(found)


def test_projections():
    case, traces = Case("smoothers", "r-projections"), Case("smoothers", "fig2.1-projections")
    terms = {
        "line": "age",
        "bin": "cut(age, [0, 5.14, 8.74, 10.84, 12.46, 20], right=False)",
        "quartic": "poly(age, 4)",
        "cubic_spline": "bs(age, df=4)",
        "natural_spline": "ns(age, df=4)",
    }
    fits = {key: bf.gam(f"log(cpeptide) ~ {term}", case.data) for key, term in terms.items()}
    case.check({key: fit.fitted for key, fit in fits.items()})
    traces.check({key: fit.df for key, fit in fits.items()})
    smoothers = {
        "line": bf.Polynomial(degree=1),
        "bin": bf.Bins(cuts=[5.14, 8.74, 10.84, 12.46]),
        "quartic": bf.Polynomial(df=5),
        "cubic_spline": bf.RegressionSpline(knots=1),
        "natural_spline": bf.RegressionSpline(df=5, natural=True),
    }
    fits = {
        k: bf.smooth(case.data.age, np.log(case.data.cpeptide), s) for k, s in smoothers.items()
    }
    case.check({key: fit.fitted for key, fit in fits.items()})
    traces.check({key: fit.df for key, fit in fits.items()})


@pytest.mark.parametrize(
    ("name", "smoother"),
    [
        ("spline", bf.Spline(df=5)),
        ("loess", bf.Loess(span=0.5)),
        ("running-line", bf.RunningLine(span=13 / 43, ties="order")),
    ],
)
def test_f_tests(name, smoother):
    case = Case("smoothers", f"f-test-{name}")
    x, y = case.data.age, np.log(case.data.cpeptide)
    fits = bf.smooth(x, y, bf.Polynomial(degree=1)), bf.smooth(x, y, smoother)
    plain, corrected = (
        {k: t[k][1] for k in t} for t in (bf.anova(*fits), bf.anova(*fits, two_moment=True))
    )
    found = {
        "F": plain["statistic"],
        "nu1": plain["df"],
        "nu2": plain["df"] ** 2 / corrected["df_numerator"],
        "delta1": plain["df_err"],
        "delta2": plain["df_err"] ** 2 / corrected["df_denominator"],
        "df_num_two_moment": corrected["df_numerator"],
        "df_den_two_moment": corrected["df_denominator"],
        "p": plain["p_value"],
        "p_two_moment": corrected["p_value"],
    }
    case.check(found)


def test_the_level_that_cp_implies():
    """Cp prefers k more columns when their F passes 2. With df_err large, F is a chi-square."""
    x = np.linspace(-1, 1, 100_000)
    noise = bf.smooth(x, np.random.default_rng(0).normal(size=len(x)), bf.Polynomial(degree=9))
    signal, levels = (x - x.mean()) / np.linalg.norm(x), []
    for k in (1, 3, 5, 7, 9):
        y = noise.residuals + signal * np.sqrt(2 * k * noise.sigma2)
        table = bf.anova(*(bf.smooth(x, y, bf.Polynomial(degree=d)) for d in (0, k)))
        levels.append(table["p_value"][1])
    Case("smoothers", "sec3.9-cp-level").check({"p": levels})


def test_the_rule_of_thumb_for_the_error_df():
    """The book's eigenvalues are those of a spline on evenly spaced x."""
    x = np.arange(1000.0)
    fits = [bf.smooth(x, x, bf.Spline(df=df)) for df in np.linspace(2, 12.4, 30)]
    errors = [abs(fit.n - fit.df_err - (1.25 * fit.df - 0.5)) for fit in fits]
    Case("smoothers", "appB-max-error").check({"max_error": max(errors)})


def test_a_singular_value_above_one():
    data = bf.datasets.diabetes()
    fit = bf.smooth(data["age"], data["cpeptide"], bf.RunningLine(span=21 / 43, ties="order"))
    assert fit.singular_values(1) == pytest.approx([1.0708], abs=5e-5)


def test_lowess_in_two_predictors():
    case = Case("remedial", "insurance_lowess")
    x, y = case.data[["income", "risk_aversion"]], case.data.iloc[:, -1]
    fit, at = bf.smooth(x, y, bf.Loess(span=0.5)), np.array([30.0, 3.0])
    assert fit.predict(at) == pytest.approx([4.664607], abs=1e-6)
    # The equivalent kernel is the tricube weights times a plane, and is zero from the q-th row on.
    kernel, sds = fit.equivalent_kernel(at)[0], 1 / np.diag(fit._map.metric.matrix)
    distance = np.linalg.norm((x - at) / sds, axis=1)
    dq, shown = distance[kernel == 0].min(), [0, 1, 2, 15, 16, 17]
    weights = (1 - (distance / dq) ** 3).clip(0) ** 3
    plane = bf.gam([0, 1], x.to_numpy(), y, weights=weights)
    assert plane.predict(at) == pytest.approx(fit.predict(at))
    found = {"sds": sds, "distance": distance[shown], "dq": dq, "weights": weights[shown]}
    case.check(found | {"local_coef": plane.coef, "fit": fit.predict(at)[0]})


def test_triangular_neighbour_weights():
    case = Case("hatlink", "knn_weights")
    x = case.data.iloc[:, 0]
    fit = bf.smooth(x, x, bf.NearestNeighbors(k=4, weighting="triangular"))
    case.check({"weights": fit.equivalent_kernel(10)[0][np.argsort(np.abs(x - 10))[:4]]})


@pytest.mark.parametrize("lam", ["1e-12", "1e-06", "0.01", "1e+06"])
def test_near_ties(lam):
    case = Case("numerics", f"near-ties-{lam}")
    fit = bf.smooth(case.data.x, case.data.y, bf.Spline(lam=float(lam)), weights=case.data.w)
    case.check({"fit": fit.fitted, "leverage": fit.leverage})
    model = bf.gam(f"y ~ s(x, lam={lam})", case.data, weights="w")
    case.check({"fit": model.fitted, "leverage": model.leverage})
