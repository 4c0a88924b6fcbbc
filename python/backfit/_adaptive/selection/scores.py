"""How well each model of a stepwise search fits: from cross-products, or by the ordinary fitter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from backfit._adaptive.selection.regimens import Position, Regimen, terms_at
from backfit._adaptive.selection.task import EXACT_SHARE, Task, centred_response
from backfit._additive import (
    CandidateCurve,
    CandidateDesign,
    ModelTerm,
    Problem,
    Solution,
    check_free_link,
    null_deviance,
)
from backfit._data.conditioning import dependent_columns
from backfit._data.encoders import Identity
from backfit._data.types import Floats, inner
from backfit._data.variables import Variable
from backfit._gam.additive_fit import GamState
from backfit._gam.fit import GamFit
from backfit._smoothers.spline import Spline

# One scoring step may miss this share of a change in deviance, and this many dispersions besides.
_SLACK_SHARE, _SLACK = 0.5, 1.0


class Score(NamedTuple):
    """The df are 1 plus those of the terms. The misfit is -2 log-likelihood, or else NaN."""

    deviance: float
    df: float
    misfit: float
    pearson: float


def spline_df(term: ModelTerm) -> float | None:
    """Those of a plain spline that was given its df, without the constant."""
    own = term.smoother
    return own.df - 1 if isinstance(own, Spline) and own.df is not None else None


def _line_of(term: ModelTerm) -> object:
    """A line and a spline in one predictor share a column."""
    is_line = len(term.encoders) == 1 and isinstance(term.encoders[0], Identity)
    return term.variable if is_line else id(term)


class CandidateModels:
    """Fits any model of the candidate terms, on sums that are gathered once for all."""

    def __init__(self, problem: Problem, terms: Sequence[ModelTerm]) -> None:
        self._terms, most = terms, dict[Variable, float]()
        for term in terms:
            if (df := spline_df(term) or 0) > 1:
                most[term.variable] = max(df, most.get(term.variable, 0))
        self._curves = {v: CandidateCurve.learn(v, problem, df, 3) for v, df in most.items()}
        lines = {_line_of(term): term for term in terms}
        self._design = CandidateDesign(problem, list(lines.values()), list(self._curves.values()))
        self._plain = dict(zip(lines, self._design.of_terms, strict=True))
        self._rough = dict(zip(self._curves, self._design.of_curves, strict=True))

    def gather(self, w: Floats | None, z: Floats, has_new_weights: bool) -> None:
        """Each spline takes the lam that gives it its df under these weights."""
        self._sums, head = self._design.gather(w, z), self._design.head
        self._is_regular = not dependent_columns(self._sums.gram[:head, :head]).any()
        curves = {v: c.reweighted(w) if has_new_weights else c for v, c in self._curves.items()}
        self._parts = {}
        for term in self._terms:
            rough, penalty, df = np.empty(0, int), np.empty(0), spline_df(term) or 1
            if df > 1:
                rough, curve = self._rough[term.variable], curves[term.variable]
                # The ridge keeps a spline that interpolates from being singular.
                ridge = 1e-11 * self._sums.gram.diagonal()[rough].max(initial=0)
                penalty = curve.lam_for(df) * curve.penalty + ridge
            self._parts[id(term)] = self._plain[_line_of(term)], rough, penalty, df - 1

    def fit(self, terms: Sequence[ModelTerm]) -> tuple[float, float]:
        """The residual sum of squares, or NaN if the sums cannot tell it, and the df."""
        parts = [self._parts[id(term)] for term in terms]
        plain = np.concatenate([[0], *(part[0] for part in parts)])
        if not self._is_regular or len(set(plain.tolist())) < len(plain):
            plain = plain[~dependent_columns(self._sums.gram[np.ix_(plain, plain)])]
        index = np.concatenate([plain, *(part[1] for part in parts)])
        penalty = np.concatenate([np.zeros(len(plain)), *(part[2] for part in parts)])
        df = len(plain) + sum(part[3] for part in parts)
        return self._design.rss(self._sums, index, penalty), df


class Scorer:
    """Scores models, and remembers them."""

    def __init__(self, task: Task, regimens: Sequence[Regimen]) -> None:
        self._task, self._regimens, problem = task, regimens, task.problem
        self._known: dict[Position, Score | None] = {}
        self._solutions: dict[Position, Solution] = {}  # since the search last moved
        terms = [form for regimen in regimens for form in regimen.forms if form is not None]
        are_simple = all(t.basis is None and (t.smoother is None or spline_df(t)) for t in terms)
        is_quick = are_simple and not problem.is_exact and problem.free_link is None
        self._sums = CandidateModels(problem, terms) if is_quick else None
        self._is_direct = is_quick and problem.is_least_squares
        self._w = np.ones(len(problem.y)) if problem.prior is None else problem.prior
        if problem.is_least_squares:
            z = centred_response(problem)
            null = inner(self._w * z, z)
            if self._sums is not None:
                self._sums.gather(problem.prior, z, False)
            self._unit_misfit = -2 * problem.family.log_likelihood(problem.y, self._w, 1.0)
            # A constant that is not stored exactly leaves rounding errors in the ordinary fitter.
            rounding = 1e-30 * inner(self._w * problem.y, problem.y)
        else:
            is_settled = problem.free_link is None and not problem.family.estimates_shape
            null, rounding = null_deviance(problem) if is_settled else 0.0, 0.0
        self.floor = max(EXACT_SHARE * null, rounding, 1e-290)

    def score(self, position: Position) -> Score | None:
        """None for a model that cannot estimate its link."""
        if position not in self._known:
            self._known[position] = self._score(position)
        return self._known[position]

    def bounds(self, position: Position, moves: Sequence[Position]) -> list[Score] | None:
        """Hopeful scores of the moves from a model, if those are cheaper than the true ones.

        They come from one scoring step at that model's weights.
        """
        solution, self._solutions = self._solutions.get(position), {}
        if self._sums is None or self._is_direct:
            return None
        problem, now, terms = self._task.problem, self.score(position), self._terms(position)
        assert now is not None
        solution = solution or self._task.solve(terms)
        if not solution.converged:
            return None
        z = solution.eta + solution.residual - (0 if problem.offset is None else problem.offset)
        self._sums.gather(solution.w, z - np.average(z, weights=solution.w), True)
        base, known = self._sums.fit(terms)[0], problem.family.dispersion
        scale, found = known or now.deviance / len(z), []
        for move in moves:
            rss, df = self._sums.fit(self._terms(move))
            change = rss - base - _SLACK_SHARE * abs(rss - base) - _SLACK * scale
            if math.isnan(change):
                return None
            deviance = max(now.deviance + change, self.floor)
            share = deviance / now.deviance
            misfit = now.misfit + (change / known if known else len(z) * math.log(share))
            found.append(Score(deviance, df, misfit, now.pearson * share))
        return found

    def _terms(self, position: Position) -> tuple[ModelTerm, ...]:
        return terms_at(self._regimens, position)

    def _score(self, position: Position) -> Score | None:
        task, terms = self._task, self._terms(position)
        problem = task.problem
        if self._is_direct and self._sums is not None:
            rss, df = self._sums.fit(terms)
            if not math.isnan(rss):
                rss = max(rss, self.floor)
                return Score(rss, df, self._unit_misfit + len(self._w) * math.log(rss), rss)
        if problem.free_link is not None:
            try:
                check_free_link(problem, terms)
            except ValueError:
                return None
        solution = task.solve(terms)
        if self._sums is not None:
            self._solutions[position] = solution
        deviance = max(solution.deviance, self.floor)
        misfit = -2 * solution.family.log_likelihood(problem.y, self._w, deviance)
        pearson = max(inner(solution.w * solution.residual, solution.residual), self.floor)
        return Score(deviance, self._df(terms, solution), misfit, pearson)

    def _df(self, terms: tuple[ModelTerm, ...], solution: Solution) -> float:
        task, df = self._task, float(np.count_nonzero(~solution.is_aliased))
        problem = task.problem._replace(family=solution.family)
        fit = GamFit(GamState(task.observed, problem, terms, solution, *task[2:]))
        for j, term in enumerate(terms):
            if term.smoother is not None or term.basis is not None:
                df += max((spline_df(term) or fit.terms[j].df) - term.width, 0)
        return df
