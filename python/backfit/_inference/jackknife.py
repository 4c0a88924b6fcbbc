"""The jackknife, by deleting single rows, sets of rows, or groups."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from backfit._data.columns import as_labels
from backfit._data.convert import to_column
from backfit._data.rows import rows_by_code
from backfit._data.settings import check_choice, check_count, check_flag, check_seed, thread_count
from backfit._data.types import Floats, Ints, read_only
from backfit._inference.distributions import two_sided_quantile
from backfit._inference.estimate import Frozen
from backfit._inference.fit import Fit
from backfit._inference.influence import checked_deleted, jackknife_variance
from backfit._inference.matrices import check_entries
from backfit._inference.resampling import MOST_RESAMPLES, Statistic, mapper, statistics_table, take
from backfit._report.extras import progress_counter
from backfit._report.summary import Summary


def jackknife(
    fit: Any,
    statistic: Callable[[Any], Any] | None = None,
    *,
    new: Any = None,
    delete: int = 1,
    groups: Any = None,
    sets: int = 2000,
    refit: bool = False,
    seed: int | None = 0,
    progress: bool = False,
    threads: int | None = None,
) -> Jackknife:
    """Standard errors and bias from how a fit changes when rows are left out.

    They do not assume a constant variance. Unless the fit is repeated, its smoothing is held fixed
    and nothing is refitted; the band of a spline then takes linear time. Such a band ignores the
    bias of smoothing, so a nominal 95% covers about 90% of the true curve.

    Parameters
    ----------
    fit
        The result of any fitting function.
    statistic, new
        As in `bootstrap`. A `statistic` needs refits.
    delete : int, default 1
        The number of rows to leave out at a time.
    groups : array_like, optional
        In place of `delete`: a label for each row. Each group is left out in turn, which allows for
        correlation within the groups.
    sets : int, default 2000
        If `delete` is above 1 and gives more sets than this, so many are drawn at random.
    refit : bool, default False
        Repeat the whole procedure for each set.
    seed, progress, threads
        As in `bootstrap`. Only refits are counted.

    Returns
    -------
    Jackknife

    Examples
    --------
    >>> import backfit as bf
    >>> data = bf.datasets.diabetes()
    >>> lower, upper = bf.jackknife(bf.smooth(data["age"], data["cpeptide"])).interval()
    """
    measure, seed = Statistic(fit, statistic, new), check_seed(seed)
    n, progress = len(fit._fitted), check_flag("progress", progress)
    delete = check_count("delete", delete, 1, max(n - 1, 1))
    if groups is not None and delete > 1:
        raise ValueError("Give delete or groups, not both.")
    is_literal = check_flag("refit", refit) or statistic is not None or not isinstance(fit, Fit)
    estimate, note = (
        measure.estimate.reshape(measure.shape),
        None if is_literal else fit._deletion_note,
    )
    if delete == 1 and groups is None and not is_literal and not measure.is_coef:
        mean_shift, variance = _of_fit(fit, new)
        return Jackknife(
            _State(
                estimate, (n - 1) * mean_shift, np.sqrt(variance), None, n - 1, measure.names, note
            )
        )

    chosen = (
        _groups(groups, fit)
        if groups is not None
        else _sets(n, delete, check_count("sets", sets, 2, MOST_RESAMPLES), seed)
    )
    units = len(chosen) if groups is not None else n
    check_entries(len(chosen), estimate.size)
    if is_literal:
        shifts = _by_refits(measure, chosen, thread_count(threads), progress)
    elif delete == 1 and groups is None:
        shifts = -(fit._coefficient_rows()[1] * checked_deleted(fit)).T
    else:
        shifts = _by_formula(fit, chosen, measure.is_coef, new)
    factor, mean_shift = (units - delete) / delete, shifts.mean(axis=0)
    root = (shifts - mean_shift) * math.sqrt(factor / len(shifts))
    # The mean over a sample of the sets would be mostly noise, magnified by the factor.
    is_sample = groups is None and delete > 1 and len(chosen) < math.comb(n, delete)
    bias = factor * mean_shift * (np.nan if is_sample else 1)
    se = np.sqrt(np.einsum("ij,ij->j", root, root))
    shaped = (values.reshape(measure.shape) for values in (bias, se))
    return Jackknife(
        _State(estimate, next(shaped), next(shaped), root, units - 1, measure.names, note)
    )


def _of_fit(fit: Fit, new: Any) -> tuple[Floats, Floats]:
    """The mean shift and the variance of the fit, on the scale of the response."""
    at, spread = fit._points_of(new)
    variance, total = jackknife_variance(fit, at)
    slope = fit._response_slope(new)
    return -spread(total) / fit.n * slope, spread(variance) * slope**2


def _sets(n: int, size: int, most: int, seed: int | None) -> Any:
    if size == 1:
        return np.arange(n)[:, None]
    total = math.comb(n, size) if min(size, n - size) < 64 else most + 1
    check_entries(min(total, most), size)
    if total <= most:
        return np.fromiter(itertools.combinations(range(n), size), (int, size), total)
    rng = np.random.default_rng(seed)
    return np.array([rng.choice(n, size, replace=False) for _ in range(most)])


def _groups(groups: Any, fit: Any) -> list[Ints]:
    if isinstance(groups, str):
        raise TypeError(f"groups must hold the labels themselves, as data[{groups!r}] does.")
    rows, labels = fit._observed.rows, as_labels(to_column(groups, "groups"))
    if labels.size != rows.size:
        raise ValueError(f"groups has length {labels.size}, but the data have {rows.size} rows.")
    codes = take(labels.codes, rows.used)
    if (codes < 0).any():
        row = take(np.arange(rows.size), rows.used)[np.argmin(codes)]
        raise ValueError(f"groups is missing in row {row}.")
    found = rows_by_code(codes)
    if len(found) < 2:
        raise ValueError("groups must have at least two labels.")
    return found


def _by_refits(measure: Statistic, sets: Sequence[Ints], threads: int, progress: bool) -> Floats:
    rows = np.arange(len(measure.fit._fitted))

    def shift(left_out: Ints) -> Floats:
        found = measure.of_refit(np.delete(rows, left_out), None)
        if isinstance(found, str):
            first = take(
                np.arange(measure.fit._observed.rows.size), measure.fit._observed.rows.used
            )[left_out[0]]
            raise ValueError(f"The fit fails without the set that holds row {first}: {found}")
        return found - measure.estimate

    shifts, step = list[Floats](), 8 * threads
    with (
        mapper(threads, len(rows)) as run,
        progress_counter(progress, "Jackknife", "refits") as advance,
    ):
        for first in range(0, len(sets), step):
            for found in run(shift, sets[first : first + step]):
                shifts.append(found)
                if advance:
                    advance()
    return np.array(shifts)


def _by_formula(fit: Fit, sets: Sequence[Ints], is_coef: bool, new: Any) -> Floats:
    operator, errors = fit._operator, fit._working_errors
    if len(sets) * len(sets[0]) > fit.n:
        operator = operator.with_matrix()
    errors = errors * fit._deletion_gain
    deleted = ((rows, operator.without(rows, errors[rows])[0]) for rows in sets)
    if is_coef:
        to_coef = fit._coefficient_rows()[1]
        return np.array([-to_coef[:, rows] @ residuals for rows, residuals in deleted])
    (at, spread), slope, shifts = fit._points_of(new), fit._response_slope(new), []
    while batch := list(itertools.islice(deleted, max(1_000_000 // fit.n, 1))):
        changes = np.zeros((len(batch), fit.n))
        for change, (rows, residuals) in zip(changes, batch, strict=True):
            change[rows] = -residuals
        shifts += [spread(shift) * slope for shift in fit._operator.responses(changes, at)[1]]
    return np.array(shifts)


class _State(NamedTuple):
    estimate: Floats
    bias: Floats
    se: Floats
    root: Floats | None  # of the covariance
    df: int
    names: Sequence[Any]
    approximation: str | None


class Jackknife(Frozen):
    """The result of `jackknife`. Its arrays have the shape of the statistic."""

    _state: _State

    @property
    def estimate(self) -> Floats:
        """The statistic of the fit itself."""
        return read_only(self._state.estimate)

    @property
    def bias(self) -> Floats:
        """The estimated bias; NaN if the sets were drawn at random."""
        return read_only(self._state.bias)

    @property
    def corrected(self) -> Floats:
        """The estimate less that bias, which is the mean of the pseudo-values."""
        return self.estimate - self.bias

    @property
    def se(self) -> Floats:
        """The standard errors."""
        return read_only(self._state.se)

    @property
    def cov(self) -> Floats:
        """The covariance matrix."""
        root = self._state.root
        if root is None:
            raise ValueError(
                "A delete-one band keeps only its variances. Pass refit=True for more."
            )
        check_entries(root.shape[1], root.shape[1])
        return root.T @ root

    @property
    def approximation(self) -> str | None:
        """Why the values are not those of literal refits at fixed smoothing, if they are not."""
        return self._state.approximation

    def interval(self, level: float = 0.95, centre: str = "estimate") -> tuple[Floats, Floats]:
        """Pointwise intervals, from Student's t on one less than the number of rows or groups.

        Parameters
        ----------
        level : float, default 0.95
            The coverage.
        centre : {"estimate", "corrected"}, default "estimate"
            What they are centred at.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        middle = getattr(self, check_choice("centre", centre, ("estimate", "corrected")))
        reach = two_sided_quantile(level, self._state.df) * self.se
        return middle - reach, middle + reach

    def summary(self) -> Summary:
        """A report with the bias, standard error and 95% interval of each value.

        Returns
        -------
        Summary
        """
        notes = [f"Approximation: {self.approximation}."] if self.approximation else []
        table = statistics_table(self, self._state.names)
        return Summary("Jackknife", {"df": self._state.df}, {"statistics": table}, notes)

    def _without_rows(self) -> Jackknife:
        return self  # It holds only the statistic.

    def __repr__(self) -> str:
        return f"<Jackknife: {self.estimate.size} values>"
