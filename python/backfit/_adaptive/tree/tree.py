"""Regression trees."""

from __future__ import annotations

from typing import Any

from backfit._adaptive.predictors import positions
from backfit._adaptive.tree.data import Predictor, encode, learn_predictors
from backfit._adaptive.tree.fit import TreeFit
from backfit._adaptive.tree.state import TreeModel, fit_tree
from backfit._additive import FUNCTIONS
from backfit._data.frames import Frame
from backfit._data.rows import fitting_rows
from backfit._data.sample import Sample, columns_of, read_model, read_sample
from backfit._data.settings import check_choice, thread_count
from backfit._data.variables import Points, Variable, evaluate
from backfit._data.warnings import FitWarning, announce
from backfit._families.distribution import Distribution, resolve_family
from backfit._families.response import observe, response_values
from backfit._smoothers.base import check_enough_sites
from backfit._smoothers.sites import distinct_up_to
from backfit._smoothers.tree_growth import Growth, Rows

_SURROGATES = 5


def tree(
    model: Any,
    data: Any,
    y: Any = None,
    *,
    weights: Any = None,
    missing: str = "raise",
    family: str = "gaussian",
    leaves: int | None = None,
    cost: float | None = None,
    validation: Any = None,
    min_leaf: int = 5,
    min_split: int | None = None,
    max_depth: int | None = None,
    cut: str = "midpoint",
    folds: int = 10,
    one_se: bool = False,
    seed: int | None = 0,
    threads: int | None = None,
) -> TreeFit:
    """Fit a regression tree, whose size by default is chosen by cross-validation.

    Give at most one of `leaves`, `cost` and `validation`.

    Parameters
    ----------
    model : str or list
        A formula or a list of the predictors. Factors are split into two sets of levels.
    data : frame, dict of arrays or 2-D array
        The columns.
    y : array_like or str, optional
        The response, unless the formula names it.
    weights : array_like or str, optional
        Precisions, or for the binomial, trials.
    missing : {"raise", "drop", "surrogate"}, default "raise"
        "surrogate" keeps rows with missing predictors, here and in `predict`, and places them by
        the splits on other predictors that agree best.
    family : {"gaussian", "binomial"}, default "gaussian"
        Split by least squares, or by the binomial deviance.
    leaves : int, optional
        Grow to this many leaves, each time by the split that lowers the deviance most.
    cost : float, optional
        Grow in full, and prune to the smallest subtree that minimizes ``deviance + cost * leaves``.
    validation : frame, dict or tuple, optional
        Other rows with the same columns, or ``(data, y)``, or ``(data, y, weights)``. The tree
        gets the number of `leaves` that has the least squared error on them.
    min_leaf : int, default 5
        The least number of rows in a leaf.
    min_split : int, optional
        The least number of rows in a node that is split. By default twice `min_leaf`.
    max_depth : int, optional
        The most splits between the root and a leaf.
    cut : {"midpoint", "value"}, default "midpoint"
        Cut midway between two values, or at the upper one. A point on a cut goes right.
    folds : int, default 10
        For cross-validation.
    one_se : bool, default False
        Choose the smallest tree whose error is within one standard error of the least.
    seed : int or None, default 0
        For the folds.
    threads : int, optional
        By default the usable cores, capped by ``OMP_NUM_THREADS``. It does not affect the result.

    Returns
    -------
    TreeFit

    Warns
    -----
    FitWarning
        If fewer `leaves` can be grown than were asked for, or a binomial leaf has one outcome only.

    Examples
    --------
    >>> import backfit as bf
    >>> fit = bf.tree("cpeptide ~ age + base_deficit", bf.datasets.diabetes(), leaves=3)
    >>> fit.leaves
    3
    """
    check_choice("missing", missing, ("raise", "drop", "surrogate"))
    is_binomial = check_choice("family", family, ("gaussian", "binomial")) == "binomial"
    growth = Growth(leaves, cost, min_leaf, min_split, max_depth, cut, folds, one_se, seed)
    surrogates = _SURROGATES * (missing == "surrogate")
    growth = growth.checked()._replace(is_binomial=is_binomial, surrogates=surrogates)
    if validation is not None and not growth.is_chosen:
        raise ValueError("A tree takes only one of leaves, cost and validation.")
    thread_count(threads)
    # Under "mean" the reader lets missing predictors through.
    rule = "mean" if surrogates else missing
    sample = read_sample(model, data, y, weights, None, rule, FUNCTIONS)
    predictors, name = learn_predictors(sample), sample.response_name
    distribution = resolve_family(family, None)
    observed = observe(sample, distribution)[0]
    x, held = encode(predictors, sample.points), None
    if growth.leaves is not None and not surrogates:
        check_enough_sites(f"leaves={leaves}", growth.leaves, distinct_up_to(x.T, growth.leaves))
    if validation is not None:
        parts = _validation_parts(validation, y, weights)
        try:
            held, more = _read_held(model, parts, sample, predictors, distribution)
        except (ValueError, TypeError) as error:
            raise type(error)(f"In validation: {error}") from None
        more = [type(doubt)(f"In validation: {doubt}") for doubt in more]
        observed = observed._replace(doubts=(*observed.doubts, *more))
    state = fit_tree(
        TreeModel(name, predictors, sample.reader, growth, held, threads),
        x,
        None if sample.idle is None else encode(predictors, sample.idle, strict=False),
        observed,
    )
    announce(state.observed.doubts)
    return TreeFit(state)


def _validation_parts(validation: Any, y: Any, weights: Any) -> tuple[Any, ...]:
    """Its data, response and weights. Columns that were named keep their names."""
    parts = validation if isinstance(validation, tuple) else (validation,)
    if not 1 <= len(parts) <= 3 or (len(parts) == 1 and not isinstance(y, str | None)):
        raise ValueError(
            "validation must be (data, y) or (data, y, weights), or the data alone if the "
            "response is one of its columns."
        )
    return (*parts, *(None, y, weights if isinstance(weights, str) else None)[len(parts) :])


def _read_held(
    model: Any,
    parts: tuple[Any, ...],
    sample: Sample,
    predictors: tuple[Predictor, ...],
    family: Distribution,
) -> tuple[Rows, list[FitWarning]]:
    (data, y, weights), reader = parts, sample.reader
    frame = Frame(data, "validation")
    if y is None:
        response = read_model(model, frame, [], FUNCTIONS)[0]
        if response is None:
            raise ValueError("The response is not given.")
        columns = frame.columns(columns_of([response]))
        column = evaluate([response], columns, frame.size, None, reader.memory).columns[response]
    else:
        column = frame.named_or_given(y, "y")
    points, complete = reader.read(data)
    x = complete.spread(encode(predictors, points).T).T
    required = {"The response": column}
    if reader.missing == "drop":
        required |= frame.columns(list(reader.kinds))
    weights = None if weights is None else frame.named_or_given(weights, "weights")
    rows, w, doubts = fitting_rows(required, weights, frame.size, reader.missing)
    used = slice(None) if rows.used is None else rows.used
    column, name = column.take(used), sample.response_name
    if (levels := family.levels_of(sample.response, name)) is None:
        values = response_values(column, None, name, rows.used)
    else:
        variable = Variable(name)
        values = positions(
            variable, levels, Points({variable: column}, column.size, rows.used), True
        )
    family.check_response(values, name, rows.used)
    return Rows(x[:, used], values, w), doubts
