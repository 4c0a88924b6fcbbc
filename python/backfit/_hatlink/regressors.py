"""The regressors that the smoother measures distances in."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from backfit._data.columns import Labels
from backfit._data.encoders import Identity, Levels
from backfit._data.frames import Frame
from backfit._data.rows import check_magnitude
from backfit._data.sample import Sample, columns_of, read_model
from backfit._data.terms import PARAMETRIC_FUNCTIONS, Term
from backfit._data.types import Floats
from backfit._data.variables import Points, Variable
from backfit._linear.model import sample_linear
from backfit._smoothers.windowed import MOST_PREDICTORS


class Regressors(NamedTuple):
    """`raw` are the columns of the data behind both the model and the smoother."""

    encoders: tuple[Identity | Levels, ...]
    raw: tuple[Identity | Levels, ...]

    @property
    def names(self) -> list[str]:
        """Of the columns of `matrix`."""
        return [
            e.variable.name if level is None else f"{e.variable.name}[{e.levels[level]}]"  # type: ignore[union-attr]
            for e in self.encoders
            for level in _levels_shown(e)
        ]

    def matrix(self, points: Points) -> Floats:
        """A vector for one column, and a constant one for none."""
        columns: list[Floats] = []
        for encoder in self.encoders:
            values = values_of(encoder, points)
            columns += [
                values if k is None else (values == k) * 1.0 for k in _levels_shown(encoder)
            ]
        if len(columns) > 1:
            return np.column_stack(columns)
        return columns[0] if columns else np.zeros(points.size)

    def check(self, points: Points) -> None:
        """Refuse what no smoother could take."""
        if len(self.names) > MOST_PREDICTORS:
            raise ValueError(
                f"The smoother would have {len(self.names)} regressors, counting each level of a "
                f"factor, and the limit is {MOST_PREDICTORS}. Name fewer in regressors=, and "
                'use form="residual" so that it need not follow the others.'
            )
        for encoder in self.encoders:
            if isinstance(encoder, Identity):
                low, high = points.extremes(encoder.variable)
                check_magnitude(repr(encoder.variable.name), high - low)


def values_of(encoder: Identity | Levels, points: Points) -> Any:
    """Numbers, or the codes of a factor."""
    return (
        encoder.codes(points) if isinstance(encoder, Levels) else points.numbers(encoder.variable)
    )


def _levels_shown(encoder: Identity | Levels) -> list[Any]:
    """Two levels take one indicator. More take one each, so that all are equally far apart."""
    if isinstance(encoder, Identity):
        return [None]
    return list(range(len(encoder.levels) == 2, len(encoder.levels)))


def read_with_regressors(
    model: Any, data: Any, y: Any, weights: Any, offset: Any, missing: str, regressors: Any
) -> tuple[Sample, Regressors]:
    """Check a linear model, and the regressors of the smoother if they are named."""
    given = None if regressors is None else _named(regressors, Frame(data))

    def more(terms: tuple[Term, ...]) -> list[Variable]:
        own = [term.variables[0] for term in given or ()]
        return [*own, *map(Variable, raw_columns([*terms, *(given or ())]))]

    sample = sample_linear(model, data, y, weights, offset, missing, more=more)
    terms = [*sample.terms, *(given or ())]
    factors = {leaf.variables[0] for leaf in _leaves(terms) if leaf.kind == "factor"}

    def encoder(variable: Variable) -> Identity | Levels:
        is_factor = variable in factors or isinstance(sample.points.columns[variable], Labels)
        return Levels.learn(variable, sample.points) if is_factor else Identity(variable)

    raw = tuple(encoder(Variable(name)) for name in raw_columns(terms))
    own = (
        raw if given is None else tuple(map(encoder, dict.fromkeys(t.variables[0] for t in given)))
    )
    if not own:
        raise ValueError("The model has no regressors to smooth on. Name some in regressors=.")
    return sample, Regressors(own, raw)


def raw_columns(terms: Iterable[Term]) -> list[str]:
    """The columns of the data that the terms read."""
    return columns_of(variable for term in terms for variable in term.reads())


def _leaves(terms: Iterable[Term]) -> Iterator[Term]:
    return (leaf for term in terms for leaf in term.parts or [term])


def _named(regressors: Any, frame: Frame) -> tuple[Term, ...]:
    if isinstance(regressors, int | Term) or (
        isinstance(regressors, str) and regressors in frame.names
    ):
        regressors = [regressors]
    elif isinstance(regressors, str):
        regressors = f"~ {regressors}"
    elif not isinstance(regressors, list | tuple | range):
        raise TypeError(
            f"regressors must be a list of columns, or text such as 'log(x) + z', not "
            f"{type(regressors).__name__}."
        )
    terms = read_model(regressors, frame, [], PARAMETRIC_FUNCTIONS).terms
    for term in terms:
        if term.kind not in ("column", "linear", "factor"):
            raise ValueError(f"regressors takes columns and expressions, and not {term.label}.")
    return terms
