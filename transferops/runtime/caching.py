"""Caches that several threads may use at once."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeVar

K = TypeVar("K")
V = TypeVar("V")

# A lock for each value that is being computed, by the id of its object and its name.
_computing: dict[tuple[int, str], threading.RLock] = {}
if hasattr(os, "register_at_fork"):  # the threads that hold these do not exist in the child
    os.register_at_fork(after_in_child=_computing.clear)

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """A cached property that is computed once, while only those who need this value wait.

        That of Python 3.11 holds one lock for all objects of a class, so properties that need each
        other, such as `adjoint` and `is_self_adjoint`, can deadlock. Later versions hold none, and
        give each thread its own value.
        """

        def __get__(self, instance: object, owner: type | None = None) -> object:
            if instance is None:
                return self
            stored, key = vars(instance), (id(instance), self.attrname)
            with _computing.setdefault(key, threading.RLock()):
                try:
                    if self.attrname not in stored:
                        stored.setdefault(self.attrname, self.func(instance))
                    return stored[self.attrname]
                finally:
                    _computing.pop(key, None)


def with_latest(cache: Mapping[K, V], key: K, value: V, count: int) -> dict[K, V]:
    """Return a new cache of at most `count` entries, which ends with this one.

    The old cache is never changed, so other threads can go on reading it.
    """
    others = [item for item in cache.items() if item[0] != key]
    return dict([*others, (key, value)][-count:])
