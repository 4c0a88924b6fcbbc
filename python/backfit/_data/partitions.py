"""Dask frames and arrays, as a source of chunks and for lazy predictions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from backfit._data.sources import Chunk, Source
from backfit._data.tallies import Tally, merged

_FAN_IN = 2  # Tallies can take tens of megabytes, and each waits in memory for its group.


def is_dask(value: object) -> bool:
    """Whether it is a Dask collection, found without importing Dask."""
    return hasattr(type(value), "__dask_graph__")


class Partitioned(Source):
    """Each partition is a chunk. Only tallies leave the workers of the current scheduler."""

    is_parallel = True

    def __init__(self, data: Any, y: Any, weights: Any, offset: Any) -> None:
        self._data = _as_table(data, "data")
        given = {"y": y, "weights": weights, "offset": offset}
        self.names = tuple(value for value in given.values() if isinstance(value, str))
        self._beside = [_pieces_beside(self._data, v, name) for name, v in given.items()]
        self._is_alone = not any(map(is_dask, given.values()))

    def heading(self) -> Any:
        data = self._data
        return data._meta if _is_frame(data) else np.empty((0, data.shape[1]))

    def total(self, job: Callable[[Chunk], Tally], names: Sequence[str]) -> Tally:
        import dask

        data, beside = self._data, self._beside
        if _is_frame(data) and self._is_alone:  # Dask may narrow the read, and join partitions.
            tables = data[[key for key in data.columns if str(key) in names]].to_delayed()
            beside = [own[:1] * len(tables) for own in beside]
        else:
            tables = _pieces(data)
        # A node of its own sends the job to each worker once.
        shared, run = dask.delayed(job, traverse=False), dask.delayed(_run)
        pieces = zip(tables, *beside, strict=True)
        level = [run(shared, number, *own) for number, own in enumerate(pieces)]
        while len(level) > 1:
            groups = (level[k : k + _FAN_IN] for k in range(0, len(level), _FAN_IN))
            level = [dask.delayed(merged)(*group) for group in groups]
        total: Tally = level[0].compute()
        return total


def lazily(method: Callable[..., Any], new: Any, width: int, /, **settings: Any) -> Any:
    """Apply a fit's method, which gives a value for each row, or `width` arrays of them, on demand.

    The result is a Dask series for a frame, else a Dask array; or `width` of those.
    """
    import dask

    if settings.get("kind") == "simultaneous":
        raise ValueError("A simultaneous band needs all its points at once. Compute new first.")
    new = _as_table(new, "new")
    per_row = [name for name in ("offset", "weights") if settings.get(name) is not None]
    beside = {name: _pieces_beside(new, settings[name], name) for name in per_row}
    is_alone = not any(is_dask(settings[name]) for name in per_row)
    if _is_frame(new) and is_alone:
        return _mapped(new, dask.delayed(partial(method, **settings), traverse=False), width)
    method = partial(method, **{k: v for k, v in settings.items() if k not in beside})
    shared, apply = dask.delayed(method, traverse=False), dask.delayed(_apply)
    results = [
        apply(shared, piece, **{name: values[k] for name, values in beside.items()})
        for k, piece in enumerate(_pieces(new))
    ]
    if not width:
        return _collection(new, results)
    return tuple(_collection(new, [result[k] for result in results]) for k in range(width))


def _mapped(new: Any, method: Any, width: int) -> Any:
    """Results that stay tied to the frame. Dask would align any others by their index."""
    import pandas

    meta = pandas.DataFrame(np.empty((0, width or 1)), new._meta.index)
    table = new.map_partitions(_as_columns, method, meta=meta, align_dataframes=False)
    columns = tuple(table[k].rename(None) for k in range(width or 1))
    return columns if width else columns[0]


def _as_columns(piece: Any, method: Any) -> Any:
    import pandas

    found = method(piece)
    columns = found if isinstance(found, tuple) else [found]
    return pandas.DataFrame(dict(enumerate(columns)), piece.index)


def _run(job: Callable[[Chunk], Tally], *fields: Any) -> Tally:
    return job(Chunk(*fields))


def _apply(method: Callable[..., Any], piece: Any, **per_row: Any) -> Any:
    found = method(piece, **per_row)
    if not hasattr(piece, "index"):
        return found
    import pandas

    if isinstance(found, tuple):
        return tuple(pandas.Series(values, piece.index) for values in found)
    return pandas.Series(found, piece.index)


def _collection(new: Any, results: list[Any]) -> Any:
    if _is_frame(new):
        import dask.dataframe
        import pandas

        meta = pandas.Series([], new._meta.index, float)
        divisions = new.divisions if new.known_divisions else None
        return dask.dataframe.from_delayed(results, meta, divisions)
    import dask.array

    sizes = zip(results, new.chunks[0], strict=True)
    parts = [dask.array.from_delayed(result, (size,), float) for result, size in sizes]
    return dask.array.concatenate(parts, allow_unknown_chunksizes=True)


def _is_array(data: Any) -> bool:
    return hasattr(type(data), "chunks")


def _is_frame(data: Any) -> bool:
    return hasattr(type(data), "columns") and data.ndim == 2


def _as_table(data: Any, name: str) -> Any:
    """A frame, or an array with whole rows in each block."""
    if getattr(data, "ndim", 0) not in (1, 2):
        raise TypeError(f"{name} must be a Dask data frame or a 2-D Dask array.")
    if not _is_array(data):
        return data.to_frame() if data.ndim == 1 else data
    data = data[:, None] if data.ndim == 1 else data
    return data if data.numblocks[1] == 1 else data.rechunk({1: -1})


def _pieces(data: Any) -> list[Any]:
    if _is_array(data):
        return list(data.to_delayed().ravel())
    # Optimized, a frame and its series would each join files in their own way, and each repeat any
    # shuffle, which leaves the rows in another order every time.
    return list(data.to_delayed(optimize_graph=False))


def _pieces_beside(data: Any, value: Any, name: str) -> list[Any]:
    """For each partition: a name or a number as it is, or its own rows of an array."""
    if value is None or (not is_dask(value) and np.ndim(value) == 0):
        return [value] * data.npartitions
    sizes = (np.nan,) if _is_frame(data) else data.chunks[0]
    can_cut = not is_dask(value) or (_is_array(value) and not np.isnan(value.shape[0]))
    if can_cut and not np.isnan(sizes).any():
        import dask.array

        if len(value) != sum(sizes):
            raise ValueError(f"{name} has length {len(value)}, but there are {sum(sizes)} rows.")
        value = value if is_dask(value) else dask.array.from_array(np.asanyarray(value))
        value = value.rechunk({0: sizes})
    if not is_dask(value) or value.npartitions != data.npartitions:
        raise TypeError(
            f"{name} must be the name of a column, or a Dask collection with the same "
            f"{data.npartitions} partitions."
        )
    return _pieces(value)
