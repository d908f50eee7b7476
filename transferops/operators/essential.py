"""The part of an operator that is not compact.

Every expression in the built-in operators is a multiplication plus a compact operator. For K, the
multiplier is the atom of the process. Its values are the essential spectrum, which a grid need not
show: with one node for each block of a graphon, K has no zero eigenvalue.
"""

from __future__ import annotations

import math
from functools import singledispatch

import numpy as np

from ..spaces.domains import Array
from ..spaces.functions import values_at
from ..spaces.l2 import L2, reciprocal
from ..spaces.points import columns, from_columns, probes, tensor, wrap
from .base import GalerkinOperator, Operator
from .elementary import FiniteRank, Multiplication
from .expressions import (
    Composite,
    FunctionOf,
    Identity,
    OnDensities,
    Power,
    Product,
    Sum,
    once_per_node,
    unprojected,
)
from .integral import KernelOperator
from .properties import operator_mesh
from .transfer import Defined, Koopman, PerronFrobenius, Reweighted

_CANCELLED = 1e-13  # a sum this much smaller than its terms is zero
_FEW_POINTS = 16  # enough for the rough size of a multiplier
_STARTS = 6  # the search for an extreme value starts from so many of the best probes
_FIRST_STEP = 0.02  # of an axis on a line; wider than the gaps between the probes
_HALVINGS = 52  # of the step, which then is as small as rounding
_POLE = 1e6  # a multiplier that grows by this factor between the probes is unbounded


@singledispatch
def multiplier(operator: Operator, points: Array) -> Array | None:
    """Return the values of m, where A minus the multiplication by m is compact.

    None means that it is not known, as for a user's operator. An unbounded operator with a compact
    resolvent, such as a generator, registers minus infinity.
    """
    return None


multiplier.register(Identity, lambda A, points: np.ones(len(points)))
multiplier.register(Multiplication, lambda A, points: values_at(A.factor, points))
multiplier.register(Defined, lambda A, points: multiplier(A.definition, points))
multiplier.register(OnDensities, lambda A, points: multiplier(A.inner, points))
multiplier.register(Koopman | PerronFrobenius, lambda A, points: A.process.atom(points))
multiplier.register(
    KernelOperator | FiniteRank | GalerkinOperator, lambda A, points: np.zeros(len(points))
)


@multiplier.register
def _of_reweighted(A: Reweighted, points: Array) -> Array:
    atom = A.process.atom(points)
    return atom * _density_ratio(A.source, A.target, points) if atom.any() else atom


def _density_ratio(above: L2, below: L2, points: Array) -> Array | float:
    if above == below:
        return 1.0
    return values_at(above.density, points) * reciprocal(values_at(below.density, points))


@multiplier.register
@once_per_node
def _of_sum(A: Sum, points: Array) -> Array | None:
    total: Array = np.zeros(len(points))
    size = np.zeros(len(points))
    for c, term in A.terms:
        if c:
            if (values := multiplier(term, points)) is None:
                return None
            total, size = total + c * values, size + np.abs(c * values)
    return np.where(np.abs(total) < _CANCELLED * size, 0, total)


@multiplier.register
def _of_product(A: Product, points: Array) -> Array | None:
    found = [multiplier(factor, points) for factor in A.factors]
    known = [values for values in found if values is not None]
    product = math.prod(known, start=np.ones(len(points)))
    if np.isnan(product).all():  # an unbounded factor times a compact one
        return None
    return product if len(known) == len(found) or not product.any() else None


@multiplier.register
def _of_power(A: Power, points: Array) -> Array | None:
    values = multiplier(A.base, points)
    return None if values is None else values ** float(A.exponent)


@multiplier.register
def _of_function(A: FunctionOf, points: Array) -> Array | None:
    values = multiplier(A.base, points)
    return None if values is None else A.function(values)


def size_of_identity(operator: Operator) -> float:
    """Return the rough size of the multiplier before any projection. It sets that of rounding."""
    with np.errstate(all="ignore"):
        values = multiplier(unprojected(operator), probes(operator.domain, _FEW_POINTS))
    return 0.0 if values is None else float(np.abs(values[np.isfinite(values)]).max(initial=0))


def finite_end(operator: Operator) -> str | None:
    """For an unbounded function of a generator, name the only end that its spectrum has."""
    if not (isinstance(operator, Composite) and operator.has_function):
        return None
    with np.errstate(all="ignore"):
        values = multiplier(operator, probes(operator.domain, _FEW_POINTS))
    if values is None or not np.isinf(values.real).all():
        return None
    return "smallest" if values[0].real > 0 else "largest"


def essential_spectrum(operator: Operator) -> Array | None:
    """Return values of the multiplier, with those of least and largest modulus, if it is known."""
    domain = operator.domain
    with np.errstate(all="ignore"):
        if multiplier(operator, probes(domain, _FEW_POINTS)) is None:
            return None
        points = operator_mesh(operator).comparison_points()
        values = _values(operator, points)
        if (values == values[0]).all() or np.isnan(values).all():
            return values[:1]
        least, largest = (_extreme(operator, points, sign) for sign in (1, -1))
    largest = np.where(np.abs(largest) > _POLE * np.abs(values).max(), np.inf, largest)
    return np.concatenate([values, least, largest])


def _values(operator: Operator, points: Array) -> Array:
    """Return the multiplier in orthonormal coordinates of the operator's two spaces."""
    points = wrap(operator.domain, points)
    values = np.asarray(multiplier(operator, points))
    if not values.any():
        return values
    return values * np.sqrt(_density_ratio(operator.target, operator.source, points))


def _extreme(operator: Operator, points: Array, sign: int) -> Array:
    """Return local minima of the multiplier's modulus times `sign`, by a pattern search."""
    axes = operator.domain.factors
    low, high = np.array([(axis.a, axis.b) for axis in axes]).T
    moves = columns(tensor([np.array([0, -1, 1, -0.5, 0.5])] * len(axes))).T
    step = (high - low) * _FIRST_STEP ** (1 / len(axes))
    best = columns(points[np.argsort(sign * np.abs(_values(operator, points)))[:_STARTS]]).T
    for _ in range(_HALVINGS):
        trials = np.clip(best[:, None] + step * moves, low, high)
        values = _values(operator, from_columns(trials.reshape(-1, len(axes)).T))
        order = np.argsort(sign * np.abs(values).reshape(len(best), -1), kind="stable")
        best, step = trials[np.arange(len(best)), order[:, 0]], step / 2
    return _values(operator, from_columns(best.T))
