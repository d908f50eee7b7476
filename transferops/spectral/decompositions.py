"""Eigenvalue and singular value decompositions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np

from ..errors import UnavailableError, warn
from ..kernels.bivariate import KernelFunction, Series
from ..kernels.graphon import Graphon, graphon_from_kernel
from ..kernels.transition_kernel import TransitionKernel
from ..portable import Portable
from ..spaces.domains import Array, Domain
from ..spaces.families import Functions, Weighted, conjugate
from ..spaces.l2 import L2, lifted
from ..tables import Table, Tabular
from .clustering import Clustering
from .conditioning import check_expansion
from .dynamics import OperatorKind, relaxation_times, timescales
from .gap import find_gap
from .reconstruction import graphon_from, kernel_from
from .systems import Eigensystem, SingularSystem, SpectralSystem

_LOST = 1e-14  # an eigenvalue of a walk under this size is mostly rounding
_NOTABLE_CONDITION = 100  # the table shows condition numbers if one costs two digits or more


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Tabular, Portable):
    """What eigenvalue and singular value decompositions share."""

    _system: SpectralSystem
    _heading: ClassVar[str]

    @property
    def values(self) -> Array:
        """The eigenvalues or singular values."""
        return self._system.values

    @property
    def error(self) -> float | None:
        """The largest estimated error of a value, from quadrature and from rounding.

        It is None for a Galerkin projection, whose values are those of the projected operator.
        """
        return self._system.error

    @property
    def residuals(self) -> Array:
        r"""For each value, how far its functions are from solving their equation.

        This is :math:`\|A \varphi - \lambda \varphi\|`, or the larger of :math:`\|A v - \sigma u\|`
        and :math:`\|A^* u - \sigma v\|`. For a projection, A is the projected operator. By
        quadrature, the functions of each of the last two grids are tested on the other grid, and
        the smaller result counts. It is NaN if unknown, as in an older file.
        """
        return self._system.residuals

    @property
    def conditions(self) -> Array:
        """For each value, the most that it moves for a small change of A, relative to that change.

        This is the norm of its spectral projector, which equal values share. It is 1 for a
        self-adjoint operator and for singular values, infinite for a defective eigenvalue, and NaN
        if unknown.
        """
        return self._system.conditions

    @property
    def dimension(self) -> int:
        """The number of linearly independent dictionary functions, or of quadrature nodes."""
        return self._system.dimension

    @property
    def source(self) -> L2:
        """The space on which the operator acts."""
        return self._system.source

    @property
    def target(self) -> L2:
        """The space into which the operator maps."""
        return self._system.target

    @property
    def domain(self) -> Domain:
        """Where the functions are defined."""
        return self._system.outputs.domain

    def __len__(self) -> int:
        return len(self.values)

    def cluster(self, n: int | None = None) -> Clustering:
        """Cluster by k-means on the n slowest functions, weighted by the reference density.

        Eigenfunctions give metastable sets, and singular functions give coherent sets.

        Parameters
        ----------
        n : int, optional
            The number of clusters. By default it is the number of values before the best gap or,
            if there is no gap, the number above the noise. A warning says if that is not clear.

        Returns
        -------
        Clustering
            The clusters, with the probabilities of steps between them.

        References
        ----------
        S. Klus and J. J. Bramburger, "Learning graphons from data: Random walks, transfer
        operators, and spectral clustering", Sections III and IV.

        Examples
        --------
        >>> to.Koopman(to.examples.triple_peak()).eig(3).cluster(2).boundaries.round(1)
        array([0.6])
        """
        system = self._system
        noise = max(system.noise, self.error or 0)
        gap = find_gap(system.one_step_spectrum, noise, self.domain, most=len(self))
        if n is None:
            n = gap.count if gap.count > 1 else min(len(self), gap.supported)
            is_clear, edge = gap.clear, system.dynamics.graph_noise
            if gap.count == 1 and edge is not None:
                n = int(np.clip(np.sum(system.one_step_spectrum > edge), 1, n))
                is_clear = is_clear or (n == 1 and edge < 1)
            if not is_clear:
                warn(
                    f"The spectrum has no clear gap, so the number of clusters, {n}, is uncertain. "
                    "Pass the number that you want."
                )
        for doubt in system.clustering_doubts(
            system.checked_count(n, "The number of clusters"), gap
        ):
            warn(doubt)
        return system.clustering(n)

    def transition_density(self, rank: int | None = None) -> KernelFunction:
        r"""Return the truncated series for the transition density p.

        It is :math:`\sum_\ell \lambda_\ell \varphi_\ell(x) \hat\varphi_\ell(y)` for eigenvalues,
        and :math:`\sum_\ell \sigma_\ell v_\ell(x) u_\ell(y) \nu(y)` for singular values. It may be
        negative in places; `kernel` is not.

        Parameters
        ----------
        rank : int, optional
            The number of terms, taken from the values of largest modulus. The default is all.

        Returns
        -------
        callable
            A function of x and y, which broadcasts.
        """
        ratio = self._system.density_ratio(rank)
        return KernelFunction(Series(ratio.left, Weighted(ratio.right, self._system.dynamics.nu)))

    def kernel(self, rank: int | None = None) -> TransitionKernel:
        """Return `transition_density` with negative values removed and each row normalised.

        Parameters
        ----------
        rank : int, optional
            The number of terms of the series. The default is all.

        Returns
        -------
        TransitionKernel
            A kernel that can simulate and forecast.
        """
        return kernel_from(self._system.density_ratio(rank), self._system.dynamics)

    def graphon(self, rank: int | None = None) -> Graphon:
        r"""Return the graphon :math:`w(x, y) \propto \pi(x) p(x, y)` of a reversible walk.

        Only a reversible walk determines its graphon, and only up to a factor. A decomposition
        of `Adjacency` gives the series of w itself, on its true scale, also if it is directed.

        Parameters
        ----------
        rank : int, optional
            The number of terms of the series. The default is all.

        Returns
        -------
        Graphon
            It is not negative. That of a walk is symmetric, and scaled to a maximum of 1.
        """
        if self._system.dynamics.kind is OperatorKind.ADJACENCY:
            return graphon_from(Series(*self._system.real_terms(rank)))
        if not self._system.dynamics.reversible:
            raise UnavailableError(
                "The process is not reversible, or not at equilibrium, so it has no symmetric "
                "graphon: w(x, y) and c(x) w(x, y) give the same walk. Use kernel(). If you know "
                "that your data is reversible, use Trajectories(x, reversible=True)."
            )
        return graphon_from_kernel(self.kernel(rank))

    def _title(self) -> str:
        if self.error is None:
            return f"{self._heading} of a projection on {self.dimension} independent functions"
        return f"{self._heading} from {self.dimension} nodes, error estimate {self.error:.0e}"

    def _table(self) -> Table:
        return Table(self._title(), ["", "value"], list(enumerate(self.values.tolist(), 1)))


@dataclass(frozen=True, eq=False, repr=False)
class EigenDecomposition(Decomposition):
    r"""Eigenvalues and eigenfunctions, with :math:`A \varphi_\ell = \lambda_\ell \varphi_\ell`.

    Get one from an operator's ``eig``. Each function has norm 1 in the operator's target space.
    By the sign convention, its inner product with a fixed decreasing function is positive. So the
    second eigenfunction is usually positive at the lower end of the domain.

    Examples
    --------
    >>> spectrum = to.Koopman(to.examples.triple_peak()).eig(3)
    >>> spectrum.values.round(6), spectrum.functions([0.2, 0.8]).shape
    (array([1.      , 0.94649 , 0.706001]), (2, 3))
    """

    _system: Eigensystem
    _heading = "Eigenvalues"

    @property
    def functions(self) -> Functions:
        """The eigenfunctions. m points give shape ``(m, k)``, and ``[i]`` is one `Function`."""
        return lifted(self.target, self._system.outputs).front

    @property
    def densities(self) -> Functions:
        r"""The Perron-Frobenius eigenfunctions of the same values.

        For a reversible walk they are :math:`\pi \varphi_\ell`. For a Koopman operator they
        satisfy :math:`\int \hat\varphi_\ell \varphi_k = \delta_{\ell k}`.
        """
        system, dynamics = self._system, self._system.dynamics
        if dynamics.kind in (OperatorKind.BACKWARD, OperatorKind.BACKWARD_GENERATOR):
            return Weighted(system.outputs, dynamics.nu).front
        check_expansion(self.values, self.conditions, system.all_values, "these densities")
        left = system.left_functions
        return Weighted(
            conjugate(left) if np.iscomplexobj(self.values) else left, dynamics.mu
        ).front

    @property
    def timescales(self) -> Array:
        r"""The implied timescales :math:`-\mathrm{lag} / \log |\lambda_\ell|`, one for each value.

        They count samples, and are infinite for a value of modulus 1. For a generator they are
        :math:`-1 / \operatorname{Re} \lambda_\ell`, in the diffusion's unit of time.
        """
        if self._system.dynamics.kind.is_generator:
            return relaxation_times(self.values)
        is_laplacian = self._system.dynamics.kind is OperatorKind.LAPLACIAN
        values = 1 - self.values if is_laplacian else self.values
        times = timescales(values, self._system.dynamics.lag)
        # After many steps, a value that is only rounding still gives a timescale of several steps.
        if (lost := (np.abs(values) < _LOST) & (times > 1)).any():
            warn(
                f"Value {lost.argmax() + 1} has decayed to the size of rounding errors, so its "
                "timescale and the later ones are only upper bounds. Decompose a shorter step."
            )
        return times

    def _table(self) -> Table:
        columns = {"": np.arange(len(self)) + 1, "value": self.values}
        if self._system.dynamics.kind not in (OperatorKind.OTHER, OperatorKind.ADJACENCY):
            columns["timescale"] = self.timescales
        if np.any(self.conditions > _NOTABLE_CONDITION):
            columns["condition"] = np.array([f"{each:.3g}" for each in self.conditions])
        rows = zip(*(column.tolist() for column in columns.values()))
        return Table(self._title(), list(columns), list(rows))


@dataclass(frozen=True, eq=False, repr=False)
class SingularValueDecomposition(Decomposition):
    r"""The decomposition :math:`A = \sum_\ell \sigma_\ell \, u_\ell \otimes v_\ell`.

    Get one from an operator's ``svd``. Both sets of functions are orthonormal in their spaces.

    Examples
    --------
    >>> to.Reweighted(to.examples.quadruple_peak()).svd(4).values.round(6)
    array([1.      , 0.938551, 0.698715, 0.54433 ])
    """

    _system: SingularSystem
    _heading = "Singular values"

    @property
    def left(self) -> Functions:
        r"""The functions :math:`u_\ell`, in the operator's target space."""
        return lifted(self.target, self._system.outputs).front

    @property
    def right(self) -> Functions:
        r"""The functions :math:`v_\ell`, in the operator's source space."""
        return lifted(self.source, self._system.inputs).front


AnyDecomposition = TypeVar("AnyDecomposition", bound=Decomposition)


def system_of(decomposition: Decomposition) -> SpectralSystem:
    """Return the object behind a decomposition."""
    return decomposition._system


def subset(decomposition: AnyDecomposition, index: Array) -> AnyDecomposition:
    """Keep only the values with these indices."""
    return type(decomposition)(decomposition._system.subset(index))
