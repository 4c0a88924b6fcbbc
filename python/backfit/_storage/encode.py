"""From a fit to a flat list of objects, in which what was shared stays shared."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from backfit._storage.archive import DTYPES, FORMAT_VERSION, Document
from backfit._storage.schema import type_of
from backfit._storage.values import VALUE_TYPES, value_type_of

# Users' code enters a fit by these classes, or by subclasses of them.
_CODE = {"Smoother": "smoother", "SiteMap": "smoother", "Link": "link", "Family": "family"}


def encode(fit: Any) -> Document:
    """The arrays of the result are the fit's own, not copies."""
    encoder = _Encoder()
    root = encoder.value(fit)["object"]
    return Document(FORMAT_VERSION, root, encoder.objects, encoder.arrays)


class _Encoder:
    def __init__(self) -> None:
        self.objects: list[Any] = []
        self.arrays: list[Any] = []
        self._seen: dict[int, tuple[Any, Any]] = {}  # It holds each value, so no id is reused.

    def value(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, str):
            return value
        if type(value) is float:
            return value if math.isfinite(value) else {"float": str(value)}
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._reference(value)
        return self._seen[id(value)][1]

    def _reference(self, value: Any) -> dict[str, int]:
        if type(value) is np.ndarray and not _is_repeated(value):
            if not DTYPES.fullmatch(value.dtype.newbyteorder("<").str):
                raise ValueError(f"This fit cannot be saved: it holds an array of {value.dtype}.")
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        self.objects.append(self._object(value))
        return {"object": len(self.objects) - 1}

    def _object(self, value: Any) -> dict[str, Any]:
        if stored := type_of(value):
            fields = stored.fields_of(value)
            return {"type": stored.name, "fields": {k: self.value(v) for k, v in fields.items()}}
        name: str | None
        if type(value) is np.ndarray:
            name, items = "repeat", [value[0], len(value)]
        elif isinstance(value, np.generic):
            name, items = "scalar", [np.asarray(value)]
        elif name := value_type_of(value):
            items = VALUE_TYPES[name].items(value)
        else:
            raise _refusal(value)
        return {"type": name, "items": [self.value(item) for item in items]}


def _is_repeated(array: Any) -> bool:
    """Broadcast ones stand for no weights, and take a faster path that rounds otherwise."""
    return bool(array.strides == (0,) and len(array) > 1)


def _refusal(value: Any) -> ValueError:
    kind = type(value)
    ours = [base.__name__ for base in kind.__mro__ if base.__module__.startswith("backfit.")]
    if role := next((_CODE[name] for name in ours if name in _CODE), None):
        return ValueError(
            f"This fit cannot be saved: it holds your own Python {role} ({kind.__name__}), and a "
            f"saved file holds no code. Use a built-in {role}, or pickle the fit."
        )
    return ValueError(
        f"This fit cannot be saved: it holds a {kind.__qualname__}, which a file cannot describe "
        "without code. If that is the level of a factor, convert the column to text; otherwise "
        "pickle the fit."
    )
