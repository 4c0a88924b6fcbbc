"""Encoders turn one variable into columns, using what they learned from the training rows."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from backfit._data.columns import Labels, as_labels, first_row
from backfit._data.settings import nearest
from backfit._data.types import Floats, Ints
from backfit._data.variables import Points, Variable

MOST_LEVELS = 2000
MISSING_LEVEL = "(missing)"


class Identity(NamedTuple):
    """The variable as it is."""

    variable: Variable

    def suffixes(self) -> list[str]:
        return [""]

    def encode(self, x: Floats) -> list[Floats]:
        return [x]


class Powers(NamedTuple):
    """The raw powers of the variable."""

    variable: Variable
    degree: int

    def suffixes(self) -> list[str]:
        return _numbered(self.degree)

    def encode(self, x: Floats) -> list[Floats]:
        return [x**power for power in range(1, self.degree + 1)]


class Orthogonal(NamedTuple):
    """Polynomials that are orthonormal on the training rows, by the three-term recurrence."""

    variable: Variable
    centre: float
    constant: float
    steps: tuple[tuple[float, float], ...]  # the shift and the norm of each degree

    @classmethod
    def learn(cls, variable: Variable, x: Floats, degree: int, label: str) -> Orthogonal:
        _check_distinct(x, degree, label)
        centre, constant = float(x.mean()), len(x) ** -0.5
        x = x - centre
        before, current, norm, steps = np.zeros(len(x)), np.full(len(x), constant), 0.0, []
        for _ in range(degree):
            shift = float(np.sum(x * current**2))
            raised = (x - shift) * current - norm * before
            norm = float(np.sqrt(np.sum(raised**2)))
            before, current = current, raised / norm
            steps.append((shift, norm))
        return cls(variable, centre, constant, tuple(steps))

    def suffixes(self) -> list[str]:
        return _numbered(len(self.steps))

    def encode(self, x: Floats) -> list[Floats]:
        x = x - self.centre
        columns, last = [np.zeros(len(x)), np.full(len(x), self.constant)], 0.0
        for shift, norm in self.steps:
            columns.append(((x - shift) * columns[-1] - last * columns[-2]) / norm)
            last = norm
        return columns[2:]


class RegressionSpline(NamedTuple):
    """B-splines without the constant, continued linearly beyond the outer knots."""

    variable: Variable
    knots: Floats  # with the two outer ones, once each
    degree: int
    combination: Floats  # of the B-splines, for each column

    @classmethod
    def learn(
        cls,
        variable: Variable,
        x: Floats,
        knots: int | Sequence[float],
        degree: int,
        natural: bool,
        label: str,
        spacing: str = "quantile",
    ) -> RegressionSpline:
        count = knots if isinstance(knots, int) else len(knots)
        _check_distinct(x, count + (1 if natural else degree), label)
        if spacing != "quantile":
            rank = min(4, len(x) - 1) if spacing == "stone_koo" else 0
            low, high = np.partition(x, [rank, -1 - rank])[[rank, -1 - rank]]
            edges = np.linspace(low, high, count + 2)
            problem = "too few values lie between its outer knots. Use another spacing"
        elif isinstance(knots, int):
            edges = np.quantile(x, np.linspace(0, 1, knots + 2))
            problem = "ties put two of its quantile knots together. Lower df, or give knots="
        else:
            edges = np.array([x.min(), *sorted(knots), x.max()])
            problem = f"its knots must differ and lie inside {x.min():g} to {x.max():g}"
        if not (np.diff(edges) > 0).all():
            raise ValueError(f"{label} cannot be built: {problem}.")
        spline = cls(variable, edges, degree, np.eye(count + degree + 1)[:, 1:])
        if not natural:
            return spline
        bends = spline._evaluate(edges[[0, -1]], 2)
        free = np.linalg.qr(bends.T, mode="complete")[0][:, 2:]
        return spline._replace(combination=spline.combination @ free)

    def suffixes(self) -> list[str]:
        return _numbered(self.combination.shape[1])

    def encode(self, x: Floats) -> list[Floats]:
        inside = np.clip(x, self.knots[0], self.knots[-1])
        values = self._evaluate(inside, 0)
        beyond = np.flatnonzero(np.abs(x - inside) > 0)
        if len(beyond):
            values[beyond] += (x - inside)[beyond, None] * self._evaluate(inside[beyond], 1)
        return list(np.ascontiguousarray(values.T))

    def _evaluate(self, x: Floats, derivative: int) -> Floats:
        from scipy.interpolate import BSpline

        padded = np.pad(self.knots, self.degree, mode="edge")
        return np.asarray(BSpline(padded, self.combination, self.degree)(x, derivative))


class Levels(NamedTuple):
    """The levels of a factor; the first is the reference."""

    variable: Variable
    levels: tuple[Hashable, ...]

    @classmethod
    def learn(cls, variable: Variable, points: Points, reference: Hashable = None) -> Levels:
        labels = as_labels(points.columns[variable])
        levels = labels.present()
        if len(levels) > MOST_LEVELS:
            raise ValueError(
                f"{variable.name!r} has {len(levels)} levels, and a factor can have {MOST_LEVELS}. "
                "Merge rare levels, or convert the column if it holds numbers as text."
            )
        if reference is not None:
            if reference not in levels:
                raise ValueError(f"The reference {reference!r} is no level of {variable.name!r}.")
            levels = tuple(sorted(levels, key=lambda level: level != reference))
        return cls(variable, levels if labels.missing() is None else (*levels, MISSING_LEVEL))

    def lookup(self, points: Points) -> tuple[Labels, Ints]:
        """The labels at the points, and their positions among the levels, or -1 if unseen."""
        labels = as_labels(points.columns[self.variable])
        index = {level: k for k, level in enumerate(self.levels)}
        table = [index.get(level, -1) for level in (*labels.levels, MISSING_LEVEL)]
        return labels, np.array(table, dtype=np.int32)[labels.codes]

    def codes(self, points: Points) -> Ints:
        """The position of each row's level."""
        labels, codes = self.lookup(points)
        if (codes < 0).any():
            level = (*labels.levels, MISSING_LEVEL)[labels.codes[np.argmin(codes)]]
            known = [str(level) for level in self.levels]
            hint = " The fit's levels have another type." if str(level) in known else ""
            hint = hint or nearest(level, known) or f" It saw: {', '.join(known[:20])}."
            raise ValueError(
                f"{self.variable.name!r} has the level {level!r} in row "
                f"{first_row(codes < 0, points.origin)}, which the fit never saw.{hint}"
            )
        return codes


NumericEncoder: TypeAlias = Identity | Powers | Orthogonal | RegressionSpline
Encoder: TypeAlias = NumericEncoder | Levels


def _numbered(count: int) -> list[str]:
    return [f"[{k + 1}]" for k in range(count)]


def _check_distinct(x: Floats, df: int, label: str) -> None:
    distinct = len(np.unique(x))
    if distinct <= df:
        raise ValueError(
            f"{label} needs at least {df + 1} distinct values, but there are {distinct}. "
            "Ask for fewer degrees of freedom."
        )
