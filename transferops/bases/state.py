"""Copies and cache keys for a user's objects, which may be mutable and unhashable."""

from __future__ import annotations

import copy
import io
import pickle
from collections.abc import Hashable
from types import FunctionType
from typing import TypeVar

T = TypeVar("T")


class _StatePickler(pickle.Pickler):
    """Writes classes and functions by identity, so that local classes and lambdas work too."""

    def persistent_id(self, value: object) -> int | None:
        return id(value) if isinstance(value, (type, FunctionType)) else None


def independent_copy(value: T) -> T:
    """Return a deep copy, or a shallow one if the value holds something like an open file."""
    try:
        return copy.deepcopy(value)
    except Exception:  # copying runs the user's code, which may raise anything
        return copy.copy(value)


def state_key(value: object) -> Hashable:
    """Return a key that is equal only for objects of one class with equal attributes.

    The key is valid while the value exists. If the state cannot be read, the key equals no other.
    """
    buffer = io.BytesIO()
    pickler = _StatePickler(buffer)
    pickler.fast = True  # without the memo, it does not matter which equal attributes are shared
    try:
        pickler.dump(value)
    except Exception:
        return object()
    return buffer.getvalue()
