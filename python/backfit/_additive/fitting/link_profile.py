"""An additive model under one link after another, at comparable smoothness."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from backfit._additive.fitting.refits import at_fixed_smoothing
from backfit._additive.fitting.route_choice import solve
from backfit._additive.fitting.scoring import Progress
from backfit._additive.model import Layout, ModelTerm, Problem
from backfit._additive.posterior.effects import Effects
from backfit._additive.solution import Solution
from backfit._data.types import Floats, inner
from backfit._smoothers.spline import Spline


class Profile(NamedTuple):
    """The model under any link, with the smoothness of a pilot fit."""

    problem: Problem
    terms: tuple[ModelTerm, ...]
    eta: Floats  # of the pilot
    dispersion: float

    @classmethod
    def of(cls, problem: Problem, terms: tuple[ModelTerm, ...], pilot: Solution) -> Profile:
        """Splines keep their df, since the scale of their lam goes with the link."""
        dfs, held = (
            Effects(Layout(problem, terms), pilot).dfs,
            list(at_fixed_smoothing(terms, pilot)),
        )
        for j, term in enumerate(held):
            if isinstance(term.smoother, Spline) and dfs[j] > 0.5:
                held[j] = terms[j]._replace(smoother=Spline(df=max(dfs[j] + 1, 2)))
            elif term.smoother is not None and not terms[j].is_automatic:
                held[j] = terms[j]
        pearson = inner(pilot.w * pilot.residual, pilot.residual)
        dispersion = pilot.family.dispersion or pearson / max(len(pilot.w) - 2 - sum(dfs), 1)
        own = problem._replace(family=pilot.family._replace(estimates_shape=False))
        return cls(own, tuple(held), pilot.eta, dispersion)

    def fit(self, link: Any, progress: Progress = None) -> Solution | None:
        """None if the link does not suit the data."""
        problem = self.problem._replace(family=self.problem.family._replace(link=link))
        try:
            found = solve(problem, self._terms_for(link), progress)
        except ValueError:
            return None
        return found if found.converged else None

    def deviance(self, link: Any, progress: Progress = None) -> float:
        found = self.fit(link, progress)
        return math.inf if found is None else found.deviance

    def _terms_for(self, link: Any) -> tuple[ModelTerm, ...]:
        """Other penalties follow the mean working weight at the pilot's means."""
        family, eta = self.problem.family, self.eta[:: len(self.eta) // 200 + 1]
        if not any(map(has_lam, self.terms)):
            return self.terms
        other, (mean, rest, slope) = family._replace(link=link), family.inverse(eta, 1)
        native, variance = other.native()
        moved = other.inverse(np.array([native.link(m) for m in mean.tolist()]), 1)[2]
        spread = variance.evaluate(mean, mean, rest)[0]
        factor = float(np.nansum(moved**2 / spread) / np.sum(slope**2 / spread))
        return tuple(_scaled(term, factor) for term in self.terms)


def _scaled(term: ModelTerm, factor: float) -> ModelTerm:
    if term.basis is not None and term.basis.lam is not None:
        return term._replace(basis=term.basis.with_lams([factor * v for v in term.basis.lam]))
    if term.smoother is None or not has_lam(term):
        return term
    return term._replace(smoother=term.smoother._with_parameter(factor * term.smoother._value))


def has_lam(term: ModelTerm) -> bool:
    """Whether its smoothing parameter is a given lam."""
    if term.smoother is None:
        return term.basis is not None and term.basis.lam is not None
    return term.smoother._parameter == "lam" and term.smoother._is_fixed
