"""Caches that several threads may use at once, with no lock.

Two threads may then compute the same value, but neither ever waits for the other.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeVar

K = TypeVar("K")
V = TypeVar("V")

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """A cached property that gives every thread the value that was stored first.

        That of Python 3.11 holds one lock for all objects of a class. Properties that need each
        other, such as the meshes of a kernel and of a density, can deadlock on those locks.
        """

        def __get__(self, instance: object, owner: type | None = None) -> object:
            if instance is None:
                return self
            stored = vars(instance)
            if self.attrname in stored:  # super() comes here even if there is a value
                return stored[self.attrname]
            return stored.setdefault(self.attrname, self.func(instance))


def with_latest(cache: Mapping[K, V], key: K, value: V, count: int) -> dict[K, V]:
    """Return a new cache of at most `count` entries, which ends with this one.

    The old cache is never changed, so other threads can go on reading it.
    """
    others = [item for item in cache.items() if item[0] != key]
    return dict([*others, (key, value)][-count:])
