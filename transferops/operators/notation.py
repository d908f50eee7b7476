"""Expressions written as on paper, in text and in LaTeX."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable
from functools import singledispatch

from .base import GalerkinOperator, Operator
from .dispatch import formula_of
from .elementary import FiniteRank, latex_of
from .expressions import (
    Composite,
    FunctionOf,
    Identity,
    OnDensities,
    Power,
    Product,
    Sum,
    abridged,
    leaves,
    unwrapped,
)
from .integral import KernelVariant
from .leaf_equality import are_same, key_of
from .scalar_functions import GivenFunction, RealPower, Reciprocal
from .transfer import Transfer
from .user_defined import Variant

_DIGITS = 6  # of a number, unless more are needed to tell it from 1 or from its neighbours
_MOST_DIGITS = 15  # later digits are rounding
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@singledispatch
def _symbol(leaf: Operator, latex: bool) -> str:
    """Write one leaf."""
    if not latex:
        return leaf.symbol
    if re.fullmatch("[A-Z]", leaf.symbol):
        return rf"\mathcal{{{leaf.symbol}}}"
    return _text(leaf.symbol)


def _text(name: str) -> str:
    """Write a user's name in LaTeX. It is text, and never code."""
    text = re.sub(r"([#$%&_{}])", r"\\\1", re.sub(r"[\\^~<>]", " ", name))
    return rf"\text{{{text}}}"


def _starred(A: Variant | KernelVariant, latex: bool) -> str:
    symbol = _symbol(A.original, latex)
    return (f"{{{symbol}}}^*" if latex else f"{symbol}*") if A.is_adjoint else symbol


def _on_densities(A: OnDensities, latex: bool) -> str:
    is_starred = A.inner.symbol.endswith("*")  # two stars cancel
    inner, star = _symbol(A.inner.adjoint if is_starred else A.inner, latex), "*" * (not is_starred)
    return rf"{{{inner}}}^{{{star}\prime}}" if latex else f"{inner}{star}'"


def _projected(A: GalerkinOperator, latex: bool) -> str:
    text = formula_of(A.original, latex)
    inner = map(unwrapped, leaves(A.original))
    if isinstance(A.original, FunctionOf) and all(isinstance(B, GalerkinOperator) for B in inner):
        return text
    text = _brackets(text, latex) if isinstance(A.original, Composite) else text
    return f"{{{text}}}_V" if latex else f"{text}_V"


_symbol.register(Variant | KernelVariant, _starred)
_symbol.register(OnDensities, _on_densities)
_symbol.register(GalerkinOperator, _projected)
_symbol.register(FiniteRank, lambda A, latex: latex_of(A) if latex else A.symbol)


def _numbers(operator: Operator) -> dict[int, int]:
    """Number the leaves that their symbols do not tell apart. The keys are the leaves' ids."""
    groups: dict[str | None, dict[Hashable, list[tuple[Operator, int]]]] = defaultdict(dict)
    sizes: dict[str | None, int] = defaultdict(int)
    found = {}
    for leaf in leaves(operator):
        if isinstance(leaf, (Identity, Composite)):
            continue
        core = unwrapped(leaf)
        core = core.original if isinstance(core, (Variant, KernelVariant)) else core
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
    if words := abridged(operator):
        return _text(words) if latex else words
    numbers = _numbers(operator)

    def operand(node: Operator, needs_brackets: type[Operator]) -> str:
        return _brackets(write(node), latex) if isinstance(node, needs_brackets) else write(node)

    def power(node: Operator, exponent: str) -> str:
        base = operand(node, Composite)
        return f"{{{base}}}^{{{exponent}}}" if latex else f"{base}^{exponent}"

    def write(node: Operator) -> str:
        if isinstance(node, Sum):
            digits = _digits([abs(c) for c, _ in node.terms])
            terms = " ".join(
                _coefficient(c, digits, latex) + operand(B, Sum) for c, B in node.terms
            )
            return "-" + terms[2:] if terms.startswith("-") else terms[2:] or "0"
        if isinstance(node, Product):
            return (r" \, " if latex else " ").join(operand(f, Sum) for f in node.factors)
        if isinstance(node, Power):
            base = node.base
            if isinstance(base, FunctionOf) and isinstance(base.function, Reciprocal):
                return power(base.base, str(-node.exponent))
            return power(base, str(node.exponent))
        if isinstance(node, FunctionOf):
            f = node.function
            if isinstance(f, (Reciprocal, RealPower)):
                return power(node.base, _number(f.exponent, _digits([f.exponent]), latex))
            name = r"\exp" if latex else "exp"
            if isinstance(f, GivenFunction):
                name = _text(f.name) if latex else f.name
            return name + _brackets(write(node.base), latex)
        symbol = _symbol(node, latex)
        if id(node) not in numbers:
            return symbol
        number = str(numbers[id(node)])
        return f"{{{symbol}}}_{{{number}}}" if latex else symbol + number.translate(_SUBSCRIPTS)

    return write(operator)


def _brackets(text: str, latex: bool) -> str:
    return rf"\left({text}\right)" if latex else f"({text})"


def _digits(numbers: list[float]) -> int:
    """Return enough digits to tell the numbers from each other, and from 1."""
    distinct = {float(f"{abs(x):.{_MOST_DIGITS}g}") for x in [1, *numbers]}
    lengths = range(_DIGITS, _MOST_DIGITS + 1)
    return next(n for n in lengths if len({f"{x:.{n}g}" for x in distinct}) == len(distinct))


def _number(x: float, digits: int, latex: bool) -> str:
    text = f"{x:.{digits}g}"
    if not latex or "e" not in text:
        return text
    mantissa, exponent = text.split("e")
    return ("" if mantissa == "1" else rf"{mantissa} \cdot ") + f"10^{{{int(exponent)}}}"


def _coefficient(c: complex, digits: int, latex: bool) -> str:
    if c.imag:
        real, imaginary = (_number(x, digits, latex) for x in (c.real + 0, abs(c.imag)))
        return f"+ ({real}{'-' if c.imag < 0 else '+'}{imaginary}i) "
    size = _number(abs(c), digits, latex)
    return ("- " if c.real < 0 else "+ ") + ("" if size == "1" else f"{size} ")
