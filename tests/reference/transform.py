"""Transformations of the response by dense algebra."""

import numpy as np

import backfit as bf


def model_matrix(model, data):
    """The hat matrix, from one fit for each unit vector."""
    size = len(next(iter(data.values())))
    return np.column_stack([bf.gam(model, data, unit).fitted for unit in np.eye(size)])


def ace(y, hat, smoother):
    """The eigenvalues of S R on centred vectors, and the standardized eigenvectors as rows."""
    size = len(y)
    smooth = np.column_stack([bf.smooth(y, unit, smoother).fitted for unit in np.eye(size)])
    values, vectors = np.linalg.eig((np.eye(size) - 1 / size) @ smooth @ hat)
    order = np.argsort(-values.real)[:5]
    vectors = vectors.real[:, order]
    return values.real[order], (vectors / vectors.std(axis=0)).T


def avas(y, hat, updates):
    theta = (y - y.mean()) / y.std()
    for _ in range(updates):
        fit = hat @ theta
        logs = bf.smooth(fit, np.log((theta - fit) ** 2), bf.Spline(df=4)).fitted
        x, slope = np.sort(fit), np.exp(-logs[np.argsort(fit)] / 2)
        areas = [np.trapezoid(slope[: k + 1], x[: k + 1]) for k in range(len(x))]
        below, above = (theta - x[0]).clip(None, 0), (theta - x[-1]).clip(0)
        theta = np.interp(theta, x, areas) + slope[0] * below + slope[-1] * above
        theta = (theta - theta.mean()) / theta.std()
    return theta


def box_cox(y, hat, power):
    """The log-likelihood, with the penalized sum of squares of a symmetric smoother."""
    z, size = (y**power - 1) / power, len(y)
    variance = z @ (z - hat @ z) / size
    return -size / 2 * (1 + np.log(2 * np.pi * variance)) + (power - 1) * np.log(y).sum()
