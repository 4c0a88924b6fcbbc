"""The cases of other likelihoods and of resistant fits. Their terms have a plain mean of 0."""

import numpy as np
import pytest

import backfit as bf
from reference.cases import Case, rows

DAYS = (1, 17, 30, 77, 111)


def centred(term, *numbers):
    return rows(term.values - term.values.mean(), *numbers)


def linear_figures(fit):
    return {"coef": fit.coef, "se": fit.coef_se, "minus2loglik": [fit.null_deviance, fit.deviance]}


def test_matched_sets():
    case = Case("extensions", "infert-clogit")
    case.check(
        linear_figures(bf.matched("case ~ spontaneous + induced", case.data, sets="stratum"))
    )
    case = Case("extensions", "pima-matched-spline")
    fit = bf.matched("case ~ s(bmi, lam=250) + glu", case.data, sets="set")
    curve = centred(fit.terms[0], 1, 2, 50, 150, 264)
    case.check({"minus2loglik": fit.deviance, "trace": fit.df, "f_bmi": curve})


def test_proportional_hazards():
    case = Case("extensions", "stanford-cox-linear")
    fit = bf.cox("time ~ age + I(age**2) + t5", case.data, event="status")
    case.check(linear_figures(fit) | {"martingale": rows(fit.residuals, 1, 50, 157)})
    case = Case("extensions", "stanford-cox-spline")
    fit = bf.cox("time ~ s(age, lam=1390) + s(t5, lam=0.321)", case.data, event="status")
    curves = {f"f_{x}": centred(fit.terms[x], 1, 2, 50, 100, 157) for x in ("age", "t5")}
    case.check(curves | {"minus2loglik": fit.deviance, "trace": fit.df})


def test_grouped_classes():
    case = Case("extensions", "pneumo-polr")
    long = case.data.melt("exposure", var_name="grade", value_name="miners")
    fit = bf.ordinal("grade ~ log(exposure)", long, weights="miners", levels=case.data.columns[1:])
    case.check({"coef": fit.coef, "cutpoints": fit.cutpoints, "minus2loglik": fit.deviance})


def test_classes_of_ozone():
    case, days = Case("extensions", "ny-ordinal-spline"), (1, 3, 30, 77, 111)
    fit = bf.ordinal("cut(ozone, [0, 30, 40, 999]) ~ s(wind, lam=20)", case.data)
    found = {"cutpoints": fit.cutpoints - fit.linear_predictor.mean(), "minus2loglik": fit.deviance}
    case.check(found | {"f_wind": centred(fit.terms[0], *days)})
    case = Case("extensions", "ny-ordinal-vgam")
    fit = bf.ordinal("cut(ozone, [0, 30, 40, 999]) ~ s(wind, df=2.681886)", case.data)
    case.check({"minus2loglik": fit.deviance, "p_low": rows(fit.fitted[:, 0], *days)})


@pytest.mark.parametrize(
    ("name", "terms", "sigma"),
    [
        ("ny-huber-linear", "radiation + temperature + wind", 0.516587433),
        ("ny-huber-spline", "s(temperature, lam=395) + s(wind, lam=32.8)", 0.35),
    ],
)
def test_huber(name, terms, sigma):
    case = Case("extensions", name)
    fit = bf.gam(f"cbrt(ozone) ~ {terms}", case.data, robust=True, sigma=sigma)
    found = {"fit": rows(fit.fitted, *DAYS), "weights": rows(fit.robust_weights, *DAYS)}
    case.check(found | {"n_downweighted": np.sum(fit.robust_weights < 1)})


def test_vasoconstriction():
    case, model = Case("extensions", "vaso-resistant-linear"), "y ~ log(volume) + log(rate)"
    fit = bf.gam(model, case.data, family="binomial", robust=True)
    case.check({"weights": rows(fit.robust_weights, 4, 18)})
    assert fit.deviance == pytest.approx(31.875, abs=1e-3)
    rest = bf.gam(
        model, Case("extensions", "vaso-separation").data.drop([3, 17]), family="binomial"
    )
    assert rest.deviance == pytest.approx(7.361, abs=1e-3)


def test_resistant_kyphosis():
    case = Case("additive", "table10.1-v")
    model = "kyphosis ~ s(age, 3) + s(number, 3) + s(start, 3)"
    fit = bf.gam(model, case.data, family="binomial", robust=True, df_rule="marginal")
    shares, obs = fit.robust_weights, case.data.obs.to_numpy()
    found = {
        "deviance": np.sum(fit.residuals_of("deviance") ** 2 * shares * (2 - shares)),  # tapered
        "df_err": fit.df_err,
        "weight_row77": shares[obs == 79][0],
        "weight_row11": shares[obs == 11][0],
        "weights_below_one": np.sum(shares < 1),
    }
    case.check(found)
    assert found == pytest.approx(case.recomputed, abs=2e-5)
