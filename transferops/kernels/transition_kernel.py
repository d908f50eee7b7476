"""Transition kernels: known or learned laws of a random walk."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..data.inputs import SignalLike, as_trajectories
from ..data.map_reduce import Stretches, map_reduce
from ..data.pairs import Recording, pairs_of
from ..data.sample_range import SampleRange, range_of_recordings
from ..data.trajectories import Trajectories
from ..errors import InputError, UnavailableError, warn, whole_number
from ..spaces.domains import (
    UNIT_INTERVAL,
    Array,
    Domain,
    as_domain,
    as_given,
    describe,
    embed,
    flatten,
    probes,
)
from ..spaces.functions import Derived, Function, FunctionLike, as_function, in_chunks
from ..spaces.mesh import Breakpoints, Mesh, Refined, refine
from ..spaces.quadrature import Grid
from .bivariate import Bilinear, BivariateFunction, Blocks, Formula, distinct
from .forecast import Forecast
from .kinetics import Region, first_passage
from .markov_chain import MarkovChain, check_degrees
from .random_walk import WalkSampler, fine_boxes

_CACHED_ENTRIES = 2**26  # matrix entries of the chains that a kernel caches: about 500 MB
_CACHED_CHAINS = 8  # enough for every level of one refinement
# How far a row's integral may be from 1. Where quadrature does not converge, single rows are far
# less accurate than their mean.
_NORMALIZATION_TOLERANCE, _UNCONVERGED_TOLERANCE = 1e-5, 0.05
_SPREAD_PROBES = 16  # points that give the scale of each coordinate, which need not be exact
_NEGATIVE_MASS = 1e-9  # relative; a starting density may be negative by rounding


class TransitionKernel(BivariateFunction):
    r"""A transition density: :math:`p(x, \cdot)` is the law of the next state, given x.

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

    def __init__(
        self, p: FunctionLike, domain: Domain = UNIT_INTERVAL, breakpoints: Breakpoints = ()
    ) -> None:
        self._initialize(Formula(p, as_domain(domain), breakpoints))
        self._normalized = True
        chain = self.markov_chain(self.converged_quadrature.grid)
        worst = np.abs(chain.degrees - 1).argmax()
        converged = self.converged_quadrature.converged
        tolerance = _NORMALIZATION_TOLERANCE if converged else _UNCONVERGED_TOLERANCE
        if abs(chain.degrees[worst] - 1) > tolerance:
            raise InputError(
                f"p(x, y) integrates to {chain.degrees[worst]:.6g} over y at x = "
                f"{describe(chain.grid.points[worst])}, not to 1. "
                "Use Graphon(p, domain).kernel to have it normalised."
            )

    def _initialize(
        self, weight: BivariateFunction, lag: int = 1, nodes: tuple[Hashable, ...] | None = None
    ) -> None:
        self.weight, self._normalized, self._lag, self.nodes = weight, False, lag, nodes
        self.ignores_memory = False  # analyze sets it if the signal fails the Markov test
        self._chains: dict[bytes, MarkovChain] = {}

    @classmethod
    def from_weight(
        cls, weight: BivariateFunction, lag: int = 1, nodes: tuple[Hashable, ...] | None = None
    ) -> TransitionKernel:
        """Return the kernel whose rows are those of a weight function, normalised.

        :meta private:

        Parameters
        ----------
        weight : BivariateFunction
            The non-negative weight.
        lag : int, optional
            The number of samples that one step spans.
        nodes : tuple, optional
            The nodes of the graph that the weight represents.

        Returns
        -------
        TransitionKernel
            The kernel.
        """
        self = cls.__new__(cls)
        self._initialize(weight, lag, nodes)
        return self

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        """The state space of the walk."""
        return self.weight.domain

    @property
    def lag(self) -> int:
        """For a learned kernel, the number of samples that one step spans; otherwise 1."""
        return self._lag

    def markov_chain(self, grid: Grid) -> MarkovChain:
        """Return the finite Markov chain on a grid, which is cached.

        :meta private:

        Parameters
        ----------
        grid : Grid
            A quadrature grid.

        Returns
        -------
        MarkovChain
            The chain between the nodes.
        """
        chain = self._chains.pop(grid.key, None) or MarkovChain(self.weight, grid)
        room = _CACHED_ENTRIES - chain.matrix.size
        while self._chains and (
            len(self._chains) >= _CACHED_CHAINS
            or sum(c.matrix.size for c in self._chains.values()) > room
        ):
            del self._chains[next(iter(self._chains))]
        self._chains[grid.key] = chain
        return chain

    @cached_property
    def converged_quadrature(self) -> Refined[Array]:
        """The result of refining the grid until some test integrals of the kernel converge.

        :meta private:
        """

        def integrals(grid: Grid) -> Array:
            chain, x = self.markov_chain(grid), embed(self.domain, grid.points)
            weights = grid.weights / self.domain.volume
            x = x / embed(self.domain, probes(self.domain, _SPREAD_PROBES)).std(axis=0)
            tests = np.cos(np.hstack([x / 3, x + 1]))
            flow = (tests.T * weights) @ chain.matrix @ tests
            top = chain.degrees.max()
            return np.append(flow, np.log(top * np.sqrt(weights @ (chain.degrees / top) ** 2)))

        return refine(self.weight.mesh, integrals, lambda new, old: np.abs(new - old).max())

    @property
    def mesh(self) -> Mesh:
        """The breakpoints and the smoothness in either variable, for quadrature.

        :meta private:
        """
        return self.converged_quadrature.mesh

    def degrees(self, x: Array) -> Array:
        """Return the integrals of the weight over y.

        :meta private:

        Parameters
        ----------
        x : ndarray
            Checked and wrapped points.

        Returns
        -------
        ndarray
            The out-degree of each point.
        """
        exact = self.weight.row_integrals(x)
        if exact is not None:
            return exact
        grid = self.converged_quadrature.grid
        x, index = distinct(x)
        rows = partial(self.weight.table, y=grid.points)
        return in_chunks(lambda part: rows(part) @ grid.weights, x, len(grid))[index]

    def _normalizers(self, x: Array) -> Array:
        if not isinstance(self.weight, (Bilinear, Blocks)):
            self._check_inside(x)
        elif not self.mesh.covers(x).all():
            warn(
                f"Some x lie outside the kernel's domain, {self.domain!r}, and get the nearest row "
                "inside it. To cover them, learn the kernel with a wider domain=."
            )
        return np.ones(len(x)) if self._normalized else check_degrees(self.degrees(x), x)

    def _check_inside(self, x: Array) -> None:
        outside = np.flatnonzero(~self.mesh.covers(x))
        if len(outside):
            raise InputError(
                f"The state {describe(x[outside[0]])} is outside the kernel's domain, "
                f"{self.domain!r}. Start inside it, or learn the kernel with a wider domain=."
            )

    def at_pairs(self, x: Array, y: Array) -> Array:
        """Evaluate at the pairs (x[k], y[k]).

        :meta private:

        Parameters
        ----------
        x, y : ndarray
            Checked and wrapped points, each of shape ``(m,)`` or ``(m, d)``.

        Returns
        -------
        ndarray
            One value for each pair.
        """
        normalizers, inside = self._normalizers(x), self.mesh.covers(y)
        values = np.zeros(len(x))
        values[inside] = self.weight.at_pairs(x[inside], y[inside])
        return values / normalizers

    def table(self, x: Array, y: Array) -> Array:
        """Evaluate at all pairs (x[i], y[j]).

        :meta private:

        Parameters
        ----------
        x, y : ndarray
            Checked and wrapped points, for the rows and for the columns.

        Returns
        -------
        ndarray
            The values, of shape ``(len(x), len(y))``.
        """
        normalizers, inside = self._normalizers(x), self.mesh.covers(y)
        values = np.zeros((len(x), len(y)))
        if inside.any():
            values[:, inside] = self.weight.table(x, y[inside])
        return values / normalizers[:, None]

    def density_after_step(self, x: Array, masses: Array) -> Callable[[Array], Array]:
        """Return the density one step after a discrete distribution.

        :meta private:

        Parameters
        ----------
        x : ndarray
            The starting points.
        masses : ndarray
            The probability of each starting point.

        Returns
        -------
        callable
            The density, as a function of an array of points.
        """
        shares = masses / self._normalizers(x)
        return partial(in_chunks, lambda y: shares @ self.weight.table(x, y), width=len(x))

    @cached_property
    def invariant_density(self) -> Function:
        r"""The density :math:`\pi` that a step leaves unchanged, if there is just one."""
        chain = self.markov_chain(self.converged_quadrature.grid)
        if len(chain.closed_classes) > 1:
            raise UnavailableError(
                f"The walk has {len(chain.closed_classes)} parts that it never leaves, so its "
                "invariant density is not unique. Study each part on a domain of its own."
            )
        total = chain.degrees @ chain.grid.weights
        after_step = self.density_after_step(chain.grid.points, chain.stationary)
        return Derived(
            (lambda x: self.degrees(x) / total) if self.weight.is_symmetric else after_step,
            self.domain,
            lambda: self.mesh,
            lambda grid: self.markov_chain(grid).stationary / grid.weights,
        )

    @cached_property
    def is_reversible(self) -> bool:
        r"""Whether :math:`\pi(x) p(x, y) = \pi(y) p(y, x)` for some positive density."""
        if self.weight.is_symmetric:
            return True
        chain = self.markov_chain(self.converged_quadrature.grid)
        recurrent = sum(map(len, chain.closed_classes)) == len(chain.grid)
        return recurrent and chain.balances(chain.stationary)

    @cached_property
    def _sampler(self) -> WalkSampler:
        return WalkSampler(self.weight, self.mesh)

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
        rng, boxes = as_generator(rng), fine_boxes(self.mesh)
        if start is None:
            chain = self.markov_chain(self.converged_quadrature.grid)
            invariant = self.density_after_step(chain.grid.points, chain.stationary)
            masses = invariant(boxes.centers) * boxes.volumes
            first = rng.choice(len(boxes), count, p=masses / masses.sum())
            starts = boxes.sample(first, rng)
        else:
            starts = flatten(self.domain, start)[0]
            if len(starts) not in (1, count):
                raise InputError(f"start holds {len(starts)} points. Pass walkers={len(starts)}.")
            self._check_inside(starts)
            starts = np.repeat(starts, count // len(starts), axis=0)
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
        steps, mesh, grid = whole_number(steps, "steps"), self.mesh, self.converged_quadrature.grid
        self.converged_quadrature.checked("The quadrature of the kernel")
        if callable(x):
            density = as_function(x, self.domain)
            grid = refine(
                mesh | density.mesh, lambda g: g.weights @ np.abs(density.on_grid(g))
            ).grid
            points, masses = grid.points, density.on_grid(grid) * grid.weights
            if masses.min() < -_NEGATIVE_MASS * masses.max() or masses.max() <= 0:
                raise InputError("A forecast starts from a point, or a density that is positive.")
            masses = masses / masses.sum()
        else:
            points, masses = flatten(self.domain, x)[0], np.ones(1)
            if len(points) != 1:
                raise InputError(f"A forecast starts from one point, not from {len(points)}.")
            self._check_inside(points)
        return self._forecast(points, masses, steps)

    def _forecast(self, points: Array, masses: Array, steps: int) -> Forecast:
        mesh, grid = self.mesh, self.converged_quadrature.grid
        if steps > 1:
            masses = self.density_after_step(points, masses)(grid.points) * grid.weights
            points, masses = grid.points, masses / masses.sum()
            masses = self.markov_chain(grid).advance(masses, steps - 2)
        return Forecast(self.density_after_step(points, masses), mesh, grid)

    def log_likelihood(self, trajectory: SignalLike | Trajectories) -> float:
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
        if isinstance(trajectory, Trajectories):
            recordings, lag = trajectory.dataset.recordings, trajectory.lag
        else:
            pieces, _ = as_trajectories(trajectory, self.domain)
            recordings, lag = list(map(Recording, pieces)), self.lag
        self._check_range(range_of_recordings(recordings))

        def add_up(stretches: Stretches) -> Array:
            sums = np.zeros(2)
            for start, recording in stretches:
                pairs = pairs_of(recording, start, lag, self.domain, gaps=True)
                pairs = pairs[pairs.masses > 0]
                sums += pairs.masses @ self._log_pairs(pairs.x, pairs.y), pairs.masses.sum()
            return sums

        total, weight = map_reduce(recordings, lag, add_up)[0]
        if not weight:
            raise InputError(f"The trajectory is too short: it has no valid pair at lag {lag}.")
        return float(total / weight)

    def _check_range(self, extent: SampleRange) -> None:
        extent.check_inside(self.domain)

    def _log_pairs(self, x: Array, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(in_chunks(lambda i: self.at_pairs(x[i], y[i]), np.arange(len(x)), 8))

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
        return first_passage(self.markov_chain, self.mesh, [(A, 0), (B, 1)], cost=0)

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
        return first_passage(self.markov_chain, self.mesh, [(B, 0)], cost=1)

    def _warn_of_memory(self) -> None:
        if self.ignores_memory:
            warn(
                "This kernel describes single steps of a signal with memory, so its passage times "
                "and committors can be far off. Use the dwell times and the transition matrix of "
                "the analysis, or its simulate."
            )

    def __getstate__(self) -> dict[str, object]:
        kept = {
            name: vars(self)[name]
            for name in ("weight", "_normalized", "_lag", "nodes", "ignores_memory")
        }
        return {**kept, "_chains": {}}

    def __repr__(self) -> str:
        return f"<TransitionKernel on {self.domain!r}>"


def as_generator(rng: int | np.random.Generator | None) -> np.random.Generator:
    """Accept a seed, a generator or None."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a seed of 0 or more, or a Generator, not {rng!r}.") from None
