"""The best subsets of a linear model's terms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from backfit import _core
from backfit._data.concurrency import cached_property
from backfit._data.settings import check_choice, check_count, check_flag, nearest
from backfit._data.terms import Term, as_term
from backfit._data.types import Flags, Floats, Ints, inner
from backfit._inference.criteria import ratio
from backfit._inference.operator import LEAST_SLACK
from backfit._linear.factors import batches
from backfit._linear.fit import LinearFit
from backfit._linear.model import LinearData, LinearModel, Solution, project, read_linear
from backfit._report.table import Table

MOST_TERMS = 50
_CRITERIA = ("cp", "adj_r2", "aic", "bic", "press")
_PRESS_WORK = 2e9


def best_subsets(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    criterion: str = "cp",
    best: int = 1,
    force: Any = (),
    max_size: int | None = None,
    by_column: bool = False,
    weights: Any = None,
    offset: Any = None,
    missing: str = "raise",
    threads: int | None = None,
) -> SubsetsFit:
    """Find the subsets of the terms that fit best, by branch and bound, and fit the best of all.

    Parameters
    ----------
    model, data, y, weights, offset, missing, threads
        As in `lm`. At most 50 terms may be free. An interaction does not bring in its main effects.
    criterion : {"cp", "adj_r2", "aic", "bic", "press"}, default "cp"
        What picks the best of all. Mallows' Cp takes the error variance from the full model.
    best : int, default 1
        How many subsets of each size the table lists.
    force : str or list, optional
        The terms, as written, that every subset holds.
    max_size : int, optional
        The most coefficients besides the intercept.
    by_column : bool, default False
        Let each column of a factor or a polynomial enter by itself.

    Returns
    -------
    SubsetsFit

    Examples
    --------
    >>> import backfit as bf
    >>> bf.best_subsets("y ~ x1 + x2 + x3 + x4", bf.datasets.hald()).selected
    ['x1', 'x2']
    """
    check_choice("criterion", criterion, _CRITERIA)
    own, idle = read_linear(model, data, y, weights, offset, missing, threads)
    names, groups, is_forced = _groups(own.model, force, check_flag("by_column", by_column))
    if (free := len(names) - sum(is_forced)) > MOST_TERMS:
        raise ValueError(
            f"There are {free} free terms, and the limit is {MOST_TERMS}. "
            "Force or drop some, or use ridge."
        )
    forced = sum(len(group) for group, is_in in zip(groups, is_forced, strict=True) if is_in)
    most = len(own.model.centres) if max_size is None else check_count("max_size", max_size, forced)
    method = _Search(
        names, groups, is_forced, criterion, check_count("best", best, 1, 10_000), most - forced
    )
    return SubsetsFit._solve(own, idle, method)


def _groups(
    model: LinearModel, force: Any, by_column: bool
) -> tuple[list[str], list[Ints], list[bool]]:
    wanted = [
        as_term(key).label for key in ([force] if isinstance(force, str | int | Term) else force)
    ]
    names, groups, is_forced, known = [], [], [], dict[str, str]()
    for label, span in zip(model.labels, model.spans, strict=True):
        columns = np.arange(span.start, span.stop)
        for group in columns[:, None] if by_column else [columns][: len(columns)]:
            names.append(model.names[group[0]] if by_column else label)
            keys = {text.replace(" ", ""): text for text in (label, names[-1])}
            groups.append(group)
            is_forced.append(any(key.replace(" ", "") in keys for key in wanted))
            known |= keys
    for key in wanted:
        if key.replace(" ", "") not in known:
            raise ValueError(
                f"force holds {key!r}, which is not a term.{nearest(key, known.values())}"
            )
    return names, groups, is_forced


class _Candidates:
    """Subsets as flags on the columns, judged in the coordinates of the full model."""

    def __init__(self, data: LinearData, method: _Search) -> None:
        self._data, self._method, basis = data, method, data.basis
        if basis.is_aliased.any():
            name = data.model.names[int(np.argmax(basis.is_aliased))]
            raise ValueError(
                f"{name} is aliased with the columns before it, or there are too few distinct "
                "values or rows (the search needs the full model). Drop it."
            )
        self.full = project(data, basis.projector())
        self._w = np.ones(len(data.y)) if data.w is None else data.w
        self._z, self.rss = (
            self.full.projector.coordinates(data.y),
            inner(self._w * self.full.errors, self.full.errors),
        )
        self._free = [
            g for g, is_in in zip(method.groups, method.is_forced, strict=True) if not is_in
        ]

    def search(self, count: int) -> Flags:
        """The `count` best of each size, one in each row."""
        free, projector = np.concatenate([np.empty(0, int), *self._free]), self.full.projector
        root = projector.to_coef[free]
        sizes, widths = (
            np.linalg.norm(root, axis=1),
            np.array([len(g) for g in self._free], np.int32),
        )
        root = root / sizes[:, None]
        found = _core.best_subsets(
            root @ root.T, self.full.coef[free] / sizes, self.rss, widths, count, self._method.most
        )
        flags = np.ones((len(found), len(self._z)), bool)
        for k, group in enumerate(self._free):
            flags[:, group] = (np.array(found, np.uint64)[:, None] >> np.uint64(k)) & np.uint64(1)
        return flags

    def _complement(self, flags: Flags) -> Floats:
        """An orthonormal basis of what the full model has beyond a subset."""
        return np.linalg.qr(self._data.basis.r[:, flags], mode="complete")[0][:, flags.sum() :]

    def rss_of(self, subsets: Flags) -> Floats:
        return self.rss + np.array(
            [np.sum((self._z @ self._complement(flags)) ** 2) for flags in subsets]
        )

    def press_of(self, subsets: Flags) -> Floats:
        q, out = self._data.basis.q, np.zeros(len(subsets))
        slack = 1 - self._w * self.full.projector.squares(1)
        for k, flags in enumerate(subsets):
            lost = self._complement(flags).T
            for part in batches(q):
                own, w = lost @ q[:, part], self._w[part]
                left = slack[part] + w * np.einsum("ij,ij->j", own, own)
                deleted = (self.full.errors[part] + (lost @ self._z) @ own) / np.where(
                    left > LEAST_SLACK, left, np.nan
                )
                out[k] += inner(w * deleted, deleted)
        return out

    def criteria(self, subsets: Flags) -> dict[str, Floats]:
        data, n, p, rss = self._data, len(self._w), subsets.sum(axis=1), self.rss_of(subsets)
        spread = data.y - np.average(data.y, weights=self._w)
        total, left = inner(self._w * spread, spread), np.where(n > p, n - p, np.nan)
        floor = (
            1e-26 * inner(self._w * data.y, data.y)
            + self._w.sum() * (3e-16 * data.level) ** 2
            + 1e-300
        )
        misfit = n * (np.log(2 * np.pi * rss.clip(floor) / n) + 1) - np.log(self._w).sum()
        r2 = 1 - ratio(rss, total)
        return {
            "rss": rss,
            "r2": r2.clip(0) if data.model.has_intercept else r2,
            "adj_r2": 1 - ratio(rss.clip(floor) / left, max(total, floor) / max(n - 1, 1)),
            "sigma": np.sqrt(rss / left),
            "cp": rss.clip(floor) / max(self.rss, floor) * (n - len(self._z) or np.nan)
            - (n - 2 * p),
            "aic": misfit + 2 * (p + 1),
            "bic": misfit + math.log(n) * (p + 1),
        }

    def least_press(self) -> tuple[Flags, str | None]:
        """No PRESS is below its RSS, so the search widens until what it omits is too large."""
        count, (p, n) = 4, self._data.basis.q.shape
        while True:
            subsets = self.search(count)
            rss, sizes, press = (
                self.rss_of(subsets),
                subsets.sum(axis=1),
                np.full(len(subsets), np.inf),
            )
            for k in np.argsort(rss, kind="stable"):
                if rss[k] < press.min() * (1 - 1e-10):
                    press[k] = np.nan_to_num(self.press_of(subsets[[k]])[0], nan=np.inf)
            is_open = any(
                (sizes == s).sum() == count and rss[sizes == s].max() < press.min() * (1 - 1e-10)
                for s in set(sizes)
            )
            if not is_open or 4 * count * p * (n * p * p + 3e5) > _PRESS_WORK:
                best = np.argmax(press <= press.min() * (1 + 1e-9) + 1e-24 * rss.max())
                return (
                    subsets[best],
                    f"PRESS is the least among the {count} best subsets of each size"
                    if is_open
                    else None,
                )
            count *= 4


class _Search(NamedTuple):
    names: list[str]
    groups: list[Ints]
    is_forced: list[bool]
    criterion: str
    best: int
    most: int  # of the free columns

    def solve(self, data: LinearData) -> Solution:
        candidates, note = _Candidates(data, self), None
        subsets = candidates.search(self.best)
        if self.criterion == "press":
            chosen, note = candidates.least_press()
        else:
            values = candidates.criteria(subsets)[self.criterion] * (
                -1 if self.criterion == "adj_r2" else 1
            )
            values = np.nan_to_num(values, nan=np.inf)
            if np.isinf(values).all():
                raise ValueError(
                    f"There are too few distinct values or rows to judge by {self.criterion}."
                )
            chosen = subsets[
                np.argmax(values <= values.min() + 1e-9 * (self.criterion != "adj_r2"))
            ]
        return project(data, data.basis_under(data.w, ~chosen).projector(), (chosen, subsets, note))


class SubsetsFit(LinearFit):
    """The result of `best_subsets`: the best subset's fit, with coefficients of 0 for the rest.

    Its standard errors, tests and `press` ignore the search, and so are too hopeful. `bootstrap`
    repeats it.
    """

    @property
    def selected(self) -> list[str]:
        """The terms of the best subset."""
        return self._members(~self._is_absent)

    @property
    def approximation(self) -> str | None:
        """What is approximate in this fit, if anything."""
        note: str | None = self._state.solution.detail[2]
        return note

    @cached_property
    def subsets(self) -> Table:
        """The best subsets of each size.

        The columns are ``size``, the coefficients besides the intercept; ``terms``; ``rss``,
        ``r2``, ``adj_r2``, ``sigma``, ``cp``, ``aic``, ``bic`` and ``press``.
        """
        chosen, subsets, _ = self._state.solution.detail
        if not (subsets == chosen).all(axis=1).any():
            subsets = np.vstack([subsets, chosen])
        candidates = _Candidates(self._data, self._state.method)
        columns = {
            "size": subsets.sum(axis=1) - self._model.has_intercept,
            "terms": np.array([" + ".join(self._members(flags)) or "1" for flags in subsets]),
            **candidates.criteria(subsets),
            "press": candidates.press_of(subsets),
        }
        order = np.lexsort((columns["rss"], columns["size"]))
        return Table({name: values[order] for name, values in columns.items()}, "Best subsets")

    def _members(self, flags: Flags) -> list[str]:
        method = self._state.method
        return [
            name for name, group in zip(method.names, method.groups, strict=True) if flags[group[0]]
        ]

    @property
    def _title(self) -> str:  # type: ignore[override]
        return f"Best subset by {self._state.method.criterion}"

    @property
    def _is_absent(self) -> Flags:
        return np.asarray(~self._state.solution.detail[0])

    @property
    def _chose_smoothness(self) -> bool:
        return True

    @property
    def _deletion_note(self) -> str:
        return "the subset is held fixed"

    def _more_tables(self) -> dict[str, Table]:
        return {"subsets": self.subsets}

    def _notes(self) -> list[str]:
        return [*super()._notes(), "Standard errors and tests ignore that the terms were selected."]
