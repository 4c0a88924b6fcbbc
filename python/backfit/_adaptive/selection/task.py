"""The rows on which a search compares additive models, and the fit of the one it chooses."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from backfit._additive import (
    Layout,
    ModelTerm,
    Problem,
    Solution,
    check_model,
    find_doubts,
    fit_model,
    is_free,
)
from backfit._data.sample import Reader, Sample
from backfit._data.settings import nearest
from backfit._data.terms import Term
from backfit._data.types import Floats, Ints, weighted_mean
from backfit._data.variables import Points, Variable
from backfit._data.warnings import FitWarning
from backfit._families.distribution import Distribution
from backfit._families.response import observe
from backfit._gam.additive_fit import GamState
from backfit._inference.resampling import Observed, take

# Below this share of the null deviance, sums of products no longer tell two fits apart.
EXACT_SHARE = 1e-12


class Task(NamedTuple):
    """A model's state without its terms. It holds the columns of all the candidates."""

    observed: Observed
    problem: Problem
    reader: Reader
    idle: Points | None
    response: str

    @classmethod
    def of(cls, sample: Sample, family: Distribution, exact: bool, threads: int | None) -> Task:
        if not sample.has_intercept:
            raise ValueError("Any term may be left out, so the model needs an intercept.")
        if not sample.terms:
            raise ValueError("The model has no terms to choose among.")
        observed, title = observe(sample, family)
        problem = Problem(
            sample.points,
            observed.y,
            sample.weights,
            sample.reader.offset(sample.points),
            family,
            has_intercept=True,
            df_rule="final",
            is_modified=True,
            thread_setting=threads,
            is_exact=exact,
            free_link=family.link if is_free(family.link) else None,
        )
        return cls(observed, problem, sample.reader, sample.idle, title)

    def solve(self, terms: tuple[ModelTerm, ...]) -> Solution:
        """By the ordinary fitter."""
        return fit_model(check_model(Layout(self.problem, terms)))

    def state(self, terms: tuple[ModelTerm, ...], doubts: Iterable[FitWarning] = ()) -> GamState:
        """The fit of these terms, which reads no other columns of new data."""
        solution = self.solve(terms)
        problem = self.problem._replace(family=solution.family)
        found = (*self.observed.doubts, *doubts, *find_doubts(Layout(problem, terms), solution))
        reader = self.reader.only(e.variable for term in terms for e in term.encoders)
        observed = self.observed._replace(doubts=found)
        return GamState(observed, problem, terms, solution, reader, self.idle, self.response)

    def resampled(self, rows: Ints | None, y: Floats | None) -> Task:
        observed = self.observed.resampled(rows, y)
        problem = self.problem._replace(
            points=self.problem.points.take(rows),
            y=observed.y,
            prior=observed.weights,
            offset=take(self.problem.offset, rows),
            thread_setting=1,
        )
        return self._replace(observed=observed, problem=problem, idle=None)


def centred_response(problem: Problem) -> Floats:
    """Of a least-squares problem, less its offset. A constant gives exact zeros."""
    y = problem.y if problem.offset is None else problem.y - problem.offset
    y = y - y[0]
    return np.asarray(y - weighted_mean(y, problem.prior))


def candidate_names(specs: Sequence[Term]) -> list[str]:
    """A candidate goes by its predictor, if it has just one and shares it with no other."""
    own = [spec.reads()[0].name if len(spec.reads()) == 1 else spec.label for spec in specs]
    names = [n if own.count(n) == 1 else spec.label for n, spec in zip(own, specs, strict=True)]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"The model has {name} twice.")
    return names


def find_candidate(setting: str, key: object, specs: Sequence[Term]) -> int:
    """The position of the candidate with this name or label, or in this column of an array."""
    names = candidate_names(specs)
    if isinstance(key, bool) or not (isinstance(key, str | Term) or hasattr(key, "__index__")):
        raise TypeError(f"{setting} takes the names of terms, not {key!r}.")
    wanted: Any = key.label if isinstance(key, Term) else key
    wanted = wanted if isinstance(wanted, str) else Variable(int(wanted)).name
    for known in (names, [spec.label for spec in specs]):
        if wanted in known:
            return known.index(wanted)
    raise ValueError(
        f"{setting} names {wanted!r}, which is not a term of the model.{nearest(wanted, names)}"
    )


def forced_positions(force: Any, specs: Sequence[Term]) -> set[int]:
    """From one name or several."""
    if force is None:
        return set()
    is_single = isinstance(force, str) or not isinstance(force, Iterable)
    return {find_candidate("force", key, specs) for key in ([force] if is_single else force)}
