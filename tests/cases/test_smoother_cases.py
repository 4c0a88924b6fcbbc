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
}


@pytest.mark.parametrize("name", SMOOTHERS)
def test_smoother(name):
    case = Case("smoothers", name)
    data = case.data
    x, y, at = (
        (data.dpg, data.ozone, GRADIENTS) if "ozone" in name else (data.age, data.cpeptide, AGES)
    )
    w = 1.0 + data.obs % 3 if "weights" in name else np.ones(len(x))
    fit = bf.smooth(x, np.log(y), SMOOTHERS[name], weights=w)

    def unit_responses(points):
        return np.array([bf.smooth(x, e, fit.smoother).predict(points) for e in np.eye(len(x))])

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
        "leverage_distinct": np.bincount(np.unique(x, return_inverse=True)[1], fit.leverage),
        "at_x0": fit.predict(at),
        "slope_at_x0": lambda: fit.predict(at, derivative=1),
        "se": fit.se(method="frequentist"),
        "se_bayes": fit.se(),
        "kernel_at_7.5": lambda: unit_responses([7.5])[:, 0],
        "eigenvalues_top8": lambda: np.linalg.eigvalsh(unit_responses(x))[::-1][:8],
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


@pytest.mark.parametrize("lam", ["1e-12", "1e-06", "0.01", "1e+06"])
def test_near_ties(lam):
    case = Case("numerics", f"near-ties-{lam}")
    fit = bf.smooth(case.data.x, case.data.y, bf.Spline(lam=float(lam)), weights=case.data.w)
    case.check({"fit": fit.fitted, "leverage": fit.leverage})
    model = bf.gam(f"y ~ s(x, lam={lam})", case.data, weights="w")
    case.check({"fit": model.fitted, "leverage": model.leverage})
