"""How an expression becomes numbers: what a process supplies, and what all processes share.

A `Discretization` turns an operator into a matrix in orthonormal coordinates. `MatrixSpectrum`
solves that matrix, and gives the `Modes` from which `spectra` builds every decomposition.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import singledispatch
from typing import TYPE_CHECKING, Any, NoReturn, Protocol, Self, TypeAlias

import numpy as np

from ..bases.dictionaries import Dictionary
from ..errors import InputError, UnavailableError, warn
from ..runtime.caching import cached_property
from ..spaces.domains import Array
from ..spaces.families import Family, Functions
from ..spaces.functions import Function
from ..spaces.l2 import L2
from ..spaces.quadrature import Grid, Quadrature
from ..spectral import krylov, solvers
from ..spectral.conditioning import Eigenpairs, Sensitivity, is_nonzero
from ..spectral.dynamics import Dynamics
from .projection import Projection

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

AnyOperator: TypeAlias = Any  # an `Operator`, whose module imports this one

DEFAULT_VALUES = 10  # of an operator that is not projected, and so has infinitely many
HOPELESS_RESIDUAL = 1e-2  # no finer grid will remove a residual this large
_NEGLIGIBLE_MASS = 1e-10  # a walk that loses less in a step counts as losing none
_NULL = 1e-11  # a singular value under this share of the largest belongs to the null space
_SOLVED = 1e-7  # the largest relative residual of a solution
_SETTLED = 1e-10  # a smaller relative change of a value does not keep refinement going


class Discretization:
    """The numerical method that serves an expression. `offered_by` says who supplies which."""

    has_grid = True  # whether the operator can act on the nodes of a grid, which data cannot
    is_matrix_free = False  # whether its matrix is too large to be stored

    def serves(self, operator: AnyOperator) -> bool:
        """Say whether this suits a whole expression, of which one part has offered it."""
        return True

    def columns(self, grid: Grid) -> Any:
        """Return the `Columns` by which the operator acts on the nodes of a grid."""
        raise NotImplementedError

    def apply(self, operator: AnyOperator, f: Function) -> Function:
        """Return the image of f."""
        raise NotImplementedError

    def solve(self, operator: AnyOperator, f: Function) -> Function:
        """Return the function whose image is f."""
        raise NotImplementedError

    def project(
        self, operator: AnyOperator, basis: Dictionary | Functions, quadrature: Quadrature | None
    ) -> Projection:
        """Project the expression on a dictionary."""
        raise NotImplementedError

    def pose(self, operator: AnyOperator, k: int | None, which: str | None) -> SpectralProblem:
        """Return the problem that is solved for `eig`, or for `svd` if `which` is None."""
        raise NotImplementedError

    def modes(self, problem: SpectralProblem) -> Modes:
        """Solve such a problem."""
        raise NotImplementedError

    def square_matrix(self, operator: AnyOperator, nodes: int) -> Array:
        """Return the matrix of `eig` in orthonormal coordinates, with about so many nodes."""
        raise NotImplementedError

    def joined(self, left: AnyOperator, right: AnyOperator) -> tuple[AnyOperator, AnyOperator]:
        """Return the factors of a product, changed so that their spaces meet if possible."""
        return left, right

    def advice(self, a: L2, b: L2) -> str:
        """Say how to make the spaces of two factors equal."""
        return "For two processes in a row, give the second the first one's nu as its reference."


@singledispatch
def offered_by(part: object) -> Discretization | None:
    """Return the discretization that a space, a kernel or a leaf of an expression brings along."""
    return None


class LiveDynamics(Dynamics, Protocol):
    """The `Dynamics` of an expression whose processes are at hand."""

    def noise_level(self, dimension: int) -> float:
        """Return the largest value that the errors of the processes, or their atoms, could give."""


@dataclass(frozen=True, eq=False)
class SpectralProblem:
    """A request for k eigenvalues from one end of the spectrum, or for k singular values.

    `which` is None for singular values, and `k` is None for the default number.
    """

    operator: AnyOperator
    k: int | None
    which: str | None
    dynamics: LiveDynamics

    @property
    def is_hermitian(self) -> bool:
        """Whether these are the eigenvalues of a self-adjoint operator."""
        return self.which is not None and self.operator.is_self_adjoint

    @property
    def right_space(self) -> L2:
        """The space in which the right vectors are orthonormal."""
        return self.operator.source if self.which is None else self.operator.target


@dataclass(frozen=True, eq=False)
class Modes:
    """Values and their functions. The operator is about the sum of ``outputs[l] * <inputs[l], .>``.

    For singular values, that sum also has the values as factors. For eigenvalues, `partners` are
    the left eigenfunctions. The other fields are those of a decomposition.
    """

    values: Array
    all_values: Array
    dimension: int
    outputs: Family
    inputs: Family
    partners: Family | None
    residuals: Array
    conditions: Array
    error: float | None


class OrthonormalCoordinates(Protocol):
    """The way from vectors back to the functions of a space."""

    def signs(self, vectors: Array) -> Array:
        """Return the factors that fix the signs of the functions with these coordinates."""

    def functions(self, vectors: Array) -> Family:
        """Return the functions with these coordinates. Densities come divided by mu."""


class MatrixSpectrum:
    """The k leading values and vectors of a matrix that maps `source` to `target` coordinates.

    An array goes to the dense solvers, and a matrix that is known only by its products to Krylov's
    method. `norm_floor` is the size of the numbers that the matrix was computed from.
    """

    def __init__(
        self,
        problem: SpectralProblem,
        k: int,
        matrix: Array | LinearOperator,
        source: OrthonormalCoordinates,
        target: OrthonormalCoordinates,
        norm_floor: float = 0.0,
    ) -> None:
        self.problem, self.matrix, self.norm_floor = problem, matrix, norm_floor
        self.source, self.target, self.is_dense = source, target, isinstance(matrix, np.ndarray)
        if problem.which is None:
            singular = solvers.singular if self.is_dense else krylov.singular_triples
            self.values, self.left, self.right, self.all_values = singular(matrix, k)
        else:
            eigen = solvers.eigen if self.is_dense else krylov.eigenpairs
            found = eigen(matrix, k, problem.which, problem.is_hermitian)
            self.values, self.right, self.left, self.all_values = found

    @property
    def scale(self) -> float:
        """The size against which changes count. The values are all rounding if a sum cancels."""
        return max(float(np.abs(self.all_values).max()), self.norm_floor) or 1.0

    @cached_property
    def _pairs(self) -> Eigenpairs | None:
        """What conditioning needs. Singular values are well conditioned."""
        which, hermitian = self.problem.which, self.problem.is_hermitian
        if which is None or not self.is_dense:
            return None
        found = self.values, self.right, self.left, self.all_values
        return Eigenpairs(self.matrix, which, hermitian, *found, self.norm_floor)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """The conditions of the values, and their errors from rounding."""
        if self._pairs:
            return self._pairs.sensitivity()
        conditions = np.ones(len(self.values))
        if self.problem.which and not self.problem.is_hermitian:
            conditions = np.linalg.norm(self.left, axis=0)
        return Sensitivity(conditions, np.zeros(len(conditions)), self.scale)

    def change(self, old: Self) -> float:
        """Return how much the values differ from those of a coarser matrix, relative to `scale`."""
        changes = np.abs(self.values - old.values)
        large = np.where(changes > _SETTLED * self.scale, changes, 0)
        if large.any() and self._pairs and self._pairs.explains(large):
            # No finer grid removes what rounding does to an ill-conditioned value.
            changes = np.where(large > 0, np.maximum(changes - self.sensitivity.errors, 0), changes)
        return float(changes.max()) / self.scale

    @cached_property
    def residuals(self) -> Array:
        """How far the vectors are from solving the matrix's own problem."""
        matrix, values, right, left = self.matrix, self.values, self.right, self.left
        if self.problem.which is not None:
            return np.linalg.norm(matrix @ right - values * right, axis=0)
        adjoint = matrix.conj().T if isinstance(matrix, np.ndarray) else matrix.H
        return np.maximum(
            np.linalg.norm(matrix @ right - values * left, axis=0),
            np.linalg.norm(adjoint @ left - values * right, axis=0),
        )

    def checked_vectors(self) -> tuple[Array, Array]:
        """Return the right and left vectors with fixed signs. Warn if rounding has done harm."""
        pairs = self.problem.dynamics.n_pairs if self.problem.which else None
        # On data, rounding matters only if it exceeds the sampling error.
        self.sensitivity.check(self.values, pairs**-0.5 if pairs else 0.0)
        signs = self.source.signs(self.right)
        return self.right * signs, self.left * signs

    def modes(self, error: float | None, adjoint: Callable[[Array], Family]) -> Modes:
        """Return the functions of the vectors. `adjoint` applies A* to the target's coordinates."""
        right, left = self.checked_vectors()
        outputs = self.source.functions(right)
        partners = outputs if self.problem.is_hermitian else self.target.functions(left)
        if self.problem.which is None:
            return self.with_functions(partners, outputs, None, self.residuals, error)
        inputs = adjoint(left * is_nonzero(self.values, self.all_values))
        return self.with_functions(outputs, inputs, partners, self.residuals, error)

    def with_functions(
        self,
        outputs: Family,
        inputs: Family,
        partners: Family | None,
        residuals: Array,
        error: float | None,
    ) -> Modes:
        """Return the modes with these functions. The error of rounding joins the given one."""
        conditions, rounding = self.sensitivity.conditions, float(self.sensitivity.errors.max())
        return Modes(
            *(self.values, self.all_values, min(self.matrix.shape), outputs, inputs, partners),
            residuals=residuals,
            conditions=conditions,
            error=None if error is None else max(error, rounding),
        )


def least_norm(matrix: Array, f: Array) -> tuple[Array, bool, float]:
    """Return the least-norm solution, whether it is the only one, and its relative residual."""
    u, _, rank, _ = np.linalg.lstsq(matrix, f, rcond=_NULL)
    residual = np.linalg.norm(matrix @ u - f) / (np.linalg.norm(f) or 1)
    return u, rank == matrix.shape[1], float(residual)


def check_solution(operator: AnyOperator, unique: bool, residual: float) -> None:
    """Refuse an equation with no solution, and warn of one with many."""
    if residual > _SOLVED:
        raise InputError(
            f"{operator} u = f has no solution: a part of f, of relative size {residual:.1e}, lies "
            "outside the operator's range. Subtract that part (for a Laplacian, the mean of f), "
            "or add a multiple of the identity."
        )
    if not unique:
        warn(f"{operator} u = f has many solutions. This is the one of least norm.")


def check_lost_mass(lost: float) -> bool:
    """Warn, and return True, if so much mass steps to where the reference density is zero."""
    if lost <= _NEGLIGIBLE_MASS:
        return False
    warn(
        "The reference density is zero where the walk goes, so these are the eigenvalues of a "
        "walk that ends there. Use svd, or a reference density that is positive everywhere."
    )
    return True


def only_end(operator: AnyOperator, which: str, end: str) -> str:
    """Return the one `end` that an unbounded spectrum has, unless the other was asked for."""
    if which not in (end, "modulus"):
        raise InputError(f'{operator} is unbounded and has no {which} values. Use which="{end}".')
    return end


def refuse_svd(operator: AnyOperator) -> NoReturn:
    """Say why an unbounded operator has no singular values."""
    raise UnavailableError(
        f"{operator} is unbounded, so it has no largest singular values. Use eig, or decompose "
        "Reweighted(diffusion.kernel(time))."
    )
