"""The families of functions that users define, by callables or by a subclass of `Dictionary`.

A user's objects may be mutable and unhashable, so they need copies and cache keys of their own.
"""

from __future__ import annotations

import copy
import io
import pickle
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from types import FunctionType
from typing import TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..runtime.caching import cached_property
from ..spaces.breakpoints import find_mesh
from ..spaces.callables import TRIAL_POINTS, TRIAL_TOLERANCE, try_call
from ..spaces.domains import Array, Domain
from ..spaces.families import Family
from ..spaces.mesh import Breakpoints, Mesh
from ..spaces.points import describe, probes

_SCALE_PROBES = 256  # points at which the size of each function is estimated
_SHORT_TRIAL = 5  # points of a second trial call; any other number than the first call's will do

T = TypeVar("T")


class UserBasis(Family):
    """The columns of a function that maps m points to an array of shape ``(m, n)``."""

    def __init__(
        self, table: Callable[[Array], Array], domain: Domain, breakpoints: Breakpoints = ()
    ) -> None:
        self.domain, self._table = domain, table
        self._declared = Mesh.of(domain, breakpoints)
        sizes = np.abs(self.evaluate(probes(domain, _SCALE_PROBES))).max(axis=0)
        self._sizes = np.where(sizes > 0, sizes, 1.0)

    def __len__(self) -> int:
        return len(self._sizes)

    @property
    def scales(self) -> Array:
        return self._sizes

    def evaluate(self, points: Array) -> Array:
        values = self._table(points) if len(points) else np.empty((0, len(self)))
        if np.iscomplexobj(values):
            raise InputError("A dictionary must be real. Use real and imaginary parts instead.")
        bad = np.flatnonzero(~np.isfinite(values).all(axis=1))
        if len(bad):
            raise InputError(
                f"The dictionary is not finite at x = {describe(points[bad[0]])}. "
                "Use functions that are finite on the whole domain."
            )
        return values

    @cached_property
    def mesh(self) -> Mesh:
        return self._declared | find_mesh(lambda x: self.evaluate(x) / self._sizes, self.domain)


class CheckedHook:
    """Calls the `evaluate` method of a user's subclass, and checks the shape of each result."""

    def __init__(
        self, evaluate: Callable[[Array, Domain], ArrayLike], domain: Domain, class_name: str
    ) -> None:
        self._evaluate, self._domain, self._name = evaluate, domain, f"{class_name}.evaluate"
        self._size: int | None = None
        self(probes(domain, TRIAL_POINTS))  # fixes the number of functions

    def __call__(self, points: Array) -> Array:
        result = self._evaluate(points.copy(), self._domain)  # the points may be the user's data
        try:
            values = np.asarray(result) * 1.0
        except (TypeError, ValueError):
            raise InputError(
                f"{self._name} must return an array of numbers of shape (m, n), "
                f"but returned an object of type {type(result).__name__} that is not one."
            ) from None
        if values.ndim != 2 or len(values) != len(points) or not values.size:
            raise InputError(
                f"{self._name} must return shape (m, n), with one row for each point and one "
                f"column for each function. For {len(points)} points it gave shape {values.shape}."
            )
        if self._size not in (None, values.shape[1]):
            raise InputError(
                f"{self._name} must return shape (m, n) with the same n in every call, "
                f"but gave first {self._size} and then {values.shape[1]} columns."
            )
        self._size = values.shape[1]
        return values.astype(np.result_type(values, float), copy=False)


def as_table(f: Callable[..., ArrayLike], domain: Domain) -> Callable[[Array], Array]:
    """Find the way of calling `f` that gives one row per point and one column per function."""
    trial = probes(domain, TRIAL_POINTS)
    for convention in (_from_array, _from_columns, _point_by_point):
        call = partial(convention, f)
        # Rows that were mixed up, or that depend on other rows, differ in a shorter call.
        whole, part = try_call(call, trial), try_call(call, trial[:_SHORT_TRIAL])
        if isinstance(whole, Exception) or isinstance(part, Exception):
            continue
        head = whole[:_SHORT_TRIAL]
        if head.dtype == object:
            raise InputError(
                "A Dictionary's callable must return plain numbers. Pass sympy expressions as a "
                "list, as in Dictionary([1, x, sympy.exp(x)])."
            )
        if head.shape == part.shape and np.allclose(
            head, part, rtol=TRIAL_TOLERANCE, atol=0, equal_nan=True
        ):
            return call
    cause = f", but it raised {whole!r}" if isinstance(whole, Exception) else ""
    raise InputError(
        f"A Dictionary's callable must take m points of {domain!r} and return an array of shape "
        f"(m, n){cause}."
    )


def _from_array(f: Callable[..., ArrayLike], points: Array) -> Array:
    return np.asarray(f(points)).reshape(len(points), -1) * 1.0


def _from_columns(f: Callable[..., ArrayLike], points: Array) -> Array:
    listed = cast(Iterable[ArrayLike], f(points))
    return np.column_stack([np.broadcast_to(each, len(points)) for each in listed]) * 1.0


def _point_by_point(f: Callable[..., ArrayLike], points: Array) -> Array:
    return np.array([np.ravel(f(x)) for x in points]) * 1.0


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
