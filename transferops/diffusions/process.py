"""The process of a diffusion at equilibrium, seen at equal intervals of time.

Its transfer operators are exponentials of the generator.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from ..bases.dictionaries import Dictionary, bind
from ..errors import InputError
from ..operators.action import NodalValues, act
from ..operators.base import Operator
from ..operators.discretization import (
    DEFAULT_VALUES,
    Discretization,
    Modes,
    SpectralProblem,
    offered_by,
)
from ..operators.expressions import Power, Product, Sum, as_power, once_per_node
from ..operators.known import KnownProcess
from ..operators.nystrom import Nystrom, project_action
from ..operators.process import BoundProcess, bind_process
from ..operators.projection import Projection, flows_on_grid, signs_on_grid
from ..operators.properties import operator_mesh
from ..operators.transfer import Koopman, PerronFrobenius, Reweighted, Transfer
from ..runtime.caching import cached_property, with_latest
from ..spaces.callables import FunctionLike
from ..spaces.domains import Array
from ..spaces.families import Functions
from ..spaces.functions import Function, mesh_of, values_on
from ..spaces.l2 import L2, base_of, reciprocal, weights_on
from ..spaces.mesh import Mesh, refine, relative_change
from ..spaces.partitions import Labelling
from ..spaces.piecewise import interpolate, resolve
from ..spaces.quadrature import Grid, Quadrature
from ..spectral import solvers
from ..spectral.arpack import arpack_pairs
from .diffusion import Diffusion, DiffusionKernel, coefficients_of
from .discretization import ByElements
from .elements import ElementMesh
from .generator import KoopmanGenerator
from .semigroup import Semigroup

_EXTRA_VALUES = 3  # beyond those asked for; they show the gap, and complete repeated values
_NODES_PER_VALUE = 8  # fewer cannot resolve the singular functions
_FLOOR = 1e-10  # of the invariant density in the norms, which keeps errors in its tails small
_LANCZOS_TOLERANCE = 1e-4  # of the vectors; that of the values is its square
_FLOW_LEVEL = 4  # panels cannot follow the borders of clusters, so one fine grid is used
_CACHED_SEMIGROUPS = 6  # the levels of one refinement


class DiffusionProcess(KnownProcess):
    """A `KnownProcess` whose steps can also be taken by the sparse generator.

    That needs no table of the kernel, which in two dimensions is large and has few correct digits.
    """

    kernel: DiffusionKernel

    def __init__(self, kernel: DiffusionKernel) -> None:
        super().__init__(kernel)
        self._semigroups: dict[bytes, Semigroup] = {}

    @cached_property
    def _spaces(self) -> tuple[L2, L2, bool]:  # type: ignore[override]
        space = L2(self.kernel.invariant_density, name="π")
        return space, space, self.kernel.is_reversible

    @property
    def discretization(self) -> Discretization:
        return BySemigroup()

    @property
    def is_planar(self) -> bool:
        """Whether the diffusion has two dimensions."""
        return self.kernel.domain.dimension == 2

    @property
    def mesh(self) -> Mesh:
        return mesh_of(self.start_space.density) if self.is_planar else super().mesh

    def semigroup(self, grid: Grid) -> Semigroup:
        """Return the steps on a Gauss grid, which are cached."""
        if (found := self._semigroups.get(grid.key)) is None:
            coefficients = coefficients_of(self.kernel.diffusion)
            masses, time = weights_on(self.start_space, grid), self.kernel.time
            found = Semigroup(coefficients, grid, masses, time)
            self._semigroups = with_latest(self._semigroups, grid.key, found, _CACHED_SEMIGROUPS)
        return found

    def flows(self, sets: Labelling) -> Array:
        if not self.is_planar:
            return super().flows(sets)
        *_, (_, grid) = islice(ElementMesh.like(self.mesh).grids(), _FLOW_LEVEL + 1)
        step = self.semigroup(grid).apply
        return np.maximum(flows_on_grid(lambda f, _: step(f), self.start_space, sets, grid), 0)


def _as_diffusion(process: BoundProcess) -> DiffusionProcess:
    assert isinstance(process, DiffusionProcess)
    return process


@dataclass(frozen=True, eq=False)
class SemigroupValues(NodalValues):
    """Values at the nodes, on which the steps are taken by the generator."""

    def koopman(self, process: BoundProcess, values: Array) -> Array:
        return _as_diffusion(process).semigroup(self.grid).apply(values)

    def reweighted(self, process: BoundProcess, values: Array) -> Array:
        if process.reversible:
            return self.koopman(process, values)
        density = values_on(process.start_space.density, self.grid)[:, None]
        return reciprocal(density) * self.perron_frobenius(process, density * values)

    def perron_frobenius(self, process: BoundProcess, values: Array) -> Array:
        weights = self.grid.weights[:, None]
        return _as_diffusion(process).semigroup(self.grid).apply(weights * values, True) / weights


def _act(operator: Operator, values: Array, grid: Grid) -> Array:
    return act(operator, values, SemigroupValues(grid))


@dataclass(frozen=True)
class BySemigroup(Nystrom):
    """The discretization of polynomials in the transfer operators of diffusions.

    The eigenvalues of one step are those of the generator. In the plane, steps are also taken by
    the generator. All else is left to quadrature with the table of the kernel.
    """

    @once_per_node
    def serves(self, operator: Operator) -> bool:
        if isinstance(operator, (Sum, Product, Power)):
            return bool(operator.children) and all(map(self.serves, operator.children))
        return offered_by(operator) == self

    def apply(self, operator: Operator, f: Function) -> Function:
        if f.domain.dimension == 1:
            return super().apply(operator, f)
        mesh = ElementMesh.like(operator_mesh(operator) | mesh_of(f))
        scale = float(np.abs(values_on(f, next(mesh.grids())[1])).max())

        def image(grid: Grid) -> Array:
            return _act(operator, values_on(f, grid)[:, None], grid)

        return resolve(mesh, image, "The image of the function", scale)[0]

    def project(
        self, operator: Operator, basis: Dictionary | Functions, quadrature: Quadrature | None
    ) -> Projection:
        if operator.domain.dimension == 1 or quadrature is not None:
            return super().project(operator, basis, quadrature)
        functions, mesh = bind(basis, operator.domain), ElementMesh.like(operator_mesh(operator))
        return project_action(operator, partial(_act, operator), mesh, functions, None)

    def modes(self, problem: SpectralProblem) -> Modes:
        step, n = as_power(problem.operator)
        if isinstance(step, (Koopman, Reweighted, PerronFrobenius)):
            if problem.which == "modulus" or (problem.which == "largest" and problem.is_hermitian):
                return _eigenmodes(step, n, problem.k)
            if problem.which is None and step.domain.dimension > 1:
                return _singular_modes(step, n, problem.k or DEFAULT_VALUES)
        return super().modes(problem)


def _eigenmodes(step: Transfer, n: int, k: int | None) -> Modes:
    """Return the modes of the n-th power of K, T or P, from those of its generator."""
    kernel = _as_diffusion(step.process).kernel
    generator, time = KoopmanGenerator(kernel.diffusion), n * kernel.time
    forms = {Koopman: generator, Reweighted: generator.adjoint, PerronFrobenius: generator.dual}
    elements = ByElements()
    rates = elements.modes(elements.pose(forms[type(step)], k, "largest"))
    assert rates.partners is not None
    order = solvers.ordering(np.exp(time * rates.values), "modulus")
    values, partners = np.exp(time * rates.values[order]), rates.partners[order]
    return Modes(
        values,
        np.exp(time * rates.all_values),
        rates.dimension,
        rates.outputs[order],
        partners.linear_combinations(np.diag(values.conj())),
        partners,
        residuals=time * np.abs(values) * rates.residuals[order],
        conditions=rates.conditions[order],
        error=max(time * (rates.error or 0), float(np.finfo(float).eps)),
    )


def _singular_modes(step: Transfer, n: int, k: int) -> Modes:
    """Return the singular values and functions of the n-th power of K, T or P."""
    process, space, mesh = _as_diffusion(step.process), base_of(step.source), operator_mesh(step)
    refined = refine(
        ElementMesh.like(mesh),
        partial(_singular_functions, process, n, k + _EXTRA_VALUES),
        lambda new, old: relative_change(new[0][:k], old[0][:k]),
        least=_NODES_PER_VALUE * (k + _EXTRA_VALUES),
    )
    (all_values, starts, ends, residuals), grid = (
        refined.checked("The singular values"),
        refined.grid,
    )
    u, v = (starts, ends) if isinstance(step, Koopman) else (ends, starts)
    signs = signs_on_grid(np.sqrt(weights_on(space, grid))[:, None] * v, space, grid)
    outputs, inputs = (interpolate(grid, (each * signs)[:, :k], mesh) for each in (u, v))
    return Modes(
        *(np.minimum(all_values[:k], 1), all_values, len(grid), outputs, inputs, None),
        residuals=residuals[:k],
        conditions=np.ones(k),
        error=refined.error,
    )


def _singular_functions(process: DiffusionProcess, n: int, k: int, grid: Grid) -> list[Array]:
    """Return the values of K^n, the functions of a step's start and of its end, and residuals."""
    from scipy.sparse.linalg import LinearOperator

    masses, semigroup = weights_on(process.start_space, grid), process.semigroup(grid)
    roots = np.sqrt(masses + _FLOOR * grid.weights / grid.domain.volume)[:, None]

    def steps(columns: Array, transposed: bool = False) -> Array:
        for _ in range(n):
            columns = semigroup.apply(columns, transposed)
        return columns

    def round_trip(v: Array) -> Array:
        return steps(masses[:, None] * steps(v.reshape(len(grid), -1) / roots), True) / roots

    start = roots[:, 0] * np.random.default_rng(0).standard_normal(len(grid))
    matrix = LinearOperator((len(grid),) * 2, round_trip, dtype=float)
    found = arpack_pairs(matrix, k, hermitian=True, start=start, tolerance=_LANCZOS_TOLERANCE)
    squares, vectors = (each[..., ::-1] for each in found)
    values = np.sqrt(np.abs(squares))
    residuals = np.linalg.norm(round_trip(vectors) - squares * vectors, axis=0) / values
    return [values, steps(vectors / roots) / values, vectors / roots, residuals]


@bind_process.register
def _bind_steps(kernel: DiffusionKernel, reference: FunctionLike | None) -> BoundProcess:
    return DiffusionProcess(kernel) if reference is None else KnownProcess(kernel, reference)


@bind_process.register
def _refuse(diffusion: Diffusion, reference: FunctionLike | None) -> BoundProcess:
    raise InputError(
        "A diffusion has no steps of its own. Choose their length, as in "
        "Koopman(diffusion.kernel(time)), or use KoopmanGenerator(diffusion)."
    )
