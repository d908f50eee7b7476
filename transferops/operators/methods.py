"""Which numerical method serves which expression. A new kind of process adds its row here."""

from __future__ import annotations

from dataclasses import replace

from ..bases.dictionaries import Dictionary, bind
from ..processes.known import integrate_moments
from ..spaces.function_sets import Functions
from ..spaces.functions import Function
from ..spaces.quadrature import Quadrature
from . import galerkin, nystrom
from .base import GalerkinOperator, Method, Operator, method_for
from .projection import Projection
from .properties import mesh_of
from .user_defined import apply_in_turn, has_user_defined, images

BY_QUADRATURE = Method(nystrom.apply, nystrom.solve, nystrom.eig, nystrom.svd, nystrom.project)
ON_SAMPLES = Method(
    galerkin.apply, galerkin.solve, galerkin.eig, galerkin.svd, galerkin.project_on_samples
)


def _method_of_spaces(operator: Operator) -> Method:
    return BY_QUADRATURE if galerkin.sample_space_in(operator) is None else ON_SAMPLES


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
    return replace(ON_SAMPLES, project=_method_of_spaces(operator).project)


def _apply_in_turn(operator: Operator, f: Function) -> Function:
    return apply_in_turn(operator, f) or _method_of_spaces(operator).apply(operator, f)


def _project_images(
    operator: Operator, basis: Dictionary | Functions, quadrature: Quadrature | None
) -> Projection:
    """Apply the expression to the dictionary once, so that the panels can follow the images."""
    functions, source, target = bind(basis, operator.domain), operator.source, operator.target
    nystrom.check_quadrature(quadrature)
    found = images(operator, source.lift(functions))
    mesh = mesh_of(operator) | found.mesh
    moments = integrate_moments(
        lambda _, grid: found.on_grid(grid), source, target, mesh, functions, quadrature
    )
    return Projection(source, target, functions, moments)
