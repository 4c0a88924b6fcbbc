"""The outer loop: regressors and robustness weights around the passes of the core."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._data.types import Floats, inner, weighted_mean
from backfit._data.warnings import AliasingWarning, FitWarning
from backfit._seasonal.series import Series
from backfit._seasonal.settings import Plan
from backfit._smoothers.resistance import Resistance, Reweigher

_REJECTED = 2e-30  # The reweigher leaves a rejected row at most 1e-30 of its weight.
_GROSS = 600  # in median absolute residuals
_MOST_RESTARTS = 20
_ALIASED = 1e-7  # the least share of a regressor's size that must be its own
_VAGUE = 3.0  # the largest error of a regressor's part, in standard deviations of the noise


class Parts(NamedTuple):
    seasonals: tuple[Floats, ...]
    trend: Floats
    coef: Floats
    centres: Floats  # of the regressors
    shares: Floats | None  # the robustness weights of the fitted rows


class _Split:
    """The seasonal parts and trend of one column, as the passes go on."""

    def __init__(self, column: Floats, series: Series, plan: Plan, threads: int) -> None:
        self._series, self._plan, self._threads = series, plan, threads
        values = series.fitted_rows(column)
        # Any ordinary value will do; taking it off keeps the digits of the rest.
        self.origin = float(np.median(values[:: 1 + len(values) // 1000]))
        self.values = values - self.origin
        self._padded = series.rows.spread(self.values)
        self.parts: list[Floats] = []

    def advance(self, weights: Floats | None, afresh: bool) -> None:
        seasons, trend, passes, _ = self._plan
        start = self._start(weights) if afresh or not self.parts else self.parts
        self.parts = _core.stl_passes(
            self._padded, weights, seasons, trend, start, passes, self._threads
        )

    def _start(self, weights: Floats | None) -> list[Floats | None]:
        """Zero, or a line for the trend if subseries means would turn its slope into a sawtooth."""
        series, line = self._series, None
        if any(season.cycle.size == 0 for season in self._plan.seasons):
            time = np.arange(float(series.rows.size))
            w = None if weights is None else series.fitted_rows(weights)
            time -= weighted_mean(series.fitted_rows(time), w)
            seen = series.fitted_rows(time)
            weighted = seen if w is None else w * seen
            line = time * (inner(weighted, self.values) / inner(weighted, seen))
        return [*(None for _ in self._plan.seasons), line]

    def smooth(self) -> Floats:
        """The sum of the parts at the fitted rows."""
        return self._series.fitted_rows(sum(self.parts[1:], self.parts[0]))


class _Backfit:
    """At given weights the passes are linear, so each regressor is split just as y is."""

    def __init__(self, series: Series, plan: Plan, threads: int) -> None:
        self._series = series
        self._response = _Split(series.y, series, plan, threads)
        self._splits = [_Split(x, series, plan, threads) for x in series.regressors.values()]
        self.origin, self._weights = self._response.origin, series.weights
        self._coef: Floats = np.empty(0)
        self._rests: Floats = np.empty(0)
        self.doubts: list[FitWarning] = []

    def advance(self, weights: Floats | None, afresh: bool = False) -> None:
        series, self._weights = self._series, weights
        spread = None if weights is None else series.rows.spread(weights)
        for split in (self._response, *self._splits):
            split.advance(spread, afresh)
        if self._splits:
            self._rests = np.array([split.values - split.smooth() for split in self._splits])
            self._coef, self.doubts = _coefficients(
                self._response, self._splits, self._rests, weights, series
            )

    def fitted(self) -> Floats:
        fitted = self._response.smooth()
        if self._splits:
            fitted += np.einsum("j,ji->i", self._coef, self._rests)
        fitted += self.origin
        return fitted

    def finish(self) -> Parts:
        """Take the regressors' shares out of the parts of y, in place."""
        weights, prior, splits = self._weights, self._series.weights, self._splits
        *seasonals, trend = parts = self._response.parts
        means = np.array([weighted_mean(split.values, weights) for split in splits])
        for value, split in zip(self._coef, splits, strict=True):
            for part, own in zip(parts, split.parts, strict=True):
                part -= value * own
        trend += self.origin + self._coef @ means
        shares = None
        if weights is not None and weights is not prior:
            shares = weights if prior is None else weights / prior
            shares[shares <= _REJECTED] = 0
        centres = means + np.array([split.origin for split in splits])
        return Parts(tuple(seasonals), trend, self._coef, centres, shares)


def decompose(
    series: Series, plan: Plan, threads: int, tick: Callable[[], object] | None
) -> tuple[Parts, list[FitWarning]]:
    """The first fit and the robust refits. `tick` is called after each refit."""
    model, prior = _Backfit(series, plan, threads), series.weights
    model.advance(prior)
    if not plan.refits:
        return model.finish(), model.doubts
    y = series.fitted_rows(series.y)
    reweigher = _set_aside_gross_errors(model, Resistance(plan.refits), y, prior, threads)
    for _ in range(plan.refits):
        fitted = model.fitted()
        weights = reweigher.next_weights(fitted)
        if weights is None:
            break
        # Where a whole window is rejected, the mildest of its rows lead the way back.
        out = np.flatnonzero(weights <= (_REJECTED if prior is None else _REJECTED * prior))
        sizes = np.abs(y[out] - fitted[out]) * (1 if prior is None else np.sqrt(prior[out]))
        weights[out] *= (reweigher.cut / sizes).clip(1e-15, 1) ** 2
        model.advance(weights)
        if tick is not None:
            tick()
    parts = model.finish()
    rejected = 0.0 if parts.shares is None else float((parts.shares == 0).mean())
    text = (
        f"The robust refits rejected {rejected:.0%} of the rows, as the others are fitted almost "
        "exactly. Widen the windows, or do without robust=."
    )
    return parts, model.doubts + [FitWarning(text)] * (rejected > 0.25)


def _set_aside_gross_errors(
    model: _Backfit, rule: Resistance, y: Floats, prior: Floats | None, threads: int
) -> Reweigher:
    """Start again without them, the largest first, and return the reweigher to go on with.

    Such an error drags all its neighbours beyond the cut, and the refits may never win them back.
    """
    reweigher = Reweigher(rule, y, prior, threads)
    is_kept, root = np.ones(len(y), bool), 1.0 if prior is None else np.sqrt(prior)
    # In a short series the error reaches every residual, but not the spread of y.
    spread = _core.median_above(np.abs(y - model.origin) * root, -1, threads)
    for _ in range(_MOST_RESTARTS):
        fitted = model.fitted()
        sizes = np.abs(y - fitted) * root
        scale = min(_core.median_above(sizes, -1, threads), spread)
        rounding = 1e-15 * (np.abs(y) * root).max(where=is_kept, initial=0)
        largest = sizes.max(where=is_kept, initial=0)
        if largest <= _GROSS * max(scale, rounding):
            return reweigher
        is_kept &= sizes < largest / 2
        if is_kept.mean() < 0.9:
            break
        reweigher.next_weights(fitted)  # It needs this cut if the other rows come out exact.
        model.advance(np.where(is_kept, 1, 1e-100) * (1 if prior is None else prior), afresh=True)
    model.advance(prior, afresh=True)  # So many are no accidents.
    return Reweigher(rule, y, prior, threads)


def _coefficients(
    response: _Split,
    splits: list[_Split],
    rests: Floats,
    weights: Floats | None,
    series: Series,
) -> tuple[Floats, list[FitWarning]]:
    """The limit of backfitting: X'W(I - H)(y - Xb) = 0, with X centred and `rests` (I - H)X."""
    names, prior = list(series.regressors), series.weights
    x = np.array([split.values - weighted_mean(split.values, weights) for split in splits])
    sizes = np.sqrt([weighted_mean(column * column, prior) for column in x])
    sizes[sizes == 0] = 1
    x /= sizes[:, None]
    scaled = rests / sizes[:, None]
    root = 1.0 if prior is None else np.sqrt(prior / prior.mean())
    triangle = np.linalg.qr((scaled * root).T, mode="r")
    own = np.zeros(len(names))
    own[: len(triangle)] = np.abs(np.diag(triangle))
    if (is_aliased := own <= _ALIASED * x.shape[1] ** 0.5).any():
        raise ValueError(
            f"Regressor {names[is_aliased.argmax()]!r} is reproduced by the trend, the seasonal "
            "pattern and the regressors before it, so it has no coefficient. Leave it out."
        )
    if weights is not None:
        x *= weights / weights.max()
    system = np.einsum("ji,ki->jk", x, scaled)
    right = np.einsum("ji,i->j", x, response.values - response.smooth())
    balance = np.abs(system).max(axis=1)
    coef = np.linalg.solve(system / balance[:, None], right / balance) / sizes
    errors = np.linalg.norm(np.linalg.inv(triangle), axis=1)
    vague = ", ".join(repr(name) for name, e in zip(names, errors, strict=True) if e > _VAGUE)
    text = (
        f"The trend, the seasonal pattern and other regressors nearly reproduce {vague}, so the "
        "split between them is unreliable. Widen the windows or leave a regressor out."
    )
    return coef, [AliasingWarning(text)] if vague else []
