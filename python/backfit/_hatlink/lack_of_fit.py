"""The F statistics of a mixed fit, and their null laws by simulation."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from backfit._data.settings import check_count, check_flag, check_number, check_seed, thread_count
from backfit._data.types import Floats, inner, weighted_mean
from backfit._hatlink.procedure import Link
from backfit._hatlink.regressors import values_of
from backfit._inference.criteria import ratio
from backfit._inference.distributions import f_tail
from backfit._inference.resampling import mapper
from backfit._report.extras import progress_counter
from backfit._report.table import Table
from backfit._smoothers.sites import Sites

_ROUNDING = 1e-9


class Test(NamedTuple):
    """A statistic, and the F law that it roughly follows."""

    statistic: float
    df: float = math.nan
    df_err: float = math.nan
    least_df: float = 0  # 1 for the two-stage rule

    @classmethod
    def of(cls, drop: float, df: float, rss: float, df_err: float, least_df: float = 0) -> Test:
        """A chosen fit can gain much with a sliver of df, so the divisor is `least_df` or more."""
        if max(df, least_df) <= _ROUNDING or drop <= 0:
            return cls(0.0, df, df_err, least_df)
        statistic = (
            ratio(drop * df_err, max(df, least_df) * rss) if df_err > _ROUNDING else math.nan
        )
        return cls(float(statistic), df, df_err, least_df)

    @property
    def p_value(self) -> float:
        if self.df < self.least_df - _ROUNDING or (self.statistic == 0 and not math.isnan(self.df)):
            return 1.0
        return f_tail(self.statistic, self.df, self.df_err)

    def counted_in_full(self) -> Test:
        """With `least_df` as its df, if that falls short."""
        return self._replace(df=max(self.df, self.least_df))

    def columns(self) -> dict[str, float]:
        return {"statistic": self[0], "df": self[1], "df_err": self[2], "p_value": self.p_value}


def rss_of(link: Link) -> float:
    """The weighted sum of squared residuals."""
    errors = link.errors
    return inner(link.parts.w * errors, errors)


def overall(link: Link) -> Test:
    """Against a constant."""
    parts, rss = link.parts, rss_of(link)
    spread, df = _about_mean(link), parts.df(link.mix)
    return Test.of(
        inner(parts.w * spread, spread) - rss, df - 1, rss, parts.n - df, link.settings.is_chosen
    )


def f_star(link: Link) -> Test:
    """The drop in the sum of squares."""
    parts, rss = link.parts, rss_of(link)
    drop, df = 0 if parts.is_exact else parts.rss - rss, parts.df(link.mix)
    return Test.of(drop, df - parts.p, rss, parts.n - df, link.settings.is_chosen)


def f_star2(link: Link) -> Test:
    """The distance between the mixed fit and least squares."""
    parts, mix = link.parts, link.mix
    apart = 0 if parts.is_exact else mix**2 * inner(parts.w * parts.gap, parts.gap)
    return Test.of(
        apart, mix**2 * parts.gap_df, rss_of(link), parts.df_err(mix), link.settings.is_chosen
    )


def pure_error(link: Link) -> Test | None:
    """The classical test, if there are replicates and more locations than coefficients."""
    parts = link.parts
    columns = [values_of(encoder, parts.data.points) * 1.0 for encoder in link.regressors.raw]
    if not columns:
        return None
    sites = Sites.find(columns[0] if len(columns) == 1 else np.column_stack(columns), 1)
    if not parts.p < len(sites.x) < parts.n:
        return None
    within = sites.collapse(parts.errors, parts.data.w, 1).within
    drop = 0 if parts.is_exact else parts.rss - within
    return Test.of(drop, len(sites.x) - parts.p, within, parts.n - len(sites.x))


class Simulation(NamedTuple):
    """Checked settings."""

    runs: int
    level: float
    seed: int | None
    threads: int
    progress: bool

    @classmethod
    def of(
        cls, runs: int, level: float, seed: int | None, threads: int | None, progress: bool
    ) -> Simulation:
        return cls(
            check_count("runs", runs, 0, 10**6),
            check_number("level", level, 0, 1, bounds="()"),
            check_seed(seed),
            thread_count(threads),
            check_flag("progress", progress),
        )

    def compare(
        self, link: Link, errors: Floats, df: float, statistics: Callable[[Link], list[float]]
    ) -> Floats:
        """Each statistic's p-value and critical value, under a null that leaves these errors."""
        own, parts = np.array(statistics(link)), link.parts
        if not self.runs or df <= 0:
            return np.full((len(own), 2), np.nan)
        if parts.is_exact and not own.any():  # There is no noise to draw, and nothing to exceed.
            return np.tile([1.0, 0.0], (len(own), 1))
        mean = parts.data.observed.y - errors
        sd = np.sqrt(inner(parts.w * errors, errors) / df / parts.w)
        seeds = np.random.default_rng(self.seed).integers(2**63, size=self.runs).tolist()
        with (
            progress_counter(self.progress, "Simulation", "runs") as advance,
            mapper(self.threads, parts.n) as map_all,
        ):

            def run(seed: int) -> list[float]:
                noise = np.random.default_rng(seed).standard_normal(parts.n)
                found = statistics(link.again(None, mean + sd * noise))
                if advance:
                    advance()
                return found

            null = np.array(map_all(run, seeds))
        # The statistics have atoms, so ties count as exceeding. So does an undefined one.
        above = np.sum(~(null < own - _ROUNDING * np.minimum(own, 1e100)), axis=0)
        critical = np.quantile(null, self.level, axis=0, method="higher")
        return np.column_stack([(1 + above) / (1 + self.runs), critical])


def lack_of_fit_table(link: Link, simulation: Simulation) -> Table:
    """The null is the fitted parametric model."""
    parts, has_mix = link.parts, isinstance(link.settings.mix, str)
    tests = {"F*": f_star(link), "F**": f_star2(link)}
    tests |= {"mix": Test(link.mix)} if has_mix else {}

    def statistics(own: Link) -> list[float]:
        return [f_star(own).statistic, f_star2(own).statistic, own.mix][: len(tests)]

    simulated = simulation.compare(link, parts.errors, parts.n - parts.p, statistics)
    if (classical := pure_error(link)) is not None:
        tests["pure error"] = classical
        simulated = np.vstack([simulated, [np.nan, np.nan]])
    return _table(tests, simulated, "Lack of fit")


def overall_table(link: Link, simulation: Simulation) -> Table:
    """The null is a constant."""
    simulated = simulation.compare(
        link, _about_mean(link), link.parts.n - 1, lambda own: [overall(own).statistic]
    )
    return _table(
        {"overall F": overall(link).counted_in_full()}, simulated, "Test against a constant"
    )


def _about_mean(link: Link) -> Floats:
    data = link.parts.data
    spread = data.y - data.y[0]
    return np.asarray(spread - weighted_mean(spread, data.w))


def _table(tests: dict[str, Test], simulated: Floats, title: str) -> Table:
    rows = [test.columns() for test in tests.values()]
    columns = {
        "test": list(tests),
        **{key: [row[key] for row in rows] for key in rows[0]},
        "p_simulated": simulated[:, 0],
        "critical": simulated[:, 1],
    }
    return Table(columns, title)
