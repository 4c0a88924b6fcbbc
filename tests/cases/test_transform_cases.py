import numpy as np
import pytest

import backfit as bf
from reference.cases import Case, rows

NAMES = ["vh", "wind", "humidity", "temp", "ibh", "dpg", "ibt", "vis", "doy"]
LINES = "ozone ~ " + " + ".join(NAMES)
SPLINES = "ozone ~ " + " + ".join(f"s({name}, df=4)" for name in NAMES)
AT = [1, 5, 10, 20, 38]


def test_ace_with_splines():
    case = Case("extensions", "la-ace-spline")
    fit = bf.ace(SPLINES, case.data, smoother=bf.Spline(df=5))
    case.check({"theta": fit.transform(AT), "r2": fit.r2, "eigenvalue": fit.eigenvalues[0]})


@pytest.mark.parametrize("method", ["ace", "avas"])
def test_the_shape_is_that_of_acepack(method):
    case = Case("extensions", f"la-{method}-acepack")
    fit = getattr(bf, method)(SPLINES, case.data)
    case.check({"theta": fit.transform([5, 10, 20]), "r2": fit.r2})


def test_avas_with_splines():
    case = Case("extensions", "la-avas-spline")
    fit = bf.avas(SPLINES, case.data, smoother=bf.Spline(df=4), iterations=10)
    case.check({"theta": fit.transform(AT), "r2": fit.r2})


def test_canonical_correlation():
    case = Case("extensions", "la-ace-cancor")
    model = "ozone ~ poly(temp, 3) + poly(ibh, 3) + poly(dpg, 3)"
    fit = bf.ace(model, case.data, smoother=bf.Polynomial(degree=3), solutions=3)
    case.check({"theta": fit.transform(AT), "correlations": fit.correlations})


def test_correspondence_analysis():
    case = Case("extensions", "caith-ace-categorical")
    fit = bf.ace("eye ~ hair", case.data, weights="count", frequency=True, solutions=3)
    scores = fit.transform(["blue", "light", "medium", "dark"]) * np.sign(fit.scores["dark"])
    case.check({"eye_scores": scores, "correlations": fit.correlations})


def test_box_cox_power():
    case = Case("extensions", "la-boxcox-linear")
    fit = bf.boxcox(LINES, case.data)
    values = fit.profile([0, 0.25, 0.5, 1])["log_likelihood"]
    case.check({"power": fit.power, "loglik_minus_that_at_1": values[:3] - values[3]})


def test_box_cox_spline():
    case = Case("extensions", "la-boxcox-spline")
    fit = bf.boxcox(LINES, case.data, kind="spline", knots=[7, 14])
    constant = fit.n / 2 * (1 + np.log(2 * np.pi))
    case.check({"theta": fit.transform(AT), "loglik": fit.log_likelihood + constant})


def test_smearing():
    case = Case("extensions", "la-smearing")
    fit = bf.boxcox(LINES, case.data, power=0)
    naive = rows(fit.predict(method="inverse"), 1, 100, 200)
    case.check({"naive": naive, "smearing": rows(fit.fitted, 1, 100, 200)})
