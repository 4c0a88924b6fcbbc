"""Additive conditional logistic regression."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from backfit._data.columns import as_labels
from backfit._data.terms import Term
from backfit._data.types import Floats, Ints
from backfit._data.warnings import FitWarning
from backfit._inference.resampling import take
from backfit._likelihoods.risk_fit import RiskFit
from backfit._likelihoods.risks import Binary, Risks
from backfit._likelihoods.solving import Settings, in_order


def matched(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    sets: Any,
    weights: Any = None,
    offset: Any = None,
    missing: str = "raise",
    select: str = "reml",
    shrink: bool = False,
    exact: bool = False,
    progress: bool = False,
    threads: int | None = None,
) -> MatchedFit:
    """Fit additive log odds to a matched case-control study, by the conditional likelihood.

    Parameters
    ----------
    model, data, y
        As in `gam`. The response marks the cases, as `event` does in `cox`.
    sets : array_like or str
        The set of each row. Each has one case, and any number of controls.
    weights : array_like or str, optional
        How many sets each one stands for, repeated on its rows. A row of weight 0 is left out.
    select : {"reml", "aic", "cp"}, default "reml"
        The criterion that chooses the smoothing parameters. The last two are the same.
    offset, missing, shrink, exact, progress, threads
        As in `gam`.

    Returns
    -------
    MatchedFit

    Warns
    -----
    FitWarning
        If some sets have no case or no control, and so tell nothing.

    Examples
    --------
    >>> import backfit as bf
    >>> data = {"pair": [1, 1, 2, 2, 3, 3], "case": [1, 0] * 3, "smokes": [1, 0, 1, 0, 0, 1]}
    >>> bf.matched("case ~ smokes", data, sets="pair").coef.round(3)
    array([0.693])
    """
    if sets is None:
        raise ValueError("sets must give the set of each row.")
    settings = Settings(missing, select, shrink, exact, progress, threads)
    sample = settings.read(model, data, y, weights, offset, sets=sets)
    (_, used, idle), labels = sample.rows, as_labels(sample.extras["sets"])
    coding = Binary.of(sample.response, sample.response_name)
    sample = sample._replace(response_name=coding.label, doubts=sample.doubts + coding.doubts)
    cases, codes = coding.values(sample.response, used), take(labels.codes, used)
    risks = Risks(codes, np.zeros(len(cases)), is_matched=True, names=labels.levels)
    sample.doubts.extend(_check_sets(risks, cases, sample.weights))
    idle_cases = None
    if idle is not None and sample.idle_response is not None:
        idle_cases = coding.values(sample.idle_response, idle, False)
        risks = risks._replace(idle=(labels.codes[idle], np.zeros(len(idle))))
    order = risks.order(cases)
    return MatchedFit(
        settings.fit(
            in_order(sample, order), "matched", cases[order], risks.take(order), idle_cases
        )
    )


def _check_sets(risks: Risks, cases: Floats, w: Floats | None) -> list[FitWarning]:
    codes, names = risks.strata, risks.names or ()
    sizes, counts = np.bincount(codes), np.bincount(codes, cases)
    if counts.max() > 1:
        raise ValueError(
            f"Set {names[int(np.argmax(counts > 1))]!r} has more than one case. Split it; or for "
            'an approximation use cox with one time for all, strata= and ties="efron".'
        )
    is_idle = (sizes > 0) & ((counts == 0) | (sizes == 1))
    if is_idle[sizes > 0].all():
        raise ValueError("No set has both a case and a control.")
    if (
        w is not None
        and (is_odd := np.abs(w - (np.bincount(codes, w)[codes] / sizes[codes])) > 1e-9 * w).any()
    ):
        raise ValueError(
            f"weights must be equal within a set, but differ in {names[codes[is_odd][0]]!r}."
        )
    text = (
        f"{is_idle.sum()} of {np.count_nonzero(sizes)} sets lack a case or a control, the first "
        f"being {names[int(np.argmax(is_idle))]!r}. They tell nothing about the effects."
    )
    return [FitWarning(text)] if is_idle.any() else []


class MatchedFit(RiskFit):
    """The result of `matched`. It cannot be changed, and it pickles."""

    @property
    def _title(self) -> str:
        return f"Matched sets: {self._label}\nConditional logistic likelihood"

    def _counts(self) -> dict[str, float]:
        return {"Sets": len(self._starts)}

    @property
    def _starts(self) -> Ints:
        return np.flatnonzero(np.diff(self._risks.strata, prepend=-1))

    def _draw_rows(self, rng: np.random.Generator, count: int) -> list[Ints]:
        """Whole sets."""
        starts, out = self._starts, []
        sizes = np.diff(starts, append=self.n)
        for drawn in rng.integers(0, len(starts), (count, len(starts))):
            own = sizes[drawn]
            out.append(np.repeat(starts[drawn] - np.cumsum(own) + own, own) + np.arange(own.sum()))
        return out

    def _resampled(self, rows: Ints) -> Risks:
        """Each repeat of a row goes to a new copy of its set."""
        order, repeat = np.argsort(rows, kind="stable"), np.empty(len(rows), int)
        repeat[order] = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
        risks = super()._resampled(rows)
        codes = np.unique(risks.strata + repeat * (risks.strata.max() + 1), return_inverse=True)[1]
        return risks._replace(strata=codes, names=None)

    def _simulate(self, rng: np.random.Generator, count: int) -> Floats:
        """The case of a set is its row with the largest log odds plus Gumbel noise."""
        starts, noisy = self._starts, self._fitted + rng.gumbel(size=(count, self.n))
        sizes = np.diff(starts, append=self.n)
        has_case = np.repeat(np.add.reduceat(self._observed.y, starts), sizes)
        largest = np.repeat(np.maximum.reduceat(noisy, starts, axis=1), sizes, axis=1)
        return np.asarray((noisy == largest) * has_case)
