"""The method for expressions on data and for projections: linear algebra on their moments."""

from __future__ import annotations

import numpy as np

from ..bases.dictionaries import Dictionary, bind
from ..data.dataset import SampleSpace
from ..errors import InputError, SpaceError, UnavailableError, warn
from ..spaces.domains import Array
from ..spaces.function_sets import Functions, Joined, Parts, Span
from ..spaces.functions import Function
from ..spaces.quadrature import Quadrature
from ..spectral.conditioning import Eigenpairs, is_nonzero
from ..spectral.decompositions import EigenDecomposition, SingularValueDecomposition
from ..spectral.galerkin import Moments
from .action import act
from .base import GalerkinOperator, Operator
from .discretization import Coefficients
from .elementary import FiniteRank
from .equations import check_solution, least_norm, within_bounds
from .expressions import Identity, leaves, unwrapped
from .projection import Projection
from .provenance import dynamics_of

_GROWTH = 0.01  # sampling error alone can lift an eigenvalue slightly above 1


def sample_space_in(operator: Operator) -> SampleSpace | None:
    """Return a space of samples that occurs in the expression, if there is one."""
    spaces = (space.base for leaf in leaves(operator) for space in (leaf.source, leaf.target))
    return next((space for space in spaces if isinstance(space, SampleSpace)), None)


def project_on_samples(
    operator: Operator, basis: Dictionary | Functions, quadrature: Quadrature | None
) -> Projection:
    """Project an expression on data. A product becomes the product of projections."""
    functions, space = bind(basis, operator.domain), sample_space_in(operator)
    if quadrature is not None or space is None:
        raise UnavailableError(
            "On data, integrals are means over the samples. Leave out quadrature=."
        )
    # Consecutive sets of pairs may visit different places, and the coordinates must serve all.
    ends = [each.base for leaf in leaves(operator) for each in (leaf.source, leaf.target)]
    datasets = dict.fromkeys(each.dataset for each in ends if isinstance(each, SampleSpace))
    first, *others = (dataset.moments(functions) for dataset in datasets)
    on = Coefficients(functions, sum(others, first))
    images = act(operator, np.eye(len(on.from_dictionary)), on)
    gram = on.gram(operator.target)
    cross = gram @ on.to_dictionary @ images @ on.from_dictionary
    moments = Moments(gram, cross, on.gram(operator.source))
    return Projection(operator.source, operator.target, functions, moments)


def apply(operator: Operator, f: Function) -> Function:
    """Project f on the dictionary, and return its image."""
    projection = _as_projected(operator, f).projection
    problem = projection.problem
    coordinates = problem.source_basis.T @ projection.products(f, operator.source)
    image = projection.span(problem.target_basis @ (problem.core @ coordinates))
    return operator.target.lift(image)[0]


def solve(operator: Operator, f: Function) -> Function:
    """Return the function in the dictionary's span whose image is the projection of f."""
    projected = _as_projected(operator, f)
    projection, problem = projected.projection, projected.projection.problem
    image = problem.target_basis.T @ projection.products(f, operator.target)
    u, unique, residual = least_norm(problem.core, image)
    check_solution(projected, unique, residual)
    return operator.source.lift(projection.span(problem.source_basis @ u))[0]


def square_matrix(operator: Operator) -> Array:
    """Return the matrix that has the eigenvalues, in orthonormal coordinates of the target."""
    return _with_eigenvalues(operator).projection.problem.square


def _with_eigenvalues(operator: Operator) -> GalerkinOperator:
    projected, source, target = _as_projected(operator), operator.source, operator.target
    if (source.predual or target.predual) and source != target:
        raise SpaceError(
            f"The projection maps {source!r} to {target!r}, with another dictionary in each, so it "
            "has no eigenvalues. Use svd, or the Koopman operator's densities."
        )
    return projected


def eig(operator: Operator, k: int | None, which: str) -> EigenDecomposition:
    """Return k eigenvalues and their functions, or all."""
    projected = _with_eigenvalues(operator)
    projection, problem = projected.projection, projected.projection.problem
    k = _available(k, len(problem.square), projection)
    hermitian = projected.is_self_adjoint
    found = problem.eig(k, which, hermitian, projection.reference)
    dynamics = dynamics_of(projected.original, projection.functions)
    largest = np.abs(found.all_values).max(initial=0)
    if dynamics.kind.is_markov and dynamics.n_pairs and largest > 1 + _GROWTH:
        warn(
            f"An eigenvalue has the modulus {largest:.3g}, but those of a transfer operator are at "
            "most 1. The signal is not stationary, or too short for this dictionary."
        )
    right, left = problem.coordinates(found, singular=False)
    sensitivity = Eigenpairs(
        problem.square, which, hermitian, found.values, right, left, found.all_values
    ).sensitivity()
    # On data, rounding matters only if it exceeds the sampling error.
    sensitivity.check(found.values, dynamics.n_pairs**-0.5 if dynamics.n_pairs else 0.0)
    inputs = problem.adjoint_images(found.left) * is_nonzero(found.values, found.all_values)
    return EigenDecomposition(
        within_bounds(found.values, projected, dynamics.kind),
        None,
        len(problem.square),
        operator.source,
        operator.target,
        found.all_values,
        dynamics,
        projection.span(found.right),
        projection.span(inputs),
        projection.span(found.left),
        residuals=np.linalg.norm(problem.square @ right - found.values * right, axis=0),
        conditions=sensitivity.conditions,
    )


def svd(operator: Operator, k: int | None) -> SingularValueDecomposition:
    """Return the k largest singular values and their functions, or all."""
    projected = _as_projected(operator)
    projection = projected.projection
    found = projection.problem.svd(_available(k, projected.rank, projection), projection.reference)
    dynamics = dynamics_of(projected.original, projection.functions)
    core, (right, left) = projection.problem.core, projection.problem.coordinates(found, True)
    residuals = np.maximum(
        np.linalg.norm(core @ right - found.values * left, axis=0),
        np.linalg.norm(core.conj().T @ left - found.values * right, axis=0),
    )
    return SingularValueDecomposition(
        within_bounds(found.values, projected, dynamics.kind),
        None,
        projected.rank,
        operator.source,
        operator.target,
        found.all_values,
        dynamics,
        projection.span(found.left),
        projection.span(found.right),
        residuals=residuals,
        conditions=np.ones(len(residuals)),
    )


def _available(k: int | None, independent: int, projection: Projection) -> int:
    size = len(projection.functions)
    if k is not None and k > size:
        raise InputError(
            f"k is {k}, but the dictionary has only {size} functions. Use a larger dictionary."
        )
    if k is not None and k > independent:
        warn(
            f"Only {independent} of the dictionary's {size} functions are independent here, so "
            f"there are {independent} values, not {k}."
        )
    return min(k or independent, independent)


def _as_projected(operator: Operator, f: Function | None = None) -> GalerkinOperator:
    """Project an expression on a span that loses nothing of it, or of its action on f.

    Such a span exists if the expression is made of operators of finite rank, and identities.
    """
    if isinstance(operator, GalerkinOperator):
        return operator
    dictionaries: list[Functions] = []
    for leaf in map(unwrapped, leaves(operator)):
        if isinstance(leaf, GalerkinOperator):
            dictionaries.append(leaf.projection.functions)
        elif isinstance(leaf, FiniteRank):
            dictionaries += [_underlying(leaf.outputs), _underlying(leaf.inputs)]
        elif not isinstance(leaf, Identity):
            raise UnavailableError(
                f"Data cannot give {leaf} itself, only its projection on a dictionary. "
                "Project first, as in A.galerkin(Gaussians(20)), or let analyze choose."
            )
    parts = list({id(each): each for each in dictionaries}.values())
    if f is not None:
        parts.append(operator.source.lower(Joined((f,))))
    if not parts:
        raise UnavailableError("Data cannot give the identity a spectrum. Project it first.")
    return operator.galerkin(parts[0] if len(parts) == 1 else Joined(tuple(parts)))


def _underlying(functions: Functions) -> Functions:
    """Return the real dictionary that the functions are linear combinations of."""
    while isinstance(functions, (Span, Parts)):
        functions = functions.basis
    return functions
