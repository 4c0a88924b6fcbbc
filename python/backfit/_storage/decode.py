"""From a list of objects, which is not trusted, to a fit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from backfit._storage.archive import Document, damaged
from backfit._storage.schema import types_by_name
from backfit._storage.values import VALUE_TYPES

_MOST_DEPTH = 64
_MOST_EXPANSION = 1000  # of the content, if every reference were a copy


class _Made(NamedTuple):
    value: Any
    size: int = 8  # in bytes, roughly, with every reference counted in full
    height: int = 0


def decode(document: Document) -> Any:
    """Only the classes of the table are made, and only from the fields that it lists."""
    return _Decoder(document).value({"object": document.root}, 0).value


class _Decoder:
    def __init__(self, document: Document) -> None:
        self._objects, self._arrays = document.objects, document.arrays
        self._made: dict[int, _Made] = {}
        self._array_bytes = sum(array.nbytes for array in document.arrays)
        self._read = 10_000  # bytes so far, with each object and array counted once
        self._met: set[int] = set()

    def value(self, entry: Any, depth: int) -> _Made:
        if entry is None or type(entry) in (bool, int, float, str):
            size = 8 + (len(entry) if type(entry) is str else 0)
            self._read += size
            return _Made(entry, size)
        self._read += 8
        ((kind, key),) = entry.items()
        if kind == "float" and key in ("nan", "inf", "-inf"):
            return _Made(float(key))
        pool = {"array": self._arrays, "object": self._objects}.get(kind, [])
        if type(key) is not int or not 0 <= key < len(pool):
            raise damaged("a reference leads nowhere")
        if kind == "array":
            self._read += 0 if key in self._met else pool[key].nbytes
            self._met.add(key)
            return _Made(pool[key], 8 + pool[key].nbytes)
        if key not in self._made:
            self._made[key] = self._object(pool[key], depth + 1)
        return self._made[key]

    def _object(self, entry: Any, depth: int) -> _Made:
        if depth > _MOST_DEPTH:
            raise damaged("its objects are nested too deeply, or in a circle")
        name = entry["type"]
        stored = types_by_name().get(name)
        if stored is None and name not in (*VALUE_TYPES, "scalar", "repeat"):
            raise damaged(f"it has the unknown type {name!r:.60}, unless a later backfit wrote it")
        if stored is not None and entry["fields"].keys() != stored.fields.keys():
            raise damaged(f"a {name} has the wrong fields")
        children = entry["items"] if stored is None else entry["fields"].values()
        parts = [self.value(child, depth) for child in children]
        size = 8 + sum(part.size for part in parts)
        height = 1 + max((part.height for part in parts), default=0)
        # Hashing or printing follows every reference, so both limits come before the object.
        if height > _MOST_DEPTH:
            raise damaged("its objects are nested too deeply")
        if size > _MOST_EXPANSION * self._read:
            raise damaged("it is oversized, through references that repeat")
        values = [part.value for part in parts]
        if stored is not None:
            return _Made(
                stored.build(dict(zip(entry["fields"], values, strict=True))), size, height
            )
        if name == "repeat":
            repeated = self._repeated(*values)
            return _Made(repeated, size + repeated.nbytes, height)
        value = _scalar(*values) if name == "scalar" else VALUE_TYPES[name].build(values)
        if isinstance(value, range):
            self._check_length(len(value))
        return _Made(value, size, height)

    def _repeated(self, value: Any, count: Any) -> Any:
        if not isinstance(value, np.generic) or type(count) is not int:
            raise damaged("a repeat needs a scalar and a count")
        self._check_length(count * value.itemsize)
        return np.broadcast_to(value, count)

    def _check_length(self, length: int) -> None:
        if length > self._array_bytes:
            raise damaged("a range or a repeat is larger than the file")


def _scalar(array: Any) -> Any:
    if type(array) is not np.ndarray or array.ndim:
        raise damaged("a scalar needs an array with no dimensions")
    return array[()]
