"""What a fitted additive model holds, and how it serves the statistics that all fits share."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from backfit._additive import refits
from backfit._additive.bands import band_multiplier
from backfit._additive.doubts import estimability, find_doubts
from backfit._additive.effects import Effects
from backfit._additive.families import Distribution
from backfit._additive.family_fit import FamilyFit, Working
from backfit._additive.linearization import Linearization
from backfit._additive.model import Layout, ModelTerm, Problem, Solution
from backfit._additive.predictive import quantile_residuals
from backfit._additive.resistant import robust_shares, solve_resistant
from backfit._additive.solve import solve
from backfit._data.estimability import Estimability
from backfit._data.parametric import droppable
from backfit._data.queries import Query, new_query, numeric_inputs, training_query
from backfit._data.sample import Reader
from backfit._data.types import Floats, Ints, inner, read_only
from backfit._data.variables import Points
from backfit._data.warnings import announce
from backfit._inference.criteria import ratio
from backfit._inference.influence import REPLACED, REWEIGHTED
from backfit._inference.resampling import Observed, take
from backfit._inference.scale import deletion_gain


class GamState(NamedTuple):
    """All that a fitted model holds."""

    observed: Observed
    problem: Problem
    terms: tuple[ModelTerm, ...]
    solution: Solution
    reader: Reader
    idle: Points | None
    response: str


class SolvedModel(FamilyFit):
    """A solution, with the problem and the terms that it came from."""

    _state: GamState

    @cached_property
    def linear_predictor(self) -> Floats:
        """The fit on the scale of the link, with the offset."""
        query = self._training
        idle = None if query.idle is None else self._effects.total(query.idle)
        if idle is not None and query.idle_offset is not None:
            idle += query.idle_offset
        return read_only(query.rows.spread(self._state.solution.eta, idle))

    @property
    def _observed(self) -> Observed:
        return self._state.observed

    @property
    def _label(self) -> str:
        labels = [term.label for term in self._state.terms] or ["1"]
        labels += self._state.reader.offset_labels
        tail = "" if self._state.problem.has_intercept else " - 1"
        return f"{self._state.response} ~ {' + '.join(labels)}{tail}"

    @property
    def _distribution(self) -> Distribution:
        return self._state.problem.family

    @property
    def _working(self) -> Working:
        solution = self._state.solution
        return Working(solution.eta, solution.w, solution.residual)

    @property
    def _threads(self) -> int:
        return self._state.problem.threads

    @property
    def _pearson(self) -> float:
        """A median term may be noisier than the mean that stands in for it."""
        solution = self._state.solution
        own = (
            c.smoother._dispersion(solution.residual, solution.w) for c in solution.curves.values()
        )
        plain = super()._pearson if solution.pearson is None else solution.pearson
        return max([plain, *(scale * self.df_err for scale in own if scale is not None)])

    @property
    def _is_resistant(self) -> bool:
        return self._state.solution.pearson is not None

    def _facts(self) -> dict[str, float | str]:
        """The raw deviance of a robust fit is mostly its outliers, which it is not to explain."""
        facts, (_, w, residual) = super()._facts(), self._working
        if self._is_resistant:
            null = refits.null_deviance(self._state.problem._replace(prior=w))
            share = f"{1 - inner(w * residual, residual) / null:.1%}" if null > 0 else "undefined"
            del facts["Deviance explained"]
            facts["Deviance explained (robust weights)"] = share
        return facts

    def _under_weights_of(self, robust: Self) -> Self:
        """The model by least squares under another's final weights, at its own smoothing."""
        state, w = self._state, robust._state.solution.w
        chosen = refits.at_fixed_smoothing(state.terms, state.solution)
        terms = tuple(c if t.is_automatic else t for t, c in zip(state.terms, chosen, strict=True))
        problem = state.problem._replace(prior=w)
        return type(self)(
            state._replace(
                observed=state.observed._replace(weights=w),
                problem=problem,
                terms=terms,
                solution=solve(problem, terms),
            )
        )

    @property
    def _is_penalized(self) -> bool:
        return all(c.is_penalized for c in self._state.solution.curves.values())

    @property
    def _chose_smoothness(self) -> bool:
        return any(term.is_automatic for term in self._state.terms)

    @cached_property
    def _effects(self) -> Effects:
        return Effects(Layout(self._state.problem, self._state.terms), self._state.solution)

    @property
    def _operator(self) -> Linearization:
        return self._effects.operator

    @cached_property
    def _training(self) -> Query:
        state = self._state
        encoders = [encoder for term in state.terms for encoder in term.encoders]
        return training_query(
            state.reader, encoders, state.problem.points, state.idle, state.observed.rows
        )

    @cached_property
    def _estimability(self) -> Estimability:
        return estimability(self._effects.layout, self._state.solution)

    def _query(self, new: Any, offset: Any, extrapolate: str) -> Query:
        reader, terms = self._state.reader, self._state.terms
        bounded = [
            e for t in terms if t.shape is None or t.shape.period is None for e in t.encoders
        ]
        query = new_query(reader, bounded, self._training, new, offset, extrapolate)
        if query.is_new:
            announce(self._estimability.doubts(query.points))
        return query

    def _term_query(self, new: Any, extrapolate: str) -> Query:
        """Terms do not depend on the offset, so an offset array is not asked for."""
        return self._query(
            new, 0.0 if new is not None and self._state.reader.needs_offset else None, extrapolate
        )

    def _eta(self, query: Query) -> Floats:
        if not query.is_new:
            return self.linear_predictor.copy()
        return query.collect(self._effects.total) + query.offsets()

    def _variance(self, query: Query, method: str | None) -> Floats:
        return query.collect(lambda points: self._unit_variance(points, method))

    def _band(
        self,
        j: int | None,
        query: Query,
        centre: Floats,
        variance: Floats,
        method: str | None,
        level: float,
        seed: int | None,
    ) -> tuple[Floats, Floats]:
        """Limits that hold at all rows at once, for term j or the whole model."""
        self._operator.check_method(self._method(method))
        used = variance if query.rows.used is None else variance[query.rows.used]
        multiplier = band_multiplier(
            self._effects, j, query.points, used, self._method(method), level, self._scale_df, seed
        )
        reach = multiplier * np.sqrt(self.dispersion * variance)
        return centre - reach, centre + reach

    def _without_each_term(self) -> dict[str, Self]:
        """The model refitted without each term that no interaction contains, by its label.

        The refits are not robust.
        """
        state, out = self._state, {}
        for j in droppable([term.product for term in state.terms]):
            terms = state.terms[:j] + state.terms[j + 1 :]
            solution = solve(state.problem, terms)
            if not solution.converged:
                announce(find_doubts(Layout(state.problem, terms), solution)[-1:])
            out[state.terms[j].label] = type(self)(
                state._replace(
                    problem=state.problem._replace(family=solution.family),
                    terms=terms,
                    solution=solution,
                )
            )
        return out

    def _check_residuals(self) -> tuple[Floats, str]:
        """Residuals that should look standard normal, and their name."""
        family, y = self._distribution, self._observed.y
        if self.dispersion > 0:
            found = quantile_residuals(family, y, self._fitted, self._weights, self.dispersion)
            if found is not None:
                return found, "quantile residual"
        residuals = take(self.residuals_of("deviance"), self._observed.rows.used)
        return ratio(residuals, self._error_scale), "scaled deviance residual"

    @property
    def _deletion_note(self) -> str | None:
        state, notes = self._state, [super()._deletion_note]
        notes += [REWEIGHTED] * self._is_resistant + [REPLACED] * any(
            not c.site_map.is_least_squares for c in state.solution.curves.values()
        )
        if any(term.shape is not None and term.shape.direction for term in state.terms):
            notes.append("monotone terms are taken as free")
        notes += ["the values come from a reduced basis"] * self._effects.is_reduced
        return "; ".join(filter(None, notes)) or None

    @property
    def _deletion_gain(self) -> float:
        state = self._state
        smoothers = [term.smoother for term in state.terms if term.smoother is not None]
        has_median = any(s._is_median for s in smoothers)
        is_huber = all(s._resistance.is_huber for s in smoothers if s._resistance)
        return deletion_gain(
            robust_shares(state.problem, state.solution), None if has_median else is_huber
        )

    def _points_of(self, new: Any) -> tuple[Any, Callable[[Floats], Floats]]:
        query = self._query(new, None, "extend")
        return query.points, query.rows.spread

    def _term_column_norms(self) -> dict[str, Floats]:
        return {
            term.label: self._effects.column_norms(j) for j, term in enumerate(self._state.terms)
        }

    def _refit(self, rows: Ints | None, y: Floats | None) -> Self:
        state, observed = self._state, self._observed.resampled(rows, y)
        problem = state.problem._replace(
            points=state.problem.points.take(rows),
            y=observed.y,
            prior=observed.weights,
            offset=take(state.problem.offset, rows),
            thread_setting=1,
        )
        solution = solve_resistant(problem, state.terms, None)
        problem = problem._replace(family=solution.family)
        observed = observed._replace(
            doubts=tuple(find_doubts(Layout(problem, state.terms), solution))
        )
        return type(self)(
            state._replace(observed=observed, problem=problem, solution=solution, idle=None)
        )

    def _predict_rows(self, source: Self, rows: Ints | None) -> Floats:
        problem = source._state.problem
        eta = self._effects.total(problem.points.take(rows))
        return self._distribution.mean(
            eta if problem.offset is None else eta + take(problem.offset, rows), 1
        )

    @property
    def _numeric_inputs(self) -> list[Floats]:
        encoders = [encoder for term in self._state.terms for encoder in term.encoders]
        return numeric_inputs(encoders, self._state.problem.points)
