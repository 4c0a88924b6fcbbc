"""The rows of the benchmark. A new method adds one entry to JOBS."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import backfit as bf
import workloads


class Job(NamedTuple):
    name: str
    n: int
    workload: Callable[[int], workloads.Data]
    ours: Callable[[Any, int], Any]  # (data, threads) to the fit on the scale of the truth
    peers: dict[str, Any]  # R code on the data frame d, or a Python function of the data
    must: float | None  # the ratio to reach


def smoother(settings: Any) -> Callable[[Any, int], Any]:
    return lambda d, threads: bf.smooth(d["x"], d["y"], settings, threads=threads).fitted


def model(formula: str, **settings: Any) -> Callable[[Any, int], Any]:
    return lambda d, threads: bf.gam(formula, d, threads=threads, **settings).linear_predictor


def formula(term: str, names: Any = None, response: str = "y") -> str:
    names = names or [f"x{j}" for j in range(10)]
    return f"{response} ~ " + " + ".join(term.format(name) for name in names)


def r_gam(text: str, family: str = "gaussian") -> dict[str, str]:
    return {"R gam": f"library(gam); gam({text}, family={family}, data=d)$additive.predictors"}


def bam(family: str = "gaussian") -> dict[str, str]:
    text = formula('s({}, bs="cr", k=20)')
    call = f"bam({text}, family={family}, data=d, discrete=TRUE, nthreads=2)"
    return {"R bam": f"library(mgcv); {call}$linear.predictors"}


def matrix_of(columns: dict[str, Any]) -> Any:
    return np.column_stack([values for name, values in columns.items() if name != "y"])


def mgcv_rust(columns: dict[str, Any]) -> Callable[[], Any]:
    from mgcv_rust import Gam

    x = matrix_of(columns)
    return lambda: Gam(k_default=20).fit(x, columns["y"]).predict(x)


def pygam(columns: dict[str, Any]) -> Callable[[], Any]:
    from pygam import LinearGAM

    x = matrix_of(columns)
    return lambda: LinearGAM().fit(x, columns["y"]).predict(x)


AUTOMATIC = formula("s({})")
PYTHON_PEERS = {"mgcv-rust": mgcv_rust, "pyGAM (untuned)": pygam}
EIGHT = formula("s({}, df=8)")
OZONE_NAMES = ["vh", "wind", "humidity", "temp", "ibh", "dpg", "ibt", "vis", "doy"]
OZONE = formula("s({}, df=4)", OZONE_NAMES, "log(ozone)")
logistic = partial(workloads.additive, logistic=True)

JOBS = [
    *(
        Job(
            "Spline by GCV",
            n,
            workloads.scatter,
            smoother(bf.Spline(select="gcv")),
            {"R smooth.spline": "smooth.spline(d$x, d$y)"},
            must,
        )
        for n, must in ((10**4, 8), (10**6, 15))
    ),
    Job(
        "Running line, span 0.1",
        10**6,
        workloads.scatter,
        smoother(bf.RunningLine(span=0.1)),
        {"R supsmu": "supsmu(d$x, d$y, span=0.1)"},
        6,
    ),
    Job(
        "Additive, 8 df, exact",
        10**5,
        workloads.additive,
        model(EIGHT, exact=True),
        r_gam(EIGHT),
        15,
    ),
    Job(
        "Logistic, 8 df, exact",
        10**5,
        logistic,
        model(EIGHT, family="binomial", exact=True),
        r_gam(EIGHT, "binomial"),
        8,
    ),
    Job("Ozone, nine terms of 4 df", 330, workloads.ozone, model(OZONE), r_gam(OZONE), 5),
    Job("Additive, REML", 10**4, workloads.additive, model(AUTOMATIC), bam() | PYTHON_PEERS, 3),
    Job("Additive, REML", 10**5, workloads.additive, model(AUTOMATIC), bam() | PYTHON_PEERS, 6),
    Job("Additive, REML", 10**6, workloads.additive, model(AUTOMATIC), bam(), 20),
    Job(
        "Logistic, REML", 10**6, logistic, model(AUTOMATIC, family="binomial"), bam("binomial"), 20
    ),
    Job("Additive, REML", 10**7, workloads.additive, model(AUTOMATIC), {}, None),
    Job(
        "Additive, REML, 50 terms",
        10**5,
        partial(workloads.additive, terms=50),
        model(formula("s({})", [f"x{j}" for j in range(50)])),
        {},
        None,
    ),
    Job(
        "Random effect, 1,000 levels", 10**5, workloads.grouped, model("y ~ s(x) + re(g)"), {}, None
    ),
]
