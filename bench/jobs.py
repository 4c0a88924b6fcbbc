"""The rows of the benchmark for smoothers and additive models. A new method adds one to JOBS."""

from __future__ import annotations

import warnings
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


def smoother(settings: Any, **more: Any) -> Callable[[Any, int], Any]:
    return lambda d, threads: bf.smooth(d["x"], d["y"], settings, threads=threads, **more).fitted


def surface(settings: Any) -> Callable[[Any, int], Any]:
    return lambda d, threads: bf.smooth(d[["a", "b"]], d["y"], settings, threads=threads).fitted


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


def fastlowess(columns: dict[str, Any]) -> Callable[[], Any]:
    from fastlowess import Lowess

    return lambda: Lowess(fraction=0.1, iterations=3).fit(columns["x"], columns["y"]).y


def lowess(columns: dict[str, Any]) -> Callable[[], Any]:
    from statsmodels.nonparametric.smoothers_lowess import lowess

    return lambda: lowess(columns["y"], columns["x"], 0.1, 3, delta=0.01, return_sorted=False)


def kernel_reg(columns: dict[str, Any]) -> Callable[[], Any]:
    from statsmodels.nonparametric.kernel_regression import KernelReg

    warnings.filterwarnings("ignore", "After 0.17", FutureWarning)  # It draws nothing here.
    return lambda: KernelReg(columns["y"], columns["x"], "c", "lc", "cv_ls").fit()[0]


def neighbours(columns: dict[str, Any]) -> Callable[[], Any]:
    from scipy.spatial import KDTree

    x = columns["x"][:, None]
    return lambda: columns["y"][KDTree(x).query(x, 100, workers=2)[1]].mean(axis=1)


LOESS = formula("lo({}, span=0.1)")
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
        "Loess, span 0.1, 3 robust refits",
        10**6,
        workloads.scatter,
        smoother(bf.Loess(span=0.1, robust=3)),
        {
            "fastlowess": fastlowess,
            "R lowess": "lowess(d$x, d$y, f=0.1, iter=3)",
            "statsmodels": lowess,
        },
        3,
    ),
    Job(
        "Gaussian kernel, bandwidth 0.02",
        10**6,
        workloads.scatter,
        smoother(bf.Kernel(bandwidth=0.02)),
        {
            "R locpoly": "library(KernSmooth); locpoly(d$x, d$y, degree=0, bandwidth=0.02) |> "
            "with(approx(x, y, d$x)$y)"
        },
        2,
    ),
    Job(
        "Kernel by CV, exact",
        2000,
        workloads.scatter,
        smoother(bf.Kernel(select="cv"), exact=True),
        {"statsmodels KernelReg": kernel_reg},
        50,
    ),
    *(
        Job(name, n, workloads.scatter, smoother(settings), {peer: code}, 1)
        for name, n, settings, peer, code in (
            ("Supersmoother", 10**6, bf.SuperSmoother(), "R supsmu", "supsmu(d$x, d$y)"),
            (
                "Running median, span 0.01",
                10**6,
                bf.RunningMedian(span=0.01),
                "R runmed",
                "{o <- order(d$x); f <- d$y; f[o] <- runmed(d$y[o], 10001, 'constant'); f}",
            ),
            (
                "Bins, 100",
                10**6,
                bf.Bins(count=100),
                "R ave",
                "ave(d$y, findInterval(d$x, quantile(d$x, 1:99 / 100)))",
            ),
            (
                "Polynomial, degree 10",
                10**6,
                bf.Polynomial(degree=10),
                "R lm.fit",
                "lm.fit(cbind(1, poly(d$x, 10)), d$y)$fitted",
            ),
            (
                "Natural spline, 20 df",
                10**6,
                bf.RegressionSpline(knots=18, natural=True),
                "R lm.fit",
                "library(splines); lm.fit(ns(d$x, 20, intercept=TRUE), d$y)$fitted",
            ),
            (
                "Nearest neighbours, k = 100",
                10**5,
                bf.NearestNeighbors(k=100),
                "scipy KDTree",
                neighbours,
            ),
        )
    ),
    Job(
        "Loess surface, span 0.1",
        10**5,
        workloads.surface,
        surface(bf.Loess(span=0.1)),
        {"R loess": "loess(y ~ a + b, d, span=0.1, degree=1, statistics='none')$fitted"},
        1,
    ),
    Job(
        "Thin plate by REML",
        1000,
        workloads.surface,
        surface(bf.ThinPlate()),
        {"R mgcv": "library(mgcv); gam(y ~ s(a, b, k=200), data=d, method='REML')$fitted"},
        1,
    ),
    Job(
        "Local logistic, span 0.1",
        10**5,
        workloads.binary,
        lambda d, threads: (
            bf.local_likelihood(
                d["x"], d["y"], bf.Loess(span=0.1), family="binomial", threads=threads
            ).linear_predictor
        ),
        {
            "R locfit": "library(locfit); locfit(y ~ lp(x, nn=0.1, deg=1), d, family='binomial') "
            "|> predict(d, tr=identity)"
        },
        1,
    ),
    Job("Additive, loess terms", 10**5, workloads.additive, model(LOESS), r_gam(LOESS), 1),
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
