"""The coefficient step of a model with penalized bases, which the core's loops call back."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from backfit._additive.bases import Basis, Unit
from backfit._additive.model import Expansion, Problem
from backfit._additive.monotone import constrain, cost_of_constraints, descend
from backfit._additive.shapes import Shape
from backfit._data.conditioning import dependent_columns
from backfit._data.types import Flags, Floats
from backfit._inference.smoothness import Factored, Search, Working

MOST_COORDINATES = 5000
_MOST_INFLATION, _MOST_BINNED_STEPS = 20, 25
_CONSTRAINED_STEPS = 4  # That search is slow, and the weights have settled by then.
_LEAST_DF = 1e-5  # what is left of a term's rough part when lam is at its upper bound
_SEARCHED_STEPS = 40  # Later lam is frozen, in case it cycles with the weights.


Gather = Callable[["Floats", "Floats", bool], tuple["Floats", "Floats", float]]


class NeedsExactSums(Exception):
    """Binned cross-products cannot be trusted for this model."""


class _Slot(NamedTuple):
    """Where a unit stands among the design's columns, the coordinates and the penalties."""

    unit: Unit
    shape: Shape
    raw: slice
    own: slice
    lams: slice


class PenalizedSolver:
    """Works in coordinates theta: the `head` parametric columns, then those of each unit.

    Smoothing parameters are chosen for the working model of each scoring step, which is
    performance iteration (Gu 1992).
    """

    def __init__(
        self,
        head: int,
        bases: Sequence[Basis],
        problem: Problem,
        rows: int,
        gather: Gather,
        unit_gram: Floats | None = None,
        is_binned: bool = False,
        excess: Callable[[Floats], Floats] | None = None,
    ) -> None:
        """`rows` are those that count in a criterion.

        `unit_gram` is the design's Gram matrix under unit weights, for the marginal df rule.
        Given the weights, `excess` tells how much theirs overstates the information.
        """
        self._gather, self._unit_gram, self._excess = gather, unit_gram, excess
        self.has_settled: bool | None = False if is_binned else None
        self._first_rss = math.nan
        self._head, self._bases, self._problem, self._rows = head, bases, problem, rows
        self._slots: list[_Slot] = []
        raw, size, lams = head, head, list[float]()
        for basis in bases:
            given = basis.shape.lam or (math.nan,)
            first, count = len(lams), sum(len(unit.penalties) for unit in basis.units)
            lams += given * (count // len(given))
            for unit in basis.units:
                (rows, columns), last = unit.transform.shape, first + len(unit.penalties)
                spans = slice(raw, raw + rows), slice(size, size + columns), slice(first, last)
                self._slots.append(_Slot(unit, basis.shape, *spans))
                raw, size, first = raw + rows, size + columns, last
        if size > MOST_COORDINATES:
            raise ValueError(
                f"The model needs {size} coefficients, and the limit is {MOST_COORDINATES}. "
                "Use fewer terms or levels, or cap the terms with knots=."
            )
        self.size, self._lams = size, np.array(lams)
        self._penalties = np.zeros((len(lams), size))
        self._is_automatic, self._is_monotone = np.zeros((2, len(lams)), bool)
        for slot in self._slots:
            self._penalties[slot.lams, slot.own] = slot.unit.penalties
            self._is_automatic[slot.lams] = slot.shape.is_automatic
            self._is_monotone[slot.lams.start] = slot.shape.direction != 0
        self._is_active = np.ones(size, bool)
        self._constraints = self._monotone_rows()
        self._steps = 0
        self._kept = 1.0  # the share of the weights that informs the bases
        self._is_straight = np.zeros(len(lams), bool)

    def resume(self, earlier: PenalizedSolver) -> None:
        """Start the search where a solver for the same terms, on whatever knots, ended it."""
        self._lams[self._is_automatic] = earlier._lams[self._is_automatic]
        self._is_straight = earlier._is_straight.copy()

    def expand(self, theta: Floats) -> Floats:
        """The coefficients of the design's columns."""
        return np.concatenate(
            [theta[: self._head], *(s.unit.transform @ theta[s.own] for s in self._slots)]
        )

    def _reduce(self, raw: Floats) -> Floats:
        return np.concatenate(
            [raw[: self._head], *(s.unit.transform.T @ raw[s.raw] for s in self._slots)]
        )

    def _reduce_gram(self, raw: Floats) -> Floats:
        return self._reduce(np.ascontiguousarray(self._reduce(raw.T).T))

    def restart(self, w: Floats, residual: Floats, theta: Floats) -> Floats:
        """Take new weights, settle the smoothing parameters, and return the step in theta."""
        gram, score, rss = self._gather(w, residual, self._steps == 0)
        self.weighted_gram, sizes = gram, None
        if self._excess is not None:
            sizes = None if self._steps else self._reduce_gram(gram).diagonal()
            excess, rss = self._excess(w), 100 * float(w.sum())  # That need only pass any gain.
            own = slice(self._head, None)
            self._kept = 1 - excess.diagonal()[own].sum() / (gram.diagonal()[own].sum() or 1)
            gram = gram - excess
        self._first_rss = rss if math.isnan(self._first_rss) else self._first_rss
        rss += 1e-16 * self._first_rss  # Or a perfect fit would go on to model its rounding errors.
        self._raw_gram, gram = gram, self._reduce_gram(gram)
        if self._steps == 0:
            self._switch_off_aliased(gram, gram.diagonal() if sizes is None else sizes)
        off = np.flatnonzero(~self._is_active)
        gram[off], gram[:, off], gram[off, off] = 0, 0, 1
        self._gram, self._steps = gram, self._steps + 1
        # Rounding can leave a coordinate that no row sees just below zero.
        ratios = np.diag(gram).clip(0) / np.where(self._penalties > 0, self._penalties, np.inf)
        highest = np.maximum(ratios.sum(axis=1), 1e-290) / _LEAST_DF
        for slot in self._slots:
            if slot.shape.df is not None:
                self._lams[slot.lams] = self._lam_for_df(slot) * slot.unit.reference
        is_chosen = self._is_automatic & self._penalties.any(axis=1)
        self._lams[self._is_automatic & ~is_chosen] = np.inf
        is_chosen &= ~self._is_monotone | (self._steps <= _CONSTRAINED_STEPS)
        lams = np.where(is_chosen, 0, np.minimum(self._lams, 1e12 * highest))
        fixed = lams @ self._penalties
        is_penalized = (fixed > 0) | self._penalties[is_chosen].any(axis=0)
        problem, unpenalized = self._problem, int((self._is_active & ~is_penalized).sum())
        score = self._reduce(score) * self._is_active
        working = Working(
            gram,
            score,
            rss,
            theta,
            self._rows,
            unpenalized,
            problem.family.dispersion,
            problem.threads,
        )
        # A first binned step is too coarse to improve on smoothing parameters that were handed on.
        is_coarse = self.has_settled is not None and self._steps == 1
        is_kept = is_coarse and np.isfinite(self._lams[is_chosen]).all()
        if is_chosen.any() and self._steps <= _SEARCHED_STEPS and not is_kept:
            high = np.log(highest[is_chosen])
            seen = np.where(ratios > 1e-26 * highest[:, None], ratios, np.inf)[is_chosen].min(
                axis=1
            )
            bounds = np.array([np.minimum(np.log(1e-13 * seen), high - 1), high])
            search = Search(working, fixed, self._penalties[is_chosen], bounds)
            start = np.log(self._lams[is_chosen])
            if np.isnan(start).any():  # Rough, so that no term has to make up for another.
                rough = [
                    np.sort(r[r > 0])[int(0.6 * np.count_nonzero(r))] if r.any() else 1e-290
                    for r in ratios[is_chosen]
                ]
                start = np.where(np.isnan(start), np.log(rough), start)
            start = np.where(self._is_straight[is_chosen], high, start)
            rho, self._fit = search.run(problem.select, start, self._steps <= 2)
            rho = self._heed_constraints(search, rho.copy(), is_chosen)
            self._lams[is_chosen], self._is_straight[is_chosen] = np.exp(rho), rho >= high - 1e-9
        else:
            self._fit = Factored(
                working, fixed + self._lams[is_chosen] @ self._penalties[is_chosen]
            )
        step = self._feasible(self._fit.theta) - theta
        if self.has_settled is not None:
            self._judge_binned(step)
        return step

    def _judge_binned(self, step: Floats) -> None:
        """A step leaves as error about 0.5% of itself, times the inflation of the variances."""
        fit, working = self._fit, self._fit.working
        if self._steps == 1:
            return
        inflation = float(
            np.max(
                (fit.inverse.diagonal() * (working.gram.diagonal() + fit.penalty))[self._head :],
                initial=1,
            )
        )
        if inflation > _MOST_INFLATION or self._steps > _MOST_BINNED_STEPS:
            raise NeedsExactSums
        variance = fit.df * (working.dispersion or fit.rss / working.rows)
        moved = float(step @ working.gram @ step)
        self.has_settled = moved <= max(
            variance / max(inflation / 3, 1) ** 2, 1e-15 * self._first_rss
        )

    def step(self, score: Floats, theta: Floats) -> Floats:
        """The step in theta for another score under the same weights."""
        right = self._reduce(score) * self._is_active - self._fit.penalty * theta
        return self._feasible(theta + self._fit.solve(right)) - theta

    def penalty(self, theta: Floats) -> float:
        """At the present smoothing parameters."""
        return float(self._fit.penalty @ theta**2)

    @property
    def is_nearly_interpolating(self) -> bool:
        """Whether a search has left too little to estimate the noise from."""
        rows = self._rows
        is_searched = self._is_automatic.any() and self._fit.working.unpenalized < 0.85 * rows
        return bool(is_searched and self.size > 0.85 * rows and self._fit.df > 0.85 * rows)

    def rough_dfs(self) -> list[float]:
        """Of each unit, as if its Gram matrix were diagonal, as it is under the prior weights."""
        gram = self._gram.diagonal().clip(1e-300)
        kept = gram / (gram + self._fit.penalty)

        def df(slot: _Slot) -> float:
            lam, mass = self._lams[slot.lams][0], self._raw_gram[slot.raw, slot.raw].sum()
            return float(kept[slot.own].sum()) + slot.unit.missed_df(float(lam), float(mass) or 1)

        return [slot.shape.df or df(slot) for slot in self._slots]

    def expansions(self, theta: Floats) -> list[Expansion]:
        """The fitted terms, one for each basis."""
        out, slots = [], iter(self._slots)
        for basis in self._bases:
            own = [next(slots) for _ in basis.units]
            out.append(
                Expansion(
                    basis,
                    tuple(s.unit.transform @ theta[s.own] for s in own),
                    tuple(self._lams[s.lams].copy() for s in own),
                    tuple(self._df(s) for s in own),
                    tuple(np.diag(self._gram)[s.own].copy() for s in own),
                    self._is_active[own[0].own.start : own[-1].own.stop].copy(),
                    theta[own[0].own.start : own[-1].own.stop].copy(),
                )
            )
        return out

    def _switch_off_aliased(self, gram: Floats, sizes: Floats) -> None:
        """Of unpenalized columns that repeat others, those of plain splines are kept first."""
        slots = sorted(self._slots, key=lambda slot: not slot.shape.is_plain)
        free = [
            np.arange(s.own.start, s.own.start + s.unit.constants + s.unit.lines) for s in slots
        ]
        order = np.concatenate([np.arange(self._head), *free])
        self._is_active[order[self._head :]] = ~dependent_columns(
            gram[np.ix_(order, order)], sizes[order]
        )[self._head :]
        self._penalties[:, ~self._is_active] = 0

    def _alone(self, slot: _Slot, raw_gram: Floats) -> tuple[Floats, float]:
        """The unit's Gram matrix without the constant, which its df leave out, and its weight."""
        raw = raw_gram[slot.raw, slot.raw]
        columns, mass = slot.unit.transform[:, slot.unit.constants :], float(raw.sum())
        sums = raw.sum(axis=0) @ columns
        return columns.T @ raw @ columns - np.outer(sums, sums) / (mass or 1), mass or 1

    def _df(self, slot: _Slot) -> float:
        if slot.shape.df is not None and self._problem.df_rule == "final":
            return slot.shape.df
        gram, mass = self._alone(slot, self._raw_gram)
        penalty = self._fit.penalty[slot.own][slot.unit.constants :]
        scale = 1 / np.sqrt(np.diag(gram).clip(0) + penalty + 1e-300)
        gram = scale[:, None] * gram * scale
        df = float(np.trace(np.linalg.solve(gram + np.diag(penalty * scale**2 + 1e-13), gram)))
        return df + slot.unit.missed_df(float(self._lams[slot.lams][0]), mass * self._kept)

    def _lam_for_df(self, slot: _Slot) -> float:
        unit, (gram, mass) = slot.unit, self._alone(slot, self._raw_gram)
        assert slot.shape.df is not None
        wanted, lines = slot.shape.df - unit.lines, unit.lines
        if wanted <= 1e-10:
            return math.inf
        if self._problem.df_rule == "marginal":
            assert self._unit_gram is not None
            gram, rows = self._alone(slot, self._unit_gram)
            gram *= mass / rows
        through = np.linalg.lstsq(gram[:lines, :lines], gram[:lines, lines:])[0]
        root = 1 / np.sqrt(unit.roughness[unit.constants + lines :])
        rest = gram[lines:, lines:] - gram[lines:, :lines] @ through
        values = np.linalg.eigvalsh(root[:, None] * rest * root)
        values = values[values > 1e-15 * values.max(initial=0)]
        if wanted > len(values) + 1e-9:
            raise ValueError(
                f"{slot.shape.label} can have at most {len(values) + lines} df on these knots."
            )
        lam, missed = math.inf, 0.0
        for _ in range(1 if unit.bins is None else 4):
            lam = _matching(values, wanted - missed)
            missed = min(unit.missed_df(lam, mass * self._kept), wanted / 2)
        return lam

    def _monotone_rows(self) -> Floats:
        """C such that C theta >= 0 puts the B-spline coefficients in order."""
        blocks = [np.empty((0, self.size))]
        for slot in self._slots:
            if slot.shape.direction:
                blocks.append(np.zeros((len(slot.unit.transform) - 1, self.size)))
                blocks[-1][:, slot.own] = slot.shape.direction * np.diff(
                    slot.unit.transform, axis=0
                )
        return np.vstack(blocks)

    def _feasible(self, theta: Floats) -> Floats:
        return constrain(self._fit, theta, self._constraints * self._is_active)

    def _heed_constraints(self, search: Search, rho: Floats, is_chosen: Flags) -> Floats:
        """Choose the smoothness of monotone curves again, with the cost of their constraints."""
        rows = self._constraints * self._is_active
        if (rows @ self._fit.theta >= 0).all():
            return rho
        for k in np.flatnonzero(self._is_monotone[is_chosen]):

            def criterion(value: float, k: int = int(k)) -> float:
                fit = search.factor(np.where(np.arange(len(rho)) == k, value, rho))
                return search.value(fit, cost_of_constraints(fit, rows))

            rho[k] = descend(criterion, float(rho[k]), *search.bounds[:, k])
        self._fit = search.factor(rho)
        return rho


def _matching(values: Floats, df: float) -> float:
    """Solve ``sum(values / (values + lam)) = df`` by Newton on the concave reciprocal."""
    if df >= len(values) - 1e-9:
        return 1e-12 * float(values[0])
    lam = float(values[0]) * (len(values) / df - 1)
    for _ in range(500):
        kept = values / (values + lam)
        total = float(kept.sum())
        step = total * (total / df - 1) / float(kept @ (1 / (values + lam)))
        lam += step
        if step < 1e-13 * lam:
            break
    return lam
