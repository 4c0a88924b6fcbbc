"""A model with robust terms. The residuals are the model's, so all terms share the weights."""

from __future__ import annotations

import numpy as np

from backfit._additive.fitting.refits import with_chosen_smoothing
from backfit._additive.fitting.route_choice import solve
from backfit._additive.fitting.scoring import Progress
from backfit._additive.fitting.tapered import solve_tapered
from backfit._additive.model import Layout, ModelTerm, Problem
from backfit._additive.solution import Solution
from backfit._data.matrix import Block
from backfit._data.types import Floats, inner
from backfit._data.warnings import ConvergenceWarning
from backfit._inference.scale import shares_of
from backfit._smoothers.resistance import Influence, Resistance, Reweigher

_CHOICES = 3  # on the data, and then on pseudo-values
_STARTING_STEPS = 20


def solve_resistant(problem: Problem, terms: tuple[ModelTerm, ...], progress: Progress) -> Solution:
    """Like `solve`, with any resistance that the model or its terms ask for."""
    rules = {t.smoother._resistance for t in terms if t.smoother is not None} - {None}
    if not rules:
        return (solve if problem.taper is None else solve_tapered)(problem, terms, progress)
    if len(rules) > 1:
        raise ValueError("All terms share the robust weights, so give them one kind of robust=.")
    (rule,), y = rules, problem.y
    assert rule is not None
    for _ in range(_CHOICES if any(term.is_automatic for term in terms) else 1):
        plain = solve(problem._replace(y=y), terms, progress)
        fixed = with_chosen_smoothing(terms, plain)
        solution, influence = _refit(problem, fixed, plain, rule, progress)
        y = influence.pseudo_values()
    errors = influence.errors
    solution = solution._replace(
        deviance=inner(errors if problem.prior is None else problem.prior * errors, errors),
        pearson=influence.pearson(),
        doubts=plain.doubts + solution.doubts,
    )
    return solution._replace(rejected=_rejected(problem, terms, plain, solution))


def robust_shares(problem: Problem, solution: Solution) -> Floats:
    """The factor by which robust refits multiplied each row's weight."""
    if solution.tapered is not None:
        return solution.tapered[1]
    if solution.pearson is None:
        return np.ones(len(problem.y))
    return shares_of(solution.w, problem.prior)


def _rejected(
    problem: Problem, terms: tuple[ModelTerm, ...], plain: Solution, robust: Solution
) -> tuple[int, ...]:
    """The terms that have an effect which rests on rejected rows alone."""
    is_kept = robust_shares(problem, robust) > 0
    is_lost, spans = robust.is_aliased & ~plain.is_aliased, Layout(problem, terms).spans

    def loses_a_level(term: ModelTerm) -> bool:
        """Columns of indicators keep their rank however light their rows are."""
        pieces = term.product.pieces(problem.points)
        codes = (p.level for p in pieces if isinstance(p, Block) and p.level is not None)
        return any(len(np.unique(c[is_kept])) < len(np.unique(c)) for c in codes)

    return tuple(j for j, t in enumerate(terms) if is_lost[spans[j]].any() or loses_a_level(t))


def _huber_start(
    problem: Problem, terms: tuple[ModelTerm, ...], solution: Solution, progress: Progress
) -> Solution:
    """Least squares spreads an outlier over a small level, all of which the bisquare would drop."""
    reweigher = Reweigher(Resistance(None), problem.y, problem.prior, problem.threads, 0.2)
    for _ in range(_STARTING_STEPS):
        weights = reweigher.next_weights(solution.eta)
        if weights is None:
            break
        solution = solve(problem._replace(prior=weights), terms, progress)
    return solution


def _refit(
    problem: Problem,
    terms: tuple[ModelTerm, ...],
    solution: Solution,
    rule: Resistance,
    progress: Progress,
) -> tuple[Solution, Influence]:
    reweigher = Reweigher(rule, problem.y, problem.prior, problem.threads, 1e-5)
    if not rule.is_huber and len(terms) > 1:  # A lone term is Cleveland's procedure.
        solution = _huber_start(problem, terms, solution, progress)
    solution = solution._replace(doubts=())
    for _ in range(min(rule.most_refits, 100)):
        weights = reweigher.next_weights(solution.eta)
        if weights is None:
            break
        solution = solve(problem._replace(prior=weights), terms, progress)
    if not reweigher.has_converged:
        solution = solution._replace(
            doubts=(ConvergenceWarning("The robust weights did not settle."),)
        )
    return solution, reweigher.influence(solution.eta)
