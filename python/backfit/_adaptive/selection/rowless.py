"""Selected models without their training rows."""

from __future__ import annotations

from typing import Any

from backfit._adaptive.selection.bruto import BrutoFit
from backfit._adaptive.selection.fit import SelectedFit, StepwiseFit
from backfit._gam.rowless import RowlessGamFit, gam_without_rows


class RowlessStepwiseFit(RowlessGamFit, StepwiseFit):
    """A `StepwiseFit` that was saved with ``rows=False``."""


class RowlessBrutoFit(RowlessGamFit, BrutoFit):
    """A `BrutoFit` that was saved with ``rows=False``."""


def without_rows(fit: SelectedFit) -> RowlessGamFit:
    """The task of the search holds the rows once more."""
    whole: Any = gam_without_rows(fit)._whole
    kind = RowlessBrutoFit if isinstance(fit, BrutoFit) else RowlessStepwiseFit
    return kind(whole._replace(model=whole.model._replace(task=None)))
