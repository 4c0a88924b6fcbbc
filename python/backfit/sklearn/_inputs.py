"""From scikit-learn's X, y and sample_weight to the arguments of a fit."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from backfit._data.columns import first_row
from backfit._data.convert import library_of
from backfit._data.frames import Frame
from backfit._data.partitions import is_dask
from backfit._data.types import Floats


def read_features(estimator: Any, X: Any, is_training: bool) -> Any:
    """An array, or a dict of columns by feature name. A frame keeps its text and dates."""
    if is_dask(X):  # scikit-learn would make it an array, and lose the names of the columns.
        X = X.compute()
    is_frame = bool(library_of(X)) and hasattr(type(X), "columns")
    if is_training:
        estimator._had_frame = is_frame
    if is_frame:
        frame = Frame(X, "X")
        if not frame.names:
            raise ValueError("X has no columns.")
        _check_names(estimator, X, frame.names, is_training)
        columns = [frame.raw(name) for name in frame.names]
        return dict(zip(_names(estimator), columns, strict=True))
    is_named = estimator._had_frame
    array = check_array(
        _unmasked(X),
        dtype=None if is_named else "numeric",
        ensure_all_finite="allow-nan",
        input_name="X",
    )
    validate_data(estimator, array, reset=is_training, skip_check_array=True)
    if estimator.missing == "raise" and array.dtype.kind == "f" and np.isnan(array).any():
        raise ValueError(
            f"X contains NaN in row {first_row(np.isnan(array).any(axis=1))}. Fill it in, or "
            f"change the missing= of {type(estimator).__name__}."
        )
    return dict(zip(_names(estimator), array.T, strict=True)) if is_named else array


def _check_names(estimator: Any, X: Any, names: list[str], is_training: bool) -> None:
    """scikit-learn 1.6 does not see the names of a polars 2 frame, so only pandas is left to it."""
    is_pandas = library_of(X) == "pandas"
    if is_pandas or is_training or not hasattr(estimator, "feature_names_in_"):
        validate_data(estimator, X, reset=is_training, skip_check_array=True)
    elif names != _names(estimator):
        raise ValueError(
            "The feature names should match those that were passed during fit, in the same order: "
            f"{_names(estimator)}, not {names}."
        )
    if is_training and not is_pandas:
        estimator.feature_names_in_ = np.array(names, dtype=object)


def _unmasked(values: Any) -> Any:
    """scikit-learn would drop a mask, and use the values under it."""
    return values.astype(float).filled(np.nan) if np.ma.is_masked(values) else values


def _names(estimator: Any) -> list[str]:
    if hasattr(estimator, "feature_names_in_"):
        return list(estimator.feature_names_in_)
    return [f"x{k}" for k in range(estimator.n_features_in_)]


def read_target(y: Any, size: int) -> Any:
    """One value for each row."""
    if y is None:
        raise ValueError("Fitting requires y to be passed, but the target y is None.")
    y = column_or_1d(_unmasked(y), warn=True)
    if len(y) != size:
        raise ValueError(f"y has length {len(y)}, but X has {size} rows.")
    return y


def read_weights(sample_weight: Any, size: int) -> Floats | None:
    """One weight for each row. A single number serves for all."""
    if sample_weight is None:
        return None
    given = np.full(size, sample_weight) if np.isscalar(sample_weight) else _unmasked(sample_weight)
    weights: Floats = check_array(
        given,
        ensure_2d=False,
        dtype=np.float64,
        ensure_non_negative=True,
        input_name="sample_weight",
    )
    if weights.shape != (size,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {size} rows.")
    if not weights.any():
        raise ValueError("Every sample_weight is zero, so there are no rows to fit.")
    return weights
