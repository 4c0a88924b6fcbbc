"""The rows of the benchmark for linear models, HATLINK, diagnostics and resampling."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import backfit as bf
import workloads
from dense_hatlink import dense_hatlink
from jobs import Job, matrix_of, smoother

SPLINE = bf.Spline(select="gcv")
KERNEL = bf.Kernel(bandwidth=0.02)
MATRIX = "x <- as.matrix(d[names(d) != 'y']); "


def linear(function: Any, **settings: Any) -> Callable[[Any, int], Any]:
    return lambda d, threads: function("y ~ .", d, threads=threads, **settings).fitted


def design(columns: dict[str, Any]) -> Any:
    return np.column_stack([np.ones(len(columns["y"])), matrix_of(columns)])


def spline_diagnostics(d: Any, threads: int) -> Any:
    fit = bf.smooth(d["x"], d["y"], SPLINE, threads=threads)
    fit.influence(), bf.jackknife(fit).interval()
    return fit.fitted


def lm_influence(d: Any, threads: int) -> Any:
    fit = bf.lm("y ~ .", d, threads=threads)
    fit.influence()
    return fit.fitted


def ols_influence(columns: dict[str, Any]) -> Callable[[], Any]:
    from statsmodels.regression.linear_model import OLS

    def run() -> Any:
        fit = OLS(columns["y"], x).fit()
        found = fit.get_influence()
        # Its externally studentized residuals refit once for each row, so they are left out.
        return fit.fittedvalues, found.cooks_distance, found.dffits_internal

    x = design(columns)
    return lambda: run()[0]


def rlm(columns: dict[str, Any]) -> Callable[[], Any]:
    from statsmodels.robust.robust_linear_model import RLM

    x = design(columns)
    return lambda: RLM(columns["y"], x).fit().fittedvalues


def huber_bootstrap(d: Any, threads: int) -> Any:
    fit = bf.robust("y ~ .", d, threads=threads)
    bf.bootstrap(fit, threads=threads).interval()
    return fit.fitted


def rlm_loop(columns: dict[str, Any]) -> Callable[[], Any]:
    from statsmodels.robust.robust_linear_model import RLM

    def run() -> Any:
        for rows in np.random.default_rng(0).integers(0, len(y), (1000, len(y))):
            RLM(y[rows], x[rows]).fit()
        return RLM(y, x).fit().fittedvalues

    x, y = design(columns), columns["y"]
    return run


def leaps(count: int) -> dict[str, str]:
    search = f"s <- summary(regsubsets(x, d$y, nvmax={count}))"
    refit = "lm.fit(cbind(1, x)[, s$which[which.min(s$cp), ]], d$y)$fitted"
    return {"R leaps": f"library(leaps); {{{MATRIX}{search}; {refit}}}"}


five = partial(workloads.linear, count=5)

JOBS = [
    Job(
        "Spline with influence and jackknife band",
        10**6,
        workloads.scatter,
        spline_diagnostics,
        {"our fit alone": lambda columns: partial(smoother(SPLINE), columns, 2)},
        0.2,
    ),
    Job(
        "Linear with influence, 20 predictors",
        10**6,
        workloads.linear,
        lm_influence,
        {"statsmodels": ols_influence},
        5,
    ),
    Job(
        "Linear, Huber, 20 predictors",
        10**6,
        workloads.linear,
        linear(bf.robust),
        {"statsmodels": rlm},
        5,
    ),
    Job(
        "Linear, Huber, 1,000 resamples", 1000, five, huber_bootstrap, {"statsmodels": rlm_loop}, 20
    ),
    Job(
        "Linear, best subsets of 40, up to 12",
        1000,
        partial(workloads.linear, count=40, active=10),
        linear(bf.best_subsets, max_size=12),
        leaps(12),
        1,
    ),
    Job(
        "Linear, ridge by GCV, 20 predictors",
        10**5,
        workloads.linear,
        linear(bf.ridge),
        {
            "R lm.ridge": f"library(MASS); {{{MATRIX}"
            "r <- lm.ridge(y ~ ., d, lambda=10^seq(-2, 5, 0.25)); "
            "cbind(1, x) %*% coef(r)[which.min(r$GCV), ]}"
        },
        1,
    ),
    Job(
        "Linear, estimated weights, 5 predictors",
        10**6,
        five,
        linear(bf.wls, sd="fitted"),
        {
            "R lm.wfit": f"library(stats); {{{MATRIX}x <- cbind(1, x); a <- lm.fit(x, d$y); "
            "s <- lm.fit(cbind(1, a$fitted), abs(a$residuals))$fitted; "
            "lm.wfit(x, d$y, s^-2)$fitted}"
        },
        1,
    ),
    Job(
        "Linear, LAR, 5 predictors",
        10**5,
        five,
        linear(bf.robust, method="lar"),
        {"R quantreg": "library(quantreg); fitted(rq(y ~ ., data=d, method='fn'))"},
        1,
    ),
    Job(
        "Linear, LMS, 5 predictors",
        10**4,
        five,
        linear(bf.robust, method="lms"),
        {"R lqs": "library(MASS); lqs(y ~ ., d, method='lms', nsamp=3000)$fitted"},
        1,
    ),
    Job(
        "HATLINK, one regressor",
        10**6,
        workloads.scatter,
        linear(bf.hatlink),
        {"our kernel at bandwidth 0.02": lambda columns: partial(smoother(KERNEL), columns, 2)},
        0.067,
    ),
    Job(
        "HATLINK, three regressors",
        5000,
        partial(workloads.additive, terms=3),
        linear(bf.hatlink),
        {"dense numpy": lambda columns: partial(dense_hatlink, matrix_of(columns), columns["y"])},
        20,
    ),
]
