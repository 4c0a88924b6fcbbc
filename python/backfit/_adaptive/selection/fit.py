"""An additive model that carries the search which chose it."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from backfit._adaptive.selection.task import Task
from backfit._additive import ModelTerm, Problem, Solution
from backfit._data.concurrency import cached_property
from backfit._data.encoders import Identity
from backfit._data.sample import Reader
from backfit._data.types import Floats, Ints, read_only
from backfit._data.variables import Points
from backfit._gam.fit import GamFit
from backfit._inference.resampling import Observed
from backfit._report.summary import Summary
from backfit._report.table import Table


class Search(Protocol):
    """Candidates and settings, which can be run on any rows."""

    @property
    def description(self) -> str: ...

    def run(self, task: Task) -> SearchState: ...


class SearchState(NamedTuple):
    """The fields of a `GamState`, then those of the search."""

    observed: Observed
    problem: Problem
    terms: tuple[ModelTerm, ...]
    solution: Solution
    reader: Reader
    idle: Points | None
    response: str
    task: Task
    search: Search
    selected: tuple[str, ...]
    path: Table
    reported: tuple[ModelTerm, ...] | None = None  # of a refit: the terms that `coef` stands for


def _keys(terms: tuple[ModelTerm, ...]) -> list[object]:
    """One for each coefficient. A predictor's slope is the same in its line and in its curve."""
    keys: list[object] = [None]
    for term in terms:
        encoders = [factor.encoder for factor in term.product.factors]
        is_slope = len(encoders) == 1 and isinstance(encoders[0], Identity)
        keys += [encoders[0].variable] if is_slope else term.product.names()
    return keys


class SelectedFit(GamFit):
    """Resamples choose other terms, so theirs report the coefficients of the original fit."""

    @property
    def _found(self) -> SearchState:
        state: Any = self._state
        found: SearchState = state
        return found

    @property
    def selected(self) -> list[str]:
        """The predictors that are in the model, in the order written. `terms` has their forms."""
        return list(self._found.selected)

    @property
    def path(self) -> Table:
        """The starting model, and then the change that each step made."""
        return self._found.path

    @property
    def coef(self) -> Floats:
        """As for `gam`. A resample has those of the original fit, with 0 for a term it lacks."""
        return read_only(self._aligned(self._effects.coef))

    @property
    def coef_names(self) -> list[str]:
        """The names of `coef`."""
        terms = self._found.terms if self._found.reported is None else self._found.reported
        return ["Intercept", *(name for term in terms for name in term.product.names())]

    @cached_property
    def cov(self) -> Floats:
        """The frequentist covariance of `coef`, which takes the chosen terms as given."""
        own = self.dispersion * self._effects.coef_covariance
        return read_only(self._aligned(self._aligned(own).T))

    def summary(self) -> Summary:
        """As `GamFit.summary`, with an account of the search.

        Returns
        -------
        Summary
        """
        found = super().summary()
        found.title += f"\nTerms chosen {self._found.search.description}"
        found.notes.append(
            "The tests, standard errors and intervals ignore the search, so they overstate the "
            "evidence for the chosen terms. bf.bootstrap repeats the search."
        )
        return found

    def _aligned(self, values: Floats) -> Floats:
        if self._found.reported is None:
            return values
        own = _keys(self._found.terms)
        places = [own.index(key) if key in own else -1 for key in _keys(self._found.reported)]
        return np.concatenate([values, np.zeros_like(values[:1])])[places]

    def _coefficient_rows(self) -> tuple[list[str], Floats]:
        names, rows = super()._coefficient_rows()
        return names, self._aligned(rows)

    def _without_rows(self) -> GamFit:
        from backfit._adaptive.selection.rowless import without_rows

        return without_rows(self)

    def _refit(self, rows: Ints | None, y: Floats | None) -> Self:
        found = self._found
        state = found.search.run(found.task.resampled(rows, y))
        return type(self)(state._replace(reported=found.terms))


class StepwiseFit(SelectedFit):
    """The result of `stepwise`: the `GamFit` of the chosen terms, with `selected` and `path`.

    Its tests and intervals take those terms as given. `bootstrap` repeats the search.
    """

    def summary(self) -> Summary:
        """As `GamFit.summary`, with the path of the search.

        Returns
        -------
        Summary
        """
        found = super().summary()
        found.tables["path"] = self.path
        return found
