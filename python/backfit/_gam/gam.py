"""The function that fits a generalized additive model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from backfit._additive import (
    FUNCTIONS,
    Layout,
    Problem,
    Taper,
    check_terms,
    find_doubts,
    fit_model,
    is_free,
    set_up_model,
)
from backfit._data.habits import minds_habits
from backfit._data.partitions import Partitioned, is_dask
from backfit._data.sample import read_sample
from backfit._data.settings import check_choice, check_flag, check_number, thread_count
from backfit._data.sources import Iterated, is_chunked
from backfit._data.terms import Term
from backfit._data.variables import Points
from backfit._data.warnings import announce
from backfit._families.distribution import resolve_family
from backfit._families.link_families import AsymmetricLink, PowerLink, SmoothLink
from backfit._families.links import Link
from backfit._families.negative_binomial import NegativeBinomial
from backfit._families.quasi import Family
from backfit._families.response import observe
from backfit._families.tweedie import Tweedie
from backfit._gam.additive_fit import GamState
from backfit._gam.fit import GamFit
from backfit._report.extras import progress_counter

_CUT = 1.345


@minds_habits
def gam(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    family: str | Family | NegativeBinomial | Tweedie = "gaussian",
    link: str | Link | PowerLink | AsymmetricLink | SmoothLink | None = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "raise",
    select: str = "reml",
    shrink: bool = False,
    robust: bool = False,
    sigma: float | None = None,
    cut: float = _CUT,
    df_rule: str = "final",
    backfitting: str = "modified",
    exact: bool = False,
    progress: bool = False,
    threads: int | None = None,
) -> GamFit:
    """Fit a generalized additive model.

    Parameters
    ----------
    model : str or list of terms
        A formula such as ``"y ~ s(age) + sex"``, or terms such as
        ``[bf.s("age"), "sex"]``.
    data : data frame, dict of arrays, 2-D array or source of chunks
        A pandas, polars or Arrow frame. The columns of an array are called x0, x1, and so on.
        Data larger than memory can be a Dask frame or array, an Arrow data set, a list of chunks,
        or a function that yields them anew on each call. A chunk is a table or a pair
        ``(table, y)``. Such a fit keeps no rows, so it has no per-row results.
    y : array_like or str, optional
        The response or its column, unless the formula has one. A binomial response is 0/1,
        boolean, two labels (the second in order is the event) or a proportion.
    family : str, NegativeBinomial, Tweedie or Family, default "gaussian"
        "gaussian", "binomial", "poisson", "negative_binomial", "gamma", "inverse_gaussian",
        "quasi", "quasibinomial" or "quasipoisson".
    link : str, Link, PowerLink, AsymmetricLink or SmoothLink, optional
        "identity", "log", "logit", "probit", "cloglog", "cauchit", "inverse", "inverse_squared"
        or "sqrt". By default the family's canonical link. The last three kinds can be estimated.
    weights : array_like or str, optional
        Precisions, or the trials of a binomial proportion. A row of weight 0 is left out, but
        still gets a fitted value.
    offset : array_like or str, optional
        Added to the linear predictor. If it is an array, `predict` needs one too.
    missing : {"raise", "drop", "mean"}, default "raise"
        "drop" leaves out incomplete rows with a warning. "mean" gives a term its average effect
        where its predictor is missing, and a factor an extra level.
    select : {"reml", "gcv", "cp", "aic"}, default "reml"
        The criterion that chooses all the smoothing parameters that are not given. "cp" and "aic"
        are the same if the dispersion is known.
    shrink : bool, default False
        Let every automatic `s` and `te` term vanish, and not only become straight.
    robust : bool, default False
        Resist outliers in y: weigh each row by ``min(1, cut * sigma / |deviance residual|)``, which
        for a Gaussian model is Huber's rule.
    sigma : float, optional
        That scale. By default the root of a known dispersion, or else the median size of the
        deviance residuals over 0.6745.
    cut : float, default 1.345
        The default loses 5% of the efficiency under normal errors.
    df_rule : {"final", "marginal"}, default "final"
        A spline term meets its `df` under the final working weights; or under unit weights, after
        which `lam` is scaled by the mean working weight.
    backfitting : {"modified", "ordinary"}, default "modified"
        "modified" fits all the linear parts at once. For splines only the speed differs.
    exact : bool, default False
        Backfit splines with all their knots at any size. Otherwise a fit to more than 500 rows may
        use fewer, within 5% of a standard error.
    progress : bool, default False
        Count the passes over the data on the terminal. Needs tqdm.
    threads : int, optional
        By default the usable cores, capped by ``OMP_NUM_THREADS``. It does not affect the result.

    Returns
    -------
    GamFit

    Warns
    -----
    FitWarning
        For separation, non-convergence, aliased terms and dropped rows.

    Examples
    --------
    >>> import backfit as bf
    >>> data = bf.datasets.kyphosis()
    >>> fit = bf.gam("kyphosis ~ s(age, df=3) + s(start, df=3)", data, family="binomial")
    >>> round(fit.deviance, 2)
    50.35
    """
    distribution = resolve_family(family, link)
    check_choice("missing", missing, ("raise", "drop", "mean"))
    check_choice("df_rule", df_rule, ("final", "marginal"))
    check_choice("backfitting", backfitting, ("modified", "ordinary"))
    if isinstance(select, bool):
        raise ValueError("select names the criterion. To let terms vanish, pass shrink=True.")
    check_choice("select", select, ("reml", "gcv", "cp", "aic"))
    for flag, value in (("shrink", shrink), ("exact", exact), ("progress", progress)):
        check_flag(flag, value)
    thread_count(threads)
    taper = _check_taper(robust, sigma, cut, distribution.estimates_shape)
    problem = Problem(
        Points({}, 0),
        np.empty(0),
        None,
        None,
        distribution,
        True,
        df_rule,
        backfitting == "modified",
        threads,
        select,
        exact,
        taper=taper,
        free_link=distribution.link if is_free(distribution.link) else None,
    )
    if is_dask(data) or is_chunked(data):
        from backfit._gam.from_chunks import fit_chunks

        source = (Partitioned if is_dask(data) else Iterated)(data, y, weights, offset)
        with progress_counter(progress, "Fitting", "passes") as advance:
            fit = fit_chunks(model, source, problem, missing, shrink, advance)
        announce(fit._doubts)
        return fit

    sample = read_sample(model, data, y, weights, offset, missing, FUNCTIONS)
    check_terms(sample.terms, sample.has_intercept, problem)
    observed, title = observe(sample, distribution)
    problem = problem.at(sample, observed.y)
    layout = set_up_model(sample.terms, problem, shrink)
    with progress_counter(progress, "Fitting", "passes") as advance:
        solution = fit_model(layout, advance)
    problem, terms = problem._replace(family=solution.family), layout.terms
    doubts = (*sample.doubts, *find_doubts(Layout(problem, terms), solution))
    observed = observed._replace(doubts=doubts)
    announce(doubts)
    return GamFit(GamState(observed, problem, terms, solution, sample.reader, sample.idle, title))


def _check_taper(robust: bool, sigma: Any, cut: Any, estimates_shape: bool) -> Taper | None:
    if not check_flag("robust", robust):
        if sigma is not None or cut != _CUT:
            raise ValueError("sigma and cut go with robust=True.")
        return None
    if estimates_shape:
        raise ValueError("Outliers would rule the shape, so give it: bf.NegativeBinomial(shape=2).")
    scale = None if sigma is None else check_number("sigma", sigma, 1e-140, 1e140, bounds="[]")
    return Taper(check_number("cut", cut, 0.01, 1e6, bounds="[]"), scale)
