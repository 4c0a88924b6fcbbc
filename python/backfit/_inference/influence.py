"""What deleting rows does to a fit, with no refitting (Eubank and Gunst 1983).

Deleting row j moves the fit by column j of H times the deleted residual. That is exact for
penalized least squares at a fixed penalty.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.rows import RowMap
from backfit._data.types import Flags, Floats, Ints, inner, read_only
from backfit._inference import matrices
from backfit._inference.criteria import ratio
from backfit._inference.operator import LEAST_SLACK
from backfit._report.table import Table

if TYPE_CHECKING:
    from backfit._inference.fit import Fit

REWEIGHTED = "the robust weights are held fixed"
REPLACED = "a row's response is replaced by its deleted fit, and the smoother stays as it is"
_OUTLIER_CUT = 2.5  # for a resistant fit (Rousseeuw and Leroy 1987)


def deleted_residuals(fit: Fit) -> tuple[Floats, Floats]:
    """Each row's error when it is left out, and 1 less its leverage; NaN at a leverage of 1."""
    slack = 1 - fit._leverage
    slack[np.abs(slack) <= LEAST_SLACK] = np.nan
    own = fit._deleted_errors
    return fit._working_errors / slack if own is None else own, slack


class Influence(Table):
    """The result of a fit's `influence`: a table with one row for each row of the data.

    Its columns are ``leverage``; ``deleted_residual``; ``deleted_sigma2`` and ``deleted_df``, the
    error variance without the row and its divisor ``n - tr H``; the residual over its standard
    error, with the row (``standardized``) and without it (``studentized``); ``dffits``; ``cooks``;
    and ``flagged``, for a value past its cutoff. They are NaN where the leverage is 1.

    Attributes
    ----------
    cutoffs : dict
        With k the fit's df: ``2 k / n`` for the leverage, and ``2 sqrt(k / n)`` for the size of
        ``dffits``. A resistant fit, which outliers cannot pull, also has one for ``studentized``.
    approximation : str or None
        Why the values are not those of literal refits, if they are not.
    """

    def __init__(self, fit: Fit, note: str | None = None) -> None:
        self._fit, operator, n, k = fit, fit._operator, fit.n, fit.df
        self.approximation = "; ".join(filter(None, [note, fit._deletion_note])) or None
        self.cutoffs = {"leverage": 2 * k / n, "dffits": 2 * math.sqrt(k / n)}
        w, errors, h = operator.weights, fit._working_errors, fit._leverage
        deleted, slack = deleted_residuals(fit)
        fitted = fit._working_fit
        rounding = 1e-14 * float(np.ptp(fitted)) + 1e-15 * abs(float(fitted[0]))
        if fit._error_scale <= rounding * math.sqrt(w.max()):  # An exact fit has no outliers.
            errors, deleted = (v * (np.abs(errors) > 10 * rounding) for v in (errors, deleted))
        self._deleted, norms = deleted, operator.column_norms()
        weighted = w * errors
        rss = inner(weighted, errors)
        with np.errstate(divide="ignore", invalid="ignore"):
            squares = w * deleted**2
            left = rss + squares * (norms - 1)
            if not operator.is_projection:
                left += 2 * deleted * operator.apply_transposed(weighted)
            is_own = fit._deleted_errors is not None
            if is_own:  # The row's error after the move is then not quite its deleted one.
                left += squares - w * (errors + h * deleted) ** 2
            df = (n - 1 - k) + h - (norms - h * h) / slack
            df[df <= 1e-9] = np.nan
            sigma2 = np.maximum(left, 0, out=left) / df
            scale2, own, roots = fit.dispersion, sigma2, np.sqrt(w / slack)
            if fit._knows_dispersion or fit._is_resistant:
                scale2 = fit._error_scale**2
                own = np.asarray(scale2)
            raw = errors * roots
            pull: Floats = raw / np.sqrt(own)
            dffits = pull * np.sqrt(h / slack)
            if is_own:
                pull = deleted * np.sqrt(w * slack / own)
                dffits = (deleted - errors) * np.sqrt(w / (h * own))
            if fit._is_resistant:  # An outlier's own weight would hide it.
                raw = errors * np.sqrt(fit._weights / slack)
                self.cutoffs["studentized"] = _OUTLIER_CUT
            standardized = raw / np.sqrt(np.float64(scale2))
            self._own_sigma2, self._moves = own, squares / scale2
            columns = {
                "leverage": h,
                "deleted_residual": deleted,
                "deleted_sigma2": sigma2,
                "deleted_df": df,
                "standardized": standardized,
                "studentized": standardized if fit._is_resistant else pull,
                "dffits": dffits,
                "cooks": self._moves * norms / fit.df_var,
            }
        is_flagged: Flags = np.isnan(slack) | np.isnan(deleted)
        for name, cutoff in self.cutoffs.items():
            is_flagged |= np.abs(columns[name]) > cutoff * (1 + 1e-12)
        rows = fit._observed.rows
        idle: dict[str, Any] = {"leverage": 0.0, "dffits": 0.0, "cooks": 0.0}
        if rows.idle is not None:
            idle["deleted_residual"] = fit.residuals_of("working")[rows.idle]
        spread = {name: rows.spread(values, idle.get(name)) for name, values in columns.items()}
        flags = is_flagged if rows.used is None else rows.spread(is_flagged * 1.0) == 1
        title = "Influence" + (
            f" (approximate: {self.approximation})" if self.approximation else ""
        )
        self._adopt({**spread, "flagged": flags}, title)

    @cached_property
    def dfbetas(self) -> Table:
        """The fall in each coefficient when a row is left out, in standard errors without it."""
        fit = self._fit
        names, to_coef = fit._coefficient_rows()
        w = fit._operator.weights
        sizes = np.sqrt(np.einsum("ij,ij,j->i", to_coef, to_coef, 1 / w))
        moves = ratio(self._deleted, np.sqrt(self._own_sigma2))
        spread = fit._observed.rows.spread
        columns = (
            spread(ratio(row * moves, size), 0.0) for row, size in zip(to_coef, sizes, strict=True)
        )
        return Table(dict(zip(names, columns, strict=True)), "DFBETAS")

    @cached_property
    def term_cooks(self) -> Table:
        """Cook's distance for each term of an additive model by itself."""
        spread = self._fit._observed.rows.spread
        norms = self._fit._term_column_norms()
        columns = {name: spread(self._moves * ratio(c, c.sum()), 0.0) for name, c in norms.items()}
        return Table(columns, "Cook's distances by term")

    @cached_property
    def leverage_bounds(self) -> tuple[Floats, Floats]:
        """Lower and upper bounds on a penalized fit's leverages, from its extreme eigenvalues."""
        lower, upper = (self._fit._per_row(bound, 0.0) for bound in self._fit._leverage_bounds())
        return lower, upper

    def plot(self, *, ax: Any = None, labels: int = 5) -> Any:
        """Draw the studentized residuals against the leverages, with the cutoffs.

        The area of a point grows with its Cook's distance.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        labels : int, default 5
            How many of the flagged rows to number.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from backfit._report.influence_plot import draw_influence

        columns = (self[name] for name in ("leverage", "studentized", "cooks", "flagged"))
        return draw_influence(*columns, cutoffs=self.cutoffs, labels=labels, ax=ax)


def bounds_from_null_space(fit: Fit, free: Floats) -> tuple[Floats, Floats]:
    """Given the leverages in the unpenalized part. The next eigenvalue bounds the rest."""
    count = round(float(free.sum())) + 1
    most = np.abs(matrices.eigenvalues(fit._operator, count)[-1]) if count <= fit.n else 0.0
    return free, free + (1 - free) * most


class Deletion(NamedTuple):
    """The result of a fit's `leave_out`.

    Attributes
    ----------
    fitted : numpy.ndarray
        At all rows, without those left out; for a GAM, on the scale of the link.
    residuals : numpy.ndarray
        Of the rows left out, in the order given.
    coef : numpy.ndarray or None
        If the fit has coefficients.
    rss, df_resid, sigma2 : float
        Of the remaining rows: their weighted squares, ``n - tr H``, and the ratio of the two.
    cooks : float
        Cook's distance of the rows together.
    approximation : str or None
        Why the values are not those of a literal refit, if they are not.
    """

    fitted: Floats
    residuals: Floats
    coef: Floats | None
    rss: float
    df_resid: float
    sigma2: float
    cooks: float
    approximation: str | None


def fitted_positions(given: Any, rows: RowMap, name: str) -> Ints:
    """From the caller's row numbers to positions among the fitted rows."""
    numbers = np.asarray(given)
    if numbers.dtype == bool and numbers.shape == (rows.size,):
        numbers = np.flatnonzero(numbers)
    if numbers.size and numbers.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold row numbers, not {numbers.dtype}.")
    position = (
        np.arange(rows.size) if rows.used is None else rows.spread(np.arange(len(rows.used)) * 1.0)
    )
    is_inside = (numbers >= 0) & (numbers < rows.size)
    found = np.where(is_inside, position[np.where(is_inside, numbers, 0).astype(int)], np.nan)
    if np.isnan(found).any():
        raise ValueError(f"{name} holds {numbers[np.isnan(found)][0]}, which is not a fitted row.")
    return found.astype(int)


def leave_out(fit: Fit, given: Any) -> Deletion:
    """Putting the deleted predictions in place of y gives the fit without the rows."""
    rows = fitted_positions(given, fit._observed.rows, "rows").ravel()
    if len(np.unique(rows)) < len(rows):
        raise ValueError("rows must not hold a row twice.")
    operator, errors = fit._operator, fit._working_errors
    w = operator.weights
    deleted, move, lost = fit._without(rows)
    left = errors + move
    left[rows] = 0
    rss, df = inner(w * left, left), fit.df_resid - lost
    coef = getattr(fit, "coef", None)
    return Deletion(
        read_only(fit._observed.rows.spread(fit._working_fit - move)),
        deleted,
        None if coef is None else coef - fit._coefficient_rows()[1][:, rows] @ deleted,
        rss,
        df,
        rss / df if df > 1e-9 else math.nan,
        float(ratio(inner(w * move, move), fit.df_var * fit.dispersion)),
        fit._deletion_note,
    )


def jackknife_variance(fit: Fit, at: Any, derivative: int = 0) -> tuple[Floats, Floats]:
    """Of the fit at the points, and the sum over the rows of what deleting each takes from it."""
    deleted, n = checked_deleted(fit), fit.n
    total = fit._operator.responses(deleted[None], at, derivative)[1][0]
    squares = fit._operator.noise_variance(at, deleted**2, derivative)
    return (n - 1) / n * np.maximum(squares - total**2 / n, 0), total


def checked_deleted(fit: Fit) -> Floats:
    """The deleted residuals as the jackknife takes them, if all are defined."""
    deleted = deleted_residuals(fit)[0] * fit._deletion_gain
    if np.isnan(deleted).any():
        used, row = fit._observed.rows.used, int(np.argmax(np.isnan(deleted)))
        raise ValueError(
            f"Row {row if used is None else used[row]} has leverage 1, so the fit without it "
            "is not determined and there is no jackknife. Drop that row, or use a simpler model."
        )
    return deleted
