"""The whole procedure of a smoother: the choice of its parameter, the fit, and resistant refits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfit._data.warnings import ConvergenceWarning, FitWarning
from backfit._smoothers.base import Smoothed, Smoother
from backfit._smoothers.resistance import Influence, Resistance, Reweigher
from backfit._smoothers.sites import Scatter

_RETUNINGS = (3, 7, 11)  # the Huber steps after which the smoothness is chosen afresh
_SWAMPED = (
    "Huge outliers still swamp the robust fit near them. If they are codes for missing values, "
    "drop them; or use Spline(robust=True) or RunningMedian."
)


class Outcome(NamedTuple):
    """A finished fit."""

    smoother: Smoother  # with its parameter filled in
    data: Scatter  # under the final weights
    smoothed: Smoothed
    doubts: list[FitWarning]
    influence: Influence | None = None  # of a resistant fit
    has_converged: bool = True


def run_smoother(smoother: Smoother, data: Scatter, threads: int) -> Outcome:
    """Fit any smoother."""
    chosen, doubts = smoother._resolve(data, threads)
    rule = smoother._resistance
    if rule is None:
        outcome = Outcome(chosen, data, chosen._fit(data, threads), doubts)
    elif rule.is_huber:
        outcome = _huber(smoother, chosen, rule, data, threads)
    else:
        outcome = _bisquare(chosen, rule, data, threads)
        for _ in range(0 if smoother._is_fixed else 3):
            chosen, new_doubts = _retuned(smoother, outcome, data, threads)
            if chosen == outcome.smoother:
                break
            doubts = new_doubts
            outcome = _bisquare(chosen, rule, data, threads)
        outcome = outcome._replace(doubts=doubts + outcome.doubts)
    values = outcome.smoothed.curves.values
    if not np.isfinite(values.sum()):
        raise ValueError("The gaps in x or the weights span too many orders of magnitude.")
    return outcome._replace(doubts=outcome.doubts + outcome.smoother._doubts(outcome.smoothed))


def _retuned(
    smoother: Smoother, last: Outcome, data: Scatter, threads: int
) -> tuple[Smoother, list[FitWarning]]:
    """A df holds under the resistant weights; a criterion judges the pseudo-values."""
    if smoother.df is not None or last.influence is None:
        return smoother._resolve(last.data, threads)
    pseudo = last.influence.pseudo_values()
    return smoother._resolve(data.with_rows(pseudo, data.row_w, threads), threads)


def _bisquare(smoother: Smoother, rule: Resistance, data: Scatter, threads: int) -> Outcome:
    plain = smoother._bind(data.sites, data.w, data.w, threads)
    while True:
        reweigher = Reweigher(rule, data.row_y, data.row_w, threads)
        current, site_map, curves = data, plain, plain.smooth(data.y[None])
        for _ in range(rule.most_refits):
            weights = reweigher.next_weights(current.at_rows(curves.values[0], threads))
            if weights is None:
                break
            current = data.with_rows(data.row_y, weights, threads)
            site_map = plain.reweighted(current.w)
            curves = site_map.smooth(current.y[None])
        finer = site_map.refined(current, curves)
        if finer is None:
            fitted = current.at_rows(curves.values[0], threads)
            doubts = [FitWarning(_SWAMPED)] if reweigher.is_swamped(fitted) else []
            influence = reweigher.influence(fitted)
            return Outcome(smoother, current, Smoothed(site_map, curves), doubts, influence)
        plain = finer.reweighted(data.w)


def _huber(
    smoother: Smoother, chosen: Smoother, rule: Resistance, data: Scatter, threads: int
) -> Outcome:
    reweigher = Reweigher(rule, data.row_y, data.row_w, threads)
    current, doubts = data, list[FitWarning]()
    step = -1
    for _ in range(rule.most_refits):
        smoothed = chosen._fit(current, threads)
        fitted = current.at_rows(smoothed.curves.values[0], threads)
        last_cut, weights = reweigher.cut, reweigher.next_weights(fitted)
        # While huge outliers are being shed the scale collapses, and a choice would be premature.
        is_counted = step < 0 or reweigher.cut > last_cut / 10
        step += is_counted
        outcome = Outcome(chosen, current, smoothed, doubts, reweigher.influence(fitted))
        if weights is None:
            return outcome
        current = data.with_rows(data.row_y, weights, threads)
        is_due = smoother._is_automatic and is_counted and step in _RETUNINGS
        if smoother.df is not None or is_due:
            chosen, doubts = _retuned(smoother, outcome._replace(data=current), data, threads)
    text = f"The resistant fit did not converge in {rule.most_refits} refits. Smooth more."
    return outcome._replace(doubts=[*doubts, ConvergenceWarning(text)], has_converged=False)
