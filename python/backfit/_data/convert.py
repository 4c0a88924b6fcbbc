"""Any one-dimensional input to a checked column that shares no memory with it."""

from __future__ import annotations

import datetime
import math
import sys
from collections.abc import Hashable, Sequence
from numbers import Complex, Integral, Number, Real
from typing import Any, NamedTuple

import numpy as np

from backfit import _core
from backfit._data.columns import Column, Labels, Numbers, as_labels, first_row
from backfit._data.concurrency import FRAME_LIBRARIES
from backfit._data.types import Flags, Floats, Ints


class _Text(NamedTuple):
    """A column of text as its own library encodes it."""

    distinct: list[str]  # in any order
    positions: Ints  # of each row in `distinct`, with -1 where missing

    def labels(self, order: Sequence[Hashable] | None = None) -> Labels:
        """The levels are sorted, unless their `order` is given."""
        count = len(self.distinct)
        table = np.full(count + 1, -1, dtype=np.int32)
        if order is None:
            ranking = sorted(range(count), key=self.distinct.__getitem__)
            table[ranking] = np.arange(count)
            order = [self.distinct[k] for k in ranking]
        else:
            index = {level: k for k, level in enumerate(order)}
            table[:count] = [index.get(text, -1) for text in self.distinct]
        return Labels(table[self.positions], tuple(order))


def library_of(value: object) -> str:
    """The data frame library that `value` belongs to, found without importing any."""
    roots = (cls.__module__.partition(".")[0] for cls in type(value).__mro__)
    return next((root for root in roots if root in ("pandas", "polars", "pyarrow")), "")


def to_column(value: Any, name: str) -> Column:
    """Convert an array, list, series or scalar. `name` is what errors call it."""
    if isinstance(value, Numbers | Labels):
        return value
    library = library_of(value)
    if library == "pandas" and isinstance(getattr(value, "dtype", None), np.dtype):
        if value.dtype == object and (text := _encode_objects(value.to_numpy())):
            return text.labels()
        return _from_array(value.to_numpy(), name, None)
    if library and hasattr(value, "__len__"):
        return _from_series(value, name)
    if isinstance(value, dict | set):
        raise TypeError(f"{name} must be an array of values, not a {type(value).__name__}.")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be one column of values, but its rows are ragged.") from None
    if array.dtype.kind in "US" and not isinstance(value, np.ndarray):
        array = np.asarray(value, dtype=object)  # numpy would have turned NaN into "nan"
    if array.ndim > 2 or (array.ndim == 2 and array.shape[1] != 1):
        raise ValueError(f"{name} must be one column of values, but has shape {array.shape}.")
    mask = getattr(value, "mask", None) if isinstance(value, np.ndarray) else None
    hidden = None if mask is None else np.broadcast_to(mask, array.shape).reshape(-1)
    return _from_array(array.reshape(-1), name, hidden)


def checked_numbers(values: Floats, name: str, kind: str = "number") -> Numbers:
    """Wrap floats that the caller owns, refusing infinities."""
    if (
        len(values)
        and math.isfinite(low := float(values.min()))
        and math.isfinite(high := float(values.max()))
    ):
        return Numbers(values, kind, (low, high))
    is_infinite = np.isinf(values)
    if is_infinite.any():
        raise ValueError(
            f"{name} is infinite in row {first_row(is_infinite)}. Remove that row or set it to NaN."
        )
    return Numbers(values, kind)


def _from_array(array: Any, name: str, hidden: Flags | None) -> Column:
    code = array.dtype.kind
    if code in "OUST":
        items = array.astype(object)
        if hidden is not None:
            items[hidden] = None
        return _from_objects(items.tolist(), name)
    if code not in "biufMm":
        raise TypeError(f"{name} must hold real numbers, dates or labels, not {array.dtype}.")
    if array.dtype == np.float64 and array.flags.c_contiguous and array.size and hidden is None:
        copy, low, high = _core.copy_with_bounds(array)
        return (
            checked_numbers(copy, name) if math.isnan(low) else Numbers(copy, "number", (low, high))
        )
    values = _seconds(array) if code in "Mm" else np.array(array, dtype=np.float64, order="C")
    if hidden is not None:
        values[hidden] = np.nan
    kind = {"b": "boolean", "M": "date", "m": "duration"}.get(code, "number")
    column = checked_numbers(values, name, kind)
    if code in "iu" and array.size and max(int(array.max()), -int(array.min())) > 2**53:
        return column._replace(integers=array.copy())
    return column


def _seconds(array: Any) -> Floats:
    if np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):
        array = array.astype(f"{array.dtype.kind}8[s]")
    elapsed = array - np.datetime64(0, "s") if array.dtype.kind == "M" else array
    return np.asarray(elapsed / np.timedelta64(1, "s"), dtype=np.float64)


def _is_missing(item: Any) -> bool:
    if item is None or type(item).__name__ in ("NAType", "NaTType"):
        return True
    return bool(item != item)


def _from_objects(items: list[Any], name: str, order: Sequence[Hashable] | None = None) -> Column:
    """Work on the distinct items. With an `order`, they are the levels of a categorical."""
    try:
        distinct = list(dict.fromkeys(items))
    except TypeError:
        raise TypeError(f"{name} must hold one number or label in each row.") from None
    present = [item for item in distinct if not _is_missing(item)]

    def spread(table: dict[Any, Any], absent: Any, dtype: Any) -> Any:
        lookup = {item: table.get(item, absent) for item in distinct}
        return np.fromiter(map(lookup.__getitem__, items), dtype, len(items))

    kinds = {_kind_of(item, name) for item in present}
    if (
        order is None
        and "label" not in kinds
        and (len(kinds) < 2 or kinds <= {"boolean", "number"})
    ):
        kind = kinds.pop() if len(kinds) == 1 else "number"
        values = spread({item: _to_float(item) for item in present}, np.nan, np.float64)
        column = checked_numbers(values, name, kind)
        is_whole = kind == "number" and all(isinstance(item, Integral) for item in present)
        if is_whole and 2**53 < max(map(abs, present), default=0) < 2**63:
            return column._replace(integers=spread({k: k for k in present}, 0, np.int64))
        return column
    levels = list(order) if order is not None else sorted(present, key=str)
    codes = spread({level: k for k, level in enumerate(levels)}, -1, np.int32)
    return Labels(codes, tuple(v.item() if isinstance(v, np.generic) else v for v in levels))


def _kind_of(item: object, name: str) -> str:
    if isinstance(item, bool | np.bool_):
        return "boolean"
    if isinstance(item, datetime.date | np.datetime64):
        return "date"
    if isinstance(item, datetime.timedelta | np.timedelta64):
        return "duration"
    if isinstance(item, Complex) and not isinstance(item, Real):
        raise TypeError(f"{name} must hold real numbers, not {item!r}.")
    return "number" if isinstance(item, Number) else "label"


def _to_float(item: Any) -> float:
    if isinstance(item, datetime.datetime):
        return (item if item.tzinfo else item.replace(tzinfo=datetime.UTC)).timestamp()
    if isinstance(item, datetime.date):
        return (item - datetime.date(1970, 1, 1)).total_seconds()
    if isinstance(item, datetime.timedelta):
        return item.total_seconds()
    if isinstance(item, np.datetime64 | np.timedelta64):
        return float(_seconds(np.array([item]))[0])
    return float(item)


def _from_series(value: Any, name: str) -> Column:
    with FRAME_LIBRARIES:
        import narwhals.stable.v2 as nw

        library = library_of(value)
        if library == "pyarrow" and not hasattr(value, "chunks") and not hasattr(value, "schema"):
            value = nw.dependencies.get_pyarrow().chunked_array([value])
        if library == "pandas" and not hasattr(value, "iloc"):  # an index or an extension array
            value = nw.dependencies.get_pandas().Series(value)
        series: Any = nw.from_native(value, allow_series=True, eager_only=True)
    if isinstance(series, nw.DataFrame):
        if len(series.columns) != 1:
            raise ValueError(f"{name} must be one column of values, but has shape {series.shape}.")
        return to_column(series.get_column(series.columns[0]).to_native(), name)
    dtype = series.dtype
    if library == "pandas" and value.dtype.name == "category":
        categories = value.cat.categories
        is_text = categories.inferred_type == "string"  # Arrow's text is slow to iterate over.
        return Labels(
            value.cat.codes.to_numpy().astype(np.int32),
            tuple(categories.to_numpy(object) if is_text else categories),
            bool(value.cat.ordered),
        )
    if dtype == nw.Categorical or dtype == nw.Enum:
        if dtype == nw.Enum:
            return as_labels(_from_categorical(series, name, dtype.categories))._replace(
                is_ordered=True
            )
        # Polars gives its plain categoricals no order of their own.
        native = value.array.__arrow_array__() if library == "pandas" else value
        with FRAME_LIBRARIES:
            own = nw.from_native(native, series_only=True)
        order = None if library == "polars" else own.cat.get_categories().to_list()
        return _from_categorical(own, name, order)
    if dtype == nw.String and (text := _encode_text(series.to_native())):
        return text.labels()
    if dtype == nw.Datetime:
        if dtype.time_zone:
            series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    elif not (dtype.is_float() or dtype.is_integer()) or (
        dtype.is_integer() and series.null_count()
    ):
        return _from_objects(series.to_list(), name)
    return _from_array(series.to_numpy(), name, None)


def _from_categorical(series: Any, name: str, order: Sequence[Hashable] | None) -> Column:
    """A narwhals series of categories, from polars or Arrow."""
    native = series.to_native()
    if (order is None or _is_all_text(order)) and (text := _encode_text(native)):
        return text.labels(order)
    return _from_objects(series.to_list(), name, order)


def _is_all_text(items: Sequence[object]) -> bool:
    """Whether there are items, and all are plain strings."""
    return set(map(type, items)) == {str}


def _encode_text(series: Any) -> _Text | None:
    """Encode a pandas, polars or Arrow series of text. None if it must be read row by row."""
    if len(series) == 0:
        return None
    library = library_of(series)
    if library == "polars":
        series = series.cast(str)
        distinct = series.drop_nulls().unique().sort()
        if distinct.is_empty():
            return None
        positions = series.cast(sys.modules["polars"].Enum(distinct)).to_physical()
        return _Text(distinct.to_list(), positions.cast(int).fill_null(-1).to_numpy())
    if library == "pandas":
        if not getattr(series.dtype, "storage", "").startswith("pyarrow"):
            return _encode_objects(series.to_numpy(object))
        series = series.array.__arrow_array__()
    try:
        if hasattr(series.type, "value_type"):  # Each chunk may have a dictionary of its own.
            series = series.cast(series.type.value_type)
        encoded = series.dictionary_encode().combine_chunks()
    except NotImplementedError:  # Not every version of Arrow encodes every layout of text.
        return None
    distinct = encoded.dictionary.to_numpy(zero_copy_only=False).tolist()
    return _Text(distinct, encoded.indices.fill_null(-1).to_numpy()) if distinct else None


def _encode_objects(items: Any) -> _Text | None:
    """Encode the array of a pandas series of objects, if all that are present are text."""
    if not any(type(item) is str for item in items[:: len(items) // 64 + 1]):
        return None
    # A file's reader makes one object for many rows, and addresses are far cheaper to compare.
    shared = _core.find_identical(items, len(items) // 8)
    if shared is not None and (text := _encode_objects(items[shared[1]])):
        return text._replace(positions=text.positions[shared[0]])
    try:
        # Given nothing but text, pandas compares it as C strings, which end at the first NUL.
        positions, found = sys.modules["pandas"].factorize(np.append(items, np.array([None])))
    except TypeError:
        return None
    distinct = found.tolist()
    return _Text(distinct, positions[:-1]) if _is_all_text(distinct) else None
