"""The versions of the format, and the way from each to the next."""

from __future__ import annotations

from collections.abc import Callable

from backfit._storage.archive import Document

# The first takes the objects and arrays of version 1 to version 2, in place, and so on.
STEPS: list[Callable[[Document], None]] = []


def current_version() -> int:
    """The version that is written."""
    return len(STEPS) + 1


def migrate(document: Document) -> None:
    """Bring the content of any older file up to date."""
    for step in STEPS[document.version - 1 :]:
        step(document)
