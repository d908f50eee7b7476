"""Sums, products and powers of operators, with a check that their spaces match."""

from __future__ import annotations

import numpy as np

from ..errors import SpaceError
from ..spaces.l2 import L2, base_of
from ..spaces.points import describe, probes
from .base import Operator
from .discretization import Discretization, offered_by
from .dispatch import multiple_of, power_of, product_of, sum_of
from .expressions import Composite, Identity, Power, Product, Sum, Term, as_multiple, as_power
from .rules import multiplied_out

_DEEPEST = 40  # levels of nesting; each takes several frames of Python's limited stack
_LONGEST_FORMULA = 60  # characters of an expression in a message
_SEARCHED_POINTS = 64  # for a place where two densities differ


def linear_combination(terms: list[Term]) -> Operator:
    """Return the flat linear combination of operators between the same spaces."""
    # On data an identity does not know which end of the pairs is meant; the other terms do.
    model = next((term for _, term in terms if not _is_scalar(term)), terms[0][1])
    flat: list[Term] = []
    for c, term in terms:
        if term.source != model.source or term.target != model.target:
            hint = _difference(model.source, term.source) if model.source != term.source else ""
            raise SpaceError(
                f"Cannot add {_mapping(model)}, and {_mapping(term)}{hint}. "
                "The terms of a sum must map between the same spaces."
            )
        flat += [(c * d, part) for d, part in term.terms] if isinstance(term, Sum) else [(c, term)]
    if len(flat) == 1 and flat[0][0] == 1:
        return flat[0][1]
    return _shallow(Sum(flat, model.source, model.target))


sum_of.register(Operator, lambda A, B: linear_combination([(1, A), (1, B)]))
multiple_of.register(Operator, lambda A, c: linear_combination([(c, A)]))


@product_of.register
def _compose(left: Operator, right: Operator) -> Operator:
    discretization = (
        offered_by(base_of(left.source)) or offered_by(base_of(right.target)) or Discretization()
    )
    left, right = discretization.joined(left, right)
    if left.source != right.target:
        raise SpaceError(
            f"Cannot compose: {_brief(left)} acts on {left.source!r}, but {_brief(right)} maps "
            f"into {right.target!r}{_difference(left.source, right.target)}. "
            + discretization.advice(base_of(left.source), base_of(right.target))
        )
    scale: complex = 1
    factors: list[Operator] = []
    for part in (left, right):
        c, part = as_multiple(part)
        scale *= c
        factors += part.factors if isinstance(part, Product) else [part]
    return linear_combination([(scale, _shallow(Product(factors)))])


@power_of.register
def _raise(operator: Operator, n: int) -> Operator:
    if n != 1 and operator.source != operator.target:
        raise SpaceError(
            f"Cannot take a power of {_mapping(operator)}. "
            "The two spaces are equal only if the reference density is invariant."
        )
    if n < 2:
        return operator if n else Identity(operator.source)
    base, exponent = as_power(operator)
    return _shallow(Power(base, exponent * n))


def _is_scalar(operator: Operator) -> bool:
    parts = operator.children if isinstance(operator, Sum) else [operator]
    return all(isinstance(part, Identity) for part in parts)


def _shallow(operator: Composite) -> Operator:
    """Multiply out an expression that a loop, such as Horner's scheme, has nested too deeply."""
    return multiplied_out(operator) if operator.depth > _DEEPEST else operator


def _difference(a: L2, b: L2) -> str:
    """Say how two spaces differ, if their names are the same."""
    if repr(a) != repr(b):
        return ""
    points = probes(a.domain, _SEARCHED_POINTS)
    x = points[np.abs(a.density(points) - b.density(points)).argmax()]
    return f", with the weights {a.density(x):.6g} and {b.density(x):.6g} at x = {describe(x)}"


def _brief(operator: Operator) -> str:
    text = str(operator)
    return text if len(text) <= _LONGEST_FORMULA else text[: _LONGEST_FORMULA - 3] + "..."


def _mapping(operator: Operator) -> str:
    return f"{_brief(operator)}, from {operator.source!r} to {operator.target!r}"
