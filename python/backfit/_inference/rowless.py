"""What the fits that were saved without their training rows have in common."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, NoReturn, Self

from backfit._inference.estimate import Frozen
from backfit._report.summary import Summary

# The statistics of a `Fit` that read the rows. The others follow from these.
FIT_FIGURES = (
    *("n", "df", "df_var", "rss", "null_deviance", "dispersion", "press", "cv", "gcv", "aic"),
    *("converged", "approximation"),
)


def needs_rows(*_: object) -> NoReturn:
    """The answer to whatever reads the rows. It also serves as the getter of a property."""
    raise ValueError(
        "This needs the training rows, but the fit was saved with rows=False or made from "
        "chunks. It has its summary, and predicts at new data."
    )


class _NoRows:
    """It may be passed on, but not looked into."""

    __getattr__ = __getitem__ = needs_rows


class Record(NamedTuple):
    """What was computed while the rows were there."""

    figures: dict[str, Any]  # by the names of public attributes
    summary: Summary
    text: str  # the fit's repr


class Rowless(Frozen):
    """It goes before a fit's own class. `figures` names the attributes that `_state.record` has."""

    _state: Any
    _figures: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, figures: Sequence[str] = ()) -> None:
        cls._figures = (*cls._figures, *figures)
        for name in figures:
            setattr(cls, name, _figure(name))

    @classmethod
    def _record_of(cls, fit: Any) -> Record:
        return Record({name: getattr(fit, name) for name in cls._figures}, fit.summary(), repr(fit))

    @property
    def _observed(self) -> Any:
        return _NoRows()

    def _without_rows(self) -> Self:
        return self

    def summary(self) -> Summary:
        """The report on the fit, as it was before the rows were left out."""
        kept = self._state.record.summary
        return Summary(kept.title, kept.facts, kept.tables, kept.notes)

    def __repr__(self) -> str:
        return f"{self._state.record.text[:-1]}, saved without them>"


def _figure(name: str) -> property:
    return property(lambda fit: copy.copy(fit._state.record.figures[name]))
