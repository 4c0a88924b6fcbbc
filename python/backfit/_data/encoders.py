"""Encoders turn one variable into columns, using what they learned from the training rows."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import repeat
from typing import NamedTuple, TypeAlias

import numpy as np

from backfit._data.columns import Labels, as_labels, first_row, read_only_view, remembered
from backfit._data.settings import nearest
from backfit._data.types import Floats, Ints
from backfit._data.variables import Points, Variable

MOST_LEVELS = 2000
MISSING_LEVEL = "(missing)"
_MOST_COMPARED = 2000  # levels that a search for a misspelling reads in good time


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
    def learn(
        cls,
        variable: Variable,
        points: Points,
        reference: Hashable = None,
        *,
        most: int = MOST_LEVELS,
    ) -> Levels:
        """The levels that occur at the points. More than `most` of them are refused."""
        labels = as_labels(points.columns[variable])
        levels = labels.present()
        if len(levels) > most:
            raise ValueError(
                f"{variable.name!r} has {len(levels)} levels, and a factor can have {most}. "
                "Merge rare levels, or convert the column if it holds numbers as text."
            )
        if reference is not None:
            if reference not in levels:
                raise ValueError(f"The reference {reference!r} is no level of {variable.name!r}.")
            levels = tuple(sorted(levels, key=lambda level: level != reference))
        return cls(variable, levels if labels.missing() is None else (*levels, MISSING_LEVEL))

    def lookup(self, points: Points) -> tuple[Labels, Ints]:
        """The labels at the points, and their positions among the levels, or -1 if unseen."""
        return self._locate(points)[:2]

    def codes(self, points: Points) -> Ints:
        """The position of each row's level, read-only. A second call on a column costs nothing."""
        labels, codes, are_all_known = self._locate(points)
        if not are_all_known:
            level = (*labels.levels, MISSING_LEVEL)[labels.codes[np.argmin(codes)]]
            raise ValueError(
                f"{self.variable.name!r} has the level {level!r} in row "
                f"{first_row(codes < 0, points.origin)}, which the fit never saw."
                f"{self._hint(level)}"
            )
        return codes

    def _locate(self, points: Points) -> tuple[Labels, Ints, bool]:
        """What `lookup` gives, and whether every row's level is known."""
        column = points.columns[self.variable]
        labels = as_labels(column)
        rows = column.codes if isinstance(column, Labels) else column.values

        def index() -> dict[Hashable, int]:
            return dict(zip(self.levels, range(len(self.levels)), strict=True))

        def table(positions: dict[Hashable, int]) -> Ints:
            found = map(positions.get, (*labels.levels, MISSING_LEVEL), repeat(-1))
            return np.fromiter(found, np.int32, len(labels.levels) + 1)

        def translate() -> tuple[Ints | None, bool]:
            # Blocks of rows are slices of one array, and share the work on the levels through it.
            if not isinstance(whole := rows.base, np.ndarray):
                own = table(index())
            elif isinstance(column, Labels):
                own = remembered(whole, ("table", *both), lambda: table(index()))
            else:
                own = table(remembered(whole, (self.levels,), index))
            codes = own[labels.codes]
            codes.flags.writeable = False
            is_alike = labels.codes.dtype == codes.dtype and labels.codes.flags.c_contiguous
            is_same = is_alike and np.array_equal(codes, labels.codes)
            return None if is_same else codes, bool(codes.min(initial=0) >= 0)

        both = self.levels, labels.levels
        codes, are_all_known = remembered(rows, both, translate)
        return labels, read_only_view(labels.codes if codes is None else codes), are_all_known

    def _hint(self, unseen: Hashable) -> str:
        """A sentence on what may have been meant by a level that the fit never saw."""
        candidates = known = list(map(str, self.levels))
        if str(unseen) in known:
            return " The fit's levels have another type."
        if len(known) > _MOST_COMPARED:
            plain = str(unseen).strip().casefold()
            candidates = [level for level in known if level.strip().casefold() == plain]
        return nearest(unseen, candidates) or f" It saw: {', '.join(known[:20])}."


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
