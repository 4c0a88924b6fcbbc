"""The fits of several responses on the same predictors."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from backfit._data.settings import nearest
from backfit._data.types import Floats
from backfit._inference.estimate import Frozen
from backfit._report.summary import Summary
from backfit._report.table import Table
from backfit._smoothers.fit import SmoothFit


def _gathered(name: str) -> Any:
    def get(fits: SmoothFits) -> Any:
        return np.stack([getattr(fit, name) for fit in fits], axis=-1)

    return property(get, doc=f"`{name}` of each response, along the last axis.")


class SmoothFits(Frozen):
    """The result of `smooth` for several responses.

    ``fits[0]`` or ``fits["name"]`` is the `SmoothFit` of one. Here, arrays have one column for each
    response, and statistics one entry.
    """

    _state: tuple[SmoothFit, ...]

    fitted, residuals, leverage = map(_gathered, ("fitted", "residuals", "leverage"))
    df, df_var, df_err, rss = map(_gathered, ("df", "df_var", "df_err", "rss"))
    sigma2, cv, gcv, press, r2 = map(_gathered, ("sigma2", "cv", "gcv", "press", "r2"))

    @property
    def names(self) -> list[str]:
        """Of the responses."""
        return [fit._state.response for fit in self]

    def __len__(self) -> int:
        return len(self._state)

    def __iter__(self) -> Iterator[SmoothFit]:
        return iter(self._state)

    def __getitem__(self, key: int | str) -> SmoothFit:
        if not isinstance(key, str):
            return self._state[key]
        if key not in self.names:
            raise KeyError(f"No response {key!r} among {self.names}.{nearest(key, self.names)}")
        return self._state[self.names.index(key)]

    def predict(self, *args: Any, **settings: Any) -> Floats:
        """`SmoothFit.predict`, with the same arguments.

        Returns
        -------
        numpy.ndarray
        """
        return np.column_stack([fit.predict(*args, **settings) for fit in self])

    def se(self, *args: Any, **settings: Any) -> Floats:
        """`SmoothFit.se`, with the same arguments.

        Returns
        -------
        numpy.ndarray
        """
        return np.column_stack([fit.se(*args, **settings) for fit in self])

    def interval(self, *args: Any, **settings: Any) -> tuple[Floats, Floats]:
        """`SmoothFit.interval`, with the same arguments. A band holds for each response apart.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        lower, upper = np.stack([fit.interval(*args, **settings) for fit in self], axis=-1)
        return lower, upper

    def summary(self) -> Summary:
        """A report with one line for each response.

        Returns
        -------
        Summary
        """
        columns = {"response": self.names, "smoother": [fit._label for fit in self]}
        columns |= {name: getattr(self, name) for name in ("df", "sigma2", "r2", "gcv")}
        notes = [f"{fit._state.response}: {note}" for fit in self for note in fit._notes()]
        title = f"Smooths on {', '.join(self[0]._state.predictors.names)}"
        return Summary(title, {"Responses": len(self)}, {"responses": Table(columns)}, notes)

    def plot(self, *, ax: Any = None, level: float | None = 0.95, points: bool = True) -> Any:
        """Draw one panel for each response.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            One for each panel; by default a new figure is made.
        level, points
            As in `SmoothFit.plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from backfit._report.plots import draw

        return draw([fit._panel(level, points) for fit in self], ax, same_scale=False)[0].figure

    def _without_rows(self) -> SmoothFits:
        return SmoothFits(tuple(fit._without_rows() for fit in self))

    def __repr__(self) -> str:
        return f"<SmoothFits: {', '.join(self.names)}>"
