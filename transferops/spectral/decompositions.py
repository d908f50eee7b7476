"""Eigenvalue and singular value decompositions."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from typing import ClassVar, Self

import numpy as np

from ..errors import InputError, UnavailableError, warn, whole_number
from ..kernels.bivariate import Series
from ..kernels.graphon import Graphon
from ..kernels.transition_kernel import TransitionKernel
from ..spaces.domains import Array, Domain
from ..spaces.function_sets import Functions, Parts, Weighted
from ..spaces.l2 import L2
from ..tables import Table, Tabular
from .clustering import Clustering
from .gap import Gap, find_gap, noise_level
from .origin import Origin
from .reconstruction import kernel_from
from .solvers import ordering


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Tabular):
    """What eigenvalue and singular value decompositions share.

    Attributes
    ----------
    values : ndarray
    error : float or None
        With no dictionary, the estimated error of the values. None for a Galerkin projection,
        whose values are those of the projected operator.
    dimension : int
        The number of dictionary directions that whitening kept, or of quadrature nodes.
    source, target : L2
        The operator's spaces.
    """

    values: Array
    error: float | None
    dimension: int
    source: L2
    target: L2
    _spectrum: Array  # every value that was found, which shows the gap after the last one kept
    dynamics: Origin
    # The operator is the sum of outputs[l] * <inputs[l], .>, with both families in plain spaces.
    _outputs: Functions
    _inputs: Functions
    _clusterings: dict[int, Clustering] = field(default_factory=dict, init=False)
    _kind: ClassVar[str]

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    @property
    def domain(self) -> Domain:
        """Where the functions are defined."""
        return self._outputs.domain

    def __len__(self) -> int:
        return len(self.values)

    def _terms(self, rank: int | None) -> tuple[Functions, Functions]:
        """Return the `rank` largest terms of the operator's series."""
        raise NotImplementedError

    def _embedding(self, chosen: Array) -> Functions:
        raise NotImplementedError

    def _part(self, index: Array) -> Self:
        """Return the decomposition of just these values."""
        families = (f.name for f in fields(self) if isinstance(getattr(self, f.name), Functions))
        chosen = {name: getattr(self, name)[index] for name in families}
        return replace(self, values=self.values[index], **chosen)

    def _count(self, count: int | None, name: str) -> int:
        if count is not None and whole_number(count, name) > len(self):
            raise InputError(
                f"{name} is {count}, but the decomposition holds only {len(self)} values. "
                "Ask eig or svd for more, from a dictionary that has as many."
            )
        return count or len(self)

    def _slowness(self, values: Array) -> Array:
        """Return values as those of one step of a walk: near 1 for a slow function."""
        role = self.dynamics.role
        if role == "laplacian":
            return 1 - values
        if role == "mixed":
            return np.sqrt(np.abs(values))
        return values / (np.abs(self._spectrum).max() or 1) if role == "other" else values

    def _gap(self) -> Gap:
        noise = max(noise_level(self.dimension, self.dynamics.n_pairs), self.error or 0)
        values = np.sort(self._slowness(self._spectrum).real)[::-1]
        return find_gap(values, noise, self.domain, most=len(self))

    def cluster(self, n: int | None = None) -> Clustering:
        """Cluster by k-means on the n slowest functions, weighted by the reference density.

        Eigenfunctions give metastable sets, and singular functions coherent sets.

        Parameters
        ----------
        n : int, optional
            By default, the number of values before the best gap or, with no gap at all, above the
            noise. A warning says if that is not clear.
        """
        gap = self._gap()
        if n is None:
            n = gap.count if gap.count > 1 else min(len(self), gap.supported)
            if not gap.clear:
                warn(
                    f"The spectrum has no clear gap, so the {n} clusters are a matter of choice. "
                    "Pass their number to make it yours."
                )
        for doubt in self._doubts(self._count(n, "The number of clusters"), gap):
            warn(doubt)
        return self._clustering(n)

    def _slowest(self, n: int) -> Array:
        return ordering(self._slowness(self.values), "largest")[:n]

    def _doubts(self, n: int, gap: Gap) -> list[str]:
        doubts = []
        if n > gap.supported:
            doubts.append(
                f"{n} clusters were asked for, but the spectrum supports only {gap.supported}: the "
                "other values are negative, or no larger than noise. The other clusters are not "
                "metastable. Ask for fewer, or use singular functions for cycles."
            )
        chosen = self.values[self._slowest(n)]
        if abs(chosen.imag.sum()) > 1e-9:
            doubts.append(
                f"{n} clusters split a complex pair of eigenvalues. Ask for {n - 1} or {n + 1}, "
                "or cluster the singular functions."
            )
        available = np.sort(self._slowness(self._spectrum).real)[::-1]
        if n <= gap.supported and available[n - 1] > self._slowness(chosen[-1:]).real[0] + 1e-9:
            which = "smallest" if self.dynamics.role == "laplacian" else "largest"
            doubts.append(f'The slowest functions were not computed. Use eig(k, which="{which}").')
        return doubts

    def _clustering(self, n: int) -> Clustering:
        if n not in self._clusterings:
            embedding = self._embedding(self._slowest(n))
            self._clusterings[n] = Clustering._find(embedding, n, self.dynamics)
        return self._clusterings[n]

    def _ratio(self, rank: int | None) -> Series:
        """Return the series of p(x, y) / nu(y)."""
        if self.dynamics.role not in ("forward", "backward"):
            raise UnavailableError(
                "Only the Koopman, Perron-Frobenius and reweighted operators, and products in one "
                "direction, have a transition density. Decompose one of those, as in "
                "Reweighted(process).svd(k)."
            )
        outputs, inputs = self._terms(rank)
        if np.iscomplexobj(self.values):  # the real part of outputs(x) * conj(inputs(y))
            outputs, inputs = Parts(outputs), Parts(inputs)
        forward = self.dynamics.role == "forward"
        return Series(outputs, inputs) if forward else Series(inputs, outputs)

    def transition_density(self, rank: int | None = None) -> Series:
        r"""Return the truncated series for p, as a function of x and y.

        It is :math:`\sum_\ell \lambda_\ell \varphi_\ell(x) \hat\varphi_\ell(y)`, or
        :math:`\sum_\ell \sigma_\ell v_\ell(x) u_\ell(y) \nu(y)`, over the `rank` values of largest
        modulus (by default all). It may dip below zero; `kernel` does not.
        """
        ratio = self._ratio(rank)
        return Series(ratio.left, Weighted(ratio.right, self.dynamics.nu))

    def kernel(self, rank: int | None = None) -> TransitionKernel:
        """Return `transition_density` clipped at zero and normalised: a kernel that can walk."""
        return kernel_from(self._ratio(rank), self.dynamics)

    def graphon(self, rank: int | None = None) -> Graphon:
        r"""Return :math:`w \propto \pi(x) p(x, y)`: symmetric, non-negative and at most 1.

        Only a reversible walk determines its graphon, and only up to a factor.
        """
        if not self.dynamics.reversible:
            raise UnavailableError(
                "The process is not reversible, or not at equilibrium, so it has no symmetric "
                "graphon: w(x, y) and c(x) w(x, y) give the same walk. Use kernel(), or for data "
                "that you hold to be reversible, Trajectories(x, reversible=True)."
            )
        return Graphon.from_kernel(self.kernel(rank))

    def _title(self) -> str:
        if self.error is None:
            return f"{self._kind} of a projection on {self.dimension} independent functions"
        return f"{self._kind} from {self.dimension} nodes, error estimate {self.error:.0e}"

    def as_table(self) -> Table:
        return Table(self._title(), ["", "value"], list(enumerate(self.values.tolist(), 1)))


@dataclass(frozen=True, eq=False, repr=False)
class EigenDecomposition(Decomposition):
    r"""Eigenvalues :math:`\lambda_\ell` and eigenfunctions :math:`\varphi_\ell` of an operator.

    Each function has norm 1 in the operator's target space. Its sign, or complex phase, makes it
    positive on the whole towards the domain's lower end. Get one from an operator's ``eig``.

    Examples
    --------
    >>> spectrum = to.Koopman(to.examples.triple_peak()).eig(3)
    >>> spectrum.values.round(6), spectrum.functions([0.2, 0.8]).shape
    (array([1.      , 0.94649 , 0.706001]), (2, 3))
    """

    _partners: Functions  # the left eigenfunctions, biorthogonal to the right ones
    _kind = "Eigenvalues"

    @property
    def functions(self) -> Functions:
        """The eigenfunctions. m points give shape ``(m, k)``, and ``[i]`` is one `Function`."""
        return self.target.lift(self._outputs)

    @property
    def densities(self) -> Functions:
        r"""The Perron-Frobenius eigenfunctions of the same values.

        For a reversible walk they are :math:`\pi \varphi_\ell`. For a Koopman operator they
        satisfy :math:`\int \hat\varphi_\ell \varphi_k = \delta_{\ell k}`.
        """
        if self.dynamics.role == "backward":
            return Weighted(self._outputs, self.dynamics.nu)
        partners = self._partners
        if np.iscomplexobj(self.values):
            partners = Parts(partners).linear_combinations(np.kron([[1], [-1j]], np.eye(len(self))))
        return Weighted(partners, self.dynamics.mu)

    @property
    def timescales(self) -> Array:
        r"""The implied timescales :math:`-\mathrm{lag} / \log |\lambda_\ell|`, one for each value.

        They count samples, and are infinite for a value of modulus 1.
        """
        laplacian = self.dynamics.role == "laplacian"
        return timescales(1 - self.values if laplacian else self.values, self.dynamics.lag)

    def _terms(self, rank: int | None) -> tuple[Functions, Functions]:
        order, rank = ordering(self.values, "modulus"), self._count(rank, "The rank")
        if abs(self.values[order[:rank]].imag.sum()) > 1e-9 and self.dynamics.role != "other":
            warn(
                f"Rank {rank} splits a complex pair of eigenvalues, so the pair counts half. "
                f"Use rank {rank - 1} or {rank + 1}."
            )
        return self._outputs[order[:rank]], self._inputs[order[:rank]]

    def _embedding(self, chosen: Array) -> Functions:
        if np.isrealobj(self.values):
            return self._outputs[chosen]
        # A conjugate pair gives one real and one imaginary part.
        imaginary = self.values[chosen].imag
        parts = Parts(self._outputs)[chosen + len(self) * (imaginary < 0)]
        return parts.linear_combinations(np.diag(np.where(imaginary, np.sqrt(2), 1)))

    def as_table(self) -> Table:
        if self.dynamics.role == "other":
            return super().as_table()
        rows = zip(range(1, len(self) + 1), self.values.tolist(), self.timescales.tolist())
        return Table(self._title(), ["", "value", "timescale"], list(rows))


@dataclass(frozen=True, eq=False, repr=False)
class SingularValueDecomposition(Decomposition):
    r"""The decomposition :math:`A = \sum_\ell \sigma_\ell \, u_\ell \otimes v_\ell`.

    Both families are orthonormal in their spaces. Get one from an operator's ``svd``.

    Examples
    --------
    >>> to.Reweighted(to.examples.quadruple_peak()).svd(4).values.round(6)
    array([1.      , 0.938551, 0.698715, 0.54433 ])
    """

    _kind = "Singular values"

    @property
    def left(self) -> Functions:
        r"""The functions :math:`u_\ell`, in the operator's target space."""
        return self.target.lift(self._outputs)

    @property
    def right(self) -> Functions:
        r"""The functions :math:`v_\ell`, in the operator's source space."""
        return self.source.lift(self._inputs)

    def _terms(self, rank: int | None) -> tuple[Functions, Functions]:
        rank = self._count(rank, "The rank")
        return self._outputs.linear_combinations(np.diag(self.values)[:, :rank]), self._inputs[
            :rank
        ]

    def _embedding(self, chosen: Array) -> Functions:
        # Coherent sets are drawn where the steps begin.
        return (self._inputs if self.dynamics.role == "backward" else self._outputs)[chosen]


def timescales(values: Array, lag: Array | int) -> Array:
    """Return -lag / log|value|, which is infinite where the modulus is 1 to within rounding."""
    moduli = np.abs(values)
    with np.errstate(divide="ignore"):
        return np.where(moduli >= 1 - 1e-14, np.inf, -lag / np.log(moduli))
