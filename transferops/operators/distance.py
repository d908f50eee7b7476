"""The distance between two operators, which may be learned and may have different spaces."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import overload

import numpy as np

from ..errors import InputError, SpaceError
from ..runtime.caching import cached_property
from ..spaces.domains import Array, Domain, same_domain
from ..spaces.families import Family
from ..spaces.l2 import L2, base_of, gram_matrix, whiten
from ..spaces.mesh import COMPARISON_PROBES, Mesh
from ..spaces.points import lie_in, probes, wrap
from ..spectral import comparison
from ..spectral.comparison import Comparison, HasDecomposition
from ..spectral.decompositions import Decomposition, system_of
from .base import Operator
from .dispatch import discretization_of
from .elementary import FiniteRank, terms_of
from .expressions import Sum
from .spans import as_projection

_TOLERANCE = 1e-5  # of the quadrature; the sampling error of a learned operator is far larger


@dataclass(frozen=True, repr=False)
class OperatorComparison:
    """How far two operators are apart. `distance` is the operator norm of their difference."""

    distance: float

    def __repr__(self) -> str:
        return f"Comparison: the operators differ by {self.distance:.3g} in the operator norm"


@overload
def compare(a: Operator, b: Operator) -> OperatorComparison: ...
@overload
def compare(
    a: Decomposition | HasDecomposition, b: Decomposition | HasDecomposition
) -> Comparison: ...
def compare(
    a: Operator | Decomposition | HasDecomposition, b: Operator | Decomposition | HasDecomposition
) -> OperatorComparison | Comparison:
    r"""Measure how far two decompositions, two analyses or two operators are apart.

    Of two decompositions, as many values are compared as both have. Angles and the distance are
    taken with the first one's reference density, where the two domains overlap.

    The distance of two operators is the operator norm :math:`\|A - B\|`. If one was learned from
    data, the norm is that of the other one's spaces, and otherwise that of the first one's. A
    learned operator acts there by its matrix on the span of its dictionary, and is zero outside its
    own domain. With m pairs its distance from the exact operator falls like :math:`m^{-1/2}`, down
    to the error of the projection.

    Parameters
    ----------
    a, b : Decomposition, Analysis or Operator
        Two results of ``eig``, two results of ``svd``, or two operators.

    Returns
    -------
    Comparison
        The differences of the values, the functions and the transition densities. For operators,
        the result has only `distance`.

    Examples
    --------
    >>> graphon = to.examples.triple_peak()
    >>> K = to.Koopman(graphon)
    >>> found = to.compare(K.eig(3), K.galerkin(to.Gaussians(20)).eig(3))
    >>> bool(found.value_errors.max() < 1e-3 and found.distance < 0.01)
    True
    >>> data = to.Trajectories(graphon.kernel.walk(100_000, rng=0))
    >>> to.compare(to.Koopman(data).galerkin(to.Gaussians(20)), K).distance < 0.1
    True
    """
    if not isinstance(a, Operator) and not isinstance(b, Operator):
        return comparison.compare(a, b)
    if not (isinstance(a, Operator) and isinstance(b, Operator)):
        raise InputError(
            "An operator can be compared only with an operator. Decompose it too, or turn the "
            "decomposition into one with LowRank."
        )
    if _is_learned(a) and not _is_learned(b):
        a, b = b, a
    if any((p.predual is None) != (q.predual is None) for p, q in _pairs_of_spaces(a, b)):
        raise SpaceError(
            f"Of {a} and {b}, one acts on densities and the other on functions. Compare two "
            "operators of the same kind."
        )
    if _is_learned(b) and any(p is not q for p, q in _pairs_of_spaces(a, b)):
        b = _in_spaces_of(a, b)
    same_domain(a.domain, b.domain)
    # This sum takes the spaces of a, and does not ask that those of b are the same.
    return OperatorComparison(Sum([(1, a), (-1, b)], a.source, a.target).norm())


def _is_learned(operator: Operator) -> bool:
    return not discretization_of(operator).has_grid


def _pairs_of_spaces(a: Operator, b: Operator) -> list[tuple[L2, L2]]:
    return [(a.source, b.source), (a.target, b.target)]


def _in_spaces_of(model: Operator, learned: Operator) -> Operator:
    """Return the operator that projects on the learned one's span, and then acts as that does."""
    domain = model.domain
    if domain.dimension != learned.domain.dimension or not (
        lie_in(learned.domain, probes(domain, COMPARISON_PROBES)).any()
        or lie_in(domain, probes(learned.domain, COMPARISON_PROBES)).any()
    ):
        raise SpaceError(
            f"{domain!r} and {learned.domain!r} do not overlap, so they cannot be compared."
        )
    projected = as_projection(learned)
    terms = system_of(learned.svd()).terms(None) if projected is None else terms_of(projected)
    outputs, inputs = (Extended(functions, domain) for functions in terms)
    basis = whiten(gram_matrix(base_of(model.source), inputs, inputs))
    images, orthonormal = outputs.linear_combinations(basis), inputs.linear_combinations(basis)
    return FiniteRank(images, orthonormal, model.source, model.target)


@dataclass(frozen=True, eq=False, repr=False)
class Extended(Family):
    """A family on another domain. It is zero where it was not defined."""

    family: Family
    domain: Domain

    def __len__(self) -> int:
        return len(self.family)

    def evaluate(self, points: Array) -> Array:
        own = self.family.domain
        inside = lie_in(own, points)
        # The first point only keeps the list from being empty.
        values = self.family.evaluate(wrap(own, np.concatenate([probes(own, 1), points[inside]])))
        result = np.zeros((len(points), len(self)), values.dtype)
        result[inside] = values[1:]
        return result

    @cached_property
    def mesh(self) -> Mesh:
        own, mesh = self.family.domain, self.family.mesh
        cuts = [
            np.clip(axis.wrap(np.append(points, [old.a, old.b])), axis.a, axis.b)
            for axis, old, points in zip(self.domain.factors, own.factors, mesh.breakpoints)
        ]
        return replace(Mesh.of(self.domain, cuts), tolerance=_TOLERANCE)
