import numpy as np

import backfit as bf
from backfit._adaptive.interactions.screen import drop_test
from reference.cases import Case, rows

DAYS = 17, 30, 77, 85


def test_screening():
    case = Case("extensions", "ny-interaction")
    fit = bf.gam("cbrt(ozone) ~ s(radiation, 3) + s(temperature, 3) + s(wind, 3)", case.data)
    table = bf.screen_pairs(fit)
    assert (table["first"][0], table["second"][0]) == ("temperature", "wind")
    case.check({"rss": table["deviance"][0], "extra_df": table["df"][0]})
    np.testing.assert_allclose(table["deviance"], [17.40, 19.72, 20.10], atol=0.005)
    crude = bf.screen_pairs(fit, dispersion="additive")
    ratio = table["deviance_drop"][0] / table["df"][0] / fit.sigma2
    np.testing.assert_allclose(crude["statistic"][0], ratio)


def test_crude_f():
    Case("extensions", "ny-crude-f").check({"p": drop_test(3.6, 4.4, 20.7 / 99.6, 99.6)[1]})


def test_surface():
    case = Case("extensions", "ny-surface")
    fit = bf.smooth(
        case.data[["temperature", "wind"]], np.cbrt(case.data.ozone), bf.Loess(span=0.5)
    )
    case.check({"fit": rows(fit.fitted, *DAYS), "trace": fit.df, "rss": fit.rss})


def test_pseudo_additive_model():
    case = Case("extensions", "ny-pseudo")
    model = "cbrt(ozone) ~ s(temperature, lam=395, rank=8) + s(wind, lam=32.8, rank=8)"
    fit = bf.gam(model, case.data)
    case.check({"fit": rows(fit.predict(case.data), *DAYS), "trace": fit.df, "rss": fit.rss})


def test_cardinal_knots():
    case = Case("extensions", "ny-regression-spline")
    model = "cbrt(ozone) ~ bs(temperature, 5, spacing='even') + bs(wind, 5, spacing='even')"
    fit = bf.gam(model, case.data)
    f, se = (rows(values, *DAYS) for values in (fit.terms[1].values, fit.terms[1].se()))
    case.check({"parameters": fit.df, "rss": fit.rss, "f_wind": f, "se_wind": se})
    np.testing.assert_allclose(bf.lm(model, case.data).fitted, fit.fitted)
