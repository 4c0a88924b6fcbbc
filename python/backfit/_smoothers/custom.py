"""A smoother that the user writes in Python."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.settings import check_flag
from backfit._data.types import Floats
from backfit._smoothers.base import Smoother
from backfit._smoothers.maps import Curves
from backfit._smoothers.probed import ProbedMap
from backfit._smoothers.sites import Scatter, Sites
from backfit._smoothers.tuning import Dial


@dataclass(frozen=True, repr=False)
class Custom(Smoother):
    """A smoother of your own, for `smooth` or as a term of a model.

    If it is linear in y, it has degrees of freedom, standard errors, bands and tests like any
    other; they come from calling it on each vector of a basis. If not, it fits and predicts, and
    the rest raises an error.

    Parameters
    ----------
    function : callable
        ``function(x, y, weights, at)`` returns the smooth at the points `at`. `x` holds the
        distinct points in ascending order, as a matrix if there are several predictors, `y` their
        weighted mean responses and `weights` their summed weights. It must give the same result
        for the same input. With `parameter` or `candidates` it gets that as a fifth argument.
    parameter : object, optional
        The smoothing parameter.
    candidates : sequence, optional
        Values of the parameter, from the smoothest fit to the roughest, for `df` or `select`.
    df : float, optional
        The candidate with the nearest trace is taken.
    select : {"gcv", "cv", "cp", "press", "press_star", "press_star2"}, optional
        The criterion that chooses among the candidates; by default GCV.
    keeps_lines : bool, default False
        Whether it reproduces straight lines, which a model then fits by least squares.

    Examples
    --------
    >>> import numpy as np
    >>> import backfit as bf
    >>> def laplace(x, y, weights, at, width):
    ...     k = weights * np.exp(-np.abs(at[:, None] - x) / width)
    ...     return k @ y / k.sum(axis=1)
    >>> data = bf.datasets.diabetes()
    >>> fit = bf.smooth(data["age"], data["cpeptide"], bf.Custom(laplace, candidates=[4, 2, 1]))
    >>> fit.smoother.parameter
    2
    """

    function: Callable[..., Any]
    _: KW_ONLY
    parameter: Any = None
    candidates: Any = None
    df: float | None = None
    select: str | None = None
    keeps_lines: bool = False

    _parameter = "parameter"
    _keeps_constants = False
    _takes_several = True

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be callable, not {self.function!r}.")
        check_flag("keeps_lines", self.keeps_lines)
        self._check_settings()
        if self.candidates is not None:
            object.__setattr__(self, "candidates", tuple(self.candidates))
        if not self.candidates and (self.df or self.select or self.candidates is not None):
            raise ValueError("Custom needs at least one of its candidates to choose from.")

    @property
    def _keeps_lines(self) -> bool:
        return self.keeps_lines

    @property
    def _is_automatic(self) -> bool:
        return self.candidates is not None and super()._is_automatic

    @property
    def _is_fixed(self) -> bool:
        return self.candidates is None or super()._is_fixed

    def _dial(self, data: Scatter, threads: int) -> Dial:
        if self.candidates is None:
            raise ValueError(f"{self!r} has no candidates to compare.")
        return Dial(self.candidates.__getitem__, list(range(len(self.candidates))))

    def _bind(self, sites: Sites, w: Floats, prior: Floats, threads: int) -> CustomMap:
        return CustomMap(sites.x, w, self, threads)

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return f"Custom({name}{'' if self.parameter is None else f', parameter={self.parameter}'})"


class CustomMap(ProbedMap):
    """The state of a curve is the response itself."""

    def __init__(self, x: Floats, w: Floats, settings: Custom, threads: int) -> None:
        super().__init__(x, w, threads)
        self._settings = settings

    def _call(self, y: Floats, at: Floats) -> Floats:
        settings = self._settings
        extra = () if settings.parameter is None else (settings.parameter,)
        arrays = (np.array(v) for v in (self.x, y, self.w, at))  # It may change what it is given.
        found = np.asarray(settings.function(*arrays, *extra), dtype=float)
        if found.shape != (len(at),):
            raise ValueError(
                f"{settings!r} must return one value for each of {len(at)} points, but returned "
                f"shape {found.shape}."
            )
        if not np.isfinite(found).all():
            raise ValueError(f"{settings!r} is not finite at {at[np.argmin(np.isfinite(found))]}.")
        return found

    def smooth(self, y: Floats) -> Curves:
        return Curves(np.array([self._call(row, self.x) for row in y]), y)

    def evaluate(self, curves: Curves, at: Floats) -> Floats:
        if len(at) == 0:
            return np.empty((len(curves.state), 0))
        return np.array([self._call(row, at) for row in curves.state])

    @cached_property
    def is_linear(self) -> bool:
        first, second = np.random.default_rng(0).normal(size=(2, len(self.w)))
        a, b, both = self.smooth(np.array([first, second, first - 3 * second])).values
        return bool(np.abs(a - 3 * b - both).max() <= 1e-6 * np.abs(both).max() + 1e-10)

    @property
    def approximation(self) -> str | None:  # type: ignore[override]
        return super().approximation if self.is_linear else None
