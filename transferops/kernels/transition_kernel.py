"""Transition kernels: known or learned laws of a random walk.

A kernel whose density is not that of its weight is a subclass. It overrides `_at_pairs`, `_table`,
`_log_pairs`, `_paths` and `_forecast`, and the checks that do not apply to it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..errors import InputError, UnavailableError, as_generator, warn, whole_number
from ..recordings.inputs import SignalLike, as_trajectories
from ..recordings.map_reduce import Pairing, reduce
from ..recordings.pairs import PairedSamples, Recording, recordings_of
from ..recordings.statistics import SampleRange, WeightedSum, range_of_recordings
from ..runtime.caching import cached_property
from ..spaces.callables import is_symbolic
from ..spaces.domains import UNIT_INTERVAL, Array, Domain, as_domain
from ..spaces.functions import (
    Derived,
    Function,
    FunctionLike,
    as_function,
    in_chunks,
    mesh_of,
    values_at,
    values_on,
)
from ..spaces.mesh import Breakpoints, Mesh, refine
from ..spaces.points import as_given, describe, flatten
from ..spaces.quadrature import Grid
from .bivariate import WORK_PER_PAIR, Bilinear, BivariateFunction, Blocks
from .composite import composed_weight, reversed_weight
from .forecast import Forecast
from .formulas.formula import Formula
from .kinetics import Region, first_passage
from .markov_chain import check_degrees
from .random_walk import RandomWalk, WalkFront, finer_grid
from .sampling import Sampler, fine_boxes, given_starts, sampler_for

# How far a row's integral may be from 1. Where quadrature does not converge, single rows are far
# less accurate than their mean.
_NORMALIZATION_TOLERANCE, _UNCONVERGED_TOLERANCE = 1e-5, 0.05
_TINY_WEIGHT = 1e-7  # of a node, relative to the domain
_NEGATIVE_MASS = 1e-9  # relative; a starting density may be negative by rounding


class TransitionKernel(WalkFront):
    r"""A transition density: :math:`p(x, \cdot)` is the law of the next state, given x.

    ``p @ q`` is the kernel of a step of p followed by one of q, and ``p ** n`` that of n steps.

    Parameters
    ----------
    p : callable
        The density p(x, y), which is non-negative and has integral 1 over y for every x. It may
        take arrays or only single points. To normalise a weight, use ``Graphon(p).kernel``.
    domain : Domain, optional
        The state space. The default is [0, 1].
    breakpoints : sequence of float, optional
        Values of x or y at which p is not smooth, as for `Graphon`.

    References
    ----------
    * S. Klus and J. J. Bramburger, "Learning graphons from data: Random walks, transfer operators,
      and spectral clustering".

    Examples
    --------
    >>> p = to.TransitionKernel(lambda x, y: 1 + np.cos(2 * np.pi * (x - y)), to.Circle(0, 1))
    >>> p.is_reversible, p.walk(100, rng=0).shape
    (True, (101,))
    >>> round(float(p.forecast(0.25, steps=2)(0.25)), 10)
    1.5
    """

    _normalized = False  # whether the weight is a density already

    def __init__(
        self, p: FunctionLike, domain: Domain = UNIT_INTERVAL, breakpoints: Breakpoints = ()
    ) -> None:
        weight = Formula(p, as_domain(domain), breakpoints)
        super().__init__(RandomWalk(weight))
        self._normalized = True
        chain = self._walk.markov_chain(self._walk.quadrature.grid)
        # In the tiny panels at a pole of a kernel with curves, the degrees are not accurate.
        counts = chain.grid.weights > _TINY_WEIGHT * self.domain.volume * weight.has_curves
        worst = (np.abs(chain.degrees - 1) * counts).argmax()
        converged = self._walk.quadrature.converged
        tolerance = _NORMALIZATION_TOLERANCE if converged else _UNCONVERGED_TOLERANCE
        if abs(chain.degrees[worst] - 1) > tolerance:
            raise InputError(
                f"p(x, y) integrates to {chain.degrees[worst]:.6g} over y at x = "
                f"{describe(chain.grid.points[worst])}, not to 1. "
                "Use Graphon(p, domain).kernel to have it normalised."
            )

    @property
    def lag(self) -> int:
        """For a learned kernel, the number of samples that one step spans; otherwise 1."""
        return self._walk.lag

    @property
    def _function(self) -> BivariateFunction:  # type: ignore[override]
        return TransitionDensity(self)

    def _normalizers(self, x: Array) -> Array:
        if not isinstance(self._walk.weight, (Bilinear, Blocks)):
            self._check_inside(x)
        elif not self._walk.mesh.covers(x).all():
            warn(
                f"Some x lie outside the kernel's domain, {self.domain!r}, and get the nearest row "
                "inside it. To cover them, learn the kernel with a wider domain=."
            )
        return np.ones(len(x)) if self._normalized else check_degrees(self._walk.degrees(x), x)

    def _check_inside(self, x: Array) -> None:
        outside = np.flatnonzero(~self._walk.mesh.covers(x))
        if len(outside):
            raise InputError(
                f"The state {describe(x[outside[0]])} is outside the kernel's domain, "
                f"{self.domain!r}. Start inside it, or learn the kernel with a wider domain=."
            )

    def _at_pairs(self, x: Array, y: Array) -> Array:
        normalizers, inside = self._normalizers(x), self._walk.mesh.covers(y)
        values = np.zeros(len(x))
        values[inside] = self._walk.weight.at_pairs(x[inside], y[inside])
        return values / normalizers

    def _table(self, x: Array, y: Array) -> Array:
        normalizers, inside = self._normalizers(x), self._walk.mesh.covers(y)
        values = np.zeros((len(x), len(y)))
        if inside.any():
            values[:, inside] = self._walk.weight.table(x, y[inside])
        return values / normalizers[:, None]

    def _density_after_step(self, x: Array, masses: Array) -> Callable[[Array], Array]:
        """Return the density one step after a distribution on some points."""
        shares = masses / self._normalizers(x)
        return partial(in_chunks, lambda y: shares @ self._walk.weight.table(x, y), width=len(x))

    @cached_property
    def invariant_density(self) -> Function:
        r"""The density :math:`\pi` that a step leaves unchanged, if there is just one."""
        chain = self._walk.support
        if len(chain.closed_classes) > 1:
            raise UnavailableError(
                f"The walk has {len(chain.closed_classes)} parts that it never leaves, so its "
                "invariant density is not unique. Study each part on a domain of its own."
            )
        return Derived(
            self._walk.stationary_density(),
            self.domain,
            lambda: self._walk.mesh,
            lambda grid: self._walk.markov_chain(grid).stationary / grid.weights,
        )

    @cached_property
    def is_reversible(self) -> bool:
        r"""Whether :math:`\pi(x) p(x, y) = \pi(y) p(y, x)` for some positive density."""
        if self._walk.weight.is_symmetric:
            return True
        chain, support = self._walk.markov_chain(self._walk.quadrature.grid), self._walk.support
        recurrent = sum(map(len, support.closed_classes)) == len(support.grid)
        return recurrent and chain.balances(chain.stationary)

    @cached_property
    def _sampler(self) -> Sampler:
        return sampler_for(self._walk)

    @cached_property
    def reversed(self) -> TransitionKernel:
        r"""The kernel of the stationary walk run backwards, :math:`\pi(y) p(y, x) / \pi(x)`."""
        if self.is_reversible:
            return self
        density = self.invariant_density
        if not self._walk.support.is_irreducible:
            raise UnavailableError(
                "The walk leaves a part of the domain for good, so no step leads back there, and "
                "it cannot be reversed. Restrict the domain to the part that the walk stays in."
            )
        kernel = kernel_from_weight(reversed_weight(self._walk, density), self.lag, self.nodes)
        vars(kernel).update(reversed=self)
        return kernel

    def __matmul__(self, other: TransitionKernel) -> TransitionKernel:
        if not isinstance(other, TransitionKernel):
            return NotImplemented
        return self._composed([(self, 1), (other, 1)])

    def __pow__(self, n: int) -> TransitionKernel:
        n = whole_number(n, "The exponent of a kernel")
        return self if n == 1 else self._composed([(self, n)])

    def _composed(self, factors: list[tuple[TransitionKernel, int]]) -> TransitionKernel:
        weight = composed_weight([(kernel._walk, n) for kernel, n in factors])
        nodes = self.nodes if all(kernel.nodes == self.nodes for kernel, _ in factors) else None
        lag = sum(kernel.lag * n for kernel, n in factors)
        ignores_memory = any(kernel._walk.ignores_memory for kernel, _ in factors)
        return kernel_from_weight(weight, lag, nodes, ignores_memory)

    def walk(
        self,
        steps: int,
        start: ArrayLike | None = None,
        rng: int | np.random.Generator | None = None,
        walkers: int | None = None,
    ) -> Array:
        """Draw a random walk.

        Parameters
        ----------
        steps : int
            The number of steps.
        start : array_like, optional
            The first state, or one for each walker. By default it is drawn from an invariant
            density, so that the walk is stationary.
        rng : int or numpy.random.Generator, optional
            A seed or a generator. By default the result differs in each call.
        walkers : int, optional
            The number of independent walks.

        Returns
        -------
        ndarray
            The ``steps + 1`` states. With `walkers`, one row of them for each walker.

        Examples
        --------
        >>> to.examples.triple_peak().kernel.walk(100, rng=0, walkers=3).shape
        (3, 101)
        """
        steps = whole_number(steps, "steps", least=0)
        count = 1 if walkers is None else whole_number(walkers, "walkers")
        limits.check(count * (steps + 1), limits.WALK_STATES, "states", "Walk in several pieces.")
        rng, boxes = as_generator(rng), fine_boxes(self._walk.mesh)
        if start is None:
            masses = self._walk.stationary_density()(boxes.centers) * boxes.volumes
            first = rng.choice(len(boxes), count, p=masses / masses.sum())
            starts = boxes.sample(first, rng)
        else:
            starts = given_starts(self.domain, start, count)
            self._check_inside(starts)
        paths = as_given(self.domain, self._paths(starts, steps, rng))
        return paths[0] if walkers is None else paths

    def _paths(self, starts: Array, steps: int, rng: np.random.Generator) -> Array:
        return self._sampler.walk(starts, steps, rng)

    def forecast(self, x: ArrayLike | FunctionLike, steps: int = 1) -> Forecast:
        r"""Return the density of the state after a number of steps.

        Each step maps a density :math:`\rho` to :math:`\int \rho(x) p(x, \cdot) \, dx`.

        Parameters
        ----------
        x : array_like or callable
            The present state, or its density.
        steps : int, optional
            The number of steps.

        Returns
        -------
        Forecast
            The density, with its mean and quantiles.

        Examples
        --------
        >>> p = to.Graphon.blocks([[3, 1], [1, 1]]).kernel
        >>> round(float(p.forecast(0.2).mean), 6)
        0.375
        """
        steps, mesh, grid = (
            whole_number(steps, "steps"),
            self._walk.mesh,
            self._walk.quadrature.grid,
        )
        self._walk.quadrature.checked("The quadrature of the kernel")
        if callable(x) or (is_symbolic(x) and not getattr(x, "is_number", False)):
            density = as_function(cast(FunctionLike, x), self.domain)
            grid = refine(
                mesh | mesh_of(density), lambda g: g.weights @ np.abs(values_on(density, g))
            ).grid
            points, masses = grid.points, values_on(density, grid) * grid.weights
            if masses.min() < -_NEGATIVE_MASS * masses.max() or masses.max() <= 0:
                raise InputError("A forecast starts from a point, or a density that is positive.")
            masses = masses / masses.sum()
            if self._walk.weight.has_curves:
                start = density / (values_on(density, grid) @ grid.weights)
                mesh = self._walk.mesh_for_densities | mesh_of(density)
                return self._curved_forecast(partial(values_on, start), mesh, steps)
        else:
            points, masses = flatten(self.domain, x)[0], np.ones(1)
            if len(points) != 1:
                raise InputError(f"A forecast starts from one point, not from {len(points)}.")
            self._check_inside(points)
        return self._forecast(points, masses, steps)

    def _forecast(self, points: Array, masses: Array, steps: int) -> Forecast:
        mesh, grid = self._walk.mesh, self._walk.quadrature.grid
        if self._walk.weight.has_curves:
            row = partial(self._table, points)
            mesh = self._walk.mesh_from(points)
            if steps == 1:
                return Forecast(lambda y: row(y)[0], mesh, finer_grid(mesh))
            return self._curved_forecast(lambda grid: row(grid.points)[0], mesh, steps - 1)
        if steps > 1:
            masses = self._density_after_step(points, masses)(grid.points) * grid.weights
            points, masses = grid.points, masses / masses.sum()
            masses = self._walk.markov_chain(grid).advance(masses, steps - 2)
        return Forecast(self._density_after_step(points, masses), mesh, grid)

    def _curved_forecast(self, start: Callable[[Grid], Array], mesh: Mesh, steps: int) -> Forecast:
        found = self._walk.resolved_density(lambda g: start(g) * g.weights, mesh, steps)
        return Forecast(partial(values_at, found), mesh_of(found), finer_grid(mesh_of(found)))

    def log_likelihood(self, trajectory: SignalLike | PairedSamples) -> float:
        """Return the mean of log p(x, y) over the pairs of a trajectory, in nats.

        Parameters
        ----------
        trajectory : array_like, list of array_like, Signal or Trajectories
            The samples, which are paired at the kernel's `lag`. `Trajectories` use their own lag.

        Returns
        -------
        float
            The mean log-density of a step. It is ``-inf`` if a step is impossible.
        """
        if isinstance(trajectory, PairedSamples):
            recordings, lag = recordings_of(trajectory)
        else:
            pieces, _ = as_trajectories(trajectory, self.domain)
            recordings, lag = list(map(Recording, pieces)), self.lag
        self._check_range(range_of_recordings(recordings))
        pairing = Pairing.of(recordings, lag, self.domain)
        total, weight = reduce([WeightedSum(self._log_pairs)], recordings, pairing)[0]
        if not weight:
            raise InputError(f"The trajectory is too short: it has no valid pair at lag {lag}.")
        return float(total / weight)

    def _check_range(self, extent: SampleRange) -> None:
        extent.check_inside(self.domain)

    def _log_pairs(self, x: Array, y: Array) -> Array:
        values = in_chunks(lambda i: self._at_pairs(x[i], y[i]), np.arange(len(x)), WORK_PER_PAIR)
        with np.errstate(divide="ignore"):
            return np.log(values)

    def committor(self, A: Region, B: Region) -> Function:
        """Return the probability of reaching B before A, as a function of the start.

        It solves q = K q outside the sets, with q = 0 on A and q = 1 on B.

        Parameters
        ----------
        A, B : Interval, Box, predicate, or list of these
            Two disjoint sets. A list stands for the union of its entries.

        Returns
        -------
        Function
            The committor q, with values in [0, 1].

        References
        ----------
        * J. R. Norris, *Markov Chains*, Cambridge University Press, 1997.

        Examples
        --------
        >>> q = to.Graphon(1).kernel.committor(to.Interval(0, 0.1), to.Interval(0.7, 1))
        >>> round(float(q(0.5)), 6)
        0.75
        """
        self._warn_of_memory()
        return first_passage(self._walk.markov_chain, self._walk.mesh, [(A, 0), (B, 1)], cost=0)

    def mean_first_passage_time(self, B: Region) -> Function:
        """Return the expected number of steps to reach the set B, as a function of the start.

        It solves t = 1 + K t outside B, with t = 0 on B.

        Parameters
        ----------
        B : Interval, Box, predicate, or list of these
            The target set. A list stands for the union of its entries.

        Returns
        -------
        Function
            The mean first passage time t, in steps.

        Examples
        --------
        >>> t = to.Graphon(1).kernel.mean_first_passage_time(to.Interval(0.75, 1))
        >>> round(float(t(0.5)), 6)
        4.0
        """
        self._warn_of_memory()
        return first_passage(self._walk.markov_chain, self._walk.mesh, [(B, 0)], cost=1)

    def _warn_of_memory(self) -> None:
        if self._walk.ignores_memory:
            warn(
                "This kernel describes single steps of a signal with memory, so its passage times "
                "and committors can be far off. Use the dwell times and the transition matrix of "
                "the analysis, or its simulate."
            )

    def __getstate__(self) -> dict[str, object]:
        return {"_walk": self._walk, "_normalized": self._normalized}

    def __repr__(self) -> str:
        return f"<TransitionKernel on {self.domain!r}>"


@dataclass(frozen=True, eq=False, repr=False)
class TransitionDensity(BivariateFunction):
    """The density p(x, y) of a kernel."""

    kernel: TransitionKernel
    is_cheap = False  # each x needs its degree

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.kernel.domain

    @property
    def mesh(self) -> Mesh:
        return self.kernel._walk.mesh

    def at_pairs(self, x: Array, y: Array) -> Array:
        return self.kernel._at_pairs(x, y)

    def table(self, x: Array, y: Array) -> Array:
        return self.kernel._table(x, y)

    def matrix(self, grid: Grid) -> Array:
        return self.kernel._walk.markov_chain(grid).matrix.copy()


def kernel_from_weight(
    weight: BivariateFunction,
    lag: int = 1,
    nodes: tuple[Hashable, ...] | None = None,
    ignores_memory: bool = False,
) -> TransitionKernel:
    """Return the kernel whose rows are those of a weight, normalised."""
    kernel = TransitionKernel.__new__(TransitionKernel)
    WalkFront.__init__(kernel, RandomWalk(weight, lag, nodes, ignores_memory))
    return kernel
