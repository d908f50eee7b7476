"""The examples of Klus and Bramburger, *Learning graphons from data*."""

from __future__ import annotations

from functools import cache

import numpy as np

from .diffusions.diffusion import Diffusion
from .kernels.graphon import Graphon
from .spaces.domains import Array, Interval

__all__ = ["triple_peak", "quadruple_peak", "lemon_slice", "lemon_slice_diffusion"]

# The parameters of the lemon slice.
_WELLS = 5
_INVERSE_TEMPERATURE = 2.0
_WALL = 2.0  # the density at this distance from the centre is 2e-9 of its peak
_SAMPLING_TIME = 0.1


def _peak(x: Array, y: Array, at: tuple[float, float], width: float) -> Array:
    return np.exp(-((x - at[0]) ** 2 + (y - at[1]) ** 2) / width)


@cache
def triple_peak() -> Graphon:
    r"""Return the symmetric graphon of rank 3, with metastable peaks at 0.2, 0.5 and 0.8.

    .. math::

        w(x, y) = 0.2 \, e^{-((x - 0.2)^2 + (y - 0.2)^2) / 0.02}
                + 0.1 \, e^{-((x - 0.5)^2 + (y - 0.5)^2) / 0.02}
                + 0.2 \, e^{-((x - 0.8)^4 + (y - 0.8)^4) / 0.0005}

    Returns
    -------
    Graphon
        The graphon on [0, 1]. Every call returns the same object.

    References
    ----------
    - S. Klus and J. J. Bramburger, "Learning graphons from data: Random walks, transfer operators,
      and spectral clustering".

    Examples
    --------
    >>> to.Koopman(to.examples.triple_peak()).eig(3).values.round(2)
    array([1.  , 0.95, 0.71])
    """

    def w(x: Array, y: Array) -> Array:
        flat_top = np.exp(-(((x - 0.8) ** 2) ** 2 + ((y - 0.8) ** 2) ** 2) / 0.0005)
        round_tops = 0.2 * _peak(x, y, (0.2, 0.2), 0.02) + 0.1 * _peak(x, y, (0.5, 0.5), 0.02)
        return round_tops + 0.2 * flat_top

    return Graphon(w)


@cache
def quadruple_peak() -> Graphon:
    r"""Return the directed graphon of rank 4: a cycle through three peaks, and a metastable one.

    With :math:`g_{a, b, s}(x, y) = e^{-((x - a)^2 + (y - b)^2) / s}`, the graphon is

    .. math::

        w = 0.2 \, (g_{0.15, 0.3, 0.008} + g_{0.3, 0.45, 0.008} + g_{0.45, 0.15, 0.008})
          + 0.15 \, g_{0.75, 0.75, 0.02}.

    Returns
    -------
    Graphon
        The graphon on [0, 1]. Every call returns the same object.

    References
    ----------
    - S. Klus and J. J. Bramburger, "Learning graphons from data: Random walks, transfer operators,
      and spectral clustering".

    Examples
    --------
    >>> to.Reweighted(to.examples.quadruple_peak()).svd(4).values.round(2)
    array([1.  , 0.94, 0.7 , 0.54])
    """

    def w(x: Array, y: Array) -> Array:
        cycle = sum(_peak(x, y, at, 0.008) for at in [(0.15, 0.3), (0.3, 0.45), (0.45, 0.15)])
        return 0.2 * cycle + 0.15 * _peak(x, y, (0.75, 0.75), 0.02)

    return Graphon(w)


def _lemon_slice_potential(x: Array) -> Array:
    x1, x2 = x[..., 0], x[..., 1]
    return np.cos(_WELLS * np.arctan2(x2, x1)) + 10 * (np.hypot(x1, x2) - 1) ** 2


@cache
def lemon_slice_diffusion(rotation: float = 1.0) -> Diffusion:
    r"""Return the Langevin dynamics in a potential with five wells on a ring.

    The equation is :math:`dX = (M - I) \nabla V \, dt + dW`, with
    :math:`V = \cos 5\omega + 10 (r - 1)^2` in polar coordinates.

    Parameters
    ----------
    rotation : float, optional
        The entry m of ``M = [[0, m], [-m, 0]]``. The paper has 1, and 0 gives a reversible process.

    Returns
    -------
    Diffusion
        The process on the square with the sides [-2, 2], whose walls it almost never reaches.

    References
    ----------
    - S. Klus and J. J. Bramburger, "Learning graphons from data: Random walks, transfer operators,
      and spectral clustering".

    Examples
    --------
    >>> to.KoopmanGenerator(to.examples.lemon_slice_diffusion()).eig(3).timescales.round(1)
    array([inf, 7.9, 7.9])
    """
    side = Interval(-_WALL, _WALL)
    return Diffusion.langevin(_lemon_slice_potential, _INVERSE_TEMPERATURE, side * side, rotation)


def lemon_slice(steps: int, rng: int | np.random.Generator | None = None) -> Array:
    r"""Simulate non-reversible Langevin dynamics in a potential with five wells on a ring.

    The equation is :math:`dX = (M - I) \nabla V \, dt + dW`, where M is a rotation by a right angle
    and :math:`V = \cos 5\omega + 10 (r - 1)^2` in polar coordinates. This is a stationary walk of
    `lemon_slice_diffusion`, with samples that are 0.1 apart in time.

    Parameters
    ----------
    steps : int
        The number of samples after the first.
    rng : int or numpy.random.Generator, optional
        A seed or a random number generator.

    Returns
    -------
    ndarray, shape (steps + 1, 2)
        The positions. Their angle is ``np.arctan2(x[:, 1], x[:, 0])``.

    References
    ----------
    - S. Klus and J. J. Bramburger, "Learning graphons from data: Random walks, transfer operators,
      and spectral clustering".

    Examples
    --------
    >>> to.examples.lemon_slice(100, rng=0).shape
    (101, 2)
    """
    return lemon_slice_diffusion().walk(steps, _SAMPLING_TIME, rng=rng)
