"""What the bootstrap and the jackknife share: refitting, statistics, and running side by side."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import numpy as np

from backfit._data.rows import RowMap
from backfit._data.types import Floats, Ints
from backfit._data.warnings import AliasingWarning, FitWarning
from backfit._report.table import Table

MOST_RESAMPLES = 10**6


class Observed(NamedTuple):
    """The response at the fitted rows, and where those stand among the caller's."""

    y: Floats
    weights: Floats | None
    rows: RowMap
    idle_y: Floats | None
    doubts: tuple[FitWarning, ...]

    def resampled(self, rows: Ints | None, y: Floats | None) -> Observed:
        """Some of the fitted rows, or all with another response."""
        y = take(self.y, rows) if y is None else y
        return Observed(y, take(self.weights, rows), RowMap(len(y)), None, ())


def take(values: Any, rows: Ints | None) -> Any:
    """Those rows of what may be None, where None stands for all rows."""
    return values if values is None or rows is None else values[rows]


class Refittable(ABC):
    """The result of a procedure that can be repeated. Rows are positions among the fitted ones."""

    @property
    @abstractmethod
    def _observed(self) -> Observed: ...

    @property
    @abstractmethod
    def _fitted(self) -> Floats:
        """At the fitted rows only."""

    @abstractmethod
    def _refit(self, rows: Ints | None, y: Floats | None) -> Self:
        """The whole procedure on these rows or this response, silently and on one thread."""

    @abstractmethod
    def _predict_rows(self, source: Self, rows: Ints | None) -> Floats:
        """The means at the rows of the fit that this one is a refit of."""

    @property
    @abstractmethod
    def _numeric_inputs(self) -> list[Floats]:
        """The numeric predictors."""

    @abstractmethod
    def _simulate(self, rng: np.random.Generator, count: int) -> Floats:
        """Responses drawn from the fitted model, one in each row."""

    @property
    def _has_additive_errors(self) -> bool:
        return True

    @property
    def _is_resistant(self) -> bool:
        return False

    @property
    def _has_fixed_basis(self) -> bool:
        """Whether a coefficient means the same in every refit."""
        return True

    def _draw_rows(self, rng: np.random.Generator, count: int) -> Any:
        """The rows of each of so many resamples."""
        size = len(self._fitted)
        return rng.integers(0, size, (count, size), np.int32)

    def _losses(self, rows: Ints, means: Floats) -> Floats:
        return (self._observed.y[rows] - means) ** 2

    def _quick_coef(self, rows: Ints | None, y: Floats | None, threads: int) -> Floats | None:
        """`coef` for each row of `rows` or of `y`, NaN where it fails; if there is a fast way."""
        return None


def normal_responses(fit: Refittable, sd: float, rng: np.random.Generator, count: int) -> Floats:
    """The fit plus normal errors, whose standard deviation at weight 1 is `sd`."""
    if math.isnan(sd):
        raise ValueError(
            "The fit has no degrees of freedom for error, so there is no noise to draw."
        )
    w = fit._observed.weights
    return fit._fitted + rng.standard_normal((count, len(fit._fitted))) * (
        sd if w is None else sd / np.sqrt(w)
    )


class Statistic:
    """What is computed from each fit: by default its coefficients, or if it has none, its fit."""

    def __init__(self, fit: Any, function: Callable[[Any], Any] | None, new: Any) -> None:
        if not isinstance(fit, Refittable):
            raise TypeError(f"fit must be the result of one fit, not {type(fit).__name__}.")
        if function is not None and not callable(function):
            raise TypeError(f"statistic must be a function of a fit, not {function!r}.")
        if function is not None and new is not None:
            raise ValueError("Give a statistic or new, not both.")
        self.fit, self._function, self._new = fit, function, new
        coef = getattr(fit, "coef", None) if fit._has_fixed_basis else None
        has_coef = coef is not None and len(coef) > 0
        self.is_coef = function is None and new is None and has_coef
        found = self._of(fit)
        if found.size == 0:
            raise ValueError("There is nothing to resample: the statistic, or new, is empty.")
        self.shape, self.estimate = found.shape, found.ravel()
        self.names: Sequence[Any] = (
            getattr(fit, "coef_names", []) if self.is_coef else range(found.size)
        )

    def _of(self, other: Any) -> Floats:
        if self._function is not None:
            if (value := self._function(other)) is None:
                raise TypeError("statistic must return a number or an array, not None.")
            return np.array(value, dtype=float)
        if self._new is not None:
            return np.asarray(other.predict(self._new))
        if self.is_coef:
            return np.array(other.coef)
        fitted = self.fit._fitted if other is self.fit else other._predict_rows(self.fit, None)
        return self.fit._observed.rows.spread(fitted)

    def of_refit(self, rows: Ints | None, y: Floats | None) -> Floats | str:
        """Its value, or why there is none."""
        try:
            other = refit_or_fail(self.fit, rows, y)
            found = self._of(other)
        except (ValueError, np.linalg.LinAlgError) as error:
            return re.sub(r"\b([Rr])ow \d+", lambda m: "Aa"[m[1] == "r"] + " row", str(error))
        if found.shape != self.shape:
            raise ValueError(f"The statistic had shape {self.shape}, and now has {found.shape}.")
        if (np.isfinite(self.estimate) & ~np.isfinite(found.ravel())).any():
            return "The statistic is not finite."
        return found.ravel()


def refit_or_fail(fit: Refittable, rows: Ints | None, y: Floats | None) -> Any:
    """A refit that does not converge, or loses a coefficient, is a ValueError."""
    other: Any = fit._refit(rows, y)
    before, after = (
        {str(doubt) for doubt in one._observed.doubts if isinstance(doubt, AliasingWarning)}
        for one in (fit, other)
    )
    if after - before:
        raise ValueError((after - before).pop())
    if not getattr(other, "converged", True):
        raise ValueError("The fit did not converge.")
    return other


def statistics_table(result: Any, names: Sequence[Any]) -> Table:
    """The values of a bootstrap or a jackknife, with bias, standard error and 95% interval."""
    values = result.estimate, result.bias, result.se, *result.interval()
    keys = "estimate", "bias", "se", "lower", "upper"
    return Table({"name": names, **dict(zip(keys, map(np.ravel, values), strict=True))})


Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


@contextmanager
def mapper(threads: int, size: int) -> Iterator[Mapper]:
    """A `map` on threads. Small fits hold the interpreter's lock, and run faster on one."""
    if threads == 1 or size < 2000:
        yield lambda function, items: list(map(function, items))
        return
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(threads)
    try:
        yield lambda function, items: list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)
