"""The rows of the benchmark for regression trees. The peers have the same limits on growth."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import backfit as bf
import workloads
from jobs import Job, formula, matrix_of

MODEL = formula("{}")


def ours(**settings: Any) -> Callable[[Any, int], Any]:
    return lambda d, threads: bf.tree(MODEL, d, threads=threads, **settings).fitted


def scikit_learn(columns: dict[str, Any], **settings: Any) -> Callable[[], Any]:
    from sklearn.tree import DecisionTreeRegressor

    x, model = matrix_of(columns), DecisionTreeRegressor(min_samples_leaf=5, **settings)
    return lambda: model.fit(x, columns["y"]).predict(x)


def rpart(settings: str, result: str = "f") -> dict[str, str]:
    call = f"rpart({MODEL}, d, cp=0, minbucket=5, minsplit=10, maxcompete=0, {settings})"
    return {"R rpart": f"library(rpart); {{f <- {call}; predict({result})}}"}


def job(name: str, settings: dict[str, Any], peers: dict[str, Any]) -> Job:
    return Job(
        f"Tree, ten predictors, {name}", 10**5, workloads.friedman, ours(**settings), peers, 2
    )


JOBS = [
    job(
        "grown in full",
        {"cost": 0},
        {"scikit-learn": scikit_learn} | rpart("xval=0, maxsurrogate=0"),
    ),
    job(
        "depth 6",
        {"cost": 0, "max_depth": 6},
        {"scikit-learn": partial(scikit_learn, max_depth=6)}
        | rpart("xval=0, maxsurrogate=0, maxdepth=6"),
    ),
    job("32 leaves", {"leaves": 32}, {"scikit-learn": partial(scikit_learn, max_leaf_nodes=32)}),
    job("with surrogates", {"cost": 0, "missing": "surrogate"}, rpart("xval=0, maxsurrogate=5")),
    job(
        "depth 8, ten-fold CV",
        {"max_depth": 8},
        rpart(
            "xval=10, maxsurrogate=0, maxdepth=8",
            "prune(f, f$cptable[which.min(f$cptable[, 4]), 1])",
        ),
    ),
]
