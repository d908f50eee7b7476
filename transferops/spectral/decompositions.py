"""Eigenvalue and singular value decompositions."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from ..errors import InputError, UnavailableError, warn, whole_number
from ..kernels.bivariate import Series
from ..kernels.graphon import Graphon
from ..kernels.transition_kernel import TransitionKernel
from ..portable import Portable
from ..spaces.domains import Array, Domain
from ..spaces.function_sets import Functions, Parts, Weighted, conjugate
from ..spaces.l2 import L2
from ..tables import Table, Tabular
from .clustering import Clustering, find_clusters
from .conditioning import check_expansion, check_truncation
from .dynamics import Dynamics, OperatorKind, relaxation_times, timescales
from .gap import Gap, find_gap, noise_level
from .node_clustering import find_node_clusters
from .reconstruction import graphon_from, kernel_from
from .solvers import ordering

_NEGLIGIBLE = 1e-9  # a smaller difference between values, or imaginary part, is rounding
_LOST = 1e-14  # an eigenvalue of a walk under this size is mostly rounding
_NOTABLE_CONDITION = 100  # the table shows condition numbers if one costs two digits or more


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Tabular, Portable):
    r"""What eigenvalue and singular value decompositions share.

    Attributes
    ----------
    values : ndarray
        The eigenvalues or singular values.
    error : float or None
        With no dictionary, the largest estimated error of a value, from quadrature and from
        rounding. None for a Galerkin projection, whose values are those of the projected operator.
    residuals : ndarray
        For each value, :math:`\|A \varphi - \lambda \varphi\|`, or the larger of
        :math:`\|A v - \sigma u\|` and :math:`\|A^* u - \sigma v\|`. For a projection, A is the
        projected operator. By quadrature, the functions of each of the last two grids are tested on
        the other grid, and the smaller result counts. NaN if unknown, as in an older file.
    conditions : ndarray
        For each value, the most that it moves for a small change of A, relative to the norm of that
        change. This is the norm of its spectral projector, which equal values share. It is 1 for a
        self-adjoint operator and for singular values, infinite for a defective eigenvalue, and NaN
        if unknown.
    dimension : int
        The number of linearly independent dictionary functions, or of quadrature nodes.
    source, target : L2
        The operator's spaces.
    """

    values: Array
    error: float | None
    dimension: int
    source: L2
    target: L2
    all_values: Array  # every value that was found, which shows the gap after the last one kept
    dynamics: Dynamics
    # The operator is built from outputs[l] * <inputs[l], .>. In a space of densities, both sets
    # of functions are stored divided by the reference density.
    outputs: Functions
    inputs: Functions
    clusterings: dict[int, Clustering] = field(default_factory=dict, kw_only=True)
    residuals: Array = field(default_factory=lambda: np.empty(0), kw_only=True)
    conditions: Array = field(default_factory=lambda: np.empty(0), kw_only=True)
    _heading: ClassVar[str]

    def __post_init__(self) -> None:
        self.values.flags.writeable = False
        for name in ("residuals", "conditions"):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self), np.nan))
            getattr(self, name).flags.writeable = False

    @property
    def domain(self) -> Domain:
        """Where the functions are defined."""
        return self.outputs.domain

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
        noise = max(noise_level(self.dimension, self.dynamics.n_pairs), self.error or 0)
        gap = find_gap(_slowest_first(self), noise, self.domain, most=len(self))
        if n is None:
            n = gap.count if gap.count > 1 else min(len(self), gap.supported)
            is_clear, edge = gap.clear, self.dynamics.graph_noise
            if gap.count == 1 and edge is not None:
                n = int(np.clip(np.sum(_slowest_first(self) > edge), 1, n))
                is_clear = is_clear or (n == 1 and edge < 1)
            if not is_clear:
                warn(
                    f"The spectrum has no clear gap, so the number of clusters, {n}, is uncertain. "
                    "Pass the number that you want."
                )
        for doubt in clustering_doubts(self, self._count(n, "The number of clusters"), gap):
            warn(doubt)
        return clustering_into(self, n)

    def transition_density(self, rank: int | None = None) -> Series:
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
        ratio = self._density_ratio(rank)
        return Series(ratio.left, Weighted(ratio.right, self.dynamics.nu))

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
        return kernel_from(self._density_ratio(rank), self.dynamics)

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
        if self.dynamics.kind is OperatorKind.ADJACENCY:
            return graphon_from(Series(*self._real_terms(rank)))
        if not self.dynamics.reversible:
            raise UnavailableError(
                "The process is not reversible, or not at equilibrium, so it has no symmetric "
                "graphon: w(x, y) and c(x) w(x, y) give the same walk. Use kernel(). If you know "
                "that your data is reversible, use Trajectories(x, reversible=True)."
            )
        return Graphon.from_kernel(self.kernel(rank))

    def terms(self, rank: int | None) -> tuple[Functions, Functions]:
        """Return the largest terms of the operator's series.

        :meta private:

        Parameters
        ----------
        rank : int or None
            The number of terms, or None for all.

        Returns
        -------
        outputs, inputs : Functions
            The operator is about the sum of ``outputs[l] * <inputs[l], .>``.
        """
        raise NotImplementedError

    def embedding(self, chosen: Array) -> Functions:
        """Return the real functions on which k-means runs.

        :meta private:

        Parameters
        ----------
        chosen : ndarray of int
            The indices of the values.

        Returns
        -------
        Functions
            One function for each index.
        """
        raise NotImplementedError

    def subset(self, index: Array) -> Self:
        """Keep only some of the values.

        :meta private:

        Parameters
        ----------
        index : ndarray of int
            The indices of the values to keep.

        Returns
        -------
        Decomposition
            The decomposition of these values.
        """
        outputs, inputs = self.outputs[index], self.inputs[index]
        return replace(
            self,
            values=self.values[index],
            outputs=outputs,
            inputs=inputs,
            clusterings={},
            residuals=self.residuals[index],
            conditions=self.conditions[index],
        )

    def _count(self, count: int | None, name: str) -> int:
        if count is not None and whole_number(count, name) > len(self):
            raise InputError(
                f"{name} is {count}, but the decomposition holds only {len(self)} values. "
                "Ask eig or svd for more values, with a dictionary that is large enough."
            )
        return count or len(self)

    def _density_ratio(self, rank: int | None) -> Series:
        """Return the series of p(x, y) / nu(y)."""
        if not self.dynamics.kind.has_transition_density:
            raise UnavailableError(
                "Only the Koopman, Perron-Frobenius and reweighted operators, and products in one "
                "direction, have a transition density. Decompose one of those, as in "
                "Reweighted(process).svd(k)."
            )
        outputs, inputs = self._real_terms(rank)
        forward = self.dynamics.kind is OperatorKind.FORWARD
        return Series(outputs, inputs) if forward else Series(inputs, outputs)

    def _real_terms(self, rank: int | None) -> tuple[Functions, Functions]:
        outputs, inputs = self.terms(rank)
        if np.iscomplexobj(self.values):  # the real part of outputs(x) * conj(inputs(y))
            return Parts(outputs), Parts(inputs)
        return outputs, inputs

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

    left_functions: Functions  # the left eigenfunctions, biorthogonal to the right ones
    _heading = "Eigenvalues"

    @property
    def functions(self) -> Functions:
        """The eigenfunctions. m points give shape ``(m, k)``, and ``[i]`` is one `Function`."""
        return self.target.lift(self.outputs)

    @property
    def densities(self) -> Functions:
        r"""The Perron-Frobenius eigenfunctions of the same values.

        For a reversible walk they are :math:`\pi \varphi_\ell`. For a Koopman operator they
        satisfy :math:`\int \hat\varphi_\ell \varphi_k = \delta_{\ell k}`.
        """
        if self.dynamics.kind in (OperatorKind.BACKWARD, OperatorKind.BACKWARD_GENERATOR):
            return Weighted(self.outputs, self.dynamics.nu)
        check_expansion(self.values, self.conditions, self.all_values, "these densities")
        left = self.left_functions
        return Weighted(conjugate(left) if np.iscomplexobj(self.values) else left, self.dynamics.mu)

    @property
    def timescales(self) -> Array:
        r"""The implied timescales :math:`-\mathrm{lag} / \log |\lambda_\ell|`, one for each value.

        They count samples, and are infinite for a value of modulus 1. For a generator they are
        :math:`-1 / \operatorname{Re} \lambda_\ell`, in the diffusion's unit of time.
        """
        if self.dynamics.kind.is_generator:
            return relaxation_times(self.values)
        is_laplacian = self.dynamics.kind is OperatorKind.LAPLACIAN
        values = 1 - self.values if is_laplacian else self.values
        times = timescales(values, self.dynamics.lag)
        # After many steps, a value that is only rounding still gives a timescale of several steps.
        if (lost := (np.abs(values) < _LOST) & (times > 1)).any():
            warn(
                f"Value {lost.argmax() + 1} has decayed to the size of rounding errors, so its "
                "timescale and the later ones are only upper bounds. Decompose a shorter step."
            )
        return times

    def terms(self, rank: int | None) -> tuple[Functions, Functions]:
        rank = self._count(rank, "The rank")
        chosen = ordering(self.values, "modulus")[:rank]
        values, conditions = self.values[chosen], self.conditions[chosen]
        check_expansion(values, conditions, self.all_values, "this series")
        check_truncation(values, conditions, self.all_values)
        if _splits_a_pair(values) and self.dynamics.kind is not OperatorKind.OTHER:
            warn(
                f"Rank {rank} splits a complex pair of eigenvalues, so the pair counts half. "
                f"Use rank {rank - 1} or {rank + 1}."
            )
        return self.outputs[chosen], self.inputs[chosen]

    def embedding(self, chosen: Array) -> Functions:
        if np.isrealobj(self.values):
            return self.outputs[chosen]
        # A conjugate pair gives one real and one imaginary part.
        imaginary = self.values[chosen].imag
        parts = Parts(self.outputs)[chosen + len(self) * (imaginary < 0)]
        return parts.linear_combinations(np.diag(np.where(imaginary, np.sqrt(2), 1)))

    def subset(self, index: Array) -> Self:
        return replace(super().subset(index), left_functions=self.left_functions[index])

    def _table(self) -> Table:
        columns = {"": np.arange(len(self)) + 1, "value": self.values}
        if self.dynamics.kind not in (OperatorKind.OTHER, OperatorKind.ADJACENCY):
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

    _heading = "Singular values"

    @property
    def left(self) -> Functions:
        r"""The functions :math:`u_\ell`, in the operator's target space."""
        return self.target.lift(self.outputs)

    @property
    def right(self) -> Functions:
        r"""The functions :math:`v_\ell`, in the operator's source space."""
        return self.source.lift(self.inputs)

    def terms(self, rank: int | None) -> tuple[Functions, Functions]:
        rank = self._count(rank, "The rank")
        return self.outputs.linear_combinations(np.diag(self.values)[:, :rank]), self.inputs[:rank]

    def embedding(self, chosen: Array) -> Functions:
        # Coherent sets are drawn where the steps begin.
        backward = self.dynamics.kind is OperatorKind.BACKWARD
        return (self.inputs if backward else self.outputs)[chosen]


def clustering_into(decomposition: Decomposition, n: int) -> Clustering:
    """Return the clustering into n sets, with no warnings. It is computed once."""
    known = decomposition.clusterings
    if n not in known:
        embedding = decomposition.embedding(_slowest(decomposition, n))
        find = find_node_clusters if decomposition.dynamics.nodes else find_clusters
        known[n] = find(embedding, n, decomposition.dynamics)
    return known[n]


def clustering_doubts(decomposition: Decomposition, n: int, gap: Gap) -> list[str]:
    """Return the reasons, as sentences, why n clusters may not be meaningful."""
    doubts = []
    if n > gap.supported:
        doubts.append(
            f"{n} clusters were asked for, but the spectrum supports only {gap.supported}: the "
            "other values are negative, or no larger than noise. The other clusters are not "
            "metastable. Ask for fewer, or use singular functions for cycles."
        )
    chosen = decomposition.values[_slowest(decomposition, n)]
    if _splits_a_pair(chosen):
        doubts.append(
            f"{n} clusters split a complex pair of eigenvalues. Ask for {n - 1} or {n + 1}, "
            "or cluster the singular functions."
        )
    last_used = _one_step(decomposition, chosen[-1:]).real[0]
    if n <= gap.supported and _slowest_first(decomposition)[n - 1] > last_used + _NEGLIGIBLE:
        which = "smallest" if decomposition.dynamics.kind is OperatorKind.LAPLACIAN else "largest"
        doubts.append(f'The slowest functions were not computed. Use eig(k, which="{which}").')
    return doubts


def _one_step(decomposition: Decomposition, values: Array) -> Array:
    largest = np.abs(decomposition.all_values).max()
    dynamics = decomposition.dynamics
    if dynamics.steps != 1:  # a power has the gap of a single step
        moduli = np.where(np.abs(values) > _NEGLIGIBLE, np.abs(values), np.inf)
        values = values / moduli * np.abs(values) ** (1 / dynamics.steps)
    return dynamics.kind.one_step_values(values, largest)


def _slowest(decomposition: Decomposition, n: int) -> Array:
    """Return the indices of the n slowest values."""
    return ordering(_one_step(decomposition, decomposition.values), "largest")[:n]


def _slowest_first(decomposition: Decomposition) -> Array:
    """Return the real parts of all values that were found, on the scale of one step."""
    return np.sort(_one_step(decomposition, decomposition.all_values).real)[::-1]


def _splits_a_pair(values: Array) -> bool:
    return bool(abs(values.imag.sum()) > _NEGLIGIBLE)
