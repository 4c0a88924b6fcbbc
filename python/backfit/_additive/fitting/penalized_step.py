"""The coefficient step of a model with penalized bases, which the core's loops call back."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.design import BlockPlace, ModelDesign
from backfit._additive.fitting.block_df import BlockAlone, levels_df
from backfit._additive.fitting.constraints import constrain, cost_of_constraints, descend
from backfit._additive.model import Problem
from backfit._additive.solution import FinalSums
from backfit._additive.terms.basis import BasisEstimate
from backfit._data.conditioning import dependent_columns
from backfit._data.matrix import Sums
from backfit._data.types import Flags, Floats, inner

_MOST_INFLATION, _MOST_BINNED_STEPS = 20, 25
_CONSTRAINED_STEPS = 4  # That search is slow, and the weights have settled by then.
_SCANNED_STEPS = 2
_SEARCHED_STEPS = 40  # Later lam is frozen, in case it cycles with the weights.


class NeedsExactSums(Exception):
    """Binned cross-products cannot be trusted for this model."""


class SumsAccess(NamedTuple):
    """How a step comes by the cross-products of the design."""

    # From the working weights and residuals, and whether this is the first step.
    gather: Callable[[Floats, Floats, bool], Sums]
    rows: int  # that count in a criterion
    binned: Collection[int] = ()  # the terms whose sums are approximate
    unit_gram: Floats | None = None  # under unit weights, for the marginal df rule
    # Given the weights, how much their Gram matrix overstates a coupled information.
    gram_correction: Callable[[Floats], Floats] | None = None


class PenalizedStep:
    """Works in the coordinates theta of a design, and keeps its smoothing parameters.

    Those are chosen for the working model of each scoring step, which is performance iteration
    (Gu 1992).
    """

    def __init__(self, design: ModelDesign, problem: Problem, access: SumsAccess) -> None:
        if error := design.size_error():
            raise error
        self.design, self._problem, self._access = design, problem, access
        self.has_settled: bool | None = False if access.binned else None
        self._places, self._map = list(design.places()), design.column_map()
        self._threads, self._core_size = problem.threads, design.core_size
        self.size = self._places[-1].own.stop if self._places else self._core_size
        lams: list[float] = []
        for basis, blocks in design.bases.values():
            given = basis.lam or (math.nan,)
            lams += given * (sum(len(block.penalties) for block in blocks) // len(given))
        self._lams = np.array(lams)
        self._is_automatic, self._is_constrained, self._is_straight = np.zeros((3, len(lams)), bool)
        for place in self._places:
            self._is_automatic[place.lams] = place.basis.is_automatic
            self._is_constrained[place.lams.start] = place.basis.is_constrained
        self._is_active = np.ones(self.size, bool)
        self._steps, self._first_rss = 0, math.nan
        self._informed = 1.0  # the share of the weights that informs the bases
        self._is_resumed = False

    def resume(self, earlier: PenalizedStep) -> None:
        """Start the search where a step for the same terms, on whatever knots, ended it."""
        self._lams[self._is_automatic] = earlier._lams[self._is_automatic]
        self._is_straight, self._is_resumed = earlier._is_straight.copy(), True

    def expand(self, theta: Floats) -> Floats:
        """The coefficients of the design's columns."""
        return self._map.expand(theta, self._threads)

    def restart(self, w: Floats, residual: Floats, theta: Floats) -> Floats:
        """Take new weights, settle the smoothing parameters, and return the step in theta."""
        self._sums = sums = self._access.gather(w, residual, self._steps == 0)
        self._about, sizes = theta.copy(), None
        if self._access.gram_correction is not None:
            if self._steps == 0:
                sizes = self._map.reduce_gram(sums.gram, self._threads).diagonal()
            sums = self._corrected(sums, self._access.gram_correction(w), float(w.sum()))
        self._first_rss = sums.rss if self._steps == 0 else self._first_rss
        # Or a perfect fit would go on to model its rounding errors.
        sums = sums._replace(rss=sums.rss + 1e-16 * self._first_rss)
        self._information = sums.gram
        self._reduced = Sums(*self._map.reduce_sums(sums, self._threads))
        if self._steps == 0:
            self._switch_off_aliased(self._reduced.gram.diagonal() if sizes is None else sizes)
        self._steps += 1
        for place in self._places:
            if place.basis.df is not None:
                self._lams[place.lams] = self._lam_for_df(place) * place.block.reference
        off, known = np.flatnonzero(~self._is_active), self._problem.family.dispersion
        self._choose(_core.PenalizedSystem(self._reduced, theta, self._access.rows, known, off))
        self._penalty = self._fit.penalty
        step = self._feasible(self._fit.coordinates) - theta
        if self.has_settled is not None and self._steps > 1:
            self._judge_binned(step)
        return step

    def step(self, score: Floats, theta: Floats) -> Floats:
        """The step in theta for another score under the same weights."""
        right = self._map.reduce(score, self._threads) * self._is_active - self._penalty * theta
        return self._feasible(theta + self._fit.solve(right, self._threads)) - theta

    def penalty(self, theta: Floats) -> float:
        """At the present smoothing parameters."""
        return inner(self._penalty * theta, theta)

    @property
    def is_nearly_interpolating(self) -> bool:
        """Whether a search has left too little to estimate the noise from."""
        most, fit = 0.85 * self._access.rows, self._fit
        is_searched = self._is_automatic.any() and fit.unpenalized < most
        return bool(is_searched and self.size > most and fit.df(self._threads) > most)

    def estimates(self, theta: Floats) -> dict[int, BasisEstimate]:
        """The fit of each basis, by term."""
        group, coefficients = self._reduced.group, self.expand(theta)
        squares = np.append(self._reduced.gram.diagonal(), () if group is None else group.mass)
        found = {}
        for j, (_, blocks) in self.design.bases.items():
            places = [place for place in self._places if place.term == j]
            own = slice(places[0].own.start, places[-1].own.stop)
            found[j] = BasisEstimate(
                blocks,
                tuple(coefficients[place.columns].copy() for place in places),
                tuple(self._lams[place.lams].copy() for place in places),
                tuple(self._df(place, squares) for place in places),
                tuple(squares[place.own].copy() for place in places),
                self._is_active[own].copy(),
                theta[own].copy(),
            )
        return found

    def final_sums(self) -> FinalSums:
        """Those of the last step, with the score of the working response less the intercept."""
        design, about, threads = self.design, self._about.copy(), self._threads
        about[: int(self._problem.has_intercept)] = 0
        score = self._sums.score + self._sums.gram_times(self.expand(about), threads)
        own = self._sums.gram, score, self._sums.group, design.group_term
        return FinalSums(design.conditioning, design.has_lines, *own, bool(self._access.binned))

    def _corrected(self, sums: Sums, correction: Floats, mass: float) -> Sums:
        """The sums under a coupled information. With a known dispersion, any large RSS will do."""
        own = slice(self.design.conditioning.width, None)
        self._informed = 1 - correction.diagonal()[own].sum() / (
            sums.gram.diagonal()[own].sum() or 1
        )
        return sums._replace(gram=sums.gram - correction, rss=100 * mass)

    def _switch_off_aliased(self, sizes: Floats) -> None:
        """Of unpenalized columns that repeat others, those of plain splines are kept first."""
        head, places = self.design.conditioning.width, self._places
        free = [
            p.own.start + np.arange(p.block.constants + p.block.lines)
            for p in sorted(places, key=lambda place: not place.basis.is_plain)
        ]
        order = np.concatenate([np.arange(head), *free])
        if len(order) > head:
            is_repeat = dependent_columns(self._reduced.gram[np.ix_(order, order)], sizes[order])
            self._is_active[order[head:]] = ~is_repeat[head:]
        self._penalties = [
            (p.own.start, row * self._is_active[p.own]) for p in places for row in p.block.penalties
        ]
        is_empty = np.array([not row.any() for _, row in self._penalties], bool)
        self._lams[self._is_automatic & is_empty] = np.inf
        self._is_searched = self._is_automatic & ~is_empty
        rows = [np.empty((0, self._core_size))]
        for place in places:
            if (own := place.basis.constraints(place.block)) is not None:
                rows.append(np.zeros((len(own), self._core_size)))
                rows[-1][:, place.own] = own * self._is_active[place.own]
        self._constraints = np.vstack(rows)

    def _choose(self, system: _core.PenalizedSystem) -> None:
        """Search for the smoothing parameters that are still free, and fit the system."""
        is_free = self._is_searched & (~self._is_constrained | (self._steps <= _CONSTRAINED_STEPS))
        # A first binned step is too coarse to improve on smoothing parameters that were handed on.
        is_coarse = self.has_settled is not None and self._steps == 1
        if self._steps > _SEARCHED_STEPS or (is_coarse and self._is_resumed):
            is_free = np.zeros_like(is_free)
        lams = np.where(is_free, np.nan, np.nan_to_num(self._lams, nan=np.inf, posinf=np.inf))
        search = _core.SmoothnessSearch(system, self._penalties, lams)
        start = np.where(self._is_straight[is_free], np.inf, np.log(self._lams[is_free]))
        criterion = "scan" if is_coarse else self._problem.select
        rho, self._fit = search.run(criterion, start, self._steps <= _SCANNED_STEPS, self._threads)
        if is_free.any():
            rho = self._heed_constraints(search, rho, is_free)
            self._lams[is_free] = np.exp(rho)
            self._is_straight[is_free] = rho >= search.bounds[1] - 1e-9

    def _heed_constraints(
        self, search: _core.SmoothnessSearch, rho: Floats, is_free: Flags
    ) -> Floats:
        """Choose the smoothness of constrained curves again, with the cost of their constraints."""
        rows, threads, (low, high) = self._constraints, self._threads, search.bounds
        if (rows @ self._fit.coordinates[: self._core_size] >= 0).all():
            return rho
        for k in np.flatnonzero(self._is_constrained[is_free]):

            def criterion(value: float, k: int = int(k)) -> float:
                fit = search.at(np.where(np.arange(len(rho)) == k, value, rho), threads)
                return search.value(fit, cost_of_constraints(fit, rows, threads), threads)

            rho[k] = descend(criterion, float(rho[k]), low[k], high[k])
        self._fit = search.at(rho, threads)
        return rho

    def _feasible(self, theta: Floats) -> Floats:
        return constrain(self._fit, theta, self._constraints, self._threads)

    def _judge_binned(self, step: Floats) -> None:
        """A step leaves as error about 0.5% of itself, times the inflation of the variances."""
        fit, sums, threads = self._fit, self._reduced, self._threads
        sizes = sums.gram.diagonal() + self._penalty[: self._core_size]
        inflations = fit.inverse(threads).diagonal() * sizes
        binned = (place.own for place in self._places if place.term in self._access.binned)
        inflation = max(float(inflations[own].max(initial=1)) for own in binned)
        if inflation > _MOST_INFLATION or self._steps > _MOST_BINNED_STEPS:
            raise NeedsExactSums
        dispersion = self._problem.family.dispersion or fit.rss / self._access.rows
        allowed = fit.df(threads) * dispersion / max(inflation / 3, 1) ** 2
        moved = inner(step, sums.gram_times(step, threads))
        self.has_settled = moved <= max(allowed, 1e-15 * self._first_rss)

    def _alone(self, place: BlockPlace) -> BlockAlone:
        return BlockAlone.of(place, self._information, self._reduced.gram, self._informed)

    def _df(self, place: BlockPlace, squares: Floats) -> float:
        if place.basis.df is not None and self._problem.df_rule == "final":
            return place.basis.df
        if place.basis.is_random and self._access.gram_correction is None:
            return levels_df(squares[place.own], self._penalty[place.own])
        return self._alone(place).df(self._penalty, float(self._lams[place.lams][0]), self._threads)

    def _lam_for_df(self, place: BlockPlace) -> float:
        assert place.basis.df is not None
        alone, unit_gram = self._alone(place), self._access.unit_gram
        if unit_gram is not None:
            plain = BlockAlone.of(place, unit_gram, self._map.reduce_gram(unit_gram, self._threads))
            alone = alone._replace(gram=plain.gram * (alone.mass / plain.mass))
        return alone.lam_for(place.basis.df)
