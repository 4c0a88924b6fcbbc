"""Kernel smoothers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backfit._data.settings import check_choice, check_count, check_flag, check_number
from backfit._data.warnings import FitWarning
from backfit._smoothers.base import SELECTION_DOC, Smoothed
from backfit._smoothers.fineness import is_quick_by_pairs
from backfit._smoothers.local import KERNELS, LocalRule
from backfit._smoothers.metric import STANDARDIZE_DOC, as_matrix, check_standardize, scaled
from backfit._smoothers.pairs import PairScores
from backfit._smoothers.sites import Scatter
from backfit._smoothers.tuning import Dial, Scorer, log_dial
from backfit._smoothers.windowed import ROBUST_DOC, Windowed, check_robust, span_rule


@dataclass(frozen=True, kw_only=True, repr=False)
class Kernel(Windowed):
    __doc__ = f"""A local mean, line or quadratic under kernel weights, in any predictors.

    An empty window takes the mean of the nearest rows, and a window that does not determine the
    polynomial fits one with fewer terms. Give at most one of `bandwidth`, `span`, `df`, `select`.

    Parameters
    ----------
    bandwidth : float, optional
        The standard deviation of a Gaussian kernel, the half-width of a compact one, or the
        distance at which Butler's halves. With several predictors it is in standardized units.
    span : float, optional
        In place of `bandwidth`: at each point, use the distance to its ``span * n``-th nearest row.
    {SELECTION_DOC}
    kernel : str, default "gaussian"
        With u the distance over the bandwidth: "gaussian"; "butler", ``1 / (1 + u**2)``; or, up to
        u = 1, "epanechnikov", "tricube", "box" or "minimum_variance", ``3 - 5 * u**2``.
    degree : {{0, 1, 2}}, default 0
        0 is the Nadaraya-Watson mean. 1 removes its bias at the ends and under uneven x.
    nearest : bool, default False
        Let `df` or `select` find a `span`, and not a `bandwidth`.
    weighting : {{"least_squares", "priestley_chao", "gasser_muller"}}, default "least_squares"
        The last two weigh each distinct x by its spacing, in one predictor and with degree 0:
        by the gap to the next times the kernel's density, or by the kernel's integral between the
        midpoints, over its integral across the data. `weights` then only average ties.
    {ROBUST_DOC}
    {STANDARDIZE_DOC}
    """

    bandwidth: float | None = None
    span: float | None = None
    df: float | None = None
    select: str | None = None
    kernel: str = "gaussian"
    degree: int = 0
    nearest: bool = False
    weighting: str = "least_squares"
    robust: int = 0
    standardize: str | None = "sd"

    def __post_init__(self) -> None:
        check_choice("kernel", self.kernel, KERNELS)
        object.__setattr__(self, "degree", check_count("degree", self.degree, 0, 2))
        check_choice(
            "weighting", self.weighting, ("least_squares", "priestley_chao", "gasser_muller")
        )
        check_robust(self.robust)
        check_standardize(self.standardize)
        if check_flag("nearest", self.nearest) and self.bandwidth is not None:
            raise ValueError("nearest=True goes with span, df or select, and not with bandwidth.")
        self._check_settings("bandwidth", "span")
        if self.bandwidth is not None:
            check_number("bandwidth", self.bandwidth, 1e-100, 1e100, bounds="[]")
        if self.span is not None:
            check_number("span", self.span, 0, 1e6, bounds="(]")
        if self._is_by_spacing and (self.degree or self.robust or self._parameter == "span"):
            raise ValueError(
                f"weighting={self.weighting!r} takes one bandwidth, degree 0 and no robust refits."
            )

    @property
    def _parameter(self) -> str:
        return "span" if self.nearest or self.span is not None else "bandwidth"

    @property
    def _is_by_spacing(self) -> bool:
        return self.weighting != "least_squares"

    @property
    def _keeps_lines(self) -> bool:
        return self.degree > 0

    @property
    def _keeps_constants(self) -> bool:
        return self.weighting != "priestley_chao"

    @property
    def _takes_several(self) -> bool:
        return not self._is_by_spacing

    @property
    def _is_like_spline(self) -> bool:
        return self.degree == 1

    def _doubts(self, fit: Smoothed) -> list[FitWarning]:
        site_map, doubts = fit.site_map, super()._doubts(fit)
        if self.kernel != "minimum_variance" or self._is_by_spacing:
            return doubts
        if (
            site_map.variance(None, "frequentist") * np.minimum(site_map.w, site_map.w.mean())
        ).max() < 4:
            return doubts
        text = (
            "The negative weights of the minimum-variance kernel nearly cancel in some windows, "
            "where the fit is noisier than the data. Use degree 0, or another kernel."
        )
        return [*doubts, FitWarning(text)]

    def _rule(self, count: float, dims: int) -> LocalRule:
        if self.span is not None:
            return span_rule(self.kernel, self.degree, self.span, count, dims)
        assert self.bandwidth is not None
        return LocalRule(self.kernel, self.weighting, self.degree, self.bandwidth)

    def _scorer(self, data: Scatter, with_press: bool, threads: int) -> Scorer:
        sites, (size, dims) = data.sites, as_matrix(data.sites.x).shape
        rule = LocalRule(self.kernel, self.weighting, self.degree, 1.0, 1 if self.nearest else None)
        if not is_quick_by_pairs(rule, size if sites.may_bin else 0, dims):
            return super()._scorer(data, with_press, threads)
        exact = self._with_parameter(1.0)._exact_map(sites, data.w, data.w, threads)
        return PairScores(exact, data, with_press)

    def _dial(self, data: Scatter, threads: int) -> Dial:
        if self._parameter == "span":
            return self._span_dial(data)
        columns = as_matrix(scaled(data.sites.x, data.sites.metric)).T
        extent = float(np.linalg.norm([np.ptp(column) for column in columns])) or 1.0
        least = 1e-15 * extent
        if len(data.w) < 50_000:  # Ties among unsorted rows hide the end of the scan otherwise.
            gaps = np.diff(np.sort(columns, axis=1))
            least = max(float(gaps[gaps > 0].min(initial=extent)) / 8, least)
        has_step = self.kernel in ("box", "minimum_variance") and self.weighting != "gasser_muller"
        step = 0.1 if has_step and len(data.w) <= 1000 else 0.3
        dial = log_dial(3 * extent, least, step, not has_step)
        is_costly = self.kernel == "butler" or self._is_by_spacing  # when the window is narrow
        return dial._replace(far_df=150) if is_costly else dial
