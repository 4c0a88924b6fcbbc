"""The rows of the benchmark for other likelihoods, resistant fits and estimated links."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import backfit as bf
import workloads
from jobs import Job, formula, model

NAMES = [f"x{j}" for j in range(5)]


def with_response(draw: Callable[[Any, Any], dict[str, Any]]) -> Callable[[int], workloads.Data]:
    """The first five additive curves, and columns drawn given their sum."""

    def workload(n: int) -> workloads.Data:
        columns, eta = workloads.additive(n, terms=5)
        drawn = draw(np.random.default_rng(2), eta)
        return columns | {name: 1.0 * values for name, values in drawn.items()}, eta

    return workload


def survival(rng: Any, eta: Any) -> dict[str, Any]:
    time, censoring = rng.exponential(np.exp(-eta)), rng.exponential(3, len(eta))
    return {"y": np.minimum(time, censoring), "event": time <= censoring}


def sets(rng: Any, eta: Any) -> dict[str, Any]:
    noisy = (eta + rng.gumbel(size=len(eta))).reshape(-1, 4)
    return {"y": (noisy == noisy.max(axis=1)[:, None]).ravel(), "set": np.arange(len(eta)) // 4}


def classes(rng: Any, eta: Any) -> dict[str, Any]:
    return {"y": 1 + np.digitize(eta + rng.logistic(size=len(eta)), [-1, 0, 1])}


def long_tails(rng: Any, eta: Any) -> dict[str, Any]:
    return {"y": eta + rng.standard_t(3, len(eta))}


def ours(function: Any, **settings: Any) -> Callable[[Any, int], Any]:
    def run(data: Any, threads: int) -> Any:
        eta = function(formula("s({})", NAMES), data, threads=threads, **settings).linear_predictor
        return eta - eta.mean()

    return run


def centred(library: str, call: str) -> str:
    return f"library({library}); {{e <- {call}$linear.predictors; e - mean(e)}}"


def mgcv(function: str, settings: str) -> dict[str, str]:
    text = formula('s({}, bs="cr", k=20)', NAMES)
    return {f"R {function}": centred("mgcv", f"{function}({text}, {settings}, data=d)")}


def coxph(response: str, more: str = "") -> dict[str, str]:
    text = formula("pspline({}, df=8)", NAMES, response) + more
    return {"R coxph": centred("survival", f"coxph({text}, data=d, ties='breslow')")}


cox = partial(Job, workload=with_response(survival), ours=ours(bf.cox, event="event"))

JOBS = [
    cox(
        "Cox, five automatic terms",
        10**4,
        peers=mgcv("gam", "family=cox.ph(), weights=event"),
        must=20,
    ),
    cox("Cox, five automatic terms", 10**5, peers=coxph("Surv(y, event)"), must=20),
    cox("Cox, five automatic terms", 10**6, peers={}, must=None),
    Job(
        "Matched sets of four, five automatic terms",
        10**5,
        with_response(sets),
        ours(bf.matched, sets="set"),
        coxph("Surv(1 + 0 * y, y)", " + strata(set)"),
        1,
    ),
    Job(
        "Ordinal, five automatic terms",
        10**4,
        with_response(classes),
        ours(bf.ordinal),
        mgcv("gam", "family=ocat(R=4)"),
        1,
    ),
    Job(
        "Resistant additive, five automatic terms",
        10**5,
        with_response(long_tails),
        model(formula("s({})", NAMES), robust=True),
        mgcv("bam", "family=scat(), discrete=TRUE, nthreads=2"),
        1,
    ),
]
