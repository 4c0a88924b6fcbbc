"""How an additive model of a family serves the statistics that all fits of means share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from backfit._additive import Layout, find_doubts, refits, robust_shares, solve, solve_model
from backfit._data.concurrency import cached_property
from backfit._data.queries import Query
from backfit._data.types import Floats, Ints, read_only
from backfit._families.distribution import Distribution
from backfit._families.fit import FamilyFit, Working
from backfit._families.predictive import quantile_residuals
from backfit._gam.additive_fit import AdditiveFit
from backfit._inference.criteria import ratio
from backfit._inference.influence import REPLACED, REWEIGHTED
from backfit._inference.resampling import take
from backfit._inference.scale import deletion_gain


class SolvedModel(AdditiveFit, FamilyFit):
    """Its rows are independent, so they can be deleted and drawn."""

    @cached_property
    def linear_predictor(self) -> Floats:
        """The fit on the scale of the link, with the offset."""
        return read_only(super()._eta(self._training))

    @property
    def _distribution(self) -> Distribution:
        return self._state.problem.family

    @property
    def _working(self) -> Working:
        solution = self._state.solution
        return Working(solution.eta, solution.w, solution.residual)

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
        facts, state = super()._facts(), self._state
        if self._is_resistant:
            problem = state.problem._replace(prior=self._robust_prior)
            own = problem.native().evaluate(state.solution.eta, self._threads)[0]
            null = refits.null_deviance(problem)
            share = f"{1 - own / null:.1%}" if null > 0 else "undefined"
            del facts["Deviance explained"]
            facts["Deviance explained (robust weights)"] = share
        if state.solution.tapered is not None:
            facts["Robust scale"], shares = state.solution.tapered
            facts["Rows weighed down"] = int(np.count_nonzero(shares < 1))
        return facts

    @property
    def _robust_prior(self) -> Floats:
        solution = self._state.solution
        return solution.w if solution.tapered is None else self._weights * solution.tapered[1]

    @property
    def _scale_parameters(self) -> int:
        search = self._state.solution.link_search
        return super()._scale_parameters + (0 if search is None else int(search.df))

    def _under_weights_of(self, robust: Self) -> Self:
        """The plain model under another's final weights, at its own smoothing."""
        state, w = self._state, robust._robust_prior
        terms = refits.with_chosen_smoothing(state.terms, state.solution)
        problem = state.problem._replace(prior=w)
        return type(self)(
            state._replace(
                observed=state.observed._replace(weights=w),
                problem=problem,
                terms=terms,
                solution=solve(problem, terms),
            )
        )

    def _eta(self, query: Query) -> Floats:
        return super()._eta(query) if query.is_new else self.linear_predictor.copy()

    def _variance(self, query: Query, method: str | None) -> Floats:
        return query.collect(lambda points: self._unit_variance(points, method))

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
        if any(term.is_constrained for term in state.terms):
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
        problem = refits.on_rows(state.problem, rows)._replace(y=observed.y, thread_setting=1)
        terms = refits.chosen_without_copies(
            problem, state.terms, rows, lambda part: solve_model(part, state.terms, None)
        )
        solution = solve_model(problem, terms, None)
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
