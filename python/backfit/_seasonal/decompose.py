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

    def advance(self, weights: Floats | None) -> None:
        seasons, trend, passes, _ = self._plan
        start = self.parts or self._start()
        self.parts = _core.stl_passes(
            self._padded, weights, seasons, trend, start, passes, self._threads
        )

    def _start(self) -> list[Floats | None]:
        """Zero, or a line for the trend if subseries means would turn its slope into a sawtooth."""
        series, line = self._series, None
        if any(season.cycle.size == 0 for season in self._plan.seasons):
            time, w = np.arange(float(series.rows.size)), series.weights
            time -= weighted_mean(series.fitted_rows(time), w)
            seen = series.fitted_rows(time)
            weighted = seen if w is None else w * seen
            line = time * (inner(weighted, self.values) / inner(weighted, seen))
        return [*(None for _ in self._plan.seasons), line]

    def smooth(self) -> Floats:
        """The sum of the parts at the fitted rows."""
        return self._series.fitted_rows(sum(self.parts[1:], self.parts[0]))


def decompose(
    series: Series, plan: Plan, threads: int, tick: Callable[[], object] | None
) -> tuple[Parts, list[FitWarning]]:
    """At given weights the passes are linear, so each regressor is split just as y is."""
    names, prior = list(series.regressors), series.weights
    response = _Split(series.y, series, plan, threads)
    splits = [_Split(column, series, plan, threads) for column in series.regressors.values()]
    y = series.fitted_rows(series.y)
    reweigher = Reweigher(Resistance(plan.refits), y, prior, threads) if plan.refits else None
    weights, coef, doubts = prior, np.empty(0), list[FitWarning]()
    for refit in range(plan.refits + 1):
        spread = None if weights is None else series.rows.spread(weights)
        for split in (response, *splits):
            split.advance(spread)
        if splits:
            rests = np.array([split.values - split.smooth() for split in splits])
            coef, doubts = _coefficients(response, splits, rests, weights, prior, names)
        if tick is not None:
            tick()
        if reweigher is None or refit == plan.refits:
            break
        fitted = response.smooth()
        if splits:
            fitted += np.einsum("j,ji->i", coef, rests)
        fitted += response.origin
        following = reweigher.next_weights(fitted)
        if following is None:
            break
        # Where a whole window is rejected, the mildest of its rows lead the way back.
        out = np.flatnonzero(following <= (_REJECTED if prior is None else _REJECTED * prior))
        sizes = np.abs(y[out] - fitted[out]) * (1 if prior is None else np.sqrt(prior[out]))
        following[out] *= (reweigher.cut / sizes).clip(1e-15, 1) ** 2
        weights = following

    *seasonals, trend = parts = response.parts
    means = np.array([weighted_mean(split.values, weights) for split in splits])
    for value, split in zip(coef, splits, strict=True):
        for part, own in zip(parts, split.parts, strict=True):
            part -= value * own
    trend += response.origin + coef @ means
    shares = None
    if weights is not None and weights is not prior:
        shares = weights if prior is None else weights / prior
        shares[shares <= _REJECTED] = 0
    centres = means + [split.origin for split in splits]
    return Parts(tuple(seasonals), trend, coef, centres, shares), doubts


def _coefficients(
    response: _Split,
    splits: list[_Split],
    rests: Floats,
    weights: Floats | None,
    prior: Floats | None,
    names: list[str],
) -> tuple[Floats, list[FitWarning]]:
    """The limit of backfitting: X'W(I - H)(y - Xb) = 0, with X centred and `rests` (I - H)X."""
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
