import numpy as np
import pytest

import backfit as bf
from backfit._inference.distributions import f_tail
from reference.cases import Case
from reference.smoothers import spline_penalty, spline_rows

AGE, NUMBER, START = "s(age, 3)", "s(number, 3)", "s(start, 3)"
FULL = f"{AGE} + {NUMBER} + {START}"

KYPHOSIS_TABLES = {
    "table10.1-i": "1",
    "table10.1-ii": FULL,
    "table10.1-iii": "1",
    "table10.1-iv": FULL,
    "table10.1-vi": FULL,
    "table10.1-vii": f"age + {NUMBER} + {START}",
    "table10.1-viii": f"{NUMBER} + {START}",
    "table10.1-ix": f"{AGE} + number + {START}",
    "table10.1-x": f"{AGE} + {START}",
    "table10.1-xi": f"{AGE} + {NUMBER} + start",
    "table10.1-xii": f"{AGE} + {NUMBER}",
    "table10.2-ii": f"poly(age, 2) + {START}",
    "table10.2-iii": "poly(age, 2) + I(start > 12)",
    "table10.2-iv": "poly(age, 2) + I((start - 12) * (start > 12))",
    "table10.2-v": "poly(age, 2) + bs(start, knots=12, degree=1)",
    "table10.2-vi": "poly(age, 2) + bs(start, knots=[12])",
}


@pytest.mark.parametrize("name", KYPHOSIS_TABLES)
def test_kyphosis_tables(name):
    case = Case("additive", name)
    data = case.data[case.data.obs != 79] if name == "table10.1-vi" else case.data
    fit = bf.gam(f"kyphosis ~ {KYPHOSIS_TABLES[name]}", data, family="binomial", df_rule="marginal")
    found = {"deviance": fit.deviance, "df_err": fit.df_err}
    case.check(found)
    assert found == pytest.approx(case.recomputed, abs=2e-5)


def shortcut_df(fit):
    return fit.n - 1 - sum(term.df for term in fit.terms)


@pytest.mark.parametrize(
    ("name", "terms"),
    [("i", "1"), ("ii", "s(conc, 2)"), ("iii", "s(conc, 2) + C(lot)"), ("v", "log(conc) * C(lot)")],
)
def test_clotting_table(name, terms):
    case = Case("additive", f"table6.2-{name}")
    fit = bf.gam(f"time ~ {terms}", case.data, family="gamma")
    case.check({"deviance": fit.deviance, "df": shortcut_df(fit)})


def test_clotting_curve_for_each_lot():
    case = Case("additive", "table6.2-iv")
    fits = [bf.gam("time ~ s(conc, 2)", lot, family="gamma") for _, lot in case.data.groupby("lot")]
    case.check({"deviance": sum(f.deviance for f in fits), "df": sum(map(shortcut_df, fits))})


DIABETES = "log(cpeptide) ~ s(age, {}) + s(base_deficit, {})"
OZONE = "vh wind humidity temp ibh dpg ibt vis doy".split()  # noqa: SIM905
BINOMIAL = {"family": "binomial"}
MODELS = {
    "r-diabetes": (DIABETES.format(4, 4), {}),
    "r-diabetes-weights": (DIABETES.format(3, 2), {"weights": "w"}),
    "r-diabetes-missing": (DIABETES.format(3, 3), {"missing": "mean"}),
    "r-kyphosis81": (f"kyphosis ~ {FULL}", BINOMIAL),
    "r-kyphosis83": (f"kyphosis ~ {FULL}", BINOMIAL),
    "r-kyphosis-final": (f"kyphosis ~ {AGE} + {START}", BINOMIAL),
    "r-kyphosis-cloglog": (f"kyphosis ~ {AGE} + number + start", BINOMIAL | {"link": "cloglog"}),
    "r-clotting": ("time ~ s(conc, 2) + I(lot == 2)", {"family": "gamma"}),
    "r-mildew": ("grain ~ trt + s(plot, 12)", {}),
    "r-ozone": ("log(ozone) ~ " + " + ".join(f"s({x}, 4)" for x in OZONE), {}),
    "r-ozone-poisson": ("ozone ~ s(dpg, 4) + s(ibh, 4) + s(vis, 4)", {"family": "poisson"}),
    "kyphosis-exact-marginal": (f"kyphosis ~ {FULL}", BINOMIAL | {"df_rule": "marginal"}),
    "kyphosis-exact-fixed-lambda": ("kyphosis ~ s(age, lam=20000) + s(start, lam=20)", BINOMIAL),
}
MODELS |= {
    "diabetes-exact": MODELS["r-diabetes"],
    "kyphosis-exact-final-weights": MODELS["r-kyphosis81"],
    "clotting-exact": MODELS["r-clotting"],
    "mildew-exact": MODELS["r-mildew"],
    "ozone-exact": MODELS["r-ozone"],
}
NEW = {"age": [0, 3, 10, 17], "base_deficit": [-5, -22, -10, 2]}


def fit_case(name, **settings):
    case = Case("additive", name)
    data = case.data
    if "weights" in MODELS[name][1]:
        data["w"] = 1 + data.obs % 3
    if "missing" in name:
        data["age"] = data.age.mask(data.obs.isin([3, 17, 30]))
        data["base_deficit"] = data.base_deficit.mask(data.obs.isin([8, 17, 25, 40]))
    if "mildew" in name:
        data["trt"] = data.trt.astype("category").cat.reorder_categories(["T0", "T1", "T2", "R"])
    fit = bf.gam(MODELS[name][0], data, **MODELS[name][1], **settings)
    assert fit.converged
    found = {
        "deviance": fit.deviance,
        "df_resid": shortcut_df(fit),
        "coef": fit.coef,
        "eta": fit.linear_predictor,
        "at_new": lambda: fit.predict(NEW),
    }
    return case, fit, found


@pytest.mark.parametrize("backfitting", ["modified", "ordinary"])
@pytest.mark.parametrize("name", [name for name in MODELS if name.startswith("r-")])
def test_against_r(name, backfitting):
    case, fit, found = fit_case(name, backfitting=backfitting)
    pearson = np.sum(fit.residuals_of("pearson") ** 2)

    def terms():  # R centres the linear part at the plain mean of x.
        w = (fit.residuals_of("pearson") / fit.residuals_of("working")) ** 2
        xs = [case.data[term.name[2:].split(",")[0]].to_numpy() for term in fit.terms]
        gaps = [np.nansum(w * x) / w[~np.isnan(x)].sum() - np.nanmean(x) for x in xs]
        return (fit.predict_terms() + fit.coef[1:] * gaps).T

    found |= {
        "nl_df": [term.df - 1 for term in fit.terms if term.smoother],
        "dispersion": 1 if fit.family in ("binomial", "poisson") else pearson / shortcut_df(fit),
        "terms": terms,
        "aic": fit.aic + 2 * (fit.df_resid - shortcut_df(fit)),
    }
    # R's standard errors and nonparametric tests are shortcuts of its own.
    case.check(found, ignore=("se_coef", "se_eta", "se_terms", "npar_stat", "npar_p"))


@pytest.mark.parametrize("name", [name for name in MODELS if "exact" in name])
def test_against_dense_algebra(name):
    case, fit, found = fit_case(name)
    # The book estimates the dispersion from the deviance.
    dispersion = 1 if fit.family == "binomial" else fit.deviance / fit.df_err
    rescale = np.sqrt(dispersion / fit.dispersion)
    splines = [term for term in fit.terms if term.smoother]

    def penalty():
        total = 0
        for term, x in zip(splines, NEW, strict=True):
            knots, first = np.unique(case.data[x], return_index=True)
            total += term.lam * term.values[first] @ spline_penalty(knots) @ term.values[first]
        return total

    def product():
        xs = [case.data[x].to_numpy() for x in NEW]
        a, b = (
            spline_rows(x, np.ones(43), t.lam, x) - 1 / 43 for x, t in zip(xs, splines, strict=True)
        )
        return a @ b

    found |= {f"lambda_{k}": term.lam for k, term in enumerate(splines, 1)}
    found |= {
        "trace": fit.df,
        "df_err": fit.df_err,
        "gcv": fit.gcv,
        "aic": (fit.deviance + 2 * dispersion * fit.df) / fit.n,
        "se_coef": fit.coef_se * rescale,
        "se_eta": fit.se(method="frequentist", scale="link") * rescale,
        "terms": fit.predict_terms().T,
        "se_terms": [term.se(method="frequentist") * rescale for term in fit.terms],
        "df_err_terms": lambda: bf.anova(fit)["df"][1:],
        "penalty": penalty,
        "norm_S1S2": lambda: np.linalg.norm(product(), 2),
        "radius_S1S2": lambda: np.abs(np.linalg.eigvals(product())).max(),
    }
    found["speckman"] = lambda: bf.speckman(MODELS[name][0], case.data).coef[1:]
    case.check(found)


def test_the_same_term_twice():
    case = Case("additive", "diabetes-concurvity")
    with pytest.warns(bf.AliasingWarning, match="age"):
        fit = bf.gam([bf.s("age", df=4)] * 2, case.data, np.log(case.data.cpeptide))
    assert fit.converged
    case.check({"eta": fit.fitted, "trace": fit.df})


LOESS = {
    "r-diabetes-lo": "lo(age, span=0.5, {0}) + lo(base_deficit, span=0.5, {0})",
    "r-diabetes-mixed": "s(age, 4) + lo(base_deficit, span=0.75, {0})",
    "r-diabetes-surface": "lo(age, base_deficit, span=0.5, standardize=None)",
    "r-kyphosis-lo": "lo(age, span=0.75, {0}) + lo(start, span=0.75, {0})",
}


@pytest.mark.parametrize("name", LOESS)
def test_loess_terms_against_r(name):
    case, terms = Case("additive", name), LOESS[name].format("ties='distinct'")
    if "kyphosis" in name:
        fit = bf.gam(f"kyphosis ~ {terms}", case.data, family="binomial")
    else:
        fit = bf.gam(f"log(cpeptide) ~ {terms}", case.data)
    nl_df = [term.df - 1 - ("surface" in name) for term in fit.terms]
    case.check({"deviance": fit.deviance, "nl_df": nl_df, "eta": fit.linear_predictor})


def test_the_two_fixed_points_of_loess():
    case = Case("additive", "diabetes-loess-two-fixed-points")
    formula = "log(cpeptide) ~ lo(age, span=0.5) + lo(base_deficit, span=0.5)"
    ordinary, modified = (
        bf.gam(formula, case.data, backfitting=b) for b in ("ordinary", "modified")
    )
    found = {
        "terms_ordinary": ordinary.predict_terms().T,
        "terms_modified": modified.predict_terms().T,
    }
    case.check(found | {"trace_modified": modified.df, "df_err_modified": modified.df_err})


def test_local_likelihood():
    case = Case("additive", "r-local-likelihood")
    fit = bf.local_likelihood(
        case.data.age, case.data.kyphosis, bf.Loess(span=0.7), family="binomial"
    )
    case.check({"logit": fit.predict([10, 50, 100, 150, 200], scale="link")})


def test_chi_square_level_of_the_printed_drop_for_number():
    small, large = (Case("additive", f"table10.1-{name}").values for name in ("x", "iv"))
    drop, df = (small[key] - large[key] for key in ("deviance", "df_err"))
    Case("additive", "sec10.2-chisq-level").check({"cdf": 1 - f_tail(drop / df, df, np.inf)})


@pytest.mark.filterwarnings("ignore::backfit.FitWarning")
def test_bootstrap_of_the_drop_in_deviance():
    case, settings = (
        Case("additive", "sec10.2-bootstrap"),
        {"family": "binomial", "df_rule": "marginal"},
    )

    def drop(small):
        return small.deviance - bf.gam(FULL, case.data, small.response, **settings).deviance

    fit = bf.gam(f"{AGE} + {START}", case.data, "kyphosis", **settings)
    drops = bf.bootstrap(fit, drop, kind="parametric", resamples=500).replicates
    case.check({"mean": drops.mean(), "cdf_at_5.2": np.mean(drops <= 5.2)})
