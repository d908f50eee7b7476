"""The spatio-temporal operator of an evolution, and its eigenvalues."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ..bases.dictionaries import Dictionary, bind
from ..errors import InputError, UnavailableError, warn, whole_number
from ..operators.base import Operator
from ..operators.discretization import DEFAULT_VALUES
from ..operators.projection import sign_reference
from ..portable import Portable
from ..runtime.caching import cached_property
from ..spaces.domains import Array
from ..spaces.families import Family, Functions
from ..spaces.functions import Function, FunctionLike
from ..tables import Table, Tabular
from .clustering import track_clusters
from .evolution import Evolution, views_of
from .projection import Projected
from .result import TrackedClustering
from .views import Method, Solution

_NOTABLE_RESIDUAL = 1e-5  # above this, a value may be wrong in its eighth digit
_DECAY = 3  # in time, of the function that fixes the signs, as along the first axis in space

Clusterings = dict[int | None, TrackedClustering]


class SpatioTemporal(Portable):
    r"""The operator :math:`\mathcal{C}` of a walk that steps to the next view or the one before.

    It acts on one function for each of the M views:

    .. math::

        (\mathcal{C} f)_t = \tfrac12 (\mathcal{T}_{t-1} f_{t-1} + \mathcal{K}_t f_{t+1}).

    The first and the last view have only one of the two terms, without the half. The operator is
    self-adjoint, and :math:`\mathcal{I} - \mathcal{C}` is the spatio-temporal Laplacian. The cost
    of its methods is linear in M.

    Parameters
    ----------
    evolution : Evolution
        The process that changes in time.

    References
    ----------
    M. Trower, N. D. Conrad and S. Klus, "Clustering time-evolving networks using the
    spatiotemporal graph Laplacian", Chaos 35 (2025).

    Examples
    --------
    The first two of three blocks are one cluster for two steps, and then they split:

    >>> def blocks(b):
    ...     return to.Graphon.blocks([[0.8, b, 0.02], [b, 0.8, 0.02], [0.02, 0.02, 0.8]])
    >>> C = to.SpatioTemporal(to.Evolution(map(blocks, [0.8, 0.8, 0.02, 0.02])))
    >>> C.eig(3).values.round(7)
    array([0.9368908, 0.8047628, 0.6621426])
    >>> print(*C.cluster().events)
    In view 2, cluster 0 splits into 0 and 2.
    """

    def __init__(self, evolution: Evolution) -> None:
        if not isinstance(evolution, Evolution):
            raise InputError(
                f"SpatioTemporal takes an Evolution, not {type(evolution).__name__}. Wrap the "
                "steps as Evolution([first, second, ...])."
            )
        self._evolution = evolution
        self._basis: Dictionary | Functions | None = None
        self._clusterings: Clusterings = {}

    @property
    def evolution(self) -> Evolution:
        """The process that changes in time."""
        return self._evolution

    @cached_property
    def _method(self) -> Method:
        views = views_of(self.evolution)
        if self._basis is None:
            return views.method
        functions = bind(self._basis, self.evolution.domain)
        return views.projected(functions, f"The dictionary is {self._basis!r}.")

    def galerkin(self, basis: Dictionary | Functions) -> SpatioTemporal:
        """Project every view on the span of a dictionary and the constant.

        Parameters
        ----------
        basis : Dictionary or Functions
            The functions, which all views share.

        Returns
        -------
        SpatioTemporal
            The projected operator.
        """
        bind(basis, self.evolution.domain)  # refuses a wrong argument at once
        projected = SpatioTemporal(self.evolution)
        projected._basis = basis
        return projected

    def __call__(self, functions: Sequence[FunctionLike]) -> tuple[Function, ...]:
        """Apply the operator.

        Parameters
        ----------
        functions : sequence of callable or number
            One function for each view.

        Returns
        -------
        tuple of Function
            The image in each view.
        """
        steps: Sequence[Operator] = self.evolution.steps
        if not isinstance(functions, Sequence) or len(functions) != len(steps) + 1:
            raise InputError(f"Give a list of {len(steps) + 1} functions, one for each view.")
        if self._basis is not None:
            steps = [step.galerkin(self._basis) for step in steps]
        ahead = [step(f) for step, f in zip(steps, functions[1:])]
        behind = [step.adjoint(f) for step, f in zip(steps, functions)]
        return ahead[0], *((f + g) / 2 for f, g in zip(behind, ahead[1:])), behind[-1]

    def eig(self, k: int | None = None) -> SpatioTemporalDecomposition:
        r"""Return the k largest spatial eigenvalues, with their functions in every view.

        Functions that are constant in each view have the values :math:`\cos(\pi j / (M - 1))`
        whatever the process, and are left out. With two views, the values are the singular values
        of `Reweighted` after the first.

        With no dictionary, known kernels are discretised on quadrature nodes that are refined until
        the values converge, graphs stay sparse, and for data a dictionary is chosen.

        Parameters
        ----------
        k : int, optional
            The number of values. The default is ten.

        Returns
        -------
        SpatioTemporalDecomposition
            The values and functions.
        """
        solution = self._method.leading(DEFAULT_VALUES if k is None else whole_number(k, "k"))
        found = solution.vectors
        if k and len(found.values) < k:
            warn(
                f"There are only {len(found.values)} spatial values that are not negative, not {k}."
            )
        if found.residuals.max() > _NOTABLE_RESIDUAL:
            warn(
                "The eigenvalues lie too close together to converge: the largest residual is "
                f"{found.residuals.max():.1e}. Ask for fewer."
            )
        is_chosen = isinstance(self._method, Projected)
        return SpatioTemporalDecomposition(
            values=np.clip(found.values, 0, 1),
            functions=tuple(each.front for each in self._functions(solution)),
            error=solution.error,
            residuals=found.residuals,
            notes=(*self.evolution.notes, *self._method.choices * is_chosen),
            _clusterings=self._clusterings,
            _find_clusters=self._clustering,
        )

    def _functions(self, solution: Solution) -> tuple[Family, ...]:
        """Give the functions the mean square 1 over the views, and fix their signs."""
        neighbors, decode = solution.discretized.matrix.neighbors, solution.discretized.decode
        factors = np.sqrt(neighbors.sum() / neighbors)
        found = [
            decode(t, f * part) for t, (f, part) in enumerate(zip(factors, solution.vectors.parts))
        ]
        products = np.zeros(len(found[0]))
        for view, functions in enumerate(found):
            points, weights = views_of(self.evolution).support(view)
            reference = sign_reference(functions.domain, points) * np.exp(
                -_DECAY * view / len(found)
            )
            products += (weights * reference) @ functions.evaluate(points)
        signs = np.diag(np.where(products < 0, -1.0, 1.0))
        return tuple(functions.linear_combinations(signs) for functions in found)

    def cluster(self, n: int | None = None) -> TrackedClustering:
        r"""Find the clusters of each view, follow them through time, and report their events.

        Each view is divided by k-means on its slowest functions. These sum up all eigenfunctions,
        each with the weight :math:`1 / (1 - \lambda)`. The singular values of a view's own step say
        how many clusters it has.

        Parameters
        ----------
        n : int, optional
            The largest number of clusters in a view. By default it is the largest number before a
            gap in the spectrum of a step. A view has fewer if some have clearly merged or ended.

        Returns
        -------
        TrackedClustering
            The labels and the events.
        """
        return _with_warnings(self._clustering, n)

    def _clustering(self, n: int | None) -> TrackedClustering:
        if n not in self._clusterings:
            self._clusterings[n] = track_clusters(self.evolution, self._method, n)
        return self._clusterings[n]

    def __repr__(self) -> str:
        projection = "" if self._basis is None else f".galerkin({self._basis!r})"
        return f"SpatioTemporal({self.evolution!r}){projection}"


@dataclass(frozen=True, eq=False, repr=False)
class SpatioTemporalDecomposition(Tabular, Portable):
    """The leading spatial eigenvalues of an evolution, and their functions in each view.

    Get one from `SpatioTemporal.eig`.

    Attributes
    ----------
    values : ndarray
        The eigenvalues, from the top.
    functions : tuple of Functions
        ``functions[t](x)`` has one column for each value. The functions have the mean 0 in each
        view. Their mean square is 1 over all views, of which the first and the last count half.
    error : float or None
        For known kernels with no dictionary, the largest estimated error of a value.
    residuals : ndarray
        For each value, the norm of the residual in the discretised problem.
    notes : tuple of str
        What was read and chosen.

    Examples
    --------
    >>> evolution = to.Evolution([to.Graphon.blocks([[9, 1], [1, 9]])] * 2)
    >>> found = to.SpatioTemporal(evolution).eig(1)
    >>> found.values.round(9), found.functions[1]([0.2, 0.7]).T.round(9)
    (array([0.8]), array([[ 1., -1.]]))
    """

    values: Array
    functions: tuple[Functions, ...]
    error: float | None
    residuals: Array
    notes: tuple[str, ...]
    _clusterings: Clusterings = field(default_factory=dict)
    _find_clusters: Callable[[int | None], TrackedClustering] | None = None

    def __post_init__(self) -> None:
        self.values.flags.writeable = self.residuals.flags.writeable = False

    def __len__(self) -> int:
        return len(self.values)

    def cluster(self, n: int | None = None) -> TrackedClustering:
        """Return the clustering of `SpatioTemporal.cluster`.

        It does not depend on how many values were computed. With many views, the leading functions
        are mostly one function of space with different profiles in time, and would miss clusters.

        Parameters
        ----------
        n : int, optional
            The largest number of clusters in a view. By default it is chosen from the spectra.

        Returns
        -------
        TrackedClustering
            The labels and the events.
        """
        return _with_warnings(self._find_clusters or self._saved_clustering, n)

    def _saved_clustering(self, n: int | None) -> TrackedClustering:
        if n not in self._clusterings:
            numbers = sorted(each for each in self._clusterings if each)
            raise UnavailableError(
                f"The file holds the clusterings for n in {numbers}. For another, call cluster(n) "
                "before saving."
            )
        return self._clusterings[n]

    def _table(self) -> Table:
        title = f"Spatial eigenvalues of {len(self.functions):,} views"
        title += "" if self.error is None else f", error estimate {self.error:.0e}"
        return Table(title, ["", "value"], list(enumerate(self.values.tolist(), 1)))

    def __repr__(self) -> str:
        return "\n".join([str(self._table()), *self.notes])


def clusterings_up_to(found: SpatioTemporalDecomposition, most: int) -> Clusterings:
    """Find the clusterings of up to so many clusters while the process is at hand. Return all."""
    if found._find_clusters:
        with suppress(InputError):
            for n in (None, *range(1, min(len(found) + 1, most) + 1)):
                found._find_clusters(n)
    return found._clusterings


def _with_warnings(
    find: Callable[[int | None], TrackedClustering], n: int | None
) -> TrackedClustering:
    clustering = find(None if n is None else whole_number(n, "The number of clusters"))
    for message in clustering.warnings:
        warn(message)
    return clustering
