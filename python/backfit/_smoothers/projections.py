"""Least squares on a fixed basis: bins, polynomials and regression splines."""

from __future__ import annotations

from abc import abstractmethod
from typing import Self

import numpy as np

from backfit import _core
from backfit._data.concurrency import cached_property
from backfit._data.matrix import Matrix
from backfit._data.types import Floats
from backfit._inference.criteria import Scores
from backfit._inference.quadratic import whiten
from backfit._smoothers.maps import Curves, SiteMap
from backfit._smoothers.sites import Scatter
from backfit._smoothers.spans import Span, SplineSpan, StepSpan


class Projection(SiteMap):
    """The state of a curve is its coefficients."""

    is_least_squares = True

    @abstractmethod
    def _basis(self, at: Floats, derivative: int = 0) -> Matrix: ...

    def _constraints(self) -> Floats:
        return np.empty((self._own.width, 0))

    @cached_property
    def _own(self) -> Matrix:
        return self._basis(self.x)

    @cached_property
    def _root(self) -> Floats:
        """It turns the basis into an orthonormal one."""
        return whiten(self._gram, self._constraints())

    @cached_property
    def _gram(self) -> Floats:
        return self._own.gram(self.w)

    @property
    def _is_ill_conditioned(self) -> bool:
        return bool((np.sum(self._root**2, axis=1) * self._gram.diagonal()).max() > 1e3)

    @cached_property
    def _covariance(self) -> Floats:
        return self._root @ self._root.T

    def on_ends(self) -> Self:
        """The same basis, with no sites but the first and the last."""
        other = self.reweighted(np.ones(2))
        other.x = self.x[[0, -1]]
        return other

    def _solve(self, wy: Floats) -> Floats:
        return self._root @ (self._own.transposed_times(wy) @ self._root)

    def smooth(self, y: Floats) -> Curves:
        coefficients = np.array([self._solve(self.w * row) for row in y])
        if self._is_ill_conditioned:  # A second step repairs what the normal equations lose.
            for c, row in zip(coefficients, y, strict=True):
                c += self._solve(self.w * (row - self._own.times(c)))
        return Curves(np.array([self._own.times(c) for c in coefficients]), coefficients)

    def evaluate(self, curves: Curves, at: Floats) -> Floats:
        basis = self._basis(at)
        return np.reshape([basis.times(c) for c in curves.state], (len(curves.state), len(at)))

    def derivative(self, y: Floats, at: Floats, order: int) -> Floats:
        return self._basis(at, order).times(self.smooth(y[None]).state[0])

    def transposed(self, v: Floats) -> Floats:
        return self.w * self._own.times(self._solve(v))

    def rows(self, at: Floats) -> Floats:
        found = [self._own.times(c) for c in self._basis(at).dense() @ self._covariance]
        return np.asarray(self.w * np.reshape(found, (len(at), len(self.w))))

    def trace(self) -> float:
        return float(self._root.shape[1])

    def _reach(self) -> Floats:
        return self._own.quadratic_form(self._covariance).clip(0)

    def _sampling_variance(self, at: Floats | None, derivative: int) -> Floats:
        if at is None and not derivative:
            return self.reach
        basis = self._basis(self.x if at is None else at, derivative)
        return basis.quadratic_form(self._covariance).clip(0)

    def variance(self, at: Floats | None, method: str, derivative: int = 0) -> Floats:
        """With no penalty, the two methods agree."""
        return self._sampling_variance(at, derivative)

    def noise_variance(self, at: Floats | None, noise: Floats, derivative: int) -> Floats:
        spread = self._covariance @ self._own.gram(self.w**2 * noise) @ self._covariance
        return self._basis(self.x if at is None else at, derivative).quadratic_form(spread).clip(0)

    def score(self, data: Scatter, with_press: bool) -> Scores:
        fit = self._own.times(self._solve(self.w * data.y))
        press = data.press(fit, self.reach, None) if with_press else np.nan
        return Scores.of(self.trace(), data.rss(fit), press)


class StepMap(Projection):
    """The mean in each bin. None is empty."""

    def __init__(self, x: Floats, w: Floats, cuts: Floats, threads: int) -> None:
        super().__init__(x, w, threads)
        self._steps = StepSpan(cuts)

    def _basis(self, at: Floats, derivative: int = 0) -> Matrix:
        if derivative:
            SiteMap.derivative(self, self.w, at, derivative)
        return Matrix([self._steps.piece(at)], len(at), self.threads)

    @cached_property
    def _root(self) -> Floats:
        return np.diag(1 / np.sqrt(self._own.transposed_times(self.w)))

    _is_ill_conditioned = False

    def span(self, trace: float, x: Floats) -> Span:
        return self._steps


class CubicMap(Projection):
    """A cubic spline on the knots, whose first and last are the ends of the data."""

    def __init__(self, x: Floats, w: Floats, knots: Floats, is_natural: bool, threads: int) -> None:
        super().__init__(x, w, threads)
        self._knots, self._is_natural = knots, is_natural

    def _basis(self, at: Floats, derivative: int = 0) -> Matrix:
        if derivative:
            return Matrix([_core.cubic_basis(self._knots, at, derivative)], len(at), self.threads)
        return Matrix([SplineSpan((self._knots,)).piece(at)], len(at), self.threads)

    def _constraints(self) -> Floats:
        ends = self._knots[[0, -1] if self._is_natural else []]
        return _core.cubic_basis(self._knots, ends, 2).T

    def span(self, trace: float, x: Floats) -> Span:
        return SplineSpan((self._knots,))


class PolynomialMap(Projection):
    """Each power is made orthogonal to all before it (Brubeck, Nakatsukasa and Trefethen 2021)."""

    def __init__(self, x: Floats, w: Floats, degree: int, threads: int) -> None:
        super().__init__(x, w, threads)
        self._centre, self._unit = float(x[len(x) // 2]), float(x[-1] - x[0]) or 1.0
        t, mass, spare = (x - self._centre) / self._unit, w.sum(), np.empty(len(x))
        degree = min(degree, len(x) - 1)
        self._columns, self._steps = np.ones((degree + 1, len(x))), np.zeros((degree, degree + 1))
        for k, step in enumerate(self._steps, 1):
            before = self._columns[:k]
            column = np.multiply(t, before[-1], out=self._columns[k])
            for _ in range(2):  # The second pass is for when the first cancels.
                parts = np.einsum("ij,j->i", before, np.multiply(w, column, out=spare)) / mass
                column -= np.einsum("ij,i->j", before, parts, out=spare)
                step[:k] += parts
                step[k] = np.sqrt(np.einsum("i,i,i->", w, column, column) / mass)
                if step[k] > 0.1 * np.linalg.norm(parts):
                    break
            column /= step[k]

    def truncated(self, degree: int) -> PolynomialMap:
        """The map of a lower degree."""
        other = self.reweighted(self.w)
        other._columns, other._steps = self._columns[: degree + 1], self._steps[:degree]
        return other

    def on_ends(self) -> Self:
        other = super().on_ends()
        other._columns = self._columns[:, [0, -1]]
        return other

    @cached_property
    def _own(self) -> Matrix:
        return Matrix(list(self._columns), len(self.x), self.threads)

    def _basis(self, at: Floats, derivative: int = 0) -> Matrix:
        t = (at - self._centre) / self._unit
        orders = np.zeros((derivative + 1, len(self._columns), len(at)))
        orders[0, 0] = 1
        # At a far outlier the recurrence cancels, so the sites keep the values that they have.
        place = np.searchsorted(self.x, at).clip(0, len(self.x) - 1)
        is_site = self.x[place] == at
        for k, step in enumerate(self._steps, 1):
            for order, columns in enumerate(orders):
                raised = t * columns[k - 1] + order * orders[order - 1, k - 1] / self._unit
                for part, column in zip(step[:k], columns[:k], strict=True):
                    raised -= part * column
                columns[k] = raised / step[k]
            orders[0, k, is_site] = self._columns[k, place[is_site]]
        return Matrix(list(orders[derivative]), len(at), self.threads)
