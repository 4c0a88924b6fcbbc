"""What a smoother is: frozen settings, which bind to sites and weights to give a linear map."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

from backfit._data.settings import check_choice, check_number
from backfit._data.types import Floats, inner
from backfit._data.warnings import BoundaryWarning, FitWarning
from backfit._inference.criteria import PRESS_RULES, Criterion, Scores, criterion_label, most_df
from backfit._smoothers.maps import Curves, SiteMap
from backfit._smoothers.metric import Metric
from backfit._smoothers.resistance import Resistance
from backfit._smoothers.sites import Scatter, Sites, distinct_up_to
from backfit._smoothers.tuning import Choice, Dial, Scorer, Search, match_df

EXACT_ROWS = 500

SELECTION_DOC = """df : float, optional
        The trace of the smoother matrix. Of discrete settings, the nearest is taken.
    select : {"gcv", "cv", "cp", "press", "press_star", "press_star2"}, optional
        The criterion that chooses the smoothness, if that is not given; by default GCV. The last
        three are those of `hatlink`."""


class Smoothed(NamedTuple):
    """A smooth of the data. If it is not linear, the map stands in for it in inference."""

    site_map: SiteMap
    curves: Curves  # of y less its centre


class Smoother(ABC):
    """The base of the smoothers' settings."""

    df: float | None
    select: str | None

    _criteria: ClassVar[tuple[str, ...]] = ("gcv", "cv", "cp")  # the first is the default

    @property
    @abstractmethod
    def _parameter(self) -> str:
        """The name of its own smoothing parameter."""

    @property
    @abstractmethod
    def _keeps_lines(self) -> bool: ...

    @property
    def _keeps_constants(self) -> bool:
        return True

    @property
    def _is_penalized(self) -> bool:
        """Whether it is penalized least squares, so that WS is symmetric."""
        return False

    @property
    def _is_linear(self) -> bool:
        """Whether `_fit` just applies the map. Resistant refits are a matter apart."""
        return True

    @property
    def _resistance(self) -> Resistance | None:
        return None

    @property
    def _is_median(self) -> bool:
        """Whether it is a running median, alone or twiced."""
        return self._needs_least_squares and not self._is_linear

    @property
    def _needs_least_squares(self) -> bool:
        """Whether it would misread the working response of another family."""
        return self._resistance is not None

    @property
    def _takes_several(self) -> bool:
        """Whether it smooths on several predictors. It then has the setting `standardize`."""
        return False

    @property
    def _is_like_spline(self) -> bool:
        """Whether the df that suits a cubic spline suits it too."""
        return False

    @property
    def _sizes_itself(self) -> bool:
        """Whether it passes over the criterion of a model that it is a term of."""
        return False

    @property
    def _passes(self) -> int:
        """How many times it smooths."""
        return 1

    @property
    def _merges_ties(self) -> bool:
        return True

    @property
    def _value(self) -> Any:
        return getattr(self, self._parameter)

    @property
    def _is_automatic(self) -> bool:
        return self.df is None and self._value is None

    @property
    def _is_fixed(self) -> bool:
        return self._value is not None

    @property
    def _least_sites(self) -> float:
        """The distinct points that these settings cannot do without."""
        return self.df or 1

    @abstractmethod
    def _dial(self, data: Scatter, threads: int) -> Dial:
        """The values that the parameter can take on these data."""

    @abstractmethod
    def _bind(self, sites: Sites, w: Floats, prior: Floats, threads: int) -> SiteMap:
        """The map under the weights `w`. Windows are laid out by the `prior` weights."""

    def _find_sites(self, x: Floats, threads: int, may_bin: bool) -> Sites:
        return Sites.find(x, threads, self._merges_ties)

    def _sites(self, x: Floats, threads: int, is_exact: bool) -> Sites:
        """The sites for these complete rows."""
        may_bin = len(x) > EXACT_ROWS and not is_exact
        sites = self._find_sites(x, threads, may_bin)
        sites.may_bin = may_bin
        if x.ndim == 2:
            sites.metric = Metric.learn(x, self._standardize)
        return sites

    @property
    def _standardize(self) -> str | None:
        return getattr(self, "standardize", None)

    def _collapse(self, sites: Sites, y: Floats, w: Floats | None, threads: int) -> Scatter:
        data = sites.collapse(y, w, threads)
        return data if self._keeps_constants else data.uncentred()

    def _doubts(self, fit: Smoothed) -> list[FitWarning]:
        return [FitWarning(fit.site_map.doubt)] if fit.site_map.doubt else []

    def _fit(self, data: Scatter, threads: int) -> Smoothed:
        """The smooth, once the parameter is fixed."""
        site_map = self._bind(data.sites, data.w, data.w, threads)
        curves = site_map.smooth(data.y[None])
        while finer := site_map.refined(data, curves):
            site_map, curves = finer, finer.smooth(data.y[None])
        return Smoothed(site_map, curves)

    def _score(self, data: Scatter, with_press: bool, threads: int) -> Scores:
        return self._bind(data.sites, data.w, data.w, threads).score(data, with_press)

    def _press(self, data: Scatter, fit: Smoothed, threads: int) -> float:
        site_map = fit.site_map
        return data.press(fit.curves.values[0], site_map.reach, site_map.deleted(data.y))

    def _dispersion(self, errors: Floats, w: Floats) -> float | None:
        """The scale for the stand-in map's standard errors, if it is not the error variance."""
        return None

    def _nearest_df(self, data: Scatter, df: float, threads: int) -> Choice:
        def trace(value: Any) -> float:
            site_map = self._with_parameter(value)._bind(data.sites, data.w, data.w, threads)
            return inner(data.w, site_map.rough_reach())

        return match_df(self._dial(data, threads), trace, df)

    def _matching_df(self, data: Scatter, df: float, threads: int) -> Self:
        """These settings, with the parameter that gives the trace `df`."""
        choice = self._nearest_df(data, df, threads)
        if choice.is_at_bound and df == self.df:
            raise ValueError(
                f"{self!r} cannot be had on these data: the nearest df is {choice.df:.4g}."
            )
        return self._with_parameter(choice.value)

    def _minimizing(self, data: Scatter, criterion: Criterion, threads: int) -> tuple[Self, bool]:
        """These settings with the best parameter, and whether that lies at the search's bound."""
        choice = self._search(
            self._dial(data, threads), data, criterion, len(data.w), threads
        ).choice()
        return self._with_parameter(choice.value), choice.is_at_bound

    def _search(
        self, dial: Dial, data: Scatter, criterion: Criterion, full_df: float, threads: int
    ) -> Search:
        return Search(dial, self._scorer(data, criterion.name == "cv", threads), criterion, full_df)

    def _scorer(self, data: Scatter, with_press: bool, threads: int) -> Scorer:
        return lambda value: self._with_parameter(value)._score(data, with_press, threads)

    def _check_settings(self, *others: str) -> None:
        """`others` are further settings that fix the smoothness."""
        names = dict.fromkeys((self._parameter, *others, "df", "select"))
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"{type(self).__name__} takes only one of {' and '.join(given)}.")
        if self.df is not None:
            check_number("df", self.df, 2 if self._keeps_lines else 1)
        if self.select is not None:
            self._check_select()

    def _check_select(self) -> None:
        check_choice(
            "select", self.select, (*self._criteria, *(PRESS_RULES if self._is_linear else ()))
        )

    def _check_predictors(self, x: Floats, label: str) -> None:
        """Refuse more predictors, or fewer distinct values, than these settings allow."""
        if x.ndim == 2 and not self._takes_several:
            raise ValueError(
                f"{label} takes one predictor, not {x.shape[1]}. For several, use Loess, Kernel, "
                "NearestNeighbors, ThinPlate or Kriging, or add up terms with gam."
            )
        if self._least_sites > 1:
            check_enough_sites(label, self._least_sites, distinct_up_to(x, self._least_sites))

    def _replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def _with_parameter(self, value: Any) -> Self:
        return self._replace(**{self._parameter: value, "df": None, "select": None})

    def _resolve(self, data: Scatter, threads: int) -> tuple[Self, list[FitWarning]]:
        """These settings with the parameter filled in, and any doubts about it."""
        if self.df is not None:
            return self._matching_df(data, self.df, threads), []
        if not self._is_automatic:
            return self, []
        data = data.without_ends() if self._select in PRESS_RULES else data
        return self._choose(data, self._criterion(data, self._select, threads), threads)

    @property
    def _select(self) -> str:
        return self.select or self._criteria[0]

    def _criterion(self, data: Scatter, name: str, threads: int) -> Criterion:
        if name in PRESS_RULES:
            return self._press_criterion(data, name, threads)
        criterion = data.criterion(name)
        if name != "cp":
            return criterion
        return criterion._replace(sigma2=self._rough_variance(data, threads))

    def _press_criterion(self, data: Scatter, rule: str, threads: int) -> Criterion:
        criterion = data.criterion("cv")._replace(rule=rule)
        if rule != "press_star2":
            return criterion
        dial, dims = self._dial(data, threads), data.sites.x[0].size
        widest = self._with_parameter(dial.value(dial.scan[0]))._score(data, False, threads)
        factor = max(criterion.size - 1 - dims * (dims > 1), 0)
        return criterion._replace(widest=(max(float(widest.rss[0]), criterion.rounding), factor))

    def _choose(
        self, data: Scatter, criterion: Criterion, threads: int
    ) -> tuple[Self, list[FitWarning]]:
        chosen, is_at_bound = self._minimizing(data, criterion, threads)
        text = (
            f"The search by {criterion_label(criterion.rule or criterion.name)} ended at its "
            "bound, where the fit nearly interpolates. The data may have little noise, or "
            "correlated errors; give df= to choose yourself."
        )
        return chosen, [BoundaryWarning(text)] if is_at_bound else []

    def _rough_variance(self, data: Scatter, threads: int) -> float:
        """For Cp: sigma^2 from a fit with 2 more than twice the df that GCV picks."""
        criterion = data.criterion("gcv")
        by_gcv = self._minimizing(data, criterion, threads)[0]
        df = 2 * by_gcv._bind(data.sites, data.w, data.w, threads).trace() + 2
        n = criterion.size
        rough = by_gcv._matching_df(data, min(df, most_df(n), len(data.w)), threads)
        site_map = rough._bind(data.sites, data.w, data.w, threads)
        rss = data.rss(site_map.smooth(data.y[None]).values[0])
        df_err = n - inner(data.w, 2 * site_map.reach - site_map.variance(None, "frequentist"))
        return max(rss, criterion.rounding) / max(df_err, 1e-8)

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={value:g}" if isinstance(value, float) else f"{field.name}={value!r}"
            for field in dataclasses.fields(self)  # type: ignore[arg-type]
            if field.kw_only and (value := getattr(self, field.name)) != field.default
        ]
        return f"{type(self).__name__}({', '.join([*self._leading_arguments(), *shown])})"

    def _leading_arguments(self) -> list[str]:
        return []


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
        hint = " Wrap a function of your own in bf.Custom." if callable(smoother) else ""
        raise TypeError(
            f"smoother must be an object such as bf.Spline(df=5), not {smoother!r}."
            + ("" if isinstance(smoother, type) else hint)
        )
    return smoother
