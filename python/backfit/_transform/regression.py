"""The additive model as the procedures use it: fitted afresh, or held at its smoothing."""

from __future__ import annotations

import numpy as np

from backfit._additive import (
    BasisPosterior,
    Effects,
    Layout,
    ModelTerm,
    Progress,
    at_fixed_smoothing,
    fit_model,
)
from backfit._data.concurrency import cached_property
from backfit._data.matrix import Matrix
from backfit._data.types import Floats
from backfit._smoothers.base import EXACT_ROWS
from backfit._transform.curves import Transformation
from backfit._transform.task import Found, Task

MOST_ROUNDS = 10  # of choosing the smoothing afresh


def fit_to(
    task: Task,
    curve: Transformation,
    theta: Floats,
    progress: Progress,
    terms: tuple[ModelTerm, ...] | None = None,
) -> Found:
    """The additive model of a transformed response; by default with the terms as written."""
    terms = task.terms if terms is None else terms
    return Found(
        curve, theta, terms, fit_model(Layout(task.problem._replace(y=theta), terms), progress)
    )


def chooses_smoothing(task: Task) -> bool:
    """Whether some term has a parameter that depends on the response."""
    return any(term.is_automatic for term in task.terms)


def has_monotone_term(task: Task) -> bool:
    """Such a term ties the sign of the transformation."""
    return any(term.is_constrained for term in task.terms)


def is_small(task: Task) -> bool:
    """Whether approximations are ruled out."""
    return len(task.y) <= EXACT_ROWS or task.problem.is_exact


class Held:
    """The map R from a response to its additive fit, at the smoothing of one fit."""

    def __init__(self, task: Task, found: Found, progress: Progress, exact_rows: int = 0) -> None:
        self._is_exact = is_small(task) or len(task.y) <= exact_rows
        self._task, self._found, self._progress, self._w = task, found, progress, task.w
        chosen = at_fixed_smoothing(found.terms, found.solution)
        self.terms = tuple(
            c if t.is_automatic else t for t, c in zip(found.terms, chosen, strict=True)
        )
        # A robust term meets its df under weights that change from one response to the next.
        self._fixed = chosen if found.solution.pearson is None else self.terms
        curves = found.solution.curves.values()
        self._has_linear_smoothers = found.solution.pearson is None and all(
            c.smoother._is_linear and c.site_map.is_linear for c in curves
        )
        self.is_linear = self._has_linear_smoothers and not has_monotone_term(task)
        self.is_penalized = self._has_linear_smoothers and all(c.is_penalized for c in curves)
        self._is_smooth = bool(found.solution.curves or found.solution.bases)

    @cached_property
    def _reduced(self) -> BasisPosterior | None:
        """R on a basis, if it has one."""
        task, found = self._task, self._found
        if not self.is_linear or (self._is_smooth and self._is_exact):
            return None
        layout = Layout(task.problem._replace(y=found.theta), found.terms)
        try:
            posterior = Effects(layout, found.solution).posterior
        except ValueError:  # The terms are too rough for a basis.
            return None
        return posterior if isinstance(posterior, BasisPosterior) else None

    @property
    def has_basis(self) -> bool:
        """Whether `products` takes just one pass over the rows."""
        return self._reduced is not None

    @property
    def approximation(self) -> str | None:
        if self._is_smooth and self.has_basis:
            return "the transformation was found with the smooth terms on a reduced basis"
        return None

    def fit(self, z: Floats) -> Floats:
        """R(z)."""
        if self._reduced is None:
            problem = self._task.problem._replace(y=z)
            return fit_model(Layout(problem, self._fixed), self._progress).eta
        if self._progress is not None:
            self._progress()
        return self._reduced.apply(z)

    @cached_property
    def _base(self) -> Floats:
        return self.fit(self._found.theta)

    def linear_fit(self, z: Floats) -> Floats:
        """R z; or if R is not linear, its slope along z at the response that was fitted."""
        if self.is_linear:
            return self.fit(z)
        theta, task = self._found.theta, self._task
        # Medians and changes of span jump, so they need a longer step than a constraint does.
        step = (1e-3 if self._has_linear_smoothers else 0.05) * task.moments(theta)[1]
        step /= task.mean(z * z) ** 0.5 or 1.0
        return (self.fit(theta + step * z) - self._base) / step

    def products(self, basis: Matrix) -> Floats:
        """B'W R B."""
        if self._reduced is None:
            fits = (self.linear_fit(basis.times(unit)) for unit in np.eye(basis.width))
            return np.array([basis.transposed_times(self._w * fit) for fit in fits]).T
        return self._reduced.smoothed_products(basis)

    def misfit(self, z: Floats) -> float:
        """The penalized sum of squares z'W(z - R z), or where there is no penalty the plain one."""
        z = z - self._task.mean(z)
        residual = z - self.fit(z)
        return float(np.einsum("i,i,i->", self._w, z if self._adds_penalty else residual, residual))

    @property
    def _adds_penalty(self) -> bool:
        return self.is_penalized and self._is_smooth

    def misfit_form(self, basis: Matrix) -> Floats:
        """The matrix of `misfit` for responses B c."""
        if self.is_penalized:
            form = basis.gram(self._task.problem.prior) - self.products(basis)
            return np.asarray(form + form.T) / 2
        columns = (basis.times(unit) for unit in np.eye(basis.width))
        residuals = np.array([z - self.linear_fit(z) for z in columns])
        return np.asarray((residuals * self._w) @ residuals.T)
