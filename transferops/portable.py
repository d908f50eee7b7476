"""Pickling of objects that hold formulas, so that they can be sent to other processes."""

from __future__ import annotations

import functools
import io
import pickle
from typing import Any, Self, SupportsIndex


class Portable:
    """A base class whose objects are pickled by cloudpickle, which also takes local functions.

    Everything that such an object holds goes into one pickle, so shared parts stay shared.
    """

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return pickle.loads, (_dumps(self),)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other


def _dumps(value: Portable) -> bytes:
    from cloudpickle import Pickler

    class WholePickler(Pickler):
        def reducer_override(self, part: Any) -> Any:
            if isinstance(part, Portable):
                return object.__reduce_ex__(part, pickle.DEFAULT_PROTOCOL)
            if isinstance(part, functools._lru_cache_wrapper) and not _is_global(part):
                return functools.cache, (part.__wrapped__,)
            return super().reducer_override(part)

    stream = io.BytesIO()
    WholePickler(stream).dump(value)
    return stream.getvalue()


def _is_global(cached: Any) -> bool:
    """Say whether a cached function can be found again by its name."""
    return getattr(cached, "__qualname__", ".").isidentifier()
