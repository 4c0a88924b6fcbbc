"""What lets several threads, and a forked process, use the package at once."""

from __future__ import annotations

import functools
import os
import sys
import threading
from typing import TYPE_CHECKING

__all__ = ["FRAME_LIBRARIES", "cached_property"]

# Held to import formulaic or narwhals, and to hand narwhals an object. Two threads that import
# formulaic together fail, and narwhals would find half of pandas while formulaic imports it.
FRAME_LIBRARIES = threading.RLock()

if sys.platform != "win32":
    os.register_at_fork(
        before=FRAME_LIBRARIES.acquire,
        after_in_parent=FRAME_LIBRARIES.release,
        after_in_child=FRAME_LIBRARIES.release,
    )

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property  # noqa: TID251
else:

    class cached_property(functools.cached_property):  # noqa: TID251
        """Without the lock of Python 3.11, which all instances share.

        That lock makes unrelated fits wait for each other, and a fork can inherit it held.
        """

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            known = vars(instance)
            if self.attrname not in known:
                known[self.attrname] = self.func(instance)
            return known[self.attrname]
