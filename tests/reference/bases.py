"""Projections, thin plates and kriging, by their textbook systems."""

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline
from scipy.spatial.distance import cdist

import backfit as bf
from reference.local import standardized


def b_splines(knots):
    """The basis, and the integrals of the products of its functions and of their curvatures."""
    spline = BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2), 3)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half = np.diff(knots)[:, None] / 2
    at, weights = (knots[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
    return spline, *(spline(at, d).T * weights @ spline(at, d) for d in (0, 2))


def _edges(x, pieces, spacing):
    levels = np.arange(1, pieces) / pieces
    return np.quantile(x, levels) if spacing == "quantile" else x.min() + np.ptp(x) * levels


def projection_design(smoother, x, at, derivative=0):
    if isinstance(smoother, bf.Polynomial):
        powers = [
            np.polynomial.Legendre.basis(k, [x.min(), x.max()]) for k in range(smoother.degree + 1)
        ]
        return np.column_stack([p.deriv(derivative)(at) for p in powers])
    if isinstance(smoother, bf.Bins):
        cuts = smoother.cuts or _edges(x, smoother.count, smoother.spacing)
        return np.eye(len(cuts) + 1)[np.digitize(at, cuts)]
    knots = smoother.knots
    knots = _edges(x, knots + 1, smoother.spacing) if isinstance(knots, int) else knots
    spline = BSpline(np.r_[[x.min()] * 4, knots, [x.max()] * 4], np.eye(len(knots) + 4), 3)
    inside = at.clip(x.min(), x.max())
    design = spline(inside, derivative) + (derivative == 0) * (at - inside)[:, None] * spline(
        inside, 1
    )
    return design @ linalg.null_space(spline([x.min(), x.max()], 2)) if smoother.natural else design


def projection_rows(smoother, x, w, at, derivative=0):
    root = np.sqrt(w)
    solution = np.linalg.pinv(root[:, None] * projection_design(smoother, x, x)) * root
    return projection_design(smoother, x, at, derivative) @ solution


def _covariance(smoother, a, b):
    r = cdist(a, b)
    if isinstance(smoother, bf.ThinPlate):
        return r**2 * np.log(r + (r == 0)) / (8 * np.pi) if a.shape[1] == 2 else -r / (8 * np.pi)
    u = r / smoother.length
    return {
        "exponential": np.exp(-u),
        "gaussian": np.exp(-(u**2) / 2),
        "matern32": (1 + 3**0.5 * u) * np.exp(-(3**0.5) * u),
        "matern52": (1 + 5**0.5 * u + 5 * u**2 / 3) * np.exp(-(5**0.5) * u),
    }[smoother.covariance]


def _landmarks(x, z, count):
    z = z[np.unique(x, axis=0, return_index=True)[1]]
    chosen = [0]
    while len(chosen) < count:
        chosen.append(np.argmax(cdist(z, z[chosen]).min(axis=1).round(10)))
    return z[chosen]


def radial_rows(smoother, x, w, at):
    """The rows, and the posterior variances over sigma^2."""
    z, points = standardized(x, at, smoother.standardize)
    width = {"linear": z.shape[1] + 1, "constant": 1, None: 0}[getattr(smoother, "trend", "linear")]

    def trend(v):
        return np.column_stack([np.ones(len(v)), v])[:, :width]

    if smoother.knots:
        knots = _landmarks(x, z, smoother.knots)
        free = linalg.null_space(trend(knots).T)
        own, new = (
            np.hstack([trend(v), _covariance(smoother, v, knots) @ free]) for v in (z, points)
        )
        penalty = linalg.block_diag(
            np.zeros((width, width)), free.T @ _covariance(smoother, knots, knots) @ free
        )
        solved = new @ np.linalg.inv(own.T * w @ own + smoother.lam * penalty)
        return solved @ own.T * w, np.sum(solved * new, axis=1)
    own = _covariance(smoother, z, z) + np.diag(smoother.lam / w)
    system = np.block([[own, trend(z)], [trend(z).T, np.zeros((width, width))]])
    new = np.hstack([_covariance(smoother, points, z), trend(points)])
    solved = np.linalg.solve(system, new.T).T
    prior = _covariance(smoother, z[:1], z[:1])[0, 0]
    return solved[:, : len(x)], (prior - np.sum(solved * new, axis=1)) / smoother.lam
