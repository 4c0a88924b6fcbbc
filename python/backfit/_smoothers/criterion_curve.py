"""The criteria of a smoother over a range of its parameter."""

from __future__ import annotations

import itertools
from numbers import Real
from typing import Any

import numpy as np

from backfit._inference.criteria import PRESS_RULES, gcv, most_df
from backfit._report.table import Table
from backfit._smoothers.base import Smoother
from backfit._smoothers.sites import Scatter


def criterion_table(
    smoother: Smoother, data: Scatter, df: float, select: str | None, threads: int
) -> Table:
    """From the smoothest fit to three times the given df or so, with the smoother's own setting.

    It has a variant of PRESS if that is `select`.
    """
    dial, names = smoother._dial(data, threads), smoother._criteria
    notches: list[Any] = dial.scan
    if dial.is_continuous:
        notches = sorted([*notches, *((a + b) / 2 for a, b in itertools.pairwise(notches[1:]))])
    n, total = len(data.row_y), float(data.w.sum())
    most = min(most_df(n), len(data.w) - 1e-3, 3 * df + 15)
    own = [smoother._value] if isinstance(smoother._value, Real) else []
    found: dict[Any, Any] = {}
    for value in itertools.chain(own, map(dial.value, notches)):
        scores = smoother._with_parameter(value)._score(data, True, threads)
        if scores.df[0] > most and len(found) > 1:
            break
        found[repr(value)] = value, scores
    values, every = zip(*sorted(found.values(), key=lambda pair: pair[1].df[0]), strict=True)
    dfs, rss, press = (np.concatenate(parts) for parts in list(zip(*every, strict=True))[:3])
    columns = {smoother._parameter: values, "df": dfs, "rss": rss, "cv": press / total}
    if "gcv" in names:
        columns["gcv"] = gcv(rss / total, dfs, n)
        columns["cp"] = (rss + 2 * dfs * smoother._rough_variance(data, threads)) / total
    if "reml" in names:
        reml = data.criterion("reml")
        columns["reml"] = np.exp(np.concatenate([reml(scores) for scores in every])) / total
    if select in PRESS_RULES:
        inner = data.without_ends()
        rule, score = (
            smoother._criterion(inner, select, threads),
            smoother._scorer(inner, True, threads),
        )
        columns[select] = np.exp(np.concatenate([rule(score(value)) for value in values]))
    return Table(columns, "Criteria")
