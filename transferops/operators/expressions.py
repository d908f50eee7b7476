"""Lazy sums, products and powers. They are kept flat, so that long ones need no recursion."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, SpaceError
from ..kernels.markov_chain import matrix_power
from ..spaces.domains import Array, describe, probes
from ..spaces.l2 import L2, reciprocal
from ..spaces.mesh import Mesh
from ..spaces.quadrature import Grid
from ..spectral.origin import Role
from .base import Operator
from .coordinates import Coordinates

Term = tuple[complex, Operator]
_DEEPEST = 40


def as_space(space: Any) -> L2:
    """Refuse anything but an `L2`."""
    if not isinstance(space, L2):
        raise InputError(f"A space must be an L2, such as A.source or L2(density), not {space!r}.")
    return space


class Identity(Operator):
    """The identity of a space."""

    _symbol = ("I", r"\mathcal{I}")
    _positive = True

    def __init__(self, space: L2) -> None:
        self._source = self._target = as_space(space)

    @property
    def adjoint(self) -> Operator:
        return self

    @property
    def dual(self) -> Operator:
        return Identity(self.source.dual)

    def _apply(self, values: Array, on: Grid | Coordinates) -> Array:
        return values

    def __repr__(self) -> str:
        return f"Identity({self.source!r})"


class Lifted(Operator):
    """An operator on functions u, acting instead on the densities mu u. So P is T, lifted."""

    def __init__(self, inner: Operator) -> None:
        self.inner, self._setting = inner, inner._setting
        self._source, self._target = inner.source.dual, inner.target.dual
        self._role, (text, latex) = inner._role, inner._symbol
        self._symbol = (f"{text}*'", rf"{{{latex}}}^{{*\prime}}")

    @property
    def adjoint(self) -> Operator:
        return self.inner._conjugate.dual

    @property
    def dual(self) -> Operator:
        return self.inner.adjoint._conjugate

    def _on_grid(self, values: Array, grid: Grid) -> Array:
        before, after = (
            s.density.on_grid(grid)[:, None] for s in (self.inner.source, self.inner.target)
        )
        return after * self.inner._on_grid(reciprocal(before) * values, grid)

    def _on_data(self, values: Array, coordinates: Coordinates) -> Array:
        return self.inner._on_data(values, coordinates)  # the dictionary is lifted along with it

    @property
    def mesh(self) -> Mesh:
        return self.inner.mesh

    @property
    def _positive(self) -> bool:
        return self.inner._positive

    @property
    def _key(self) -> Hashable:
        return Lifted, self.inner._key

    def _same(self, other: Any) -> bool:
        return self.inner._same(other.inner)

    def __repr__(self) -> str:
        return f"{self.inner!r}.adjoint.dual"


class Sum(Operator):
    """A linear combination. With no terms it is zero."""

    def __init__(self, terms: Iterable[Term], source: L2, target: L2) -> None:
        self.terms, self._source, self._target = tuple(terms), source, target
        self._children = tuple(operator for _, operator in self.terms)
        self._depth = 1 + max((child._depth for child in self._children), default=0)

    @cached_property
    def adjoint(self) -> Operator:
        terms = ((c.conjugate(), operator.adjoint) for c, operator in self.terms)
        return Sum(terms, self.target, self.source)

    @cached_property
    def dual(self) -> Operator:
        terms = ((c, operator.dual) for c, operator in self.terms)
        return Sum(terms, self.target.dual, self.source.dual)

    @cached_property
    def _role(self) -> Role:  # type: ignore[override]
        simple = self.simplify()
        if not isinstance(simple, Sum):
            return simple._role
        mixture = all(c.imag == 0 and c.real > 0 for c, _ in simple.terms)
        whole = abs(sum(c for c, _ in simple.terms) - 1) < 1e-12
        roles = {child._role for child in simple._children}
        return roles.pop() if mixture and whole and len(roles) == 1 else "other"

    def _apply(self, values: Array, on: Grid | Coordinates) -> Array:
        total = np.zeros_like(values)
        reached: dict[int, tuple[int, Array]] = {}  # a polynomial shares its powers
        for c, term in sorted(self.terms, key=lambda term: _as_power(term[1])[1]):
            base, n = _as_power(term)
            done, image = reached.pop(id(base), (0, values))
            image = _repeat(base, n - done, image, on)
            reached[id(base)] = n, image
            if len(reached) > 8:
                del reached[next(iter(reached))]
            total = total + c * image
        return total

    @property
    def _positive(self) -> bool:
        signs = all(c.imag == 0 and c.real >= 0 and term._positive for c, term in self.terms)
        return signs and self.source == self.target

    def __repr__(self) -> str:
        parts = (repr(term) if c == 1 else f"{c:.12g} * ({term!r})" for c, term in self.terms)
        return " + ".join(parts) or "0"


class Product(Operator):
    """A composition; the last factor acts first."""

    def __init__(self, factors: Iterable[Operator]) -> None:
        self.factors = self._children = tuple(factors)
        self._source, self._target = self.factors[-1].source, self.factors[0].target
        self._depth = 1 + max(factor._depth for factor in self.factors)

    @cached_property
    def adjoint(self) -> Operator:
        return Product(factor.adjoint for factor in reversed(self.factors))

    @cached_property
    def dual(self) -> Operator:
        return Product(factor.dual for factor in reversed(self.factors))

    @property
    def _role(self) -> Role:  # type: ignore[override]
        roles = {factor._role for factor in self.factors if not isinstance(factor, Identity)}
        if not roles or not roles <= {"forward", "backward", "mixed"}:
            return "other"
        return roles.pop() if len(roles) == 1 else "mixed"

    def _apply(self, values: Array, on: Grid | Coordinates) -> Array:
        for factor in reversed(self.factors):
            values = factor._apply(values, on)
        return values

    @cached_property
    def _positive(self) -> bool:
        # Of the form A* B A, where B is positive or absent.
        half, factors = len(self.factors) // 2, self.factors
        mirrored = all(a == b.adjoint for a, b in zip(factors[:half], reversed(factors)))
        return mirrored and (len(factors) % 2 == 0 or factors[half]._positive)

    def __repr__(self) -> str:
        return " @ ".join(f"({f!r})" if isinstance(f, Sum) else repr(f) for f in self.factors)


class Power(Operator):
    """An operator applied `exponent` times."""

    def __init__(self, base: Operator, exponent: int) -> None:
        self.base, self.exponent, self._children = base, exponent, (base,)
        self._source, self._target, self._depth = base.source, base.target, base._depth + 1

    @cached_property
    def adjoint(self) -> Operator:
        return Power(self.base.adjoint, self.exponent)

    @cached_property
    def dual(self) -> Operator:
        return Power(self.base.dual, self.exponent)

    @property
    def _role(self) -> Role:  # type: ignore[override]
        return "other" if self.base._role == "laplacian" else self.base._role

    def _apply(self, values: Array, on: Grid | Coordinates) -> Array:
        return _repeat(self.base, self.exponent, values, on)

    @property
    def _positive(self) -> bool:
        return self.base._positive or (self.exponent % 2 == 0 and self.base.is_self_adjoint)

    def __repr__(self) -> str:
        return (
            f"{f'({self.base!r})' if self.base._children else repr(self.base)} ** {self.exponent}"
        )


def _as_power(operator: Operator) -> tuple[Operator, int]:
    return (operator.base, operator.exponent) if isinstance(operator, Power) else (operator, 1)


def _repeat(operator: Operator, times: int, values: Array, on: Grid | Coordinates) -> Array:
    if times * values.shape[1] > 2 * len(values) and times > 3:
        return matrix_power(operator._apply(np.eye(len(values)), on), times) @ values
    for _ in range(times):
        values = operator._apply(values, on)
    return values


def add(terms: list[Term]) -> Operator:
    """Return the flat linear combination of operators between the same spaces."""
    # On data an identity does not know which end of the pairs is meant; the other terms do.
    model = next((term for _, term in terms if not _is_scalar(term)), terms[0][1])
    flat: list[Term] = []
    for c, term in terms:
        if term.source != model.source or term.target != model.target:
            raise SpaceError(
                f"Cannot add {_mapping(model)}, and {_mapping(term)}"
                f"{_difference(model.source, term.source) * (model.source != term.source)}. "
                "The terms of a sum must map between the same spaces."
            )
        flat += [(c * d, part) for d, part in term.terms] if isinstance(term, Sum) else [(c, term)]
    if len(flat) == 1 and flat[0][0] == 1:
        return flat[0][1]
    return _shallow(Sum(flat, model.source, model.target))


def _is_scalar(operator: Operator) -> bool:
    parts = operator._children if isinstance(operator, Sum) else [operator]
    return all(isinstance(part, Identity) for part in parts)


def compose(left: Operator, right: Operator) -> Operator:
    """Return the flat product of two operators whose spaces chain."""
    if left.source != right.target:
        raise SpaceError(
            f"Cannot compose: {_brief(left)} acts on {left.source!r}, but {_brief(right)} maps "
            f"into {right.target!r}{_difference(left.source, right.target)}. For two processes in "
            "a row, give the second the first one's nu as its reference."
        )
    scale: complex = 1
    factors: list[Operator] = []
    for part in (left, right):
        if isinstance(part, Sum) and len(part.terms) == 1:
            scale, part = scale * part.terms[0][0], part.terms[0][1]
        factors += part.factors if isinstance(part, Product) else [part]
    return add([(scale, _shallow(Product(factors)))])


def power(operator: Operator, n: int) -> Operator:
    """Return a power of an operator that maps a space into itself."""
    if n != 1 and operator.source != operator.target:
        raise SpaceError(
            f"Cannot take a power of {_mapping(operator)}. "
            "The two spaces are one only if the reference density is invariant."
        )
    base, exponent = _as_power(operator)
    if n < 2:
        return operator if n else Identity(operator.source)
    return _shallow(Power(base, exponent * n))


def _shallow(operator: Operator) -> Operator:
    """Multiply out what a loop such as Horner's has nested too deeply to walk through."""
    from .rules import multiplied_out

    return multiplied_out(operator) if operator._depth > _DEEPEST else operator


def _difference(a: L2, b: L2) -> str:
    """Tell apart two spaces that have the same name."""
    if repr(a) != repr(b):
        return ""
    points = probes(a.domain, 64)
    x = points[np.abs(a.density(points) - b.density(points)).argmax()]
    return f", with the weights {a.density(x):.6g} and {b.density(x):.6g} at x = {describe(x)}"


def _brief(operator: Operator) -> str:
    text = str(operator)
    return text if len(text) <= 60 else text[:57] + "..."


def _mapping(operator: Operator) -> str:
    return f"{_brief(operator)}, from {operator.source!r} to {operator.target!r}"
