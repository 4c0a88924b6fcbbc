"""The methods that show what a smoother does to its data."""

from __future__ import annotations

from typing import Any

import numpy as np

from backfit._data.columns import as_numbers
from backfit._data.convert import to_column
from backfit._data.settings import check_choice
from backfit._data.types import Floats
from backfit._inference import matrices
from backfit._inference.criteria import PRESS_RULES, criterion_label
from backfit._report.table import Table
from backfit._smoothers.criterion_curve import criterion_table
from backfit._smoothers.scatterplot import Query
from backfit._smoothers.smoothed import SiteFit


class Anatomy(SiteFit):
    """For a smoother that is not linear, they describe the linear one that gives its df."""

    def hat_matrix(self) -> Floats:
        """The matrix H with ``fitted = H @ y``, for up to 5,000 rows.

        Returns
        -------
        numpy.ndarray
            The column of a row that was not fitted is zero.
        """
        rows, idle = self._observed.rows, self._state.idle_x
        matrices.check_size(rows.size, "Use leverage, or equivalent_kernel for single rows.")
        at_idle = None if idle is None else self._operator.rows(idle)
        return self._with_all_columns(rows.spread(self._operator.matrix(), at_idle))

    def equivalent_kernel(self, new: Any) -> Floats:
        """The weights on y of the fit at some points.

        Parameters
        ----------
        new : array_like
            As in `predict`.

        Returns
        -------
        numpy.ndarray
            One row for each point, and one column for each row of the data.
        """
        query, weights = self._kernels(new)
        return self._with_all_columns(query.rows.spread(weights))

    def transfer_function(self, frequencies: Any, at: Any = None) -> Any:
        """What the fit at one point does to waves: ``sum(l * exp(-1j * frequency * (x - at)))``.

        Parameters
        ----------
        frequencies : array_like
            In radians for each unit of x (each second, for dates).
        at : float, optional
            The point, whose equivalent kernel is l. By default the middle row's x.

        Returns
        -------
        numpy.ndarray of complex
            The modulus is the gain, and the argument the shift in phase.
        """
        x = self._x
        if x.ndim > 1:
            raise ValueError("A transfer function is for one predictor.")
        if at is None:
            point = np.partition(x, len(x) // 2)[[len(x) // 2]]
            kernels = self._operator.rows(point)
        else:
            query, kernels = self._kernels(at)
            point = np.asarray(query.at)
        if len(kernels) != 1:
            raise ValueError(f"at must be one point, not {len(kernels)}.")
        offsets, weights = (v[kernels[0] != 0] for v in (x - point, kernels[0]))
        omegas = as_numbers(to_column(frequencies, "frequencies"), "frequencies").values
        return np.array(
            [np.sum(weights * np.exp(-1j * omega * offsets)) for omega in omegas], complex
        )

    def eigenvalues(self, count: int | None = None) -> Any:
        """The eigenvalues of H, from the largest modulus down.

        Parameters
        ----------
        count : int, optional
            Only this many, which works at any n. All of them can be had for up to 5,000 rows.

        Returns
        -------
        numpy.ndarray
            Complex, if any of them is.
        """
        return matrices.eigenvalues(self._operator, count)

    def singular_values(self, count: int | None = None) -> Floats:
        """The singular values of H in the weighted norm, from the largest down.

        Parameters
        ----------
        count : int, optional
            As in `eigenvalues`.

        Returns
        -------
        numpy.ndarray
        """
        return matrices.singular_values(self._operator, count)

    def criterion_curve(self) -> Table:
        """The criteria over a range of the smoother's parameter that includes this fit's.

        Returns
        -------
        Table
            The parameter, ``df``, ``rss`` and each criterion that the smoother has, by rising df.
            ``cv``, ``gcv`` and ``cp`` are mean squares; ``reml`` is right up to a factor. A
            variant of PRESS is there if it chose the fit.
        """
        outcome = self._state.outcome
        return criterion_table(
            outcome.smoother, outcome.data, self.df, self._state.select, self._threads
        )

    def plot_criterion(self, criterion: str | None = None, *, ax: Any = None) -> Any:
        """Draw a criterion against the df, and mark this fit.

        Parameters
        ----------
        criterion : str, optional
            By default the one that chose the fit, or else the smoother's default.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from backfit._report.panels import Band, Cloud, CurvePanel
        from backfit._report.plots import draw

        names = self._state.outcome.smoother._criteria
        names += (str(self._state.select),) * (self._state.select in PRESS_RULES)
        default = self._state.select if self._state.select in names else names[0]
        name = check_choice("criterion", default if criterion is None else criterion, names)
        table = self.criterion_curve()
        df, values = (table[key][np.isfinite(table[name])] for key in ("df", name))
        if len(df) == 0:
            raise ValueError(
                f"{criterion_label(name)} is undefined for every setting on these data."
            )
        own = np.argsort(np.abs(df - self.df))[:1]
        panel = CurvePanel(
            "df",
            criterion_label(name),
            [Band(df, values, None)],
            Cloud(df[own], values[own]),
            df[own],
        )
        return draw([panel], ax, same_scale=False)[0]

    def _kernels(self, new: Any) -> tuple[Query, Floats]:
        query = self._query(new)
        if query.at is None:
            raise TypeError("Give the points; hat_matrix has the weights at all the data.")
        matrices.check_entries(len(query.at), self.n)
        return query, self._operator.rows(query.at)

    def _with_all_columns(self, matrix: Floats) -> Floats:
        rows = self._observed.rows
        if rows.used is None:
            return matrix
        full = np.zeros((len(matrix), rows.size))
        full[:, rows.used] = matrix
        return full
