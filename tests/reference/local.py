"""Kernels, loess and nearest neighbours, one target at a time."""

import itertools

import numpy as np
from scipy import integrate, linalg, stats

import backfit as bf

DENSITIES = {
    "gaussian": lambda u: np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi),
    "epanechnikov": lambda u: 0.75 * (1 - u**2) * (u <= 1),
    "minimum_variance": lambda u: 3 / 8 * (3 - 5 * u**2) * (u <= 1),
    "tricube": lambda u: 70 / 81 * (1 - u**3) ** 3 * (u <= 1),
    "box": lambda u: 0.5 * (u <= 1),
    "butler": lambda u: 1 / (np.pi * (1 + u**2)),
}


def standardized(x, at, rule):
    if x.ndim == 1:
        return x[:, None], at[:, None]
    if rule == "mahalanobis":
        matrix = linalg.inv(linalg.sqrtm(np.cov(x.T)))
    elif rule == "trimmed":
        cut = int(np.ceil(len(x) / 10))
        matrix = np.diag(1 / np.sort(x, axis=0)[cut:-cut].std(axis=0, ddof=1))
    elif rule == "mad":
        matrix = np.diag(1 / stats.median_abs_deviation(x, scale="normal"))
    else:
        matrix = np.diag(1 / x.std(axis=0, ddof=1)) if rule else np.eye(x.shape[1])
    return x @ matrix, at @ matrix


def polynomial_design(offsets, degree):
    columns = [np.ones(len(offsets))]
    for order in range(1, degree + 1):
        powers = itertools.combinations_with_replacement(range(offsets.shape[1]), order)
        columns += [offsets[:, axes].prod(axis=1) for axes in powers]
    return np.column_stack(columns)


def _polynomial_rows(offsets, k, degree):
    """The weights on y of each coefficient. Undetermined columns are dropped."""
    design, root = polynomial_design(offsets, degree), np.sqrt(np.abs(k))
    if (k < 0).any():
        return np.linalg.solve(design.T * k @ design, design.T * k)
    kept = []
    for j in range(design.shape[1]):
        if np.linalg.matrix_rank(root[:, None] * design[:, [*kept, j]], rtol=1e-11) > len(kept):
            kept.append(j)
    return np.linalg.pinv(root[:, None] * design[:, kept], rtol=1e-14) * root


def _radius(smoother, distances, z, prior):
    if smoother.span is None:
        return smoother.bandwidth
    ties, counts = getattr(smoother, "ties", "rows"), np.ones(len(z))
    if ties == "weight":
        counts = prior / prior.mean()
    elif ties == "distinct":
        _, group, sizes = np.unique(z, axis=0, return_inverse=True, return_counts=True)
        counts = 1 / sizes[group]
    wanted = max(int(min(smoother.span, 1) * counts.sum() + 1e-7), 1)
    order = np.argsort(distances)
    radius = distances[order][np.argmax(np.cumsum(counts[order]) >= wanted - 1e-7)]
    return radius * max(smoother.span, 1) ** (1 / z.shape[1])


def kernel_weights(smoother, z, w, point, prior=None):
    """The weights of the rows around a point, and the degree to fit."""
    distances = np.linalg.norm(z - point, axis=1)
    radius = _radius(smoother, distances, z, w if prior is None else prior)
    k = np.zeros(len(z))
    if radius > 0:
        u = distances / radius
        k = w * DENSITIES[getattr(smoother, "kernel", "tricube")](
            np.where(abs(u - 1) < 1e-12, 1, u)
        )
    if k.any():
        return k, smoother.degree
    return w * np.isclose(distances, distances.min(), rtol=1e-12, atol=0), 0


def _by_rank(smoother, z, w, point):
    distances = np.round(np.linalg.norm(z - point, axis=1), 11)
    by_rank = (smoother.k - np.arange(len(z))).clip(0)
    by_rank = by_rank > 0 if smoother.weighting == "uniform" else by_rank
    k = w * [by_rank[np.sort(distances) == d].mean() for d in distances]
    return k / k.sum()


def _by_spacing(smoother, x, w, at):
    sites, group = np.unique(x, return_inverse=True)
    h, density = smoother.bandwidth, DENSITIES[smoother.kernel]
    if smoother.weighting == "priestley_chao":
        rows = np.diff(sites, append=sites[-1]) / h * density(np.abs(at[:, None] - sites) / h)
    else:
        edges = np.concatenate([sites[:1], (sites[1:] + sites[:-1]) / 2, sites[-1:]])
        ends = (edges - at[:, None]) / h
        ends = ends if smoother.kernel in ("gaussian", "butler") else ends.clip(-1, 1)

        def integral(low, high):
            def at_nodes(t):
                return density(np.abs(low[..., None] + (high - low)[..., None] * t))

            return (high - low) * integrate.fixed_quad(at_nodes, 0, 1, n=20)[0]

        middle = np.clip(0, ends[:, :-1], ends[:, 1:])
        rows = integral(ends[:, :-1], middle) + integral(middle, ends[:, 1:])
        for row, point in zip(rows, at, strict=True):
            row[np.argmin(np.abs(sites - point))] += not row.any()
        rows /= rows.sum(axis=1, keepdims=True)
    return rows[:, group] * w / np.bincount(group, w)[group]


def local_rows(smoother, x, w, at, prior=None, coefficient=0):
    if getattr(smoother, "weighting", "") in ("priestley_chao", "gasser_muller"):
        return _by_spacing(smoother, x, w, at)
    z, points = standardized(x, at, smoother.standardize)
    if isinstance(smoother, bf.NearestNeighbors):
        return np.array([_by_rank(smoother, z, w, point) for point in points])
    return np.array(
        [
            _polynomial_rows(z - point, *kernel_weights(smoother, z, w, point, prior))[coefficient]
            for point in points
        ]
    )
