"""Expressions written as on paper, in text and in LaTeX."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

from .base import Operator
from .expressions import Identity, Power, Product, Sum

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def formula(operator: Operator, latex: bool) -> str:
    """Write an expression. Operators that a symbol does not tell apart are numbered."""
    groups: dict[Hashable, dict[Any, int]] = defaultdict(dict)

    def kin(leaf: Operator) -> tuple[dict[Any, int], Any]:
        if leaf._setting is not None:
            return groups[None], leaf._setting  # the operators of one process share a number
        return groups[leaf._symbol], None if isinstance(leaf, Identity) else leaf._key

    for group, key in map(kin, operator._leaves):
        group.setdefault(key, len(group) + 1)

    def bracketed(node: Operator, kinds: Any) -> str:
        if not isinstance(node, kinds):
            return write(node)
        return rf"\left({write(node)}\right)" if latex else f"({write(node)})"

    def write(node: Operator) -> str:
        if isinstance(node, Sum):
            terms = " ".join(f"{_coefficient(c)}{bracketed(term, Sum)}" for c, term in node.terms)
            return "-" + terms[2:] if terms.startswith("-") else terms[2:] or "0"
        if isinstance(node, Product):
            return (r" \, " if latex else " ").join(bracketed(f, Sum) for f in node.factors)
        if isinstance(node, Power):
            base = bracketed(node.base, (Sum, Product, Power))
            return f"{{{base}}}^{{{node.exponent}}}" if latex else f"{base}^{node.exponent}"
        symbol, (group, key) = node._symbol[latex], kin(node)
        if len(group) == 1:
            return symbol
        number = str(group[key])
        return f"{{{symbol}}}_{{{number}}}" if latex else symbol + number.translate(_SUBSCRIPTS)

    return write(operator)


def _coefficient(c: complex) -> str:
    if c.imag:
        return f"+ ({c.real:g}{c.imag:+g}i) "
    return ("- " if c.real < 0 else "+ ") + ("" if abs(c) == 1 else f"{abs(c):g} ")
