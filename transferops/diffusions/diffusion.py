"""Diffusions: processes in continuous time that a stochastic differential equation defines."""

from __future__ import annotations

import math
import numbers
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..errors import InputError, as_generator, whole_number
from ..kernels.random_walk import RandomWalk
from ..kernels.sampling import given_starts
from ..kernels.transition_kernel import TransitionKernel
from ..portable import Portable
from ..runtime.caching import cached_property
from ..spaces.callables import is_symbolic
from ..spaces.domains import Array, Domain, as_domain
from ..spaces.functions import Function
from ..spaces.mesh import Breakpoints, Mesh
from ..spaces.points import describe, lie_in
from .coefficients import Coefficients, Field, FieldLike, LangevinDrift
from .equilibrium import Equilibrium, find_equilibrium
from .semigroup import propagate
from .simulation import Simulator


class Diffusion(Portable):
    r"""The process :math:`dX = b(X) \, dt + \sigma(X) \, dW`, in Itô's sense.

    It is reflected at the ends of an interval, so that no probability flows through them.
    `KoopmanGenerator` gives its spectrum, `kernel` its transition density, and `walk` its paths.

    Parameters
    ----------
    drift : callable, number or array_like
        The drift b, with one value for each axis. A callable may take arrays or only single points.
    noise : callable, number or array_like
        The noise :math:`\sigma`: a number, one value for each axis, or a matrix with one row for
        each axis. It must not vanish anywhere, in any direction.
    domain : Domain
        An interval, a circle, or a product of two of them.
    breakpoints : sequence of float, optional
        Points where the drift or the noise is not smooth; on a `Box`, one list for each axis. Jumps
        are detected automatically as well.

    References
    ----------
    * G. A. Pavliotis, *Stochastic Processes and Applications*, Springer, 2014.

    Examples
    --------
    >>> ou = to.Diffusion(lambda x: -x, np.sqrt(2), to.Interval(-10, 10))
    >>> to.KoopmanGenerator(ou).eig(4).values.round(8)
    array([ 0., -1., -2., -3.])
    >>> ou.walk(100, dt=0.1, rng=0).shape
    (101,)
    """

    def __init__(
        self, drift: FieldLike, noise: FieldLike, domain: Domain, breakpoints: Breakpoints = ()
    ) -> None:
        domain = _line_or_plane(domain)
        self._coefficients = Coefficients(
            drift if isinstance(drift, LangevinDrift) else Field(drift, domain, "drift"),
            Field(noise, domain, "noise"),
            Mesh.of(domain, breakpoints),
        )

    @classmethod
    def langevin(
        cls, potential: FieldLike, beta: float, domain: Domain, rotation: ArrayLike | None = None
    ) -> Diffusion:
        r"""Return the dynamics :math:`dX = (M - I) \nabla V \, dt + \sqrt{2 / \beta} \, dW`.

        Its invariant density is proportional to :math:`e^{-\beta V}`, unless V is tilted along a
        circle, or the rotation drives the process against a wall.

        Parameters
        ----------
        potential : callable
            The potential V. It is differentiated numerically, so it may have kinks but no jumps.
        beta : float
            The inverse temperature.
        domain : Domain
            An interval, a circle, or a product of two of them.
        rotation : float or array_like, optional
            In two dimensions, the antisymmetric matrix M. A number m stands for
            ``[[0, m], [-m, 0]]``. The default is no rotation.

        Returns
        -------
        Diffusion
            The overdamped Langevin dynamics.

        Examples
        --------
        >>> wells = to.Diffusion.langevin(lambda x: (x**2 - 1) ** 2, 4, to.Interval(-2.5, 2.5))
        >>> to.KoopmanGenerator(wells).eig(3).timescales.round(3)
        array([   inf, 33.58 ,  0.302])
        """
        domain = _line_or_plane(domain)
        field = Field(potential, domain, "potential")
        if field.shape:
            raise InputError(f"The potential must be one number at a point, not {field.shape}.")
        drift = LangevinDrift(field, _antisymmetric(rotation, domain.dimension), domain)
        return cls(drift, math.sqrt(2 / _positive(beta, "beta")), domain)

    @property
    def domain(self) -> Domain:
        """The state space."""
        return self._coefficients.domain

    @cached_property
    def _equilibrium(self) -> Equilibrium:
        return find_equilibrium(self._coefficients)

    @property
    def invariant_density(self) -> Function:
        r"""The density :math:`\pi` that does not change in time."""
        return self._equilibrium.density

    @property
    def is_reversible(self) -> bool:
        """Whether no probability circulates at equilibrium."""
        return self._equilibrium.reversible

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self._coefficients, self._equilibrium)

    def walk(
        self,
        steps: int,
        dt: float,
        start: ArrayLike | None = None,
        rng: int | np.random.Generator | None = None,
        walkers: int | None = None,
        substeps: int | None = None,
    ) -> Array:
        """Draw a path, by the stochastic Heun method.

        Parameters
        ----------
        steps : int
            The number of samples after the first.
        dt : float
            The time between two samples.
        start : array_like, optional
            The first state, or one for each walker. By default it is drawn from the invariant
            density, so that the walk is stationary.
        rng : int or numpy.random.Generator, optional
            A seed or a generator. By default the result differs in each call.
        walkers : int, optional
            The number of independent walks.
        substeps : int, optional
            The number of equal steps of the method between two samples. By default the steps are
            chosen from the drift and the noise, for a bias of about 1% or less.

        Returns
        -------
        ndarray
            The ``steps + 1`` states. With `walkers`, one row of them for each walker.

        Examples
        --------
        >>> to.Diffusion(1, 0.5, to.Circle(0, 1)).walk(100, dt=0.01, rng=0, walkers=3).shape
        (3, 101)
        """
        steps, dt = whole_number(steps, "steps", least=0), _positive(dt, "dt")
        count = 1 if walkers is None else whole_number(walkers, "walkers")
        substeps = None if substeps is None else whole_number(substeps, "substeps")
        limits.check(count * (steps + 1), limits.WALK_STATES, "states", "Walk in several pieces.")
        rng = as_generator(rng)
        starts = self._simulator.starts(count, rng) if start is None else self._starts(start, count)
        paths = self._simulator.walk(starts, steps, dt, substeps, rng)
        return paths[0] if walkers is None else paths

    def _starts(self, start: ArrayLike, count: int) -> Array:
        starts = given_starts(self.domain, start, count)
        outside = starts[~lie_in(self.domain, starts)]
        if len(outside):
            raise InputError(f"The start {describe(outside[0])} must lie in {self.domain!r}.")
        return starts

    def kernel(self, time: float) -> TransitionKernel:
        r"""Return the transition density over a given time.

        Its Koopman operator has the eigenvalues :math:`e^{t \lambda}`, where :math:`\lambda` are
        those of the generator. Its timescales and passage times count steps of this length.

        Parameters
        ----------
        time : float
            The time t that one step spans.

        Returns
        -------
        TransitionKernel
            The law of the state after that time.

        Examples
        --------
        >>> p = to.Diffusion(lambda x: -x, np.sqrt(2), to.Interval(-10, 10)).kernel(np.log(2))
        >>> to.Koopman(p).eig(3).values.round(8), round(float(p.forecast(3).mean), 6)
        (array([1.  , 0.5 , 0.25]), 1.5)
        """
        # The same time gives the same kernel, so that its operators are equal.
        time = _positive(time, "time")
        return self._kernels.setdefault(time, DiffusionKernel(self, time))

    @cached_property
    def _kernels(self) -> WeakValueDictionary[float, DiffusionKernel]:
        return WeakValueDictionary()

    def __getstate__(self) -> dict[str, object]:
        return {"_coefficients": self._coefficients}

    def __repr__(self) -> str:
        return f"<Diffusion on {self.domain!r}>"


def coefficients_of(diffusion: Diffusion) -> Coefficients:
    """Return the drift and the noise."""
    return diffusion._coefficients


def equilibrium_of(diffusion: Diffusion) -> Equilibrium:
    """Return the logarithm of the invariant density, and its mesh."""
    return diffusion._equilibrium


class DiffusionKernel(TransitionKernel):
    """The steps of a diffusion, which already knows its equilibrium and how to walk.

    Attributes
    ----------
    diffusion : Diffusion
        The diffusion.
    time : float
        The time that one step takes.
    """

    def __init__(self, diffusion: Diffusion, time: float) -> None:
        self.diffusion, self.time = diffusion, time
        # The table of the density is expensive, and many results do not need it.
        self._walk = RandomWalk(
            lambda: propagate(coefficients_of(diffusion), equilibrium_of(diffusion), time)
        )
        self._normalized = True
        self.invariant_density = diffusion.invariant_density
        self.is_reversible = diffusion.is_reversible

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.diffusion.domain

    def walk(
        self,
        steps: int,
        start: ArrayLike | None = None,
        rng: int | np.random.Generator | None = None,
        walkers: int | None = None,
    ) -> Array:
        return self.diffusion.walk(steps, self.time, start, rng, walkers)

    def __reduce__(self) -> tuple[type[DiffusionKernel], tuple[Diffusion, float]]:
        return DiffusionKernel, (self.diffusion, self.time)

    def __repr__(self) -> str:
        return f"{self.diffusion!r}.kernel({self.time:g})"


def _line_or_plane(given: Domain) -> Domain:
    domain = as_domain(given)
    if domain.dimension > 2:
        raise InputError(
            f"A Diffusion has one or two dimensions, not {domain.dimension}. For more, simulate it "
            "yourself and pass the path to analyze."
        )
    return domain


def _positive(value: float, name: str) -> float:
    is_real = isinstance(value, numbers.Real) or (
        is_symbolic(value) and getattr(value, "is_comparable", False)
    )
    if not is_real or not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def _antisymmetric(rotation: ArrayLike | None, dimension: int) -> Array:
    if rotation is None:
        return np.zeros((dimension, dimension))
    if dimension == 1:
        raise InputError("A rotation needs two dimensions. On a circle, tilt the potential.")
    matrix = np.asarray(rotation)
    if matrix.dtype.kind in "iuf" and np.isfinite(matrix).all():
        matrix = matrix if matrix.ndim else matrix * np.array([[0, 1], [-1, 0]])
        if matrix.shape == (2, 2) and np.array_equal(matrix, -matrix.T):
            return matrix.astype(float)
    raise InputError(f"rotation must be a number m or [[0, m], [-m, 0]], not {rotation!r}.")
