import numpy as np

import backfit as bf
from reference.cases import Case, rows


def test_separate_curves():
    case = Case("extensions", "whiteside-separate-curves")
    fit = bf.gam("gas ~ C(after) + s(temp, by=C(after), lam=5)", case.data)
    case.check({"fit": rows(fit.fitted, 1, 13, 26, 27, 42, 56), "rss": fit.rss})


def test_varying_coefficient():
    case = Case("extensions", "ethanol-varying-coefficient")
    fit = bf.gam("NOx ~ s(E, lam=0.001) + s(E, by=C, lam=0.5)", case.data)
    case.check({"fit": rows(fit.fitted, 1, 20, 44, 66, 88), "rss": fit.rss, "trace": fit.df})


def test_additive_model_of_new_york_ozone():
    case = Case("extensions", "ny-additive")
    fit = bf.gam("cbrt(ozone) ~ s(radiation, 3) + s(temperature, 3) + s(wind, 3)", case.data)
    case.check({"rss": fit.rss, "df_err": fit.df_err})


def test_regression_splines():
    case = Case("extensions", "ny-regression-spline")
    data = case.data
    terms = [
        bf.bs(x, knots=np.linspace(data[x].min(), data[x].max(), 4)[1:3])
        for x in ("temperature", "wind")
    ]
    fit = bf.gam(terms, data, np.cbrt(data.ozone))
    wind = [rows(values, 17, 30, 77, 85) for values in (fit.terms[1].values, fit.terms[1].se())]
    case.check({"parameters": fit.df, "rss": fit.rss, "f_wind": wind[0], "se_wind": wind[1]})


def test_cooks_distances():
    case = Case("extensions", "ny-cooks")
    fit = bf.gam("cbrt(ozone) ~ s(temperature, lam=395) + s(wind, lam=32.8)", case.data)
    table = fit.influence()
    columns = table["cooks"], *(table.term_cooks[name] for name in table.term_cooks)
    found = {
        key: rows(c, 17, 30, 77, 85)
        for key, c in zip(("total", "temperature", "wind"), columns, strict=True)
    }
    shares = [np.sum(term.se(method="frequentist") ** 2) / fit.sigma2 for term in fit.terms]
    case.check(found | {"df_var": [fit.df_var, *shares]})


def test_influential_days():
    case = Case("extensions", "ny-influential")
    fit = bf.gam("cbrt(ozone) ~ s(temperature, 4) + s(wind, 4)", case.data)
    case.check({"n_influential": np.sum(fit.influence()["cooks"] > 0.1)})
