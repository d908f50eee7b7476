"""The drift and the noise of a diffusion, from the forms in which users write them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..runtime.caching import cached_property
from ..spaces.breakpoints import find_jumps, find_mesh, sections
from ..spaces.callables import (
    TRIAL_POINTS,
    TRIAL_TOLERANCE,
    FunctionLike,
    as_callable,
    is_symbolic,
    try_call,
    vectorized,
)
from ..spaces.domains import Array, Domain
from ..spaces.mesh import Mesh
from ..spaces.points import columns, describe, flatten, from_columns, probes, tensor

# A constant, or a function of the state. Its values are numbers, vectors or matrices.
FieldLike = Callable[..., ArrayLike] | ArrayLike

_CHECKED_POINTS = 33  # along each axis, ends included; an odd number includes the middle
_SEARCHED_LINES = 8  # along each axis of a box, for the jumps of a potential
_DEGENERATE = 1e-14  # a variance under this share of the largest is zero except for rounding
# Differences of sixth order. The step, as a share of the axis, shrinks until those of fourth order
# agree. Points within the last step of a kink or a wall get the slope of a secant.
_STEPS = 4.0 ** -np.arange(5, 14)
_SIXTH_ORDER, _FOURTH_ORDER = np.array([45, -9, 1]) / 60, np.array([8, -1, 0]) / 12
_AGREEMENT, _ROUNDING = 1e-8, 4e-15
_SAME_JUMP = 1e-6  # share of the axis; the secants across one kink give several jumps


class Field:
    """A user's constant or callable, as a map from m points to m arrays of one shape."""

    def __init__(self, given: FieldLike, domain: Domain, name: str) -> None:
        given = _without_sympy(given, domain)
        self._given, self._name = given, name
        trial = probes(domain, TRIAL_POINTS)
        whole = [self._on_rows, self._on_columns] if callable(given) else [self._constant]
        single = try_call(self._one_by_one if callable(given) else self._constant, trial)
        for call in whole:
            found = try_call(call, trial)
            if isinstance(found, Exception) or found.shape[:1] != (len(trial),):
                continue
            if isinstance(single, Exception) or (
                found.shape == single.shape
                and np.allclose(found, single, TRIAL_TOLERANCE, 0, equal_nan=True)
            ):
                self._call, self.shape = call, found.shape[1:]
                return
        if isinstance(single, Exception):
            raise InputError(
                f"The {name} must be real numbers, or a function that returns them for a point of "
                f"{domain!r}, but it gave {type(single).__name__}: {single}"
            ) from single
        self._call, self.shape = self._one_by_one, single.shape[1:]

    def _constant(self, points: Array) -> Array:
        value = _real(self._given)
        return np.broadcast_to(value, (len(points), *value.shape))

    def _at(self, x: Array) -> Array:
        assert callable(self._given)
        return _real(self._given(x.copy()))

    def _one_by_one(self, points: Array) -> Array:
        return np.array([self._at(x) for x in points])

    def _on_rows(self, points: Array) -> Array:
        values = self._at(points)
        return values if values.ndim else np.full(len(points), values)

    def _on_columns(self, points: Array) -> Array:
        return np.moveaxis(self._at(points.T), -1, 0)

    def __call__(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self._call(points)
        if not np.isfinite(values).all():
            where = describe(points[np.argwhere(~np.isfinite(values))[0, 0]])
            raise InputError(
                f"The {self._name} is not finite at x = {where}. Use a domain without that point."
            )
        return values


def _without_sympy(given: FieldLike, domain: Domain) -> FieldLike:
    """Turn a sympy formula, or a vector or matrix of them, into a number or a NumPy callable."""
    if is_symbolic(given) and not getattr(given, "is_Matrix", False):
        return as_callable(cast(FunctionLike, given), domain)
    if callable(given) or isinstance(given, np.ndarray):
        return given
    entries = np.array(given, dtype=object)
    if not any(map(is_symbolic, entries.flat)):
        return given
    parts = [vectorized(entry, domain) for entry in entries.flat]
    shape = entries.shape[:1] if entries.shape[1:] == (1,) else entries.shape  # a column vector

    def field(x: Array) -> Array:
        points, leading = flatten(domain, x)
        return np.column_stack([part(points) for part in parts]).reshape(leading + shape)

    return field


def _real(values: object) -> Array:
    return np.asarray(values).astype(float, casting="same_kind")


def partial_derivative(f: Callable[[Array], Array], domain: Domain, i: int, points: Array) -> Array:
    """Differentiate a real function along axis i. It is never evaluated beyond an interval."""
    axis, x = domain.factors[i], columns(points)[i]

    def at(index: Array, position: Array) -> Array:
        moved = columns(points[index]).copy()
        moved[i] = position
        return f(from_columns(moved))

    slopes, waiting = np.empty(len(x)), np.ones(len(x), bool)
    room = np.full(len(x), np.inf) if axis.periodic else np.minimum(x - axis.a, axis.b - x)
    for h in _STEPS * axis.length:
        index = np.flatnonzero(waiting & (room > 3 * h))
        if len(index):
            ahead, behind = (
                np.array([at(index, x[index] + sign * k * h) for k in (1, 2, 3)])
                for sign in (1, -1)
            )
            fine, rough = (rule @ (ahead - behind) / h for rule in (_SIXTH_ORDER, _FOURTH_ORDER))
            rounding = _ROUNDING * (np.abs(ahead).max(axis=0) + np.abs(fine * x[index])) / h
            slopes[index] = fine
            waiting[index] = np.abs(fine - rough) > _AGREEMENT * np.abs(fine) + rounding
    index = np.flatnonzero(waiting)
    if len(index):  # fixed ends make a kink a true jump of the slope, which the mesh then finds
        lower = np.clip(axis.a + (x[index] - axis.a) // h * h, axis.a, axis.b - h)
        slopes[index] = (at(index, lower + h) - at(index, lower)) / h
    return slopes


def gradient(f: Callable[[Array], Array], domain: Domain, points: Array) -> Array:
    """Return the gradient of a real function, with shape ``(m, d)``."""
    return np.column_stack(
        [partial_derivative(f, domain, i, points) for i in range(domain.dimension)]
    )


@dataclass(frozen=True, eq=False)
class LangevinDrift:
    """The drift (M - I) grad V."""

    potential: Field
    rotation: Array
    domain: Domain

    def __post_init__(self) -> None:
        # A jump has no slope on either side, so the drift would not show it.
        for i, axis in enumerate(self.domain.factors):
            if len(jumps := find_jumps(partial(self._along, i), axis)):
                raise InputError(
                    f"The potential jumps where {f'x[{i}]' if self.domain.dimension > 1 else 'x'} "
                    f"is {jumps[0]:.6g}, so it has no gradient there. Replace the jump with a "
                    "steep slope, such as tanh(100 * x)."
                )

    def _along(self, i: int, t: Array) -> Array:
        count = _SEARCHED_LINES if self.domain.dimension > 1 else 1
        return self.potential(sections(self.domain, i, t, count)).reshape(len(t), -1)

    def __call__(self, points: Array) -> Array:
        slopes = gradient(self.potential, self.domain, points)
        return slopes @ self.rotation.T - slopes


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The coefficients b and A of the generator b . grad + A : grad grad."""

    velocity: Field | LangevinDrift
    noise: Field
    declared: Mesh

    def __post_init__(self) -> None:
        d, shape = self.domain.dimension, self.noise.shape
        if isinstance(self.velocity, Field) and self.velocity.shape not in ((), (d,)):
            raise InputError(
                f"The drift has shape {self.velocity.shape} at a point. On {self.domain!r} it must "
                "have one value for each axis."
            )
        if shape[:1] not in ((), (d,)) or len(shape) > 2:
            raise InputError(
                f"The noise has shape {shape} at a point. On {self.domain!r} it must be a number, "
                "one value for each axis, or a matrix with one row for each axis."
            )
        points = tensor([np.linspace(a.a, a.b, _CHECKED_POINTS) for a in self.domain.factors])
        lengths = np.array([axis.length for axis in self.domain.factors])
        variances = np.linalg.eigvalsh(self.diffusivity(points) / np.outer(lengths, lengths))
        if variances.min() <= _DEGENERATE * variances.max():
            raise InputError(
                f"The noise vanishes at x = {describe(points[variances[:, 0].argmin()])}"
                f"{' in some direction' * (d > 1)}. A diffusion needs noise everywhere, also at "
                "the ends. Use a smaller domain without that point, or add a little noise."
            )

    @property
    def domain(self) -> Domain:
        """The state space."""
        return self.declared.domain

    def drift(self, points: Array) -> Array:
        """Return b, with shape ``(m, d)``."""
        values = self.velocity(points).reshape(len(points), -1)
        return np.broadcast_to(values, (len(points), self.domain.dimension))

    def diffusivity(self, points: Array) -> Array:
        """Return A = noise noise^T / 2, with shape ``(m, d, d)``."""
        noise = self.noise(points)
        if noise.ndim < 3:
            noise = noise.reshape(len(points), -1, 1) * np.eye(self.domain.dimension)
        return np.einsum("mik,mjk->mij", noise, noise) / 2

    def drift_rates(self, points: Array) -> Array:
        """Return b . A^-1 b. After one over this time, the drift has overtaken the noise."""
        drift = self.drift(points)
        return np.einsum("mi,mij,mj->m", drift, np.linalg.inv(self.diffusivity(points)), drift)

    @cached_property
    def noise_jumps(self) -> Mesh:
        """Where A jumps."""
        return find_mesh(self.diffusivity, self.domain)

    @cached_property
    def mesh(self) -> Mesh:
        """Where b or A jumps, and the breakpoints that were declared."""
        found = self.declared | self.noise_jumps | find_mesh(self.drift, self.domain)
        merged = []
        for axis, cuts in zip(self.domain.factors, found.breakpoints):
            close = _SAME_JUMP * axis.length
            cuts = cuts[(cuts > axis.a + close) & (cuts < axis.b - close)]
            groups = np.split(cuts, np.flatnonzero(np.diff(cuts) > close) + 1)
            merged.append(np.array([np.median(group) for group in groups if len(group)]))
        return Mesh(self.domain, tuple(merged))
