"""What a fitted additive model holds and offers, whatever its likelihood."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Self

import numpy as np

from backfit._additive import (
    Effects,
    Layout,
    ModelTerm,
    Posterior,
    Problem,
    Solution,
    TermTests,
    band_multiplier,
    estimability,
    find_doubts,
    refits,
    solve,
)
from backfit._data.concurrency import cached_property
from backfit._data.estimability import Estimability
from backfit._data.parametric import droppable
from backfit._data.queries import Query, new_query, numeric_inputs, training_query
from backfit._data.sample import Reader
from backfit._data.types import Floats, inner
from backfit._data.variables import Points, Variable
from backfit._data.warnings import announce
from backfit._gam.fitted_terms import FittedTerms
from backfit._inference.estimate import Estimate
from backfit._inference.resampling import Observed
from backfit._smoothers.base import EXACT_ROWS


class GamState(NamedTuple):
    """All that a fitted model holds."""

    observed: Observed
    problem: Problem
    terms: tuple[ModelTerm, ...]
    solution: Solution
    reader: Reader
    idle: Points | None
    response: str


class AdditiveFit(Estimate):
    """A solution, with the problem and the terms that it came from."""

    _state: GamState

    @property
    def terms(self) -> FittedTerms:
        """The terms in the order written, by position, by label or by predictor."""
        return FittedTerms(self)

    @property
    def converged(self) -> bool:
        """Whether scoring and backfitting met their tolerance."""
        return self._state.solution.converged

    @property
    def approximation(self) -> str | None:
        """What is approximate in this fit, if anything."""
        state, parts = self._state, []
        knots = {
            j: [block.knots[0] for block in estimate.blocks]
            for j, estimate in state.solution.bases.items()
            if state.terms[j].any_basis.can_be_exact and not self._has_all_knots
        }
        if knots:
            counts = (f"{state.terms[j].label} {sum(map(len, knots[j]))}" for j in sorted(knots))
            parts.append(f"splines may have fewer knots than distinct x ({', '.join(counts)})")
        if state.solution.sums is not None and state.solution.sums.is_binned:
            parts.append("the sums of products between curves are binned")
        curves = state.solution.curves
        for j, curve in curves.items():
            notes = filter(None, (curve.site_map.approximation, curve.note))
            parts += [f"in {state.terms[j].label}, {note}" for note in notes]
        is_linear = all(curve.site_map.is_linear for curve in curves.values())
        if is_linear and self._effects.is_reduced:
            parts.append("standard errors and traces come from a reduced basis")
        return "; ".join(parts) or None

    def predict_terms(self, new: Any = None, *, extrapolate: str = "extend") -> Floats:
        """The centred terms, which add up to the linear predictor less a constant and the offset.

        Parameters
        ----------
        new, extrapolate
            As in `predict`.

        Returns
        -------
        numpy.ndarray
            One row for each point, and one column for each term.
        """
        query = self._term_query(new, extrapolate)
        columns = [term._values(query) for term in self.terms]
        return np.column_stack([np.empty((query.rows.size, 0)), *columns])

    def plot(
        self,
        terms: Any = None,
        *,
        ax: Any = None,
        level: float | None = 0.95,
        residuals: bool = True,
        rug: bool = True,
        same_scale: bool = True,
    ) -> Any:
        """Draw one panel for each term, on the scale of the link.

        Parameters
        ----------
        terms : int, str or list of them, optional
            The terms to draw; by default all.
        ax : matplotlib.axes.Axes or a sequence of them, optional
            One for each panel; by default a new figure is made.
        level : float or None, default 0.95
            The coverage of the pointwise bands, or None for no bands.
        residuals : bool, default True
            Draw the partial residuals (at most 5,000). Far ones may lie outside the panel. A fit
            without its rows has neither these nor a rug.
        rug : bool, default True
            Mark the predictor's values along the axis.
        same_scale : bool, default True
            Give all panels one vertical scale, so that effects can be compared.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from backfit._gam.panels import term_panel
        from backfit._report.plots import draw

        keys: Any = [terms] if isinstance(terms, str | int | np.integer) else terms
        chosen = list(self.terms) if terms is None else [self.terms[key] for key in keys]
        if not chosen:
            raise ValueError("There are no terms to plot.")
        panels = [term_panel(self, term._index, level, residuals, rug) for term in chosen]
        return draw(panels, ax, same_scale)[0].figure

    @property
    def _has_all_knots(self) -> bool:
        return self.n <= EXACT_ROWS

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
    def _threads(self) -> int:
        return self._state.problem.threads

    @property
    def _is_penalized(self) -> bool:
        return all(c.is_penalized for c in self._state.solution.curves.values())

    @property
    def _chose_smoothness(self) -> bool:
        return any(term.is_automatic for term in self._state.terms)

    @property
    def _smoothers(self) -> list[Any]:
        return [term.smoother for term in self._state.terms if term.smoother is not None]

    @cached_property
    def _effects(self) -> Effects:
        return Effects(Layout(self._state.problem, self._state.terms), self._state.solution)

    @cached_property
    def _term_tests(self) -> TermTests:
        return TermTests(self._effects)

    @property
    def _operator(self) -> Posterior:
        return self._effects.posterior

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
        bounded = [e for t in terms if t.basis is None or t.basis.cycle is None for e in t.encoders]
        seen = Query(self._state.observed.rows, self._state.problem.points, None)
        query = new_query(
            reader, bounded, self._training if new is None else seen, new, offset, extrapolate
        )
        if query.is_new:
            announce(self._estimability.doubts(query.points))
        return query

    def _term_query(self, new: Any, extrapolate: str) -> Query:
        """Terms do not depend on the offset, so an offset array is not asked for."""
        return self._query(
            new, 0.0 if new is not None and self._state.reader.needs_offset else None, extrapolate
        )

    def _eta(self, query: Query) -> Floats:
        """The linear predictor of the solution. At the data it may be the solution's own array."""
        if query.is_new:
            return query.collect(self._effects.total) + query.offsets()
        idle = None if query.idle is None else self._effects.total(query.idle)
        if idle is not None and query.idle_offset is not None:
            idle += query.idle_offset
        return query.rows.spread(self._state.solution.eta, idle)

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

        The refits are not robust. One that would gain df keeps this fit's smoothness instead.
        """
        terms, found = self._state.terms, {}
        for j in droppable([term.product for term in terms]):
            smaller = self._with_terms(terms[:j] + terms[j + 1 :])
            if smaller.df_err < self.df_err - 1:  # The other curves chase what the term explained.
                held = refits.with_chosen_smoothing(terms, self._state.solution)
                smaller = self._with_terms(held[:j] + held[j + 1 :])
            found[terms[j].label] = smaller
        return found

    def _with_terms(self, terms: tuple[ModelTerm, ...]) -> Self:
        """A plain fit of other terms to the same rows."""
        state = self._state
        solution = solve(state.problem, terms)
        if not solution.converged:
            announce(find_doubts(Layout(state.problem, terms), solution)[-1:])
        problem = state.problem._replace(family=solution.family)
        return type(self)(state._replace(problem=problem, terms=terms, solution=solution))

    def _marginal_comparison(self, other: Estimate) -> tuple[float, float] | None:
        """With the same random effects in both, what the smaller model lacks would pass into those.

        So they count as errors, with the variances that the larger model gives them.
        """
        if not (isinstance(other, AdditiveFit) and self._random_terms):
            return None
        if self._random_terms.keys() != other._random_terms.keys():
            return None
        gain = self._operator.marginal_df() - other._operator.marginal_df()
        if abs(gain) < 1e-6 or not self._may_share_variances(other):
            return None  # It is the random effects that are compared.
        is_larger = gain > 0
        large, small = (self, other) if is_larger else (other, self)
        terms, chosen = list(small._state.terms), large._state.solution.bases
        for variable, j in small._random_terms.items():
            lams = chosen[large._random_terms[variable]].all_lams
            terms[j] = terms[j]._replace(basis=terms[j].any_basis.with_lams(lams))
        small, sign = small._with_terms(tuple(terms)), -1 if is_larger else 1
        df = large._operator.marginal_df() - small._operator.marginal_df()
        return sign * df, sign * (small._marginal_misfit - large._marginal_misfit)

    def _may_share_variances(self, other: AdditiveFit) -> bool:
        """Whether no random effect was given one `lam` here and another there."""
        given = (
            {fit._state.terms[fit._random_terms[factor]].any_basis.lam for fit in (self, other)}
            for factor in self._random_terms
        )
        return all(len(lams - {None}) < 2 for lams in given)

    @property
    def _random_terms(self) -> dict[Variable, int]:
        """Their positions, by their factors."""
        return {t.variable: j for j, t in enumerate(self._state.terms) if t.random_levels}

    @property
    def _marginal_misfit(self) -> float:
        """With the penalties of the random effects."""
        estimates = (self._state.solution.bases[j] for j in self._random_terms.values())
        sizes = ((own.all_lams[0], inner(own.coordinates, own.coordinates)) for own in estimates)
        return self._misfit + sum(lam * size for lam, size in sizes if lam < math.inf)

    @property
    def _numeric_inputs(self) -> list[Floats]:
        encoders = [encoder for term in self._state.terms for encoder in term.encoders]
        return numeric_inputs(encoders, self._state.problem.points)
