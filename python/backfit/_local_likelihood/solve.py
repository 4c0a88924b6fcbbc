"""The whole procedure of local likelihood: the choice of windows, and the fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from backfit._data.settings import check_choice, thread_count
from backfit._data.warnings import BoundaryWarning, FitWarning, SeparationWarning
from backfit._families.distribution import (
    Distribution,
)
from backfit._local_likelihood.scoring import (
    LocalSolution,
    choose_window,
    fit_closely,
)
from backfit._smoothers.base import Smoothed
from backfit._smoothers.maps import Curves
from backfit._smoothers.procedure import Outcome
from backfit._smoothers.scatterplot import Scatterplot
from backfit._smoothers.smoothed import SmoothState


def solve_locally(
    plot: Scatterplot, asked: Any, distribution: Distribution, is_exact: bool, threads: int | None
) -> LocalState:
    """Choose the windows if they are not given, and fit."""
    observed, smoother, count = plot.observed, asked, thread_count(threads)
    sites = smoother._sites(plot.x, count, is_exact)
    data, select, doubts = (
        sites.collapse(observed.y, observed.weights, count),
        None,
        observed.doubts,
    )
    if smoother._is_automatic:
        select = smoother.select or ("gcv" if distribution.dispersion is None else "cp")
        check_choice("select", select, smoother._criteria)
        choice = choose_window(smoother, data, distribution, select, count)
        smoother = smoother._with_parameter(choice.value)
        if choice.is_at_bound:
            doubts += (
                BoundaryWarning("The search ended at the narrowest window that can be fitted."),
            )
    smoother = smoother._resolve(data, count)[0]
    solution = fit_closely(smoother, data, distribution, count)
    surface = solution.surface
    doubts += tuple(separation_doubts(surface.failures))
    doubts += (FitWarning(surface.site_map.doubt),) if surface.site_map.doubt else ()
    smoothed = Smoothed(
        surface.site_map.reweighted(solution.data.w), Curves(surface.at_sites[None], surface.means)
    )
    outcome = Outcome(smoother, solution.data, smoothed, [], None, not surface.failures)
    common = (
        observed._replace(doubts=doubts),
        outcome,
        select,
        plot.idle_x,
        plot.predictors,
        plot.response,
        threads,
    )
    return LocalState(*common, asked, is_exact, distribution, solution)


def separation_doubts(failures: int) -> list[FitWarning]:
    """For so many windows whose likelihood has no maximum."""
    text = (
        f"The likelihood has no maximum in {failures} of the windows, where the fitted means run "
        "to the edge of their range and standard errors mean nothing. Use wider windows."
    )
    return [SeparationWarning(text)] if failures else []


@dataclass(frozen=True)
class LocalState(SmoothState):
    """All that the fit holds."""

    family: Distribution
    solution: LocalSolution
