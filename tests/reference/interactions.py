"""Dense references for interactions and for splines of low rank."""

import numpy as np


def loess_matrix(x, w, span):
    """A local line or plane with tricube weights, in standardized predictors."""
    z = x / x.std(axis=0)
    out = np.empty((len(z), len(z)))
    for i, at in enumerate(z):
        distance = np.linalg.norm(z - at, axis=1)
        radius = np.sort(distance)[int(span * len(z)) - 1]
        k = w * (1 - (distance / radius) ** 3).clip(0) ** 3
        design = np.column_stack([np.ones(len(z)), z - at])
        out[i] = np.linalg.solve(design.T * k @ design, design.T * k)[0]
    return out


def leading_eigenvectors(x, w, rank):
    """Those of the natural spline's penalty at the rows, without the constant; and their values."""
    sites, site = np.unique(x, return_inverse=True)
    h, root = np.diff(sites), np.sqrt(np.bincount(site, w))
    q = np.diff(np.diff(np.eye(len(sites)), axis=0) / h[:, None], axis=0)
    r = np.diag(h[:-1] + h[1:]) / 3 + (np.diag(h[1:-1], 1) + np.diag(h[1:-1], -1)) / 6
    values, vectors = np.linalg.eigh(q.T @ np.linalg.solve(r, q) / np.outer(root, root))
    rough = (vectors / root[:, None])[site, 2 : rank + 1]
    return np.column_stack([x, rough]), np.append(0, values[2 : rank + 1])


def pseudo_hat(xs, w, rank, lam):
    """The hat matrix of the ridge regression on them."""
    parts = [leading_eigenvectors(x, w, rank) for x in xs]
    design = np.column_stack([np.ones(len(w)), *(part[0] for part in parts)])
    penalty = np.diag(np.concatenate([[0], *(lam * part[1] for part in parts)]))
    return design @ np.linalg.solve(design.T * w @ design + penalty, design.T * w)


def error_df(hat, w):
    return np.sum(w[:, None] * (np.eye(len(w)) - hat) ** 2 / w)
