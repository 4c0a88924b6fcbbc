"""Tests and concurvity for the terms of a fitted model."""

from __future__ import annotations

import math

import numpy as np

from backfit._additive.fit_warnings import repeats_a_line
from backfit._additive.fitting import refits
from backfit._additive.posterior.base import Functional
from backfit._additive.posterior.effects import Effects
from backfit._additive.posterior.level_evidence import LevelEvidence
from backfit._data.concurrency import cached_property
from backfit._data.types import Floats, inner, weighted_mean
from backfit._inference.components import ComponentTest
from backfit._inference.quadratic import precision_of, quadratic_test


class TermTests:
    """Keeps what the tests and the concurvity of a fit's terms have in common."""

    def __init__(self, effects: Effects) -> None:
        self._effects = effects
        self._components: dict[int, ComponentTest] = {}
        self._precisions: dict[int, Floats] = {}
        self._evidence: dict[int, LevelEvidence] = {}

    @cached_property
    def _of_tuned(self) -> TermTests | None:
        """Those of the fit with penalized terms in place of tuned ones, if that is another."""
        penalized = self._effects.penalized
        return None if penalized is self._effects else TermTests(penalized)

    def p_value(self, j: int, only_nonlinear: bool, dispersion: float, df_err: float) -> float:
        """For term j having no effect, or no effect beyond its (bi)linear part."""
        is_tuned = self._effects.layout.terms[j].is_tuned
        tests = (self._of_tuned if is_tuned else None) or self
        return tests._p_value(j, is_tuned, only_nonlinear, dispersion, df_err)

    def _p_value(
        self, j: int, is_tuned: bool, only_nonlinear: bool, dispersion: float, df_err: float
    ) -> float:
        effects, posterior = self._effects, self._effects.posterior
        is_smooth = j in posterior.spans and effects.dfs[j] > 1e-9
        if only_nonlinear and (effects.layout.terms[j].random_levels or not is_smooth):
            return math.nan
        if (evidence := self._level_evidence(j)) is not None:
            return evidence.p_value(is_tuned, dispersion, df_err)
        curve = effects.solution.curves.get(j)
        has_roughness = curve is None or curve.is_spline or curve.is_symmetrized
        if is_smooth and not (posterior.is_symmetric and has_roughness):
            functional, weight = _sum_of_squares(effects, j, only_nonlinear)
        elif is_smooth and is_tuned:
            return self._component_test(j).p_value(only_nonlinear, dispersion, df_err)
        else:
            functional, _, references = _coordinates(effects, j)
            if only_nonlinear:
                functional = functional._replace(matrix=functional.matrix[references.any(axis=0)])
            # Weighting by the posterior precision gives the drop in penalized deviance.
            method = "conditional" if is_smooth else "frequentist"
            weight = precision_of(posterior.covariance(functional, method))
        estimate = functional.matrix @ posterior.theta[functional.at]
        under_null = posterior.covariance(functional, "frequentist", fixed=j)
        return quadratic_test(estimate, weight, under_null, dispersion, df_err)

    def concurvity(self, j: int) -> float:
        """The share of term j that the other terms could fit in its place, at their smoothness."""
        effects = self._effects
        posterior, solution, layout = effects.posterior, effects.solution, effects.layout
        if solution.is_aliased[layout.spans[j]].any() or repeats_a_line(layout, solution, j):
            return 1.0
        extremes = effects.range_of(j)
        if not (extremes.span if layout.problem.has_intercept else extremes.size) > 0:
            return math.nan
        if (evidence := self._level_evidence(j)) is not None:
            total, left = effects.level_squares(j), evidence.drop - evidence.penalty
        elif posterior.is_symmetric:
            (at, rows), penalty, _ = _coordinates(effects, j)
            estimate = np.einsum("ij,j->i", rows, posterior.theta[at])
            coef = np.einsum("ij,j->i", effects.functional(j).matrix, posterior.theta[at])
            total = effects.squares_of(j, coef)
            left = inner(estimate, np.einsum("ij,j->i", self._precision(j), estimate))
            left -= inner(penalty * estimate, estimate)
        else:
            values = effects.values(j, effects.points)
            values -= weighted_mean(values, solution.w) * layout.problem.has_intercept
            total = inner(solution.w * values, values)
            rest = refits.fit_without(layout, solution, j, values)
            left = inner(solution.w * values, values - rest)
        if not total > 0:
            return math.nan
        share = min(1 - left / total, 1.0)
        return 0.0 if share < 1e-12 else share  # Less is rounding error.

    def _precision(self, j: int) -> Floats:
        """The posterior precision of the term's `_coordinates`, given the smoothing parameters."""
        if j not in self._precisions:
            functional = _coordinates(self._effects, j)[0]
            covariance = self._effects.posterior.covariance(functional, "conditional")
            self._precisions[j] = precision_of(covariance, self._effects.posterior.threads)
        return self._precisions[j]

    def _component_test(self, j: int) -> ComponentTest:
        if j not in self._components:
            (at, rows), penalty, references = _coordinates(self._effects, j)
            estimate = np.einsum("ij,j->i", rows, self._effects.posterior.theta[at])
            precision = self._precision(j)
            score = np.einsum("ij,j->i", precision, estimate)
            self._components[j] = ComponentTest(
                precision - np.diag(penalty), score, references, penalty
            )
        return self._components[j]

    def _level_evidence(self, j: int) -> LevelEvidence | None:
        if j not in self._evidence and (posterior := self._effects.level_posterior(j)) is not None:
            self._evidence[j] = posterior.level_evidence(j)
        return self._evidence.get(j)


def blind_dispersion(effects: Effects) -> float:
    """Under the stand-ins that are tested. The search of a tree lowers that of the fit itself."""
    posterior, solution = effects.penalized.posterior, effects.solution
    offset = effects.layout.problem.offset
    z = solution.eta + solution.residual - (0 if offset is None else offset)
    errors, df = z - posterior.apply(z), len(z) - 2 * posterior.trace() + posterior.variance_trace()
    return inner(solution.w * errors, errors) / df if df > 1e-6 else 0.0


def _coordinates(effects: Effects, j: int) -> tuple[Functional, Floats, Floats]:
    """The term's parametric coefficients and its part of theta, with the penalties on them."""
    posterior, (at, matrix) = effects.posterior, effects.functional(j)
    rows = matrix[1 : 1 + effects.layout.terms[j].width]
    rows = rows[rows.any(axis=1)]
    functional = Functional(at, np.vstack([rows, np.eye(len(at))[at >= posterior.parametric_size]]))
    if j not in posterior.penalties:
        return functional, np.zeros(len(functional.matrix)), np.zeros((0, len(functional.matrix)))
    parts, references = (np.pad(p, ((0, 0), (len(rows), 0))) for p in posterior.penalties[j])
    return functional, parts.sum(axis=0), references


def _sum_of_squares(effects: Effects, j: int, only_nonlinear: bool) -> tuple[Functional, Floats]:
    """With no posterior to weight by: the squares of the term, or of the term less its line."""
    functional = effects.functional(j)
    gram = effects.term_matrix(j, effects.points).gram(effects.solution.w)
    if not only_nonlinear:
        return functional, gram
    term = effects.layout.terms[j]
    if not effects.layout.holds_line(term):
        # The smoother may bend a line, and that bias is no curvature in the data.
        columns = effects.term_matrix(j, effects.points).pieces[1 : 1 + term.width]
        bent = (effects.posterior.solve(np.asarray(x))[functional.at] for x in columns)
        line = np.column_stack([np.eye(len(gram))[0], *(functional.matrix @ b for b in bent)])
    elif term.basis is None:
        line = np.eye(len(gram))[:, : 1 + term.width]
    else:
        line = np.column_stack(
            [
                np.eye(len(gram))[0],
                functional.matrix[:, ~effects.posterior.penalties[j].references.any(axis=0)],
            ]
        )
    products = gram @ line
    # Taking the line from the squares, and not from the term, would leave its rounding error there.
    fitted = line @ precision_of(line.T @ products) @ (products.T @ functional.matrix)
    return functional._replace(matrix=functional.matrix - fitted), gram
