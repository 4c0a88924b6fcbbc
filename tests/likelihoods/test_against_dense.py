import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import backfit as bf
from reference.likelihoods import (
    Newton,
    class_probabilities,
    ordinal_likelihood,
    partial_likelihood,
)
from reference.smoothers import smoother_rows

MODEL = "s(x, lam=0.02) + z"


def sample(rng, n):
    x, z = rng.uniform(size=n).round(1 + (n > 100)), rng.normal(size=n)
    eta, sets = (
        np.sin(5 * x) + 0.5 * z,
        np.unique(rng.integers(0, n // 4, n), return_inverse=True)[1],
    )
    frame = pd.DataFrame({"x": x, "z": z, "g": rng.integers(0, 3, n), "set": sets})
    frame["w"], frame["event"] = rng.uniform(0.5, 2, n)[sets], rng.uniform(size=n) < 0.7
    frame["time"] = np.ceil(8 * rng.exponential(np.exp(-eta)))
    noisy = pd.Series(eta + rng.gumbel(size=n))
    frame["case"] = noisy == noisy.groupby(sets).transform("max")
    frame["y"] = np.digitize(eta + rng.logistic(size=n), [-0.7, 0.2, 1.5])
    return frame[frame.groupby("set").x.transform("size") > 1].reset_index(drop=True)


def risk_model(kind, frame, model=MODEL, **settings):
    event, w = (
        (frame.case if kind == "matched" else frame.event).to_numpy() * 1.0,
        frame.w.to_numpy(),
    )
    if kind == "matched":
        fit = bf.matched(f"case ~ {model}", frame, sets="set", weights="w", **settings)
        return fit, partial_likelihood(0 * w, event, frame.set.to_numpy(), w, is_matched=True)
    given = {"event": "event", "strata": "g", "weights": "w", "ties": kind}
    likelihood = partial_likelihood(
        frame.time.to_numpy(), event, frame.g.to_numpy(), w, kind == "efron"
    )
    return bf.cox(f"time ~ {model}", frame, **given, **settings), likelihood


KINDS = ["breslow", "efron", "matched"]


@pytest.mark.parametrize("kind", KINDS)
def test_risk_sets(rng, kind):
    frame = sample(rng, 80)
    fit, likelihood = risk_model(kind, frame)
    dense = Newton(likelihood, frame.x.to_numpy(), 0.02, frame.z)
    w = frame.w * fit.fitted
    centred = dense.design - w @ dense.design / w.sum()
    assert_allclose(fit.linear_predictor, centred @ dense.theta, atol=1e-8)
    assert_allclose([fit.deviance, fit.df, fit.df_var], [dense.deviance, dense.df, dense.df_var])
    assert_allclose(frame.w * fit.residuals, dense.score, atol=1e-8)
    assert fit.coef_se[1] ** 2 == pytest.approx(dense.sampling[-1, -1])
    for method, cov in (("bayes", dense.posterior), ("frequentist", dense.sampling)):
        variance = np.sum(centred @ cov * centred, axis=1)
        assert_allclose(fit.se(frame, method) ** 2, fit.predict() ** 2 * variance, rtol=1e-6)
    own = slice(dense.size)
    alone = np.linalg.solve((dense.gram + dense.penalty)[own, own], dense.gram[own, own])
    assert fit.terms[0].df == pytest.approx(np.trace(alone))
    curve = centred[:, own]
    assert_allclose(
        fit.terms[0].se() ** 2, np.sum(curve @ dense.posterior[own, own] * curve, axis=1), rtol=1e-6
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_term_meets_its_df_under_the_full_information(rng, kind):
    assert risk_model(kind, sample(rng, 300), "s(x, df=4) + z")[0].terms[0].df == pytest.approx(
        4, abs=0.003
    )


@pytest.mark.parametrize("kind", ["breslow", "matched"])
def test_a_smoother_that_is_not_penalized(rng, kind):
    frame = sample(rng, 80)
    fit, likelihood = risk_model(kind, frame, "term(x, RunningMean(span=0.4))")
    eta, w = fit.linear_predictor, (frame.w * fit.fitted).to_numpy()
    _, score, information = likelihood(eta)
    w = w.clip(1e-12)
    smoother = smoother_rows(
        bf.RunningMean(span=0.4), frame.x.to_numpy(), w, prior=frame.w.to_numpy()
    )
    smoother -= w @ smoother / w.sum()
    assert_allclose(smoother @ (eta + score / w), eta, atol=1e-7)
    through = smoother @ (information / w[:, None])
    hat = np.linalg.solve(np.eye(len(w)) - smoother + through, through)
    assert_allclose([fit.df, fit.terms[0].df], np.trace(hat), rtol=1e-6)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_ordered_classes(rng, link):
    frame = sample(rng, 80)
    n, fit = len(frame), bf.ordinal(f"y ~ {MODEL}", frame, weights="w", link=link)
    likelihood = ordinal_likelihood(frame.y.to_numpy(), frame.w.to_numpy(), link)
    dense = Newton(likelihood, frame.x.to_numpy(), 0.02, frame.z, [-1, 0, 1])

    def probabilities(theta):
        both = dense.design @ theta
        return class_probabilities(both[n:], both[:n], link)[0]

    assert_allclose([fit.fitted, fit.predict(frame)], [probabilities(dense.theta)] * 2, atol=1e-8)
    assert_allclose([fit.deviance, fit.df, fit.df_var], [dense.deviance, dense.df, dense.df_var])
    assert_allclose(class_probabilities(fit.cutpoints, fit.linear_predictor, link)[0], fit.fitted)
    assert np.sum(fit.residuals_of("deviance") ** 2) == pytest.approx(fit.deviance)
    moves = 1e-6 * np.eye(len(dense.theta))
    slopes = (
        np.array([probabilities(dense.theta + m) - probabilities(dense.theta - m) for m in moves])
        / 2e-6
    )
    for method, cov in (("bayes", dense.posterior), ("frequentist", dense.sampling)):
        assert_allclose(
            fit.se(frame, method) ** 2, np.einsum("aik,ab,bik->ik", slopes, cov, slopes), rtol=1e-5
        )
    lower, upper = fit.interval()
    assert ((lower > 0) & (lower < fit.fitted) & (fit.fitted < upper) & (upper < 1)).all()


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_two_classes_are_a_binomial_model(rng, link):
    frame = sample(rng, 150).assign(z=lambda d: d.z + 3)
    fit, binomial = (
        bf.ordinal(f"event ~ {MODEL}", frame, link=link),
        bf.gam(f"event ~ {MODEL}", frame, family="binomial", link=link),
    )
    assert_allclose([fit.fitted[:, 1], fit.se()[:, 1]], [binomial.fitted, binomial.se()], rtol=1e-6)
    assert_allclose([*-fit.cutpoints, *fit.coef], binomial.coef, rtol=1e-6)
    assert_allclose(
        [*fit.cutpoint_se, *fit.coef_se, fit.aic], [*binomial.coef_se, binomial.aic], rtol=1e-6
    )
    assert fit.terms[0].p_nonlinear == pytest.approx(binomial.terms[0].p_nonlinear, rel=1e-5)
    line = bf.ordinal("event ~ z", frame, link=link)
    assert_allclose(line.se(scale="link"), line.coef_se * np.abs(frame.z.to_numpy()), rtol=1e-6)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_survival_curves(rng, ties):
    frame, times = sample(rng, 80), [0.5, 1, 4, 7.5, 1000]
    fit = bf.cox("time ~ x + z", frame, event="event", strata="g", weights="w", ties=ties)
    new, own = np.array([0.3, 1.0]), frame[frame.g == 2]

    def hazard(coef):
        """And its variance at fixed coefficients."""
        risk, steps = own.w * np.exp((own[["x", "z"]] - new) @ coef), np.zeros((2, len(times)))
        for moment in own.time[own.event].unique():
            fails = own.event & (own.time == moment)
            gone = (ties == "efron") * risk[fails].sum() * np.arange(fails.sum()) / fails.sum()
            sums = risk[own.time >= moment].sum() - gone
            steps += np.outer(
                own.w[fails].mean() * np.array([np.sum(1 / sums), np.sum(sums**-2.0)]),
                times >= moment,
            )
        return steps

    total, variance = hazard(fit.coef)
    slopes = (
        np.array([hazard(fit.coef + m)[0] - hazard(fit.coef - m)[0] for m in 1e-5 * np.eye(2)])
        / 2e-5
    )
    reach = (
        stats.norm.ppf(0.95)
        * np.sqrt(variance + np.sum(fit.cov @ slopes * slopes, axis=0))
        / total.clip(1e-300)
    )
    row = {"x": [0.3], "z": [1.0]}
    assert_allclose(fit.survival(row | {"g": [2]}, times)[0], np.exp(-total))
    limits = fit.survival_interval(row, times, 0.9, strata=[2])
    assert_allclose(np.squeeze(limits), np.exp(-total * np.exp([reach, -reach])), rtol=1e-6)
    table = fit.baseline_hazard()
    assert table["cumulative"][table["stratum"] == 2][-1] * fit.predict(row)[0] == pytest.approx(
        total[-1]
    )
    assert table["events"].sum() == pytest.approx(frame.w @ frame.event)
    assert_allclose(fit.survival(times=times), fit.survival(frame, times))
    assert fit.plot_survival(row, strata=[2]).lines[0].get_ydata()[-1] == pytest.approx(
        np.exp(-total[-1])
    )


@pytest.mark.parametrize("kind", [*KINDS, "ordinal"])
def test_many_rows_stay_near_the_exact_fit(rng, kind):
    frame = sample(rng, 6000)
    frame["x"] += rng.uniform(0, 0.01, len(frame))
    frame["time"] += (frame.time > 2) * rng.uniform(size=len(frame))

    def fit(model, **settings):
        if kind == "ordinal":
            return bf.ordinal(f"y ~ {model}", frame, weights="w", **settings)
        return risk_model(kind, frame, model, **settings)[0]

    quick = fit("s(x) + z")
    exact = fit(f"s(x, lam={quick.terms[0].lam}) + z", exact=True)
    gap = (quick.terms[0].values - exact.terms[0].values) / exact.terms[0].se()
    assert np.sqrt(np.mean(gap**2)) < 0.05
    assert quick.df == pytest.approx(exact.df, rel=0.02)
    assert np.std(quick.terms[0].values - np.sin(5 * frame.x)) < 0.1
    assert np.array_equal(quick.linear_predictor, fit("s(x) + z", threads=3).linear_predictor)


@pytest.mark.parametrize("kind", KINDS)
def test_the_reduced_operator_uses_the_full_information(rng, kind):
    frame = sample(rng, 120)
    fit, likelihood = risk_model(kind, frame, "x + z")
    design = frame[["x", "z"]].to_numpy()
    assert_allclose(np.linalg.inv(fit.cov), design.T @ likelihood(fit.linear_predictor)[2] @ design)
