"""Galerkin projections of any expression, by quadrature or on data."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..bases.dictionaries import bind
from ..errors import InputError, SpaceError, UnavailableError, warn, whole_number
from ..processes.observed import SampleSpace
from ..spaces.domains import Array
from ..spaces.function_sets import Functions, Joined, Parts, Span
from ..spaces.functions import Function, as_function
from ..spaces.l2 import reciprocal
from ..spaces.mesh import refine
from ..spaces.quadrature import Grid, Quadrature
from ..spectral import solvers
from ..spectral.decompositions import EigenDecomposition, SingularValueDecomposition
from .base import Operator
from .coordinates import Coordinates, Frame
from .elementary import FiniteRank
from .expressions import Identity
from .origin import OperatorOrigin, mesh_of
from .solving import check_solution, least_norm, tidy


class GalerkinOperator(FiniteRank):
    """An operator projected on the span of a dictionary. Get one from ``A.galerkin(basis)``.

    Examples
    --------
    >>> K = to.Koopman(to.Graphon.blocks([[3, 1], [1, 1]]))
    >>> K.galerkin(to.Indicators(2)).matrix.round(12)
    array([[0.75, 0.25],
           [0.5 , 0.5 ]])
    """

    def __init__(
        self, original: Operator, basis: Any, before: Frame, after: Frame, form: Array
    ) -> None:
        # form takes the dictionary's coefficients to the image's orthonormal coordinates.
        self._original, self._basis, self._form = original, basis, form
        self._before, self._after = before, after
        self._source, self._target = before.space, after.space

    @property
    def basis(self) -> Any:
        """The dictionary."""
        return self._basis

    @property
    def matrix(self) -> Array:
        """The matrix that acts on the dictionary's coefficients; for K, that is Cxx⁻¹ Cxy."""
        return self._after.whitening @ self._form

    @property
    def rank(self) -> int:
        """How many independent directions of the dictionary whitening kept."""
        return min(self._core.shape)

    @cached_property
    def _core(self) -> Array:
        return self._form @ self._before.whitening

    @cached_property
    def _outputs(self) -> Functions:  # type: ignore[override]
        return self._after.span(self._core)

    @cached_property
    def _inputs(self) -> Functions:  # type: ignore[override]
        return self._before.functions.linear_combinations(self._before.whitening)

    @property
    def _role(self) -> Any:  # type: ignore[override]
        return self._original._role

    @property
    def _positive(self) -> bool:
        return self._original.is_positive

    @cached_property
    def _symbol(self) -> tuple[str, str]:  # type: ignore[override]
        text, latex = str(self._original), self._original._repr_latex_()[1:-1]
        if self._original._children:
            text, latex = f"({text})", rf"\left({latex}\right)"
        return f"{text}_V", f"{{{latex}}}_V"

    @cached_property
    def adjoint(self) -> Operator:
        if self._original.is_self_adjoint:
            return self
        form = self._core.conj().T @ self._after.whitening.T @ self._after.gram
        other = GalerkinOperator(
            self._original.adjoint, self.basis, self._after, self._before, form
        )
        vars(other)["adjoint"] = self
        return other

    def __call__(self, f: Any) -> Function:
        """Project a callable on the dictionary, and apply the operator."""
        coordinates = self._before.coordinates(as_function(f, self.domain))
        return self.target.lift(self._after.span(self._core @ coordinates))[0]

    def solve(self, f: Any) -> Function:
        """Return the u in the dictionary's span whose image is the projection of f."""
        image = self._after.coordinates(as_function(f, self.domain))
        u, unique, residual = least_norm(self._core, image)
        check_solution(self, unique, residual)
        return self.source.lift(self._before.span(u))[0]

    def _count(self, k: int | None, available: int) -> int:
        size = len(self._after.functions)
        if k is not None and whole_number(k, "k") > size:
            raise InputError(f"k is {k}, but the dictionary has only {size} functions. Use more.")
        if k is not None and k > available:
            warn(
                f"Only {available} of the dictionary's {size} functions are independent here, so "
                f"there are {available} values, not {k}."
            )
        return min(k or available, available)

    def eig(self, k: int | None = None, which: str = "modulus") -> EigenDecomposition:
        """Return k eigenvalues and their functions; see `Operator.eig`."""
        before, after = self._before, self._after
        if (self.source.predual or self.target.predual) and self.source != self.target:
            raise SpaceError(
                f"The projection maps {self.source!r} to {self.target!r}, with another dictionary "
                "in each, so it has no eigenvalues. Use svd, or the Koopman operator's densities."
            )
        square = self._form @ after.whitening
        k = self._count(k, len(square))
        values, right, left, spectrum = solvers.eigen(square, k, which, self.is_self_adjoint)
        signs = solvers.phases(right, after.compass)
        return EigenDecomposition(
            tidy(self, values),
            None,
            len(square),
            self.source,
            self.target,
            spectrum,
            OperatorOrigin(self._original, after.functions),
            after.span(right * signs),
            before.span(self._core.conj().T @ left * signs),
            after.span(left * signs),
        )

    def svd(self, k: int | None = None) -> SingularValueDecomposition:
        """Return the k largest singular values and their functions."""
        values, left, right, spectrum = solvers.singular(self._core, self._count(k, self.rank))
        signs = solvers.phases(right, self._before.compass)
        return SingularValueDecomposition(
            tidy(self, values),
            None,
            self.rank,
            self.source,
            self.target,
            spectrum,
            OperatorOrigin(self._original, self._after.functions),
            self._after.span(left * signs),
            self._before.span(right * signs),
        )

    def __repr__(self) -> str:
        size = len(self._after.functions)
        kept = f"  # {self.rank} of {size} directions kept" if self.rank < size else ""
        original = f"({self._original!r})" if self._original._children else repr(self._original)
        return f"{original}.galerkin({self.basis!r}){kept}"


def project(operator: Operator, basis: Any, quadrature: Quadrature | None) -> GalerkinOperator:
    """Project an expression on a dictionary."""
    functions = bind(basis, operator.domain)
    if not operator._sampled:
        return GalerkinOperator(operator, basis, *_by_quadrature(operator, functions, quadrature))
    if quadrature is not None:
        raise UnavailableError("On data, integrals are means over the samples. Drop quadrature=.")
    spaces = (space.base for leaf in operator._leaves for space in (leaf.source, leaf.target))
    coordinates = Coordinates(functions, next(s for s in spaces if isinstance(s, SampleSpace)))
    before, after = coordinates.frame(operator.source), coordinates.frame(operator.target)
    images = operator._apply(np.eye(len(coordinates.inwards)), coordinates)
    form = (after.whitening.T @ after.gram @ coordinates.outwards) @ images @ coordinates.inwards
    return GalerkinOperator(operator, basis, before, after, form)


def _by_quadrature(
    operator: Operator, functions: Functions, quadrature: Quadrature | None
) -> tuple[Frame, Frame, Array]:
    source, target = operator.source, operator.target

    def integrals(grid: Grid) -> Array:
        trial, test = (space.lift(functions).on_grid(grid) for space in (source, target))
        weighted = test.T * target.weights_on(grid)
        gram = (trial.T * source.weights_on(grid)) @ trial
        return np.stack([gram, weighted @ test, weighted @ operator._apply(trial, grid)])

    def change(new: Array, old: Array) -> float:
        unit = np.outer(functions.scales, functions.scales)
        sizes = np.abs(new / unit).max(axis=(1, 2))
        sizes[2] = max(sizes[2], 1e-3 * sizes[1])
        return float((np.abs((new - old) / unit).max(axis=(1, 2)) * reciprocal(sizes)).max())

    mesh = (mesh_of(operator) | functions.mesh).curved()
    if quadrature is None:
        # Fewer nodes than a spline's pieces have coefficients cannot give its Gram matrix.
        pieces, degree = len(functions.mesh.breakpoints[0]) + 1, functions.mesh.degree
        least = min(pieces * (degree + 1), 3000) if degree else 1
        found = refine(mesh, integrals, change, least).checked("The projection")
    elif isinstance(quadrature, Quadrature):
        found = integrals(quadrature.grid(operator.domain, mesh.breakpoints))
    else:
        raise InputError(
            "quadrature must be a Quadrature. Wrap a scheme in Quadrature.from_quadpy."
        )
    before, after = Frame(source, functions, found[0].real), Frame(target, functions, found[1].real)
    return before, after, after.whitening.T @ found[2]


def closed_projection(operator: Operator, f: Function | None = None) -> GalerkinOperator:
    """Project an expression on data on a span that loses nothing of it, or of its action on f.

    There is one if the expression is made of projections, and identities.
    """
    families: dict[int, Functions] = {}
    for leaf in (getattr(leaf, "inner", leaf) for leaf in operator._leaves):
        if isinstance(leaf, FiniteRank):
            roots = (_root(leaf._outputs), _root(leaf._inputs))
            if isinstance(leaf, GalerkinOperator):
                roots = (leaf._before.functions, leaf._after.functions)
            families.update((id(root), root) for root in roots)
        elif not isinstance(leaf, Identity):
            raise UnavailableError(
                f"Data cannot give {leaf} itself, only its projection on a dictionary. "
                "Project first, as in A.galerkin(Gaussians(20)), or let analyze choose."
            )
    parts = list(families.values())
    parts += [] if f is None else [operator.source.lower(Joined((f,)))]
    if not parts:
        raise UnavailableError("Data cannot give the identity a spectrum. Project it first.")
    return project(operator, parts[0] if len(parts) == 1 else Joined(tuple(parts)), None)


def _root(functions: Functions) -> Functions:
    """Return the real dictionary that a family was mixed from."""
    while isinstance(functions, (Span, Parts)):
        functions = functions.basis
    return functions
