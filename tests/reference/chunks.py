"""Data for fits that keep no rows, and the comparison with a fit that does."""

import itertools

import numpy as np
import pandas as pd


def make_frame(n):
    rng = np.random.default_rng(n)
    a, b, c = rng.uniform(size=(3, n))
    g, many = rng.integers(3, size=n), rng.integers(25, size=n)
    eta = np.sin(2 * np.pi * a) + b**2 + 0.3 * g + 0.3 * np.cos(many) + c * a - 1
    event = rng.uniform(size=n) < 1 / (1 + np.exp(-eta))
    columns = {
        "a": a,
        "b": b,
        "c": c,
        "skewed": np.exp(2 * rng.normal(size=n)),
        "date": pd.to_datetime(1.6e9 + np.round(1e8 * a), unit="s"),
        "g": np.array(["north", "south", "west"])[g],
        "many": [f"m{k}" for k in many],
        "small": rng.integers(4, size=n),
        "flag": rng.uniform(size=n) < 0.3,
        "w": rng.uniform(0.5, 2, n),
        "y": eta + rng.normal(size=n) / 2,
        "event": event,
        "word": np.where(event, "yes", "no"),
        "count": rng.poisson(np.exp(eta)),
        "positive": rng.gamma(4, np.exp(eta) / 4),
    }
    return pd.DataFrame(columns)


def split(frame, cuts):
    return [frame[a:b] for a, b in itertools.pairwise([0, *cuts, len(frame)])]


def assert_same_fit(whole, other, new, *, tolerance=1e-8, offset=None, has_same_notes=True):
    def check(get, tolerance=tolerance):
        np.testing.assert_allclose(get(other), get(whole), rtol=tolerance, atol=tolerance)

    given = {"offset": offset} if isinstance(offset, float) else {}
    check(lambda fit: fit.predict(new, **given))
    check(lambda fit: fit.predict_terms(new))
    check(lambda fit: fit.se(new, **given))
    check(lambda fit: fit.se(new, "frequentist", **given))
    check(lambda fit: fit.interval(new, **given))
    check(lambda fit: [term.se(new) for term in fit.terms])
    for name in [
        "n",
        "df",
        "df_err",
        "deviance",
        "null_deviance",
        "dispersion",
        "aic",
        "rss",
        "gcv",
        "r2",
    ]:
        check(lambda fit, name=name: getattr(fit, name))
    assert other.coef_names == whole.coef_names
    # Coefficients of nearly collinear columns, and tail areas, magnify rounding errors.
    check(lambda fit: [fit.coef, fit.coef_se], 100 * tolerance)
    for name in "df", "p_effect", "p_nonlinear", "concurvity":
        check(lambda fit, name=name: [getattr(t, name) for t in fit.terms], 100 * tolerance)
    if has_same_notes:
        assert other._notes() == whole._notes()
