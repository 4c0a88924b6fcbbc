"""Warnings about doubtful fits."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class FitWarning(UserWarning):
    """The base of all warnings about a doubtful fit. The fit's summary repeats them."""


class ConvergenceWarning(FitWarning):
    """An iteration stopped before it converged."""


class SeparationWarning(ConvergenceWarning):
    """Fitted means run to the edge of their range, so some effects have no finite estimate."""


class AliasingWarning(FitWarning):
    """Some coefficients are linear combinations of others and cannot be estimated."""


class BoundaryWarning(FitWarning):
    """The search for a smoothing parameter ended at its bound."""


class MissingDataWarning(FitWarning):
    """Rows were left out because of missing values."""


def announce(doubts: Iterable[FitWarning]) -> None:
    """Issue the warnings from the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for doubt in doubts:
        warnings.warn(str(doubt), type(doubt), stacklevel=level)
