"""Small published data sets, each a dict of arrays that any function here or any frame takes."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

__all__ = [
    "co2",
    "diabetes",
    "election",
    "hald",
    "hardwood",
    "kyphosis",
    "reaction",
    "strikes",
    "travel",
]


def _read(name: str) -> dict[str, Any]:
    path = os.path.join(os.path.dirname(__file__), f"{name}.csv")
    table = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
    return {column: table[column].copy() for column in table.dtype.names or ()}


def diabetes() -> dict[str, Any]:
    """Serum C-peptide of 43 children at the diagnosis of insulin-dependent diabetes.

    From Sockett et al. (1987), as listed in appendix A of Hastie and Tibshirani (1990),
    *Generalized Additive Models*, who model the logarithm of `cpeptide`.

    Returns
    -------
    dict of numpy.ndarray
        ``obs``, ``age`` (years), ``base_deficit`` (a measure of acidity) and ``cpeptide``.
    """
    return _read("diabetes")


def kyphosis(*, outliers: bool = False) -> dict[str, Any]:
    """Kyphosis in children after corrective spinal surgery.

    From Bell et al. (1989), as listed in appendix A of Hastie and Tibshirani (1990),
    *Generalized Additive Models*.

    Parameters
    ----------
    outliers : bool, default False
        Include observations 15 and 28, which that book sets aside, for 83 rows in place of 81.

    Returns
    -------
    dict of numpy.ndarray
        ``obs``, ``age`` (months), ``start`` (the first vertebra operated on), ``number`` (of
        vertebrae) and ``kyphosis`` (1 if present).
    """
    data = _read("kyphosis")
    is_kept = ~np.isin(data["obs"], [] if outliers else [15, 28])
    return {name: values[is_kept] for name, values in data.items()}


def hardwood() -> dict[str, Any]:
    """Tensile strength of 19 batches of paper against the share of hardwood in the pulp.

    From Montgomery and Peck (1982), *Introduction to Linear Regression Analysis*, p. 185, as
    listed by Einsporn (1987).

    Returns
    -------
    dict of numpy.ndarray
        ``hardwood`` (percent) and ``strength`` (psi).
    """
    return _read("hardwood")


def reaction() -> dict[str, Any]:
    """The fraction of material left in 38 runs of a chemical reaction.

    From Draper and Smith (1981), *Applied Regression Analysis*, 2nd edition, p. 520, as listed by
    Einsporn (1987).

    Returns
    -------
    dict of numpy.ndarray
        ``time`` (minutes), ``temp`` (kelvin) and ``fraction``.
    """
    return _read("reaction")


def hald() -> dict[str, Any]:
    """Heat given off by 13 samples of setting cement, against four nearly collinear ingredients.

    From Woods, Steinour and Starke (1932); known as Hald's data.

    Returns
    -------
    dict of numpy.ndarray
        ``y`` (calories a gram) and ``x1`` to ``x4`` (percent by weight).
    """
    return _read("hald")


def co2() -> dict[str, Any]:
    """Carbon dioxide in the air at Mauna Loa, for the 444 months from 1965 to 2001.

    Monthly means of the weekly series of Keeling and Whorf (2004), published by the Carbon Dioxide
    Information Analysis Center. That series is from statsmodels, which lists it as public domain.

    Returns
    -------
    dict of numpy.ndarray
        ``year``, ``month`` (1 to 12) and ``co2`` (parts per million by volume).
    """
    return _read("co2")


def election() -> dict[str, Any]:
    """The answers of 944 voters before the US presidential election of 1996.

    From the American National Election Studies, by way of statsmodels, which lists it as public
    domain.

    Returns
    -------
    dict of numpy.ndarray
        ``age`` (years), ``education`` (1 to 7), ``income`` (of the household, in brackets from 1 to
        24), ``population`` (of the place, in thousands), ``news`` (times a week on television),
        ``leaning`` (1, extremely liberal, to 7, extremely conservative), ``party`` (0, strong
        Democrat, to 6, strong Republican) and ``dole`` (1 for Dole, 0 for Clinton).
    """
    return _read("election")


def strikes() -> dict[str, Any]:
    """The lengths of 62 strikes in US manufacturing.

    From the Bureau of Labor Statistics and Kennan (1985), *Journal of Econometrics* 28, by way of
    statsmodels, which lists it as public domain.

    Returns
    -------
    dict of numpy.ndarray
        ``days`` and ``production`` (the unanticipated part of industrial production).
    """
    return _read("strikes")


def travel() -> dict[str, Any]:
    """The choice among air, train, bus and car on 210 Australian trips in 1987, in 840 rows.

    From Greene and Hensher (1997), by way of statsmodels, which lists it as public domain. Trips by
    car are under-sampled.

    Returns
    -------
    dict of numpy.ndarray
        ``trip``, ``mode`` (text), ``chosen`` (1 in one row of each trip), ``wait`` (minutes at the
        terminal), ``cost`` (dollars), ``time`` (minutes in the vehicle) and ``income`` (of the
        household, in thousands of dollars).
    """
    return _read("travel")
