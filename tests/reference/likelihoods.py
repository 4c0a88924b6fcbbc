"""Likelihoods with dense information matrices, and Newton's method on them."""

import numpy as np
from scipy import stats
from scipy.linalg import block_diag, null_space

from reference.smoothers import spline_penalty


def partial_likelihood(time, event, strata, w, is_efron=False, is_matched=False):
    """A function from eta to the deviance, the score and the information."""

    def at(eta):
        risk = np.exp(eta) * (1 if is_matched else w)
        deviance, score, information = -2 * (w * event) @ eta, w * event, np.zeros((len(w),) * 2)
        for stratum, moment in {*zip(strata[event > 0], time[event > 0], strict=True)}:
            at_risk = (strata == stratum) & (time >= moment)
            fails = at_risk & (time == moment) & (event > 0)
            for j in range(fails.sum()):
                shares, weight = (
                    risk * (at_risk - is_efron * fails * j / fails.sum()),
                    w[fails].mean(),
                )
                deviance += 2 * weight * np.log(shares.sum())
                shares /= shares.sum()
                score = score - weight * shares
                information += weight * (np.diag(shares) - np.outer(shares, shares))
        return deviance, score, information

    return at


def class_probabilities(cuts, eta, link):
    law = stats.logistic if link == "logit" else stats.norm
    return np.diff(law.cdf(cuts - eta[:, None]), prepend=0, append=1), law.pdf(cuts - eta[:, None])


def ordinal_likelihood(y, w, link):
    """Of eta followed by the cuts, with the expected information."""
    n, count = len(y), y.max() + 1

    def at(both):
        p, density = class_probabilities(both[n:], both[:n], link)
        slopes = np.zeros((n, count, len(both)))
        slopes[np.arange(n), :, np.arange(n)] = -np.diff(density, prepend=0, append=0)
        for k in range(count - 1):
            slopes[:, k, n + k], slopes[:, k + 1, n + k] = density[:, k], -density[:, k]
        own, scaled = (np.arange(n), y), (slopes * np.sqrt(w[:, None] / p)[..., None])
        scaled = scaled.reshape(-1, len(both))
        return -2 * w @ np.log(p[own]), (w / p[own]) @ slopes[own], scaled.T @ scaled

    return at


class Newton:
    """One spline with all its knots and mean zero, some lines, and any further parameters."""

    def __init__(self, likelihood, x, lam, lines, more=()):
        knots = np.unique(x)
        basis = x[:, None] == knots
        centred = null_space(basis.sum(axis=0)[None])
        self.design = block_diag(np.column_stack([basis @ centred, lines]), np.eye(len(more)))
        self.size, theta = centred.shape[1], np.zeros(self.design.shape[1])
        self.penalty = np.zeros((len(theta),) * 2)
        self.penalty[: self.size, : self.size] = lam * centred.T @ spline_penalty(knots) @ centred
        theta[len(theta) - len(more) :] = more
        for _ in range(60):
            self.deviance, score, self.information = likelihood(self.design @ theta)
            self.gram = self.design.T @ self.information @ self.design
            self.posterior = np.linalg.inv(self.gram + self.penalty)
            step = self.posterior @ (self.design.T @ score - self.penalty @ theta)
            theta = theta + step
            if np.abs(step).max() < 1e-11:
                break
        self.theta, self.score = theta, score
        self.sampling = self.posterior @ self.gram @ self.posterior
        self.df, self.df_var = (
            np.trace(self.posterior @ self.gram),
            np.sum(self.sampling * self.gram),
        )
