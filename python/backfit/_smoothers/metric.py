"""The scaling that makes distances between rows of several predictors."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfit._data.settings import check_choice
from backfit._data.types import Floats

STANDARDIZE_DOC = """standardize : {"sd", "trimmed", "mad", "mahalanobis", None}, default "sd"
        What each of several predictors is divided by: its standard deviation, that of its middle
        80%, or its median absolute deviation over 0.6745; or they are whitened, or left alone.
        A single predictor keeps its units."""


class Metric(NamedTuple):
    """Distances are Euclidean in ``(x - centre) @ matrix``."""

    centre: Floats
    matrix: Floats

    @classmethod
    def learn(cls, x: Floats, rule: str | None) -> Metric:
        columns = np.sort(x.T, axis=1)  # Sums in sorted order do not depend on that of the rows.
        centre = columns[:, len(x) // 2]
        if rule is None:
            return cls(centre, np.eye(len(centre)))
        matrix = np.diag(
            [
                1 / _scale(c - m, rule, k)
                for k, (c, m) in enumerate(zip(columns, centre, strict=True))
            ]
        )
        if rule == "mahalanobis" and len(x) > 1:
            values, vectors = np.linalg.eigh(np.cov((x - centre) @ matrix, rowvar=False))
            is_kept = values > 1e-12
            root = vectors[:, is_kept] / np.sqrt(values[is_kept])
            matrix = matrix @ root @ vectors[:, is_kept].T
        return cls(centre, matrix)


def scaled(x: Floats, metric: Metric | None) -> Floats:
    """The points in the metric's coordinates, each computed apart from the others."""
    if metric is None:
        return x
    out = np.zeros(x.shape)
    for a, b in zip(*np.nonzero(metric.matrix), strict=True):
        out[:, b] += (x[:, a] - metric.centre[a]) * metric.matrix[a, b]
    return out


def as_matrix(x: Floats) -> Floats:
    """Points with one in each row, also if they lie on a line."""
    return x[:, None] if x.ndim == 1 else x


def check_standardize(rule: object) -> None:
    """Refuse an unknown rule."""
    if rule is not None:
        check_choice("standardize", rule, ("sd", "trimmed", "mad", "mahalanobis"))


def _scale(ascending: Floats, rule: str, column: int) -> float:
    if ascending[0] == ascending[-1]:
        return 1.0
    if rule == "mad":
        scale = float(np.median(np.abs(ascending - np.median(ascending)))) / 0.6744897501960817
    else:
        cut = math.ceil(0.1 * len(ascending) - 1e-9) if rule == "trimmed" else 0
        kept = ascending[cut : len(ascending) - cut]
        scale = float(kept.std(ddof=1)) if len(kept) > 1 and kept[0] < kept[-1] else 0.0
    if scale == 0:
        raise ValueError(
            f"Predictor {column} has too few distinct values for standardize={rule!r}, which gives "
            'it a scale of 0. Use standardize="sd".'
        )
    return scale
