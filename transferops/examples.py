"""The examples of Klus and Bramburger, *Learning graphons from data*."""

from __future__ import annotations

from functools import cache

import numpy as np

from . import limits
from .errors import whole_number
from .kernels.graphon import Graphon
from .kernels.transition_kernel import generator
from .runtime.scheduling import Progress
from .spaces.domains import Array

__all__ = ["triple_peak", "quadruple_peak", "lemon_slice"]


def _peak(x: Array, y: Array, at: tuple[float, float], width: float) -> Array:
    return np.exp(-((x - at[0]) ** 2 + (y - at[1]) ** 2) / width)


@cache
def triple_peak() -> Graphon:
    """Return the symmetric graphon of rank 3, with metastable peaks at 0.2, 0.5 and 0.8."""

    def w(x: Array, y: Array) -> Array:
        flat_top = np.exp(-(((x - 0.8) ** 2) ** 2 + ((y - 0.8) ** 2) ** 2) / 0.0005)
        round_tops = 0.2 * _peak(x, y, (0.2, 0.2), 0.02) + 0.1 * _peak(x, y, (0.5, 0.5), 0.02)
        return round_tops + 0.2 * flat_top

    return Graphon(w)


@cache
def quadruple_peak() -> Graphon:
    """Return the directed graphon of rank 4: a cycle through three peaks, and a metastable one."""

    def w(x: Array, y: Array) -> Array:
        cycle = sum(_peak(x, y, at, 0.008) for at in [(0.15, 0.3), (0.3, 0.45), (0.45, 0.15)])
        return 0.2 * cycle + 0.15 * _peak(x, y, (0.75, 0.75), 0.02)

    return Graphon(w)


def lemon_slice(steps: int, rng: int | np.random.Generator | None = None) -> Array:
    r"""Simulate non-reversible Langevin dynamics in a potential with five wells on a ring.

    The equation is :math:`dX = (M - I) \nabla V \, dt + dW`, where M turns by a right angle and
    :math:`V = \cos 5\omega + 10 (r - 1)^2` in polar coordinates. Samples are 0.1 apart in time,
    with 400 Euler-Maruyama steps between them, and begin at the bottom of a random well.

    Returns
    -------
    ndarray, shape (steps + 1, 2)
        The positions. Their angle is ``np.arctan2(x[:, 1], x[:, 0])``.
    """
    steps, rng = whole_number(steps, "steps", least=0), generator(rng)
    limits.check(steps + 1, limits.WALK_STATES, "states", "Simulate in several pieces.")
    from .runtime import compiled

    path = np.empty((steps + 1, 2))
    angle = (2 * rng.integers(5) + 1) * np.pi / 5
    path[0] = np.cos(angle), np.sin(angle)
    with Progress("Simulating", steps) as progress:
        for start in range(0, steps, 5000):
            compiled.lemon_slice(path[start : start + 5001], 5, 2.0, 0.00025, 400, rng)
            progress.show(start)
    return path
