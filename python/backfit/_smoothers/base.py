"""What a smoother is: frozen settings, which bind to sites and weights to give a linear map."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

from backfit import _core
from backfit._data.settings import check_choice, check_number
from backfit._data.types import Floats, inner
from backfit._data.warnings import BoundaryWarning, FitWarning
from backfit._inference.criteria import Criterion, most_df
from backfit._smoothers.sites import Scatter, Sites


class Curves(NamedTuple):
    """Smooths at the sites, one in each row."""

    values: Floats
    slopes: Floats


class SiteMap(ABC):
    """A smoother bound to sites and weights. It maps the mean response at each site to the fit."""

    def __init__(self, x: Floats, w: Floats, threads: int) -> None:
        self.x, self.w, self.threads = x, w, threads

    @abstractmethod
    def smooth(self, y: Floats) -> tuple[Curves, Floats]:
        """The smooth of each row of `y`, and each site's reach: its leverage over its weight."""

    @abstractmethod
    def transposed(self, v: Floats) -> Floats:
        """S' v."""

    @abstractmethod
    def rows(self, at: Floats) -> Floats:
        """The weights on the sites of the prediction at each point."""

    @abstractmethod
    def variance(self, at: Floats | None, method: str, derivative: int = 0) -> Floats:
        """The variance over sigma^2, at the points or at the sites."""

    def derivative(self, y: Floats, at: Floats, order: int) -> Floats:
        """A derivative of the smooth of `y`."""
        raise ValueError("derivative= is for splines; this smoother's fit has no derivative.")

    def trace(self) -> float:
        """The trace of S."""
        return inner(self.w, self.smooth(self.w[None])[1])


class Smoother(ABC):
    """The base of the smoothers' settings."""

    df: float | None
    select: str | None

    _parameter: ClassVar[str]  # the name of its own smoothing parameter
    _criteria: ClassVar[tuple[str, ...]]  # the first is the default
    _keeps_lines: ClassVar[bool]
    _is_penalized: ClassVar[bool] = False

    @property
    def _merges_ties(self) -> bool:
        return True

    @property
    def _is_automatic(self) -> bool:
        return self.df is None and getattr(self, self._parameter) is None

    @abstractmethod
    def _matching_df(self, data: Scatter, df: float, threads: int) -> Self:
        """These settings, with the parameter that gives the trace `df`."""

    @abstractmethod
    def _minimizing(self, data: Scatter, criterion: Criterion, threads: int) -> tuple[Self, bool]:
        """These settings with the best parameter, and whether that lies at the search's bound."""

    @abstractmethod
    def _bind(self, sites: Sites, w: Floats, prior: Floats, threads: int) -> SiteMap:
        """The map under the weights `w`. Windows are laid out by the `prior` weights."""

    @abstractmethod
    def _evaluate(self, x: Floats, curves: Curves, at: Floats, threads: int) -> Floats:
        """Curves with the sites `x`, at other points."""

    @abstractmethod
    def _plan(
        self, x: Floats, w: Floats | None, df_rule: str, threads: int
    ) -> tuple[Self, _core.SmootherPlan]:
        """The settings as far as they can be fixed before backfitting, and the core's recipe."""

    def _press(self, data: Scatter, threads: int) -> float | None:
        """PRESS, if the smoother has a more accurate way to it than through the leverages."""
        return None

    def _check_settings(self) -> None:
        given = [n for n in (self._parameter, "df", "select") if getattr(self, n) is not None]
        if len(given) > 1:
            raise ValueError(f"{type(self).__name__} takes only one of {' and '.join(given)}.")
        if self.df is not None:
            check_number("df", self.df, 2 if self._keeps_lines else 1)
        if self.select is not None:
            check_choice("select", self.select, self._criteria)

    def _with_parameter(self, value: float) -> Self:
        changes = {self._parameter: value, "df": None, "select": None}
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def _resolve(self, data: Scatter, threads: int) -> tuple[Self, list[FitWarning]]:
        """These settings with the parameter filled in, and any doubts about it."""
        if self.df is not None:
            check_enough_sites(repr(self), self.df, len(data.w))
            return self._matching_df(data, self.df, threads), []
        if not self._is_automatic:
            return self, []
        name = self.select or self._criteria[0]
        criterion = data.criterion(name)
        if name == "cp":
            criterion = criterion._replace(sigma2=self._rough_variance(data, threads))
        chosen, is_at_bound = self._minimizing(data, criterion, threads)
        text = (
            f"The search by {name.upper()} ended at its bound, where the fit nearly interpolates. "
            "The data may have little noise, or correlated errors; give df= to choose yourself."
        )
        return chosen, [BoundaryWarning(text)] if is_at_bound else []

    def _rough_variance(self, data: Scatter, threads: int) -> float:
        """For Cp: sigma^2 from a fit with 2 more than twice the df that GCV picks."""
        by_gcv = self._minimizing(data, data.criterion("gcv"), threads)[0]
        df = 2 * by_gcv._bind(data.sites, data.w, data.w, threads).trace() + 2
        n = data.criterion("cp").size
        rough = self._matching_df(data, min(df, most_df(n), len(data.w)), threads)
        site_map = rough._bind(data.sites, data.w, data.w, threads)
        curves, reach = site_map.smooth(data.y[None])
        errors = data.y - curves.values[0]
        df_err = n - inner(data.w, 2 * reach - site_map.variance(None, "frequentist"))
        rss = inner(data.w * errors, errors) + data.within
        return max(rss, data.criterion("cp").rounding) / max(df_err, 1e-8)

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={value:g}" if isinstance(value, float) else f"{field.name}={value!r}"
            for field in dataclasses.fields(self)  # type: ignore[arg-type]
            if (value := getattr(self, field.name)) != field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


def check_enough_sites(label: str, trace: float, sites: int) -> None:
    """Refuse a trace above the number of distinct values."""
    if trace > sites + 1e-9:
        raise ValueError(
            f"{label} needs at least {-int(-trace // 1)} distinct values of its predictor, but "
            f"there are {sites}. Ask for fewer degrees of freedom."
        )


def check_smoother(smoother: object) -> Smoother:
    """Return `smoother` if it is one."""
    if not isinstance(smoother, Smoother):
        raise TypeError(f"smoother must be an object such as bf.Spline(df=5), not {smoother!r}.")
    return smoother
