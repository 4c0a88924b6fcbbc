"""A model with robust terms. The residuals are the model's, so all terms share the weights."""

from __future__ import annotations

from backfit._additive.model import ModelTerm, Problem, Solution
from backfit._additive.refits import at_fixed_smoothing
from backfit._additive.scoring import Progress
from backfit._additive.solve import solve
from backfit._data.types import inner
from backfit._data.warnings import ConvergenceWarning
from backfit._smoothers.resistance import Influence, Resistance, Reweigher

_CHOICES = 3  # on the data, and then on pseudo-values


def solve_resistant(problem: Problem, terms: tuple[ModelTerm, ...], progress: Progress) -> Solution:
    """Like `solve`, with any robust refits that the terms ask for."""
    rules = {t.smoother._resistance for t in terms if t.smoother is not None} - {None}
    if not rules:
        return solve(problem, terms, progress)
    if len(rules) > 1:
        raise ValueError("All terms share the robust weights, so give them one kind of robust=.")
    (rule,), y = rules, problem.y
    assert rule is not None
    for _ in range(_CHOICES if any(term.is_automatic for term in terms) else 1):
        plain = solve(problem._replace(y=y), terms, progress)
        chosen = at_fixed_smoothing(terms, plain)
        fixed = tuple(c if t.is_automatic else t for t, c in zip(terms, chosen, strict=True))
        solution, influence = _refit(problem, fixed, plain, rule, progress)
        y = influence.pseudo_values()
    errors = influence.errors
    return solution._replace(
        deviance=inner(errors if problem.prior is None else problem.prior * errors, errors),
        pearson=influence.pearson(),
        doubts=plain.doubts + solution.doubts,
    )


def _refit(
    problem: Problem,
    terms: tuple[ModelTerm, ...],
    solution: Solution,
    rule: Resistance,
    progress: Progress,
) -> tuple[Solution, Influence]:
    reweigher = Reweigher(rule, problem.y, problem.prior, problem.threads, 1e-5)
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
