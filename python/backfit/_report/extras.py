"""Optional dependencies."""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Callable, Iterator
from typing import Any


def import_extra(module: str, extra: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}. Install it with: pip install 'backfit[{extra}]'"
        ) from error


@contextlib.contextmanager
def progress_counter(
    is_shown: bool, title: str, unit: str
) -> Iterator[Callable[[], object] | None]:
    """A function to call after each unit of work, or None if nothing is shown."""
    if not is_shown:
        yield None
        return
    with import_extra("tqdm.auto", "plot").tqdm(desc=title, unit=f" {unit}") as bar:
        yield bar.update
