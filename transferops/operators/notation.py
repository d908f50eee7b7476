"""Expressions written as on paper, in text and in LaTeX."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable
from functools import singledispatch

from .base import GalerkinOperator, Operator, formula_of
from .comparison import are_same, key_of
from .elementary import FiniteRank
from .expressions import Composite, Identity, OnDensities, Power, Product, Sum, leaves, unwrapped
from .transfer import Transfer, TransposedAdjacency
from .user_defined import Variant

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@singledispatch
def _symbol(leaf: Operator, latex: bool) -> str:
    """Write one leaf."""
    if not latex:
        return leaf.symbol
    if re.fullmatch("[A-Z]", leaf.symbol):
        return rf"\mathcal{{{leaf.symbol}}}"
    # A user's symbol is text, and never LaTeX code.
    text = re.sub(r"([#$%&_{}])", r"\\\1", re.sub(r"[\\^~<>]", " ", leaf.symbol))
    return rf"\text{{{text}}}"


def _starred(A: Variant, latex: bool) -> str:
    symbol = _symbol(A.original, latex)
    return (f"{{{symbol}}}^*" if latex else f"{symbol}*") if A.is_adjoint else symbol


def _on_densities(A: OnDensities, latex: bool) -> str:
    inner = _symbol(A.inner, latex)
    return rf"{{{inner}}}^{{*\prime}}" if latex else f"{inner}*'"


def _projected(A: GalerkinOperator, latex: bool) -> str:
    text = formula_of(A.original, latex)
    text = _brackets(text, latex) if isinstance(A.original, Composite) else text
    return f"{{{text}}}_V" if latex else f"{text}_V"


_symbol.register(Variant, _starred)
_symbol.register(OnDensities, _on_densities)
_symbol.register(GalerkinOperator, _projected)
_symbol.register(FiniteRank, lambda A, latex: A.latex if latex else A.symbol)
_symbol.register(TransposedAdjacency, lambda A, latex: r"\mathcal{W}^*" if latex else "W*")


def _numbers(operator: Operator) -> dict[int, int]:
    """Number the leaves that their symbols do not tell apart. The keys are the leaves' ids."""
    groups: dict[str | None, dict[Hashable, list[tuple[Operator, int]]]] = defaultdict(dict)
    sizes: dict[str | None, int] = defaultdict(int)
    found = {}
    for leaf in leaves(operator):
        if isinstance(leaf, (Identity, Composite)):
            continue
        core = unwrapped(leaf)
        core = core.original if isinstance(core, Variant) else core
        # All transfer operators form one group, in which those of one process share a number.
        group = None if isinstance(core, Transfer) else _symbol(core, False)
        key = core.process if isinstance(core, Transfer) else key_of(core)
        known = groups[group].setdefault(key, [])
        number = next((n for other, n in known if group is None or are_same(core, other)), 0)
        if not number:
            sizes[group] = number = sizes[group] + 1
            known.append((core, number))
        found[id(leaf)] = group, number
    return {leaf: number for leaf, (group, number) in found.items() if sizes[group] > 1}


@formula_of.register
def _formula(operator: Operator, latex: bool) -> str:
    numbers = _numbers(operator)

    def operand(node: Operator, needs_brackets: type[Operator]) -> str:
        return _brackets(write(node), latex) if isinstance(node, needs_brackets) else write(node)

    def write(node: Operator) -> str:
        if isinstance(node, Sum):
            terms = " ".join(f"{_coefficient(c)}{operand(term, Sum)}" for c, term in node.terms)
            return "-" + terms[2:] if terms.startswith("-") else terms[2:] or "0"
        if isinstance(node, Product):
            return (r" \, " if latex else " ").join(operand(f, Sum) for f in node.factors)
        if isinstance(node, Power):
            base = operand(node.base, Composite)
            return f"{{{base}}}^{{{node.exponent}}}" if latex else f"{base}^{node.exponent}"
        symbol = _symbol(node, latex)
        if id(node) not in numbers:
            return symbol
        number = str(numbers[id(node)])
        return f"{{{symbol}}}_{{{number}}}" if latex else symbol + number.translate(_SUBSCRIPTS)

    return write(operator)


def _brackets(text: str, latex: bool) -> str:
    return rf"\left({text}\right)" if latex else f"({text})"


def _coefficient(c: complex) -> str:
    if c.imag:
        return f"+ ({c.real:g}{c.imag:+g}i) "
    return ("- " if c.real < 0 else "+ ") + ("" if abs(c) == 1 else f"{abs(c):g} ")
