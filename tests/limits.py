"""Asks for more than each stated limit allows, under a cap on memory. test_limits.py runs it."""

import json
import re
import sys
import warnings
from pathlib import Path

import numpy as np

import backfit as bf

rng = np.random.default_rng(0)


def table(rows, columns=1, levels=2):
    data = {f"x{j}": rng.uniform(size=rows) for j in range(columns)}
    return data | {"y": rng.normal(size=rows), "g": np.arange(rows) % levels}


def labelled(levels, copies=2):
    data = table(copies * levels, 1, levels)
    return data | {"g": data["g"].astype(str)}


def wide(columns):
    return range(columns), rng.uniform(size=(100, columns)), rng.normal(size=100)


def smooth(rows, own, columns=()):
    return bf.smooth(rng.uniform(size=(rows, *columns)), rng.normal(size=rows), own)


def line(rows):
    return bf.lm("y ~ x0", table(rows))


def survival(rows):
    data = table(rows)
    return bf.cox("exp(y) ~ x0", data, event=np.ones(rows)), data


def sum_of(term, count):
    return "y ~ " + " + ".join(term.format(j) for j in range(count))


SMALL, LONG = table(100, 2), table(600_000, 1, 500)
SPLINE = bf.Spline(lam=1e-3)

# By the constant that sets the limit, or else by the setting: the limit, and a call beyond it.
REQUESTS = {
    "_adaptive.interactions.slices._MOST_LEVELS": (
        24,
        lambda: bf.plot_slices(bf.gam("y ~ x0 + g", labelled(25)), "x0", "g"),
    ),
    "_adaptive.mars.basis._MOST_LEVELS": (200, lambda: bf.mars("y ~ g", labelled(201))),
    "_adaptive.mars.search.MOST_TERMS": (401, lambda: bf.mars("y ~ x0", SMALL, max_terms=10**9)),
    "_additive.terms.curve._MOST_CURVES": (
        400,
        lambda: bf.gam("y ~ s(x0, by=g)", labelled(401, 9)),
    ),
    "_additive.design.MOST_COORDINATES": (
        5000,
        lambda: bf.gam("y ~ re(g) + re(I(-g))", table(20_000, 1, 10_000)),
    ),
    "levels of a frailty": (
        5000,
        lambda: bf.cox("exp(y) ~ re(x0)", table(50_000), event=np.ones(50_000)),
    ),
    "levels beside loess": (5000, lambda: bf.gam("y ~ lo(x1) + re(x0)", table(50_000, 2))),
    "_additive.design._MOST_GROUP_SUMS": (
        250_000_000,
        lambda: bf.gam("y ~ s(x0, knots=1000) + re(x1)", table(260_000, 2)),
    ),
    "rank of a model whose pairs are screened": (
        10_000,
        lambda: bf.screen_pairs(bf.gam("y ~ x0 + x1 + re(g)", table(40_000, 2, 20_000))),
    ),
    "coefficients of stepwise": (
        5000,
        lambda: bf.stepwise(sum_of("x{}", 400), table(30, 400), df=10),
    ),
    "basis of rough terms": (
        5000,
        lambda: bf.gam("y ~ lo(x0, span=0.0003) + x1", table(30_000, 2)).df,
    ),
    "_additive.terms.knots.MOST_KNOTS": (1000, lambda: bf.s(0, knots=10**9)),
    "knots of a curve, listed": (
        1000,
        lambda: bf.gam([bf.s("x0", knots=np.linspace(0, 1, 50_000))], LONG, "y"),
    ),
    "_additive.terms.surface.MOST_MARGIN_KNOTS": (30, lambda: bf.te(0, 1, knots=10**9)),
    "_additive.terms.functions.MOST_RANK": (100, lambda: bf.s(0, rank=10**9)),
    "_data.encoders.MOST_LEVELS": (2000, lambda: bf.gam("y ~ C(x0)", table(50_000))),
    "levels in a tree": (2000, lambda: bf.tree("y ~ g", labelled(2001))),
    "levels in chunks": (2000, lambda: bf.gam("y ~ g", [labelled(2001)] * 2)),
    "_data.expansion._MOST_PRODUCTS": (5000, lambda: bf.lm("y ~ .^9", table(9, 200))),
    "_data.expansion._MOST_PAIRS": (5000, lambda: bf.lm("y ~ .:.", table(9, 1500))),
    "_data.parametric.MOST_COEFFICIENTS": (
        3000,
        lambda: bf.lm([bf.bs("x0", knots=np.linspace(0.1, 0.9, 50_000))], LONG, "y"),
    ),
    "coefficients of factors": (3000, lambda: bf.lm("y ~ C(g):C(-g)", LONG)),
    "_data.parametric.MOST_CELLS": (250_000_000, lambda: bf.gam("y ~ bs(x0, 1000)", LONG)),
    "cells of a product": (250_000_000, lambda: bf.gam("y ~ C(g):x0", LONG)),
    "_data.syntax._MOST_DEPTH": (250, lambda: bf.lm(f"y ~ I({'x0 + ' * 300} 1)", SMALL)),
    "_hatlink.search._MOST_FOR_SUBSETS": (
        10,
        lambda: bf.hatlink_search(*wide(11), method="subsets"),
    ),
    "regressors of hatlink": (30, lambda: bf.hatlink(*wide(31))),
    "_inference.matrices.MOST_ROWS": (5000, lambda: smooth(50_000, SPLINE).hat_matrix()),
    "rows of a spectrum": (5000, lambda: smooth(50_000, SPLINE).eigenvalues()),
    "_inference.matrices._MOST_ENTRIES": (
        200_000_000,
        lambda: smooth(50_000, SPLINE).equivalent_kernel(np.linspace(0, 1, 50_000)),
    ),
    "entries of a bootstrap": (
        200_000_000,
        lambda: bf.bootstrap(smooth(50_000, SPLINE), resamples=10**5),
    ),
    "entries of a jackknife": (
        200_000_000,
        lambda: bf.jackknife(line(50_000), delete=49_999, sets=10**5),
    ),
    "entries of survival curves": (200_000_000, lambda: survival(20_000)[0].survival()),
    "_inference.operator._MOST_DELETED": (
        5000,
        lambda: smooth(50_000, SPLINE).leave_out(np.arange(40_000)),
    ),
    "_inference.resampling.MOST_RESAMPLES": (1e6, lambda: bf.bootstrap(line(9), resamples=10**8)),
    "sets of a jackknife": (1e6, lambda: bf.jackknife(line(99), delete=6, sets=3 * 10**7)),
    "_likelihoods.cox_fit._MOST_CURVES": (20, lambda: survival(50)[0].plot_survival(SMALL)),
    "_likelihoods.ordinal._MOST_LEVELS": (200, lambda: bf.ordinal("g ~ x0", table(999, 1, 201))),
    "_likelihoods.ordinal._MOST_CELLS": (100_000_000, lambda: bf.ordinal("I(g % 199) ~ x0", LONG)),
    "_linear.min_mse._MOST_SUBSETS": (2**16, lambda: bf.min_mse(*wide(40), subset=True)),
    "cells of a linear model": (250_000_000, lambda: bf.lm("y ~ C(g)", LONG)),
    "_linear.robust._MOST_SUBSETS": (
        1e8,
        lambda: bf.robust("y ~ x0", SMALL, method="lms", subsets=10**12),
    ),
    "iterations of wls": (1e6, lambda: bf.wls("y ~ x0", SMALL, sd="x0", iterations=10**12)),
    "iterations of avas": (1e6, lambda: bf.avas("y ~ x0", SMALL, iterations=10**12)),
    "_smoothers.tree_growth._MOST_FOLDS": (10_000, lambda: bf.tree("y ~ x0", SMALL, folds=10**12)),
    "_linear.subsets.MOST_TERMS": (50, lambda: bf.best_subsets(*wide(51))),
    "_smoothers.probed._MOST_PROBES": (
        4000,
        lambda: smooth(30_000, bf.Twice(bf.RunningMean(span=1e-4))).df,
    ),
    "_smoothers.twice._MOST_PASSES": (
        16,
        lambda: bf.gam(f"y ~ term(x0, {'Twice(' * 40}Loess(){')' * 40})", SMALL),
    ),
    "_smoothers.radial.MOST_SITES": (4000, lambda: smooth(50_000, bf.ThinPlate(), [2])),
    "sites of kriging": (4000, lambda: smooth(50_000, bf.Kriging(), [2])),
    "_smoothers.radial._MOST_KNOTS": (1000, lambda: bf.ThinPlate(knots=10**9)),
    "_smoothers.radial._MOST_ENTRIES": (
        100_000_000,
        lambda: smooth(200_000, bf.ThinPlate(knots=1000), [2]),
    ),
    "_smoothers.regression.MOST_DEGREE": (30, lambda: bf.Polynomial(degree=10**9)),
    "_smoothers.regression.MOST_PIECES": (1000, lambda: bf.Bins(count=10**9)),
    "knots of a regression spline": (1000, lambda: bf.RegressionSpline(knots=np.arange(1e4))),
    "leaves": (1000, lambda: bf.Tree(leaves=10**9)),
    "_smoothers.windowed.MOST_PREDICTORS": (30, lambda: smooth(100, bf.Loess(), [31])),
    "_transform.ace.MOST_SOLUTIONS": (20, lambda: bf.ace("y ~ x0", SMALL, solutions=10**9)),
    "_transform.boxcox.MOST_KNOTS": (
        50,
        lambda: bf.boxcox("exp(y) ~ x0", SMALL, kind="spline", knots=10**9),
    ),
    "_transform.boxcox.MOST_POWER": (100, lambda: bf.boxcox("exp(y) ~ x0", SMALL, power=1e9)),
    "_transform.task.MOST_LEVELS": (
        500,
        lambda: bf.ace("g ~ x0", table(2000, 1, 501), categorical=True),
    ),
    "breaks": (1000, lambda: bf.lm("y ~ cut(x0, 1e9)", SMALL)),
    "degree": (25, lambda: bf.poly(0, 10**9)),
    "df": (1000, lambda: bf.ns(0, 10**9)),
    "draws": (1e6, lambda: smooth(50, SPLINE).interval(kind="simultaneous", draws=10**9)),
    "runs": (1e6, lambda: bf.hatlink("y ~ x0", SMALL).lack_of_fit(runs=10**9)),
    "period": (1e60, lambda: bf.s(0, cyclic=1e300)),
    "scale": (1e60, lambda: bf.gam("y ~ s(I(x0 * 1e70))", SMALL)),
}


def answer(limit, request):
    try:
        request()
    except ValueError as error:
        numbers = re.findall(r"\d+(?:e\+?\d+)?", re.sub(r"(?<=\d),(?=\d{3})", "", str(error)))
        return "refused" if limit in map(float, numbers) else f"{limit} is not in: {error}"
    except MemoryError as error:
        return repr(error)
    return "accepted"


def cap_memory(spare):
    """On top of what the libraries have mapped once they are all loaded."""
    import resource

    bf.gam("y ~ s(x0) + bs(x1, 4)", SMALL).summary()
    mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (mapped + spare, mapped + spare))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.FitWarning)
    if sys.platform == "linux":  # Elsewhere the cap is not enforced.
        cap_memory(400 * 2**20)
    print(json.dumps({name: answer(*request) for name, request in REQUESTS.items()}))
