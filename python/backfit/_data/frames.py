"""One view of pandas, polars and Arrow frames, dicts and two-dimensional arrays."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from backfit._data.columns import Column
from backfit._data.concurrency import FRAME_LIBRARIES
from backfit._data.convert import library_of, to_column
from backfit._data.partitions import is_dask
from backfit._data.settings import nearest
from backfit._data.sources import is_chunked


class Frame:
    """Named columns, converted on demand. Those of an array are called x0, x1, and so on."""

    def __init__(self, data: Any, argument: str = "data") -> None:
        self.argument = argument
        self.is_array = False
        self._size: int | None = None
        self._keys: Sequence[Any]
        self._get: Callable[[int], Any]  # If it held self, the data would outlive the call.
        if isinstance(data, np.ndarray) and data.dtype.names:
            data = {name: data[name] for name in data.dtype.names}
        library = library_of(data)
        if is_dask(data) and hasattr(type(data), "columns"):
            raise TypeError(
                f"{argument} is a Dask frame. Only gam fits to one, and backfit.dask predicts for "
                "one. Otherwise compute it first."
            )
        if is_chunked(data):
            raise TypeError(
                f"{argument} is a source of chunks, which only gam can fit to. Pass one data "
                "frame, dict of arrays or 2-D array; to predict, pass each chunk in turn."
            )
        if isinstance(data, Mapping):
            self._keys, self._get = list(data), list(data.values()).__getitem__
        elif library == "pandas" and hasattr(data, "columns"):
            keys = self._keys = list(data.columns)
            self._get, self._size = lambda k: data[keys[k]], len(data)
        elif library and hasattr(type(data), "columns"):
            self._open_frame(data)
        else:
            self._open_array(data)
        self.names = [str(key) for key in self._keys]

    def _open_frame(self, data: Any) -> None:
        with FRAME_LIBRARIES:
            import narwhals.stable.v2 as nw

            if type(data).__name__ == "RecordBatch":
                data = nw.dependencies.get_pyarrow().table(data)
            frame = nw.from_native(data)
        if not isinstance(frame, nw.DataFrame):
            raise TypeError(f"{self.argument} is a lazy frame. Collect it first.")
        keys = self._keys = frame.columns
        self._get, self._size = lambda k: frame.get_column(keys[k]).to_native(), len(frame)

    def _open_array(self, data: Any) -> None:
        if isinstance(data, str | PathLike):
            raise TypeError(
                f"{self.argument} must be a data frame, a dict of arrays or a 2-D array, not "
                f"{str(data)[:60]!r}. Read a file first; gam also takes a pyarrow data set."
            )
        array = np.asanyarray(data)
        if array.dtype.kind in "US" and not isinstance(data, np.ndarray):
            array = np.asarray(data, dtype=object)
        if array.ndim not in (1, 2):
            raise TypeError(
                f"{self.argument} must be a data frame, a dict of arrays or a 2-D array, "
                f"not {type(data).__name__} with shape {array.shape}."
            )
        self.is_array, self._size = True, len(array)
        self._keys = [f"x{k}" for k in range(1 if array.ndim == 1 else array.shape[1])]
        self._get = lambda k: data if array.ndim == 1 else array[:, k]

    @property
    def size(self) -> int:
        """The number of rows."""
        if self._size is None:
            self._size = to_column(self._get(0), self.names[0]).size if self.names else 0
        return self._size

    def resolve(self, key: str | int) -> str:
        """The name of the column that a name or a position stands for."""
        if not isinstance(key, str):
            if key in self._keys:
                return str(key)
            if not 0 <= key < len(self.names):
                raise ValueError(
                    f"{self.argument} has {len(self.names)} columns, so there is no column {key}."
                )
            return self.names[key]
        if key in self.names:
            return key
        # An accent can be typed in two ways, and Python's parser settles on one.
        for name in self.names:
            if unicodedata.normalize("NFKC", name) == unicodedata.normalize("NFKC", key):
                return name
        hint = nearest(key, self.names) or f" It has: {', '.join(self.names[:20])}."
        raise ValueError(f"{self.argument} has no column {key!r}.{hint}")

    def raw(self, key: str | int) -> Any:
        """A column as the caller holds it."""
        name = self.resolve(key)
        if self.names.count(name) > 1:
            raise ValueError(f"{self.argument} has two columns called {name!r}. Rename one.")
        return self._get(self.names.index(name))

    def column(self, key: str | int) -> Column:
        """The checked column."""
        return self.aligned(self.raw(key), f"Column {self.resolve(key)!r}")

    def columns(self, names: Sequence[str]) -> dict[str, Column]:
        """Several checked columns."""
        return {name: self.column(name) for name in names}

    def named_or_given(self, value: Any, name: str) -> Column:
        """A column by its name, or as values."""
        return self.column(value) if isinstance(value, str) else self.aligned(value, name)

    def aligned(self, value: Any, name: str) -> Column:
        """Convert values that must have one entry for each row."""
        column = to_column(value, name)
        if self._size is None:
            self._size = column.size
        if column.size != self._size:
            raise ValueError(
                f"{name} has length {column.size}, but {self.argument} has {self._size} rows."
            )
        return column
