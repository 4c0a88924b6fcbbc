"""Weighted least squares with known or estimated variances (Kutner et al. 2005, section 11.1)."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from backfit._data.columns import Column, Numbers, as_labels, as_quantities, first_row
from backfit._data.concurrency import cached_property
from backfit._data.frames import Frame
from backfit._data.sample import columns_of, read_model
from backfit._data.settings import check_count, check_number
from backfit._data.terms import PARAMETRIC_FUNCTIONS, Term
from backfit._data.types import Floats, Ints
from backfit._data.warnings import ConvergenceWarning, FitWarning
from backfit._inference.resampling import Observed, take
from backfit._inference.scale import counted_rows
from backfit._linear.fit import LinearFit
from backfit._linear.lm import LeastSquaresFit
from backfit._linear.model import LinearData, Solution, project, read_linear

_MOST_FITS = 200


def wls(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    sd: Any = None,
    variance: Any = None,
    groups: Any = None,
    iterations: int | None = 1,
    tolerance: float = 1e-8,
    floor: float | None = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "raise",
    threads: int | None = None,
) -> WeightedFit:
    """Fit a linear model whose errors have unequal variances.

    Estimated variances give the weights only up to a factor, and the standard errors ignore that
    they were estimated; `bootstrap` does not.

    Parameters
    ----------
    model, data, y, weights, offset, missing, threads
        As in `lm`. The weights that are found here multiply any that are given.
    sd, variance : str, list of terms or array_like, optional
        A right-hand side such as ``"age"``, on which the absolute or the squared residuals are
        regressed; in it ``fitted`` is the last fit. Or the known value for each row, and then the
        dispersion is 1. The absolute residuals suffer less from outliers.
    groups : array_like or str, optional
        Labels of replicates or near replicates. Each group gets the variance of its residuals, or
        with a right-hand side, the groups' values are regressed on that.
    iterations : int or None, default 1
        The number of weighted fits, each with weights from the last. None runs to convergence.
    tolerance : float, default 1e-8
        Converged means that the fit moves by less than this share of the residuals.
    floor : float, optional
        Raise each estimated standard deviation to this share of their mean, with a warning.
        By default one that is not positive is an error.

    Returns
    -------
    WeightedFit

    Examples
    --------
    >>> import backfit as bf
    >>> fit = bf.wls("cpeptide ~ log(age)", bf.datasets.diabetes(), sd="fitted")
    >>> fit.variance_model.coef_names
    ['Intercept', 'fitted']
    """
    if sd is not None and variance is not None:
        raise ValueError("Give sd or variance, not both.")
    frame, power, name = (
        Frame(data),
        1 if variance is None else 2,
        "sd" if variance is None else "variance",
    )
    given = variance if sd is None else sd
    if given is None and groups is None:
        raise ValueError("wls needs sd, variance or groups. For weights that are given, use lm.")
    size = frame.size  # The columns settle it, before any array that may be of another length.
    prior = (
        None
        if weights is None
        else as_quantities(_read(frame, weights, "weights"), "weights").values
    )
    terms, columns = None, dict[str, Column]()
    if given is not None and not _is_model(given, size):
        if groups is not None:
            raise ValueError(f"{name} is known for each row, so groups have nothing to add.")
        columns[name] = known = as_quantities(frame.aligned(given, name), name)
        if (known.values <= 0).any():
            raise ValueError(
                f"{name} must be positive, but row {first_row(known.values <= 0)} is not."
            )
        prior = known.values ** (-2 / power) * (1 if prior is None else prior)
    elif given is not None:
        terms = _terms(given, frame)
        names = columns_of(v for term in terms for v in term.reads())
        columns = frame.columns([n for n in names if n != "fitted" or "fitted" in frame.names])
    if groups is not None:
        columns["\0groups"] = _read(frame, groups, "groups")
    for key, column in columns.items():
        is_missing = column.missing()
        is_missing = (
            is_missing if prior is None or is_missing is None else is_missing & (prior != 0)
        )
        if is_missing is not None and is_missing.any():
            if missing == "raise":
                what = key.lstrip("\0")
                raise ValueError(
                    f"{what!r} is missing in row {first_row(is_missing)}. "
                    'Pass missing="drop" to leave such rows out.'
                )
            prior = np.where(is_missing, np.nan, 1 if prior is None else prior)
    own, idle = read_linear(model, data, y, prior, offset, missing, threads)
    used = own.observed.rows.used
    columns = {
        key: column if used is None else column.take(used) for key, column in columns.items()
    }
    codes = None if groups is None else as_labels(columns.pop("\0groups")).codes
    method = _Weighting(
        terms,
        columns,
        codes,
        power if given is not None else 2,
        None if iterations is None else check_count("iterations", iterations, 1, 10**6),
        check_number("tolerance", tolerance, 0, bounds="()"),
        None if floor is None else check_number("floor", floor, 0, 1, bounds="(]"),
    )
    return WeightedFit._solve(own, idle, method)


def _read(frame: Frame, value: Any, name: str) -> Column:
    return frame.column(value) if isinstance(value, str) else frame.aligned(value, name)


def _is_model(given: Any, size: int) -> bool:
    if not isinstance(given, list | tuple | range):
        return isinstance(given, str | Term)
    are_positions = len(given) != size and all(isinstance(item, Integral) for item in given)
    return are_positions or any(isinstance(item, str | Term) for item in given)


def _terms(given: Any, frame: Frame) -> tuple[Term, ...]:
    if isinstance(given, str) and given in frame.names:
        given = [given]
    elif isinstance(given, str) and "~" not in given:
        given = f"~ {given}"
    found = read_model(
        given, Frame(dict.fromkeys([*frame.names, "fitted"])), [], PARAMETRIC_FUNCTIONS
    )
    if found.response is not None or not found.has_intercept:
        raise ValueError("The model of the spread has an intercept and no response.")
    return found.terms


class _Weights(NamedTuple):
    spread_model: LinearFit | None
    least: float  # of the standard deviations
    fits: int


class _Weighting(NamedTuple):
    terms: tuple[Term, ...] | None
    columns: dict[str, Column]  # that those read
    groups: Ints | None
    power: int  # of the standard deviation that is modelled
    iterations: int | None
    tolerance: float
    floor: float | None

    @property
    def is_known(self) -> bool:
        return self.terms is None and self.groups is None

    def solve(self, data: LinearData) -> Solution:
        solution, prior = (
            project(data, data.basis.projector(), _Weights(None, 0, 1)),
            1 if data.w is None else data.w,
        )
        if self.is_known:
            return solution
        for fits in range(1, (self.iterations or _MOST_FITS) + 1):
            spread, spread_model = self._spread(data, solution.errors)
            sds, least, doubts = self.checked(spread, None, data.observed.rows.used)
            w = prior / sds**2
            last, solution = (
                solution,
                project(data, data.basis_under(w).projector(), _Weights(spread_model, least, fits)),
            )
            solution = solution._replace(doubts=solution.doubts + doubts)
            moved = w @ (solution.errors - last.errors) ** 2
            if self.iterations is None and moved <= self.tolerance**2 * (w @ solution.errors**2):
                return solution
        if self.iterations is not None:
            return solution
        text = f"The weights did not settle in {_MOST_FITS} fits. Give iterations=."
        return solution._replace(
            doubts=(*solution.doubts, ConvergenceWarning(text)), converged=False
        )

    def _spread(self, data: LinearData, errors: Floats) -> tuple[Floats, LinearFit | None]:
        """Each row's standard deviation to the power, and any regression that gave it."""
        scaled, shares = errors * (1 if data.w is None else np.sqrt(data.w)), None
        sizes = np.abs(scaled) ** self.power
        if self.groups is not None:
            codes = np.unique(take(self.groups, data.rows), return_inverse=True)[1]
            counts = np.bincount(codes)[codes]
            if self.terms is None and (counts < 2).any():
                row = first_row(counts < 2, data.observed.rows.used)
                raise ValueError(
                    f"Row {row} is alone in its group, which then has no variance. Merge groups."
                )
            about = scaled - np.bincount(codes, scaled)[codes] / counts
            sizes = (np.bincount(codes, about**2)[codes] / (counts - 1).clip(1)) ** (self.power / 2)
            shares = (counts > 1) / counts  # Each group counts once.
        if sizes.max() ** (1 / self.power) <= 1e-13 * (
            np.abs(data.y).max() + 0.01 * abs(data.level)
        ) * (1 if data.w is None else data.w.max() ** 0.5):
            return np.ones(len(errors)), None  # The fit is perfect, so weights do not matter.
        if self.terms is None:
            return sizes, None
        if data.w is not None and not (is_counted := counted_rows(data.w)).all():
            shares = np.where(is_counted, 1.0 if shares is None else shares, 0.0)
        columns = {
            k: c if data.rows is None else c.take(data.rows) for k, c in self.columns.items()
        }
        columns.setdefault("fitted", Numbers(data.observed.y - errors))
        columns[name := ("absolute residual", "squared residual")[self.power - 1]] = Numbers(sizes)
        own, idle = read_linear(self.terms, columns, name, shares, None, "raise", 1)
        fit = LeastSquaresFit._silently(own, idle)
        return fit.fitted, fit

    def checked(
        self, spread: Floats, least: float | None, origin: Ints | None
    ) -> tuple[Floats, float, tuple[FitWarning, ...]]:
        """The standard deviations, their floor, and a warning if any was raised to it."""
        sds = spread.clip(0) ** (1 / self.power)
        if least is None:
            least = (self.floor or 1e-7) * float(sds.mean())
        is_low = sds < least
        if not is_low.any():
            return sds, least, ()
        what = f"The estimated {('standard deviation', 'variance')[self.power - 1]}"
        if self.floor is None:
            raise ValueError(
                f"{what} is not positive in row {first_row(is_low, origin)}. "
                "Use another model for it, or pass floor=0.1."
            )
        return (
            sds.clip(least),
            least,
            (FitWarning(f"{what} was raised to its floor in {is_low.sum()} rows."),),
        )


class WeightedFit(LinearFit):
    """The result of `wls`. Its sums of squares are under the final weights."""

    _title = "Weighted least squares"

    @cached_property
    def weights(self) -> Floats:
        """The final weights: 1 over each row's variance, times any that were given."""
        return self._per_row(self._weights.copy(), 0.0)

    @property
    def variance_model(self) -> LinearFit | None:
        """The last regression of the residuals' sizes, on the fitted rows; or None."""
        return self._detail.spread_model

    @property
    def iterations(self) -> int:
        """The number of weighted fits."""
        return self._detail.fits

    @property
    def dispersion(self) -> float:
        """The scale that standard errors use: 1 for known variances, else `sigma2`."""
        return 1.0 if self._knows_dispersion else self.sigma2

    @property
    def _detail(self) -> _Weights:
        return _Weights(*self._state.solution.detail)

    @property
    def _knows_dispersion(self) -> bool:
        return bool(self._state.method.is_known)

    @cached_property
    def _observed(self) -> Observed:
        solution = self._state.solution
        observed = self._data.observed
        return observed._replace(
            weights=solution.projector.w, doubts=observed.doubts + solution.doubts
        )

    @property
    def _log_likelihood(self) -> float:
        if not self._knows_dispersion:
            return super()._log_likelihood
        return float(np.log(self._weights / (2 * np.pi)).sum() - self.rss) / 2

    @property
    def _deletion_note(self) -> str | None:
        return None if self._knows_dispersion else "the estimated weights are held fixed"

    def _new_weights(self, new: Any, means: Floats) -> Floats:
        method, (spread_model, least, _) = self._state.method, self._detail
        if method.terms is None:
            raise ValueError(
                "The variances of new rows are not known. Pass their inverses as weights=."
            )
        is_known, w = ~np.isnan(means), np.ones(len(means))
        if spread_model is not None and is_known.any():
            frame = Frame(new, "new")
            frame = Frame([new], "new") if frame.is_array and frame.size != len(means) else frame
            columns = {"fitted": Numbers(means)} | frame.columns(list(method.columns))
            rows = np.flatnonzero(is_known)
            spread = spread_model.predict({name: c.take(rows) for name, c in columns.items()})
            w[rows] = method.checked(spread, least, rows)[0] ** -2
        return w
