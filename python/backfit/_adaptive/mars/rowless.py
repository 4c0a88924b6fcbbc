"""An adaptive spline without its training rows."""

from __future__ import annotations

from typing import Any, NamedTuple

from backfit._adaptive.mars.basis import Predictor, Product
from backfit._adaptive.mars.fit import MarsFit
from backfit._data.concurrency import cached_property
from backfit._data.sample import Reader
from backfit._data.types import Floats
from backfit._data.variables import Points
from backfit._gam.fit import GamFit
from backfit._inference.rowless import Record, Rowless, needs_rows
from backfit._report.table import Table


class RowlessTask(NamedTuple):
    """What reads new rows."""

    predictors: tuple[Predictor, ...]
    reader: Reader

    observed = points = idle = property(needs_rows)  # type: ignore[misc]


class RowlessState(NamedTuple):
    """All that predictions and reports need."""

    record: Record
    task: RowlessTask
    basis: tuple[Product, ...]
    final: Any  # a GamFit without its rows
    means: Floats
    forward: Table
    backward: Table
    extremes: Points


class RowlessMarsFit(Rowless, MarsFit, figures=("gcv",)):
    """A `MarsFit` that was saved with ``rows=False``."""

    @classmethod
    def _of(cls, fit: MarsFit) -> RowlessMarsFit:
        state = fit._state
        return cls(
            RowlessState(
                cls._record_of(fit),
                RowlessTask(state.task.predictors, state.task.reader),
                state.basis,
                fit._final._without_rows(),
                fit._means,
                fit.forward_path(),
                fit.backward_path(),
                fit._extremes,
            )
        )

    def groups(self) -> Table:
        """As in `MarsFit`."""
        return self.summary().tables["groups"]

    def importance(self) -> Table:
        """As in `MarsFit`."""
        return self.summary().tables["importance"]

    def forward_path(self) -> Table:
        """As in `MarsFit`."""
        table: Table = self._state.forward
        return table

    def backward_path(self) -> Table:
        """As in `MarsFit`."""
        table: Table = self._state.backward
        return table

    @cached_property
    def _final(self) -> GamFit:
        final: GamFit = self._state.final
        return final

    @cached_property
    def _means(self) -> Floats:
        means: Floats = self._state.means
        return means

    @cached_property
    def _extremes(self) -> Points:
        extremes: Points = self._state.extremes
        return extremes
