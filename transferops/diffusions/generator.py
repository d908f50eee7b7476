"""The generator of a diffusion, and its rows in the tables of algorithms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import InputError, UnavailableError
from ..operators.action import Columns, NodalValues, act_alone
from ..operators.base import Operator
from ..operators.calculus import exponential_of
from ..operators.dispatch import adjoint_of, dual_of
from ..operators.essential import multiplier
from ..operators.expressions import BuiltIn, OnDensities
from ..operators.leaf_equality import are_same, key_of
from ..operators.properties import kind_of, leaf_mesh
from ..operators.transfer import Koopman
from ..spaces.domains import Array
from ..spaces.functions import mesh_of
from ..spaces.l2 import L2, reciprocal, weights_on
from ..spaces.mesh import Mesh
from ..spectral.decompositions import EigenDecomposition
from ..spectral.dynamics import OperatorKind
from .diffusion import Diffusion, coefficients_of
from .elements import GeneratorMatrix

_DERIVATIVE_TOLERANCE = 1e-7  # second derivatives of an interpolant lose half of the digits


def for_derivatives(mesh: Mesh) -> Mesh:
    """Return the mesh with a tolerance that second derivatives can meet."""
    return replace(mesh.without_degree(), tolerance=max(mesh.tolerance, _DERIVATIVE_TOLERANCE))


class KoopmanGenerator(BuiltIn):
    r"""The generator :math:`\mathcal{G} f = b \cdot \nabla f + A : \nabla^2 f` of a diffusion.

    Here :math:`A = \sigma \sigma^\top / 2`. It acts on :math:`L^2_\pi`, and the Koopman operator
    over the time t is :math:`e^{t \mathcal{G}}`. Its `dual` is the Fokker-Planck operator.

    Calling it applies the formula to any smooth function. `eig`, `solve` and `galerkin` also use
    the reflection at the walls. It is unbounded, so it has no `svd`.

    Parameters
    ----------
    diffusion : Diffusion
        The process.

    References
    ----------
    B. Cockburn and C.-W. Shu, "The local discontinuous Galerkin method for time-dependent
    convection-diffusion systems", SIAM Journal on Numerical Analysis 35 (1998).

    Examples
    --------
    >>> G = to.KoopmanGenerator(to.Diffusion(lambda x: -x, np.sqrt(2), to.Interval(-10, 10)))
    >>> G.eig(3).timescales.round(8), G(lambda x: x**2)([0, 2]).round(6)
    (array([inf, 1. , 0.5]), array([ 2., -6.]))
    """

    def __init__(self, diffusion: Diffusion) -> None:
        if not isinstance(diffusion, Diffusion):
            raise InputError(
                f"A generator needs a Diffusion, not {type(diffusion).__name__}. For a process in "
                "discrete steps, use Koopman or Laplacian."
            )
        super().__init__(L2(diffusion.invariant_density, name="π"), symbol="G")
        self._diffusion = diffusion

    @property
    def diffusion(self) -> Diffusion:
        """The process."""
        return self._diffusion

    def eig(self, k: int | None = None, which: str = "largest") -> EigenDecomposition:
        """Return the k eigenvalues of largest real part, and their functions.

        The first is 0. The grid is refined until they converge, and a warning says if they do not.

        Parameters
        ----------
        k : int, optional
            The number of values. The default is ten.
        which : {"largest"}
            The spectrum has no other end.

        Returns
        -------
        EigenDecomposition
            The values and functions. Its timescales are in the diffusion's unit of time.
        """
        return super().eig(k, which)

    def __repr__(self) -> str:
        return f"KoopmanGenerator({self.diffusion!r})"


class AdjointGenerator(KoopmanGenerator):
    """The generator of the diffusion run backwards in time."""

    symbol = "G*"

    def __repr__(self) -> str:
        return f"{super().__repr__()}.adjoint"


def _matrix(A: KoopmanGenerator, on: Columns) -> tuple[GeneratorMatrix, Array]:
    """Return the matrix of the forward process, and the masses of the nodes as a column."""
    if not isinstance(on, NodalValues):
        raise InputError("A generator cannot be combined with data. Project each of them first.")
    return GeneratorMatrix(coefficients_of(A.diffusion), on.grid), weights_on(A.source, on.grid)[
        :, None
    ]


@act_alone.register
def _act_backwards(A: AdjointGenerator, values: Array, on: Columns) -> Array:
    matrix, masses = _matrix(A, on)
    return reciprocal(masses) * matrix.apply_transposed(masses * values)


@exponential_of.register
def _exponential(A: KoopmanGenerator, c: complex) -> Operator | None:
    if c.real < 0:
        raise UnavailableError(
            "A diffusion cannot run backwards: the exponential of a negative multiple of its "
            "generator is unbounded. Use (t * G).exp() with t > 0."
        )
    if c.imag or not c:
        return None
    K = Koopman(A.diffusion.kernel(c.real))
    return K.adjoint if isinstance(A, AdjointGenerator) else K


act_alone.register(KoopmanGenerator, lambda A, values, on: _matrix(A, on)[0].apply(values))
adjoint_of.register(
    KoopmanGenerator, lambda A: A if A.diffusion.is_reversible else AdjointGenerator(A.diffusion)
)
adjoint_of.register(AdjointGenerator, lambda A: KoopmanGenerator(A.diffusion))
# Also for a reversible diffusion, since only the transposed matrix keeps the mass of any density.
dual_of.register(KoopmanGenerator, lambda A: OnDensities(AdjointGenerator(A.diffusion)))
dual_of.register(AdjointGenerator, lambda A: OnDensities(KoopmanGenerator(A.diffusion)))
key_of.register(KoopmanGenerator, lambda A: (A.diffusion.is_reversible or A.symbol, A.diffusion))
are_same.register(KoopmanGenerator, lambda A, B: True)
leaf_mesh.register(KoopmanGenerator, lambda A: for_derivatives(mesh_of(A.source.density)))
multiplier.register(KoopmanGenerator, lambda A, points: np.full(len(points), -np.inf))
kind_of.register(KoopmanGenerator, lambda A: OperatorKind.GENERATOR)
kind_of.register(AdjointGenerator, lambda A: OperatorKind.BACKWARD_GENERATOR)
