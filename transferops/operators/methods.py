"""Which numerical method serves which expression. A new kind of process adds its row here."""

from __future__ import annotations

from dataclasses import replace

from ..bases.dictionaries import Dictionary, bind
from ..diffusions import steps as semigroup
from ..diffusions import unbounded
from ..networks import sparse
from ..networks.sparse_values import nodes_in
from ..spaces.function_sets import Functions
from ..spaces.functions import Function
from ..spaces.quadrature import Quadrature
from ..spectral.decompositions import EigenDecomposition
from . import galerkin, nystrom
from .base import GalerkinOperator, Operator
from .dispatch import Method, method_for
from .equations import refuse_svd
from .projection import Projection
from .properties import kind_of, mesh_of
from .user_defined import apply_in_turn, has_user_defined, images

BY_QUADRATURE = Method(nystrom.apply, nystrom.solve, nystrom.eig, nystrom.svd, nystrom.project)
ON_SAMPLES = Method(
    galerkin.apply, galerkin.solve, galerkin.eig, galerkin.svd, galerkin.project_on_samples
)
BY_ELEMENTS = Method(unbounded.apply, unbounded.solve, unbounded.eig, refuse_svd, nystrom.project)
ON_GRAPHS = Method(nystrom.apply, sparse.solve, sparse.eig, sparse.svd, nystrom.project)
BY_SEMIGROUP = Method(
    semigroup.apply, nystrom.solve, semigroup.eig, semigroup.svd, semigroup.project
)


def _method_of_spaces(operator: Operator) -> Method:
    if galerkin.sample_space_in(operator) is not None:
        return ON_SAMPLES
    if nodes_in(operator) is not None:
        return ON_GRAPHS
    if semigroup.serves(operator):
        return BY_SEMIGROUP
    return BY_ELEMENTS if unbounded.is_unbounded(operator) else BY_QUADRATURE


@method_for.register
def _for_expression(operator: Operator) -> Method:
    method = _method_of_spaces(operator)
    if not has_user_defined(operator):
        return method
    project = _project_images if method is BY_QUADRATURE else method.project
    return replace(method, apply=_apply_in_turn, project=project)


@method_for.register
def _for_projection(operator: GalerkinOperator) -> Method:
    """A projection is a matrix already, wherever its moments came from."""
    eig = _slowest_first if kind_of(operator).is_generator else ON_SAMPLES.eig
    return replace(ON_SAMPLES, eig=eig, project=_method_of_spaces(operator).project)


def _slowest_first(operator: Operator, k: int | None, which: str) -> EigenDecomposition:
    """The values of largest modulus of a projected generator only reflect the dictionary."""
    return ON_SAMPLES.eig(operator, k, "largest" if which == "modulus" else which)


def _apply_in_turn(operator: Operator, f: Function) -> Function:
    return apply_in_turn(operator, f) or _method_of_spaces(operator).apply(operator, f)


def _project_images(
    operator: Operator, basis: Dictionary | Functions, quadrature: Quadrature | None
) -> Projection:
    """Apply the expression to the dictionary once, so that the panels can follow the images."""
    functions = bind(basis, operator.domain)
    found = images(operator, operator.source.lift(functions))
    mesh = mesh_of(operator) | found.mesh
    return nystrom.project_action(
        operator, lambda _, grid: found.on_grid(grid), mesh, functions, quadrature
    )
