"""The nodes of lazy expressions. Sums and products are flat, so long ones need no recursion."""

from __future__ import annotations

from collections.abc import Iterable

from ..spaces.l2 import L2
from .base import COMPOSITE, Operator

Term = tuple[complex, Operator]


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
        nested = (child.depth for child in self.children if isinstance(child, Composite))
        self.depth: int = 1 + max(nested, default=0)


class Sum(Composite):
    """A linear combination. With no terms it is zero."""

    def __init__(self, terms: Iterable[Term], source: L2, target: L2) -> None:
        self.terms = tuple(terms)
        super().__init__((operator for _, operator in self.terms), source, target)

    def __repr__(self) -> str:
        parts = (repr(term) if c == 1 else f"{c:.12g} * ({term!r})" for c, term in self.terms)
        return " + ".join(parts) or "0"


class Product(Composite):
    """A composition. The last factor acts first."""

    def __init__(self, factors: Iterable[Operator]) -> None:
        self.factors = tuple(factors)
        super().__init__(self.factors, self.factors[-1].source, self.factors[0].target)

    def __repr__(self) -> str:
        return " @ ".join(f"({f!r})" if isinstance(f, Sum) else repr(f) for f in self.factors)


class Power(Composite):
    """An operator applied `exponent` times."""

    def __init__(self, base: Operator, exponent: int) -> None:
        super().__init__([base], base.source, base.target)
        self.base, self.exponent = base, exponent

    def __repr__(self) -> str:
        base = f"({self.base!r})" if isinstance(self.base, Composite) else repr(self.base)
        return f"{base} ** {self.exponent}"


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


def unwrapped(leaf: Operator) -> Operator:
    """Return the operator on functions behind one on densities, and any other as it is."""
    return leaf.inner if isinstance(leaf, OnDensities) else leaf
