"""Additive models by dense algebra."""

import itertools

import numpy as np
from scipy.linalg import block_diag

from reference.smoothers import natural_basis, spline_penalty


def projection(design, w):
    root = np.sqrt(w)
    return design @ np.linalg.pinv(root[:, None] * design) * root


def backfitting_operators(smoothers, w):
    """The operator of each term at the fixed point f_j = S_j (y - sum of the other f_k)."""
    n, p = len(w), len(smoothers)
    system = np.block(
        [[np.eye(n) if j == k else s for k in range(p)] for j, s in enumerate(smoothers)]
    )
    return np.linalg.solve(system, np.vstack(smoothers)).reshape(p, n, n)


class PenalizedSplines:
    """One penalized regression on parametric columns and full natural-spline bases."""

    def __init__(self, columns, xs, lams, w):
        self.w, self.knots = w, [np.unique(x) for x in xs]
        self.centres = [
            w @ natural_basis(k, x) / w.sum() for k, x in zip(self.knots, xs, strict=True)
        ]
        self.x = self.design(columns, xs)
        penalties = [
            lam * spline_penalty(k)[1:, 1:] for lam, k in zip(lams, self.knots, strict=True)
        ]
        self.penalty = block_diag(np.zeros((columns.shape[1],) * 2), *penalties)
        gram = self.x.T * w @ self.x
        self.bayes = np.linalg.inv(gram + self.penalty)
        self.frequentist = self.bayes @ gram @ self.bayes
        self.hat = self.x @ self.bayes @ self.x.T * w
        ends = np.cumsum([columns.shape[1], *(len(k) - 1 for k in self.knots)])
        self.spans = [slice(a, b) for a, b in itertools.pairwise(ends)]

    def design(self, columns, xs):
        parts = zip(self.knots, xs, self.centres, strict=True)
        return np.column_stack([columns, *((natural_basis(k, x) - c)[:, 1:] for k, x, c in parts)])

    def coef(self, z):
        return self.bayes @ self.x.T @ (self.w * z)

    def variance(self, design, method, term=None):
        own = slice(None) if term is None else self.spans[term]
        return np.einsum(
            "ij,jk,ik->i",
            design[:, own],
            getattr(self, method)[own, own],
            design[:, own],
            optimize=True,
        )
