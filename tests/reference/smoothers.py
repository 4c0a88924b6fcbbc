"""Smoother matrices. Each function gives the rows of weights on y for the points `at`."""

import numpy as np
from scipy.interpolate import CubicSpline

import backfit as bf
from reference.bases import projection_rows, radial_rows
from reference.local import local_rows


def spline_penalty(knots):
    """K = Q R^-1 Q' (Green and Silverman 1994, section 2.1)."""
    h, m = np.diff(knots), len(knots)
    q, r = np.zeros((m, m - 2)), np.zeros((m - 2, m - 2))
    for j in range(m - 2):
        q[j : j + 3, j] = 1 / h[j], -1 / h[j] - 1 / h[j + 1], 1 / h[j + 1]
        r[j, j] = (h[j] + h[j + 1]) / 3
        if j + 3 < m:
            r[j, j + 1] = r[j + 1, j] = h[j + 1] / 6
    return q @ np.linalg.solve(r, q.T)


def natural_basis(knots, at, derivative=0):
    """The natural splines that are 1 at one knot and 0 at the others."""
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = np.clip(at, knots[0], knots[-1])
    values = spline(inside, derivative)
    return values + (at - inside)[:, None] * spline(inside, 1) if derivative == 0 else values


def spline_posterior(x, w, lam):
    knots = np.unique(x)
    design = (x[:, None] == knots).astype(float)
    return knots, design, np.linalg.inv(design.T * w @ design + lam * spline_penalty(knots))


def spline_rows(x, w, lam, at, derivative=0):
    knots, design, inverse = spline_posterior(x, w, lam)
    return natural_basis(knots, at, derivative) @ inverse @ design.T * w


def _running_row(x, w, inside, degree, at):
    degree = degree if np.ptp(x[inside]) > 0 else 0
    design, root = np.vander(x[inside] - at, degree + 1, increasing=True), np.sqrt(w[inside])
    row = np.zeros(len(x))
    row[inside] = np.linalg.pinv(root[:, None] * design)[0] * root
    return row


def running_rows(x, w, smoother, at=None, prior=None):
    """Windows are laid out by `prior`, if the fit is under other weights."""
    prior = w if prior is None else prior
    degree, count = int(isinstance(smoother, bf.RunningLine)), len(x)
    if smoother.ties == "order":
        rank = np.argsort(np.argsort(x, kind="stable"))
    elif smoother.ties == "distinct":
        rank, count = np.unique(x, return_inverse=True)[1], len(np.unique(x))
    else:
        mass = prior / prior.mean() if smoother.ties == "weight" else np.ones(len(x))
        rank = np.array([mass[x < v].sum() + mass[x == v].sum() / 2 for v in x])
    k = int(smoother.span * count / 2 + 1e-9)

    def own(i, point):
        return _running_row(x, w, np.abs(rank - rank[i]) <= k + 1e-6, degree, point)

    if at is None:
        return np.array([own(i, x[i]) for i in range(len(x))])

    def middle(value):
        tied = np.flatnonzero(x == value)
        return tied[(len(tied) - 1) // 2]

    rows = []
    for point in at:
        inside = np.clip(point, x.min(), x.max())
        low, high = x[x <= inside].max(), x[x >= inside].min()
        if low == high:
            rows.append(own(middle(low), point))
        else:
            share = (point - low) / (high - low)
            rows.append((1 - share) * own(middle(low), low) + share * own(middle(high), high))
    return np.array(rows)


def smoother_rows(smoother, x, w, at=None, prior=None):
    if isinstance(smoother, bf.Spline):
        return spline_rows(x, w, smoother.lam, x if at is None else at)
    if isinstance(smoother, bf.RunningLine | bf.RunningMean):
        return running_rows(x, w, smoother, at, prior)
    if isinstance(smoother, bf.Twice):
        once = smoother_rows(smoother.smoother, x, w, None, prior)
        return smoother_rows(smoother.smoother, x, w, at, prior) @ (2 * np.eye(len(x)) - once)
    at = x if at is None else at
    if isinstance(smoother, bf.Custom):
        return np.column_stack(
            [smoother.function(x, e, w, at, smoother.parameter) for e in np.eye(len(x))]
        )
    if isinstance(smoother, bf.Bins | bf.Polynomial | bf.RegressionSpline):
        return projection_rows(smoother, x, w, at)
    if isinstance(smoother, bf.ThinPlate | bf.Kriging):
        return radial_rows(smoother, x, w, at)[0]
    return local_rows(smoother, x, w, at, prior)


def laplace(x, y, weights, at, width):
    """A user's smoother."""
    gaps = np.abs(at[:, None] - x)
    gaps = gaps if gaps.ndim == 2 else gaps.sum(axis=2)
    kernel = weights * np.exp((gaps.min(axis=1, keepdims=True) - gaps) / width)
    return (kernel * y).sum(axis=1) / kernel.sum(axis=1)
