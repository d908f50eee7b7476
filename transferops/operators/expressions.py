"""The nodes of lazy expressions. Sums and products are flat, so long ones need no recursion."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar

from ..spaces.l2 import L2
from .base import COMPOSITE, GalerkinOperator, Operator
from .scalar_functions import Exponential, GivenFunction, RealPower, Reciprocal, ScalarFunction

_LONGEST_WRITTEN = 1000  # symbols; each round of a loop can double their number

T = TypeVar("T")
Term = tuple[complex, Operator]

# What `once_per_node` has found during the outermost call.
_results: ContextVar[dict[Hashable, tuple[Any, object]]] = ContextVar("results")


class BuiltIn(Operator):
    """An operator that the tables of algorithms know. All others are known only by `apply`."""


class Identity(BuiltIn):
    r"""The identity operator :math:`\mathcal{I} f = f`.

    Parameters
    ----------
    space : L2
        The space that it acts on.

    Examples
    --------
    >>> K = to.Koopman(to.examples.triple_peak())
    >>> print((to.Identity(K.source) - K).simplify())
    L
    """

    def __init__(self, space: L2) -> None:
        super().__init__(space, space, "I")

    def __repr__(self) -> str:
        return f"Identity({self.source!r})"


class OnDensities(BuiltIn):
    """An operator on functions u, made to act on the densities mu u. So P is T on densities."""

    def __init__(self, inner: Operator) -> None:
        super().__init__(inner.source.dual, inner.target.dual, f"{inner.symbol}*'")
        self.inner = inner

    def __repr__(self) -> str:
        return f"{self.inner!r}.adjoint.dual"


class Composite(BuiltIn):
    """An expression that is made of other operators, its `children`."""

    def __init__(self, children: Iterable[Operator], source: L2, target: L2) -> None:
        super().__init__(source, target, COMPOSITE)
        self.children = tuple(children)
        nested = [child for child in self.children if isinstance(child, Composite)]
        self.depth: int = 1 + max((child.depth for child in nested), default=0)
        self.size: int = sum(map(written_size, self.children)) or 1
        self.has_function: bool = any(child.has_function for child in nested)

    def __repr__(self) -> str:
        return abridged(self) or self._code()

    def _code(self) -> str:
        """Write the expression as Python."""
        raise NotImplementedError


class Sum(Composite):
    """A linear combination. With no terms it is zero."""

    def __init__(self, terms: Iterable[Term], source: L2, target: L2) -> None:
        self.terms = tuple(terms)
        super().__init__((operator for _, operator in self.terms), source, target)

    def _code(self) -> str:
        parts = (repr(term) if c == 1 else f"{c:.12g} * ({term!r})" for c, term in self.terms)
        return " + ".join(parts) or "0"


class Product(Composite):
    """A composition. The last factor acts first."""

    def __init__(self, factors: Iterable[Operator]) -> None:
        self.factors = tuple(factors)
        super().__init__(self.factors, self.factors[-1].source, self.factors[0].target)

    def _code(self) -> str:
        return " @ ".join(f"({f!r})" if isinstance(f, Sum) else repr(f) for f in self.factors)


class Power(Composite):
    """An operator applied `exponent` times."""

    def __init__(self, base: Operator, exponent: int) -> None:
        super().__init__([base], base.source, base.target)
        self.base, self.exponent = base, exponent

    def _code(self) -> str:
        base = f"({self.base!r})" if isinstance(self.base, Composite) else repr(self.base)
        return f"{base} ** {self.exponent}"


class FunctionOf(Composite):
    """A function of an operator. Only an inverse can have two different spaces."""

    def __init__(self, base: Operator, function: ScalarFunction) -> None:
        super().__init__([base], base.target, base.source)
        self.base, self.function, self.has_function = base, function, True

    def _code(self) -> str:
        base = f"({self.base!r})" if isinstance(self.base, Composite) else repr(self.base)
        if isinstance(self.function, RealPower):
            return f"{base} ** {self.function.exponent}"
        if isinstance(self.function, GivenFunction):
            return f"{base}.map({self.function.name})"
        return f"{base}.exp()" if isinstance(self.function, Exponential) else f"{base}.inverse"


def raised(operator: Operator, exponent: float) -> Operator:
    """Return the node for a power whose exponent is not 0, with no check that it exists."""
    if exponent % 1:
        return FunctionOf(operator, RealPower(exponent))
    base = operator if exponent > 0 else FunctionOf(operator, Reciprocal())
    return base if abs(exponent) == 1 else Power(base, abs(int(exponent)))


def as_multiple(operator: Operator) -> Term:
    """Return the coefficient and the rest of any operator."""
    if isinstance(operator, Sum) and len(operator.terms) == 1:
        return operator.terms[0]
    return 1, operator


def as_power(operator: Operator) -> tuple[Operator, int]:
    """Return the base and the exponent of any operator."""
    return (operator.base, operator.exponent) if isinstance(operator, Power) else (operator, 1)


def leaves(operator: Operator) -> list[Operator]:
    """Return the distinct operators that an expression is made of, from left to right."""
    found, seen, waiting = [], set(), [operator]
    while waiting:
        node = waiting.pop()
        if id(node) not in seen:
            seen.add(id(node))
            if isinstance(node, Composite) and node.children:
                waiting.extend(reversed(node.children))
            else:
                found.append(node)
    return found


def written_size(operator: Operator) -> int:
    """Return the number of symbols in an expression, where a shared part counts in each place."""
    return operator.size if isinstance(operator, Composite) else 1


def abridged(operator: Operator) -> str | None:
    """Return words that stand for an expression whose shared parts make it too long to write."""
    if written_size(operator) <= _LONGEST_WRITTEN or not shared_parts(operator):
        return None
    return f"(an expression of {written_size(operator):,} operators; see its simplify())"


def shared_parts(operator: Operator) -> set[int]:
    """Return the ids of the composite parts that occur more than once in an expression."""
    seen, shared, waiting = set(), set(), [operator]
    while waiting:
        node = waiting.pop()
        if id(node) in seen:
            shared.add(id(node))
        elif isinstance(node, Composite):
            seen.add(id(node))
            waiting.extend(node.children)
    return shared


def once_per_node(function: Callable[..., T]) -> Callable[..., T]:
    """Let a recursion over an expression compute each shared part once, and not once per place."""

    @wraps(function)
    def remembering(*arguments: object) -> T:
        known = _results.get({})
        token = _results.set(known)
        try:
            key = function, *map(id, arguments)
            if key not in known:  # keeping the arguments keeps their ids from being used again
                known[key] = function(*arguments), arguments
            return known[key][0]
        finally:
            _results.reset(token)

    return remembering


@once_per_node
def substituted(node: Operator, replacement: Callable[[Operator], Operator]) -> Operator:
    """Return the same expression in other leaves."""
    if isinstance(node, OnDensities):
        inner = substituted(node.inner, replacement)
        return node if inner is node.inner else inner.adjoint.dual
    if not isinstance(node, Composite):
        return replacement(node)
    parts = [substituted(child, replacement) for child in node.children]
    if all(new is old for new, old in zip(parts, node.children)):
        return node
    if isinstance(node, Sum):
        return Sum(zip((c for c, _ in node.terms), parts), parts[-1].source, parts[-1].target)
    if isinstance(node, FunctionOf):
        return FunctionOf(parts[0], node.function)
    return Power(parts[0], node.exponent) if isinstance(node, Power) else Product(parts)


def unprojected(operator: Operator) -> Operator:
    """Return the expression that the projections in this one approximate."""
    return substituted(
        operator, lambda A: unprojected(A.original) if isinstance(A, GalerkinOperator) else A
    )


def unwrapped(leaf: Operator) -> Operator:
    """Return the operator on functions behind one on densities, and any other as it is."""
    return leaf.inner if isinstance(leaf, OnDensities) else leaf
