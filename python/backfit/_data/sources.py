"""Data that is read a chunk at a time, as often as a fit needs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from typing import Any, NamedTuple, cast

import numpy as np

from backfit._data.convert import library_of
from backfit._data.tallies import Tally, merged


class Chunk(NamedTuple):
    """Some rows. The last three are names, or values for just these rows."""

    number: int
    data: Any
    y: Any
    weights: Any
    offset: Any


class Source(ABC):
    """The chunks of some data, with the caller's `y`, `weights` and `offset`."""

    is_parallel = False
    names: tuple[str, ...]  # the columns that the caller gave as y, weights or offset

    @abstractmethod
    def heading(self) -> Any:
        """A table with the columns of the chunks."""

    @abstractmethod
    def total(self, job: Callable[[Chunk], Tally], names: Sequence[str]) -> Tally:
        """Add up the job's results in a fixed order. It reads only the named columns."""


def is_chunked(data: Any) -> bool:
    """Whether `data` holds or makes tables, and is not itself one."""
    if isinstance(data, np.ndarray | Mapping | str | bytes):
        return False
    if isinstance(data, list | tuple):
        return len(data) > 0 and _is_table(_split(data[0])[0])
    if library := library_of(data):
        is_file = library == "pyarrow" and hasattr(data, "iter_batches")
        return is_file or _is_data_set(data) or isinstance(data, Iterator)
    if hasattr(data, "__array__"):
        return False
    if isinstance(data, Iterable) and isinstance(data, Sized):
        return _is_table(_split(next(iter(data), None))[0])
    return callable(data) or isinstance(data, Iterable)


def chunks_of(data: Any, names: Sequence[str] | None = None) -> Iterator[Any]:
    """Start a pass. A source on disk reads only the named columns."""
    columns = None if names is None else list(names)
    if library_of(data) == "pyarrow":
        if _is_data_set(data):  # Its default of reading far ahead would fill the memory.
            batches = data.to_batches(columns=columns, batch_readahead=2, fragment_readahead=1)
        else:
            batches = data.iter_batches(columns=columns)
        return cast("Iterator[Any]", batches)
    made: object = data() if callable(data) and not isinstance(data, Iterable) else data
    if _is_table(made) or not isinstance(made, Iterable):
        raise TypeError(f"A function given as data must yield chunks, not {type(made).__name__}.")
    return iter(made)


class Iterated(Source):
    """Chunks that this process reads in turn."""

    def __init__(self, data: Any, y: Any, weights: Any, offset: Any) -> None:
        if isinstance(data, Iterator):
            raise TypeError(
                "A fit reads its chunks several times, but data is an iterator, which runs only "
                "once. Pass the function that makes it."
            )
        for name, value in (("y", y), ("weights", weights), ("offset", offset)):
            if value is not None and np.ndim(value) != 0:
                raise TypeError(f"With chunks, {name} must be the name of one of their columns.")
        self._data, self._given = data, (y, weights, offset)
        self.names = tuple(value for value in self._given if isinstance(value, str))

    def heading(self) -> Any:
        if library_of(self._data) == "pyarrow":
            schema = getattr(self._data, "schema_arrow", None) or self._data.schema
            return schema.empty_table()
        chunks: Any = chunks_of(self._data)
        first = next(chunks, None)
        if library_of(chunks) == "pandas":  # Its readers close their files only at the end.
            chunks.close()
        if first is None:
            raise ValueError("There are no rows to fit: data yields no chunks.")
        return _split(first)[0]

    def total(self, job: Callable[[Chunk], Tally], names: Sequence[str]) -> Tally:
        total: Tally = {}
        y, weights, offset = self._given
        for number, chunk in enumerate(chunks_of(self._data, names)):
            data, own = _split(chunk)
            if own is not None and y is not None:
                raise ValueError("Give the response once: as y, or in each chunk as (data, y).")
            total = merged(
                total, job(Chunk(number, data, y if own is None else own, weights, offset))
            )
        return total


def _split(chunk: Any) -> tuple[Any, Any]:
    """A chunk is a table, or a table and its response."""
    is_pair = isinstance(chunk, tuple) and len(chunk) == 2 and _is_table(chunk[0])
    return chunk if is_pair else (chunk, None)


def _is_table(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 2 or (value.ndim == 1 and value.dtype.names is not None)
    return isinstance(value, Mapping) or bool(library_of(value) and hasattr(value, "columns"))


def _is_data_set(data: Any) -> bool:
    return library_of(data) == "pyarrow" and hasattr(data, "get_fragments")
