"""Lazy predictions from any fit, for the partitions of a Dask frame or array.

`backfit.gam` itself fits to Dask collections, and its fits predict them lazily by themselves.
"""

from __future__ import annotations

from typing import Any

from backfit._data.partitions import is_dask, lazily
from backfit._report.extras import import_extra

__all__ = ["interval", "predict", "se"]

import_extra("dask", "dask")


def predict(fit: Any, new: Any, **settings: Any) -> Any:
    """Apply ``fit.predict`` to each partition, when the result is computed.

    Parameters
    ----------
    fit : fit
        Any fit that predicts one value for each row.
    new : dask.dataframe.DataFrame or dask.array.Array
        The rows.
    **settings
        Those of the fit's method. An `offset` may be a Dask collection with the same partitions.

    Returns
    -------
    dask.dataframe.Series or dask.array.Array
        A series with the index of a frame, or an array.
    """
    return _lazily(fit.predict, new, 0, settings)


def se(fit: Any, new: Any, **settings: Any) -> Any:
    """Apply ``fit.se`` to each partition, when the result is computed.

    Parameters
    ----------
    fit, new, **settings
        As in `predict`.

    Returns
    -------
    dask.dataframe.Series or dask.array.Array
    """
    return _lazily(fit.se, new, 0, settings)


def interval(fit: Any, new: Any, **settings: Any) -> tuple[Any, Any]:
    """Apply ``fit.interval`` to each partition, when the result is computed.

    Parameters
    ----------
    fit, new, **settings
        As in `predict`. A simultaneous band needs all its points at once, and is refused.

    Returns
    -------
    lower, upper : dask.dataframe.Series or dask.array.Array
    """
    lower, upper = _lazily(fit.interval, new, 2, settings)
    return lower, upper


def _lazily(method: Any, new: Any, width: int, settings: dict[str, Any]) -> Any:
    if not is_dask(new):
        raise TypeError(f"new must be a Dask data frame or array, not {type(new).__name__}.")
    return lazily(method, new, width, **settings)
