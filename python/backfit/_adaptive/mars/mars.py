"""The functions that fit adaptive regression splines."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from backfit._adaptive.mars.basis import learn_predictors
from backfit._adaptive.mars.fit import MarsFit
from backfit._adaptive.mars.model import Task, solve_task
from backfit._adaptive.mars.search import MOST_TERMS, Settings
from backfit._additive import FUNCTIONS, is_free
from backfit._data.sample import read_sample
from backfit._data.settings import check_choice, check_count, check_flag, check_number, thread_count
from backfit._data.terms import Term
from backfit._data.warnings import announce
from backfit._families.distribution import resolve_family
from backfit._families.links import Link
from backfit._families.negative_binomial import NegativeBinomial
from backfit._families.quasi import Family
from backfit._families.response import observe
from backfit._families.tweedie import Tweedie


def mars(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    weights: Any = None,
    missing: str = "raise",
    family: str | Family | NegativeBinomial | Tweedie = "gaussian",
    link: str | Link | None = None,
    degree: int = 1,
    max_terms: int | None = None,
    max_steps: int | None = None,
    min_gain: float = 0.0,
    cost: float = 3.0,
    spacing: int | None = None,
    end_span: int | None = None,
    prune: bool = True,
    cubic: bool = False,
    threads: int | None = None,
) -> MarsFit:
    """Fit multivariate adaptive regression splines (MARS).

    Each forward step multiplies a term of the model by the pair ``(x - t)+`` and ``(t - x)+``
    that lowers the residual sum of squares most. Terms are then deleted one by one, and the model
    of least GCV is kept.

    Parameters
    ----------
    model : str or list of columns
        The candidate predictors: a formula such as ``"y ~ ."``, or names or positions.
    data, y, weights
        As in `gam`.
    missing : {"raise", "drop"}, default "raise"
        "drop" leaves out incomplete rows with a warning.
    family, link
        As in `gam`. The basis is chosen by least squares on the response, and then fitted by
        maximum likelihood.
    degree : int, default 1
        The most predictors in a product. 1 gives an additive model.
    max_terms : int, optional
        The most terms in the forward search, counting the constant; at most 401. By default 31,
        or 2p + 1 for more than 15 predictors, up to 201. With `max_steps`, 401.
    max_steps : int, optional
        The most forward steps.
    min_gain : float, default 0
        Stop the forward search when no step raises R-squared by more than this.
    cost : float, default 3
        The degrees of freedom that GCV charges for each term but the constant.
    spacing : int, optional
        Candidate knots lie so many rows apart. The default grows with the rows, and leaves about
        500 knots at most.
    end_span : int, optional
        The rows to leave on each side of a knot, or twice as many in a product. By default about
        10. ``spacing=1, end_span=0`` tries every value.
    prune : bool, default True
        False keeps all the terms of the forward search.
    cubic : bool, default False
        Round the corners before the final fit, so that the slope is continuous.
    threads : int, optional
        As in `gam`. It does not affect the result.

    Returns
    -------
    MarsFit

    Examples
    --------
    >>> import numpy as np
    >>> import backfit as bf
    >>> x = np.arange(41.0)
    >>> fit = bf.mars("y ~ x", {"x": x, "y": 1 + 2 * np.maximum(x - 10, 0)})
    >>> fit.coef_names, fit.coef.round(6).tolist()
    (['Intercept', '(x-10)+'], [1.0, 2.0])
    """
    settings = Settings(
        True, degree, max_terms, max_steps, min_gain, cost, spacing, end_span, prune, cubic, threads
    )
    return _fit(model, data, y, weights, missing, family, link, settings)


def turbo(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    weights: Any = None,
    missing: str = "raise",
    family: str | Family | NegativeBinomial | Tweedie = "gaussian",
    link: str | Link | None = None,
    max_terms: int | None = None,
    max_steps: int | None = None,
    min_gain: float = 0.0,
    cost: float = 3.0,
    spacing: int | None = None,
    end_span: int | None = None,
    prune: bool = True,
    cubic: bool = False,
    threads: int | None = None,
) -> MarsFit:
    """Fit an additive model by choosing knots one at a time (TURBO).

    Each forward step adds the best single function ``(x - t)+``. The rest is as in `mars`.

    Parameters
    ----------
    model, data, y, weights, missing, family, link
        As in `mars`.
    max_terms, max_steps, min_gain, cost, spacing, end_span, prune, cubic, threads
        As in `mars`.

    Returns
    -------
    MarsFit

    Examples
    --------
    >>> import numpy as np
    >>> import backfit as bf
    >>> x = np.arange(41.0)
    >>> bf.turbo("y ~ x", {"x": x, "y": np.maximum(x - 10, 0)}).coef_names
    ['Intercept', '(x-10)+']
    """
    settings = Settings(
        False, 1, max_terms, max_steps, min_gain, cost, spacing, end_span, prune, cubic, threads
    )
    return _fit(model, data, y, weights, missing, family, link, settings)


def _checked(given: Settings) -> Settings:
    def optional(name: str, low: int, high: int | None = None) -> int | None:
        value = getattr(given, name)
        return None if value is None else check_count(name, value, low, high)

    thread_count(given.threads)
    return given._replace(
        degree=check_count("degree", given.degree, 1, MOST_TERMS),
        max_terms=optional("max_terms", 1, MOST_TERMS),
        max_steps=optional("max_steps", 1, MOST_TERMS - 1),
        min_gain=check_number("min_gain", given.min_gain, 0, 1),
        cost=check_number("cost", given.cost, 0),
        spacing=optional("spacing", 1, 2**31),
        end_span=optional("end_span", 0),
        prune=check_flag("prune", given.prune),
        cubic=check_flag("cubic", given.cubic),
    )


def _fit(
    model: Any,
    data: Any,
    y: Any,
    weights: Any,
    missing: str,
    family: Any,
    link: Any,
    given: Settings,
) -> MarsFit:
    settings, distribution = _checked(given), resolve_family(family, link)
    if is_free(distribution.link):
        raise ValueError("The link must be fixed. Only gam estimates one.")
    check_choice("missing", missing, ("raise", "drop"))
    sample = read_sample(model, data, y, weights, None, missing, FUNCTIONS)
    if not sample.has_intercept:
        raise ValueError("The search starts from a constant, so the model needs its intercept.")
    if sample.reader.offsets:
        raise ValueError(
            "The search takes no offset. Subtract it from a Gaussian response; for counts, fit "
            "the rate with the exposure as weights."
        )
    observed, title = observe(sample, distribution)
    task = Task(
        observed,
        sample.points,
        sample.idle,
        learn_predictors(sample.terms, sample.points),
        sample.reader,
        title,
        distribution,
        settings,
    )
    state = solve_task(task)
    announce(state.task.observed.doubts)
    return MarsFit(state)
