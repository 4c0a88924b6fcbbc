"""The classes that a file may hold, by the stable names that types.toml gives them."""

from __future__ import annotations

import dataclasses
import importlib
import tomllib
from collections.abc import Callable
from functools import cache
from importlib import resources
from typing import Any

from backfit._data.concurrency import cached_property
from backfit._data.settings import thread_count
from backfit._smoothers.sites import Memo

# What a loaded object gets for an attribute that is not stored.
_FRESH: dict[str, Callable[[], Any]] = {
    "none": lambda: None,
    "cores": lambda: thread_count(None),
    "memo": Memo,
}


class StoredType:
    """One line of the table: how to take an object apart, and how to make it again."""

    def __init__(self, name: str, home: str, attributes: str) -> None:
        self.name, self.home = name, f"backfit.{home}"
        parts = [word.partition("=") for word in attributes.split()]
        self.attributes = [named.rpartition(":")[2] for named, _, _ in parts]
        self._fresh = {attribute: _FRESH[fresh] for attribute, _, fresh in parts if fresh}
        stored = (named.split(":") for named, _, fresh in parts if not fresh)
        self.fields = {names[0].lstrip("_"): names[-1] for names in stored}

    @cached_property
    def cls(self) -> Any:
        module, _, name = self.home.rpartition(".")
        return getattr(importlib.import_module(module), name)

    @property
    def is_retired(self) -> bool:
        """Whether the record is only read, by a function that converts it."""
        return not isinstance(self.cls, type)

    @cached_property
    def declared(self) -> list[str] | None:
        """The fields of a named tuple or a dataclass, or those that a converter is given."""
        if self.is_retired:
            return self.attributes
        if dataclasses.is_dataclass(self.cls):
            return [field.name for field in dataclasses.fields(self.cls)]
        return list(self.cls._fields) if issubclass(self.cls, tuple) else None

    @property
    def _is_reduced(self) -> bool:
        """Whether the class names the arguments that make it again."""
        return not self.is_retired and self.cls.__reduce__ is not object.__reduce__

    def fields_of(self, value: Any) -> dict[str, Any]:
        """An attribute that the table does not know would be lost, so it is an error."""
        if self._is_reduced:
            found = dict(zip(self.attributes, value.__reduce__()[1], strict=True))
        else:
            held = {*(self.declared or ()), *getattr(value, "__dict__", ())}
            others = held.difference(self.attributes)
            if lost := [a for a in others if not self._is_cache(a)]:
                raise TypeError(f"The type {self.name!r} in types.toml lacks {sorted(lost)}.")
            found = {attribute: getattr(value, attribute) for attribute in self.fields.values()}
        return {field: found[attribute] for field, attribute in self.fields.items()}

    def _is_cache(self, attribute: str) -> bool:
        return isinstance(getattr(self.cls, attribute, None), cached_property)

    def build(self, fields: dict[str, Any]) -> Any:
        """From exactly the stored fields. Settings check themselves as they are made."""
        found = {attribute: fields[field] for field, attribute in self.fields.items()}
        found |= {attribute: fresh() for attribute, fresh in self._fresh.items()}
        if self._is_reduced:
            return self.cls(*(found[attribute] for attribute in self.attributes))
        if self.declared is not None:
            return self.cls(**found)
        value = object.__new__(self.cls)
        vars(value).update(found)
        return value


@cache
def types_by_name() -> dict[str, StoredType]:
    """The table. A module is imported only when one of its classes is needed."""
    text = resources.files("backfit._storage").joinpath("types.toml").read_text(encoding="utf-8")
    return {name: StoredType(name, *line) for name, line in tomllib.loads(text).items()}


@cache
def _types_by_home() -> dict[str, StoredType]:
    return {stored.home: stored for stored in types_by_name().values()}


def type_of(value: Any) -> StoredType | None:
    """A subclass is not its base, since it may behave otherwise."""
    return _types_by_home().get(f"{type(value).__module__}.{type(value).__qualname__}")
