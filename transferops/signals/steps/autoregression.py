"""The AR(1) model on a line: the baseline of the kernel, and its fallback for rare states."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...data.adaptive import SampleSpacing
from ...recordings.pairs import Pairs
from ...spaces.domains import Array, Axis

_DEGREES_OF_FREEDOM = (3, 6, 15, 100)  # from heavy tails to nearly Gaussian
_SCALE_ITERATIONS = 12
_FINEST_NOISE = 1e-6  # as a share of the axis


@dataclass(frozen=True)
class Autoregression:
    """The model y = intercept + slope * x + noise. On a circle the slope is 1.

    The noise is Gaussian with deviation `sigma`, or, as a better fit, Student's t with `scale` and
    `freedom`.
    """

    axis: Axis
    intercept: float
    slope: float
    sigma: float
    scale: float
    freedom: float

    @classmethod
    def fit(cls, axis: Axis, pairs: Pairs, walk: bool = False) -> Autoregression:
        """Fit by least squares, and the noise by maximum likelihood. A `walk` has slope 1."""
        x, y, weights = pairs.x, pairs.y, pairs.masses / pairs.masses.sum()
        if walk:
            slope, intercept = 1.0, 0.0
        elif axis.periodic:
            turn = np.angle(weights @ np.exp(2j * np.pi * (y - x) / axis.length))
            slope, intercept = 1.0, turn * axis.length / (2 * np.pi)
        else:
            centred = x - weights @ x
            variance = weights @ centred**2
            slope = weights @ (centred * (y - weights @ y)) / variance if variance else 0.0
            intercept = weights @ y - slope * (weights @ x)
        squares = axis.difference(y, intercept + slope * x) ** 2
        # Noise finer than the rounding of the data is an artefact.
        least = max(SampleSpacing(y).resolution / 2, _FINEST_NOISE * axis.length)
        sigma = max(math.sqrt(weights @ squares), least)
        fits = []
        for freedom in _DEGREES_OF_FREEDOM:
            scale = sigma
            for _ in range(_SCALE_ITERATIONS):
                trust = (freedom + 1) / (freedom + squares / scale**2)
                scale = max(math.sqrt(weights @ (trust * squares) / (weights @ trust)), least)
            fits.append((weights @ _log_student(squares, scale, freedom), scale, freedom))
        return cls(axis, intercept, slope, sigma, *max(fits)[1:])

    def _squares(self, x: Array, y: Array) -> Array:
        return self.axis.difference(y, self.intercept + self.slope * x) ** 2

    def gaussian_log_density(self, pairs: Pairs) -> Array:
        """Return log p(x, y) of the textbook model, on a circle cut off at half a turn."""
        reach = self.axis.length / (2 * self.sigma) if self.axis.periodic else math.inf
        area = self.sigma * math.sqrt(2 * math.pi) * math.erf(reach / math.sqrt(2))
        return -self._squares(pairs.x, pairs.y) / (2 * self.sigma**2) - math.log(area)

    def table(self, points: Array, volumes: Array) -> Array:
        """Return the heavy-tailed p between points, normalised with these quadrature weights."""
        logs = _log_student(self._squares(points[:, None], points), self.scale, self.freedom)
        values = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -300))
        return values / (values @ volumes)[:, None]


def _log_student(squares: Array, scale: float, freedom: float) -> Array:
    constant = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)
    constant -= math.log(scale * math.sqrt(math.pi * freedom))
    return constant - (freedom + 1) / 2 * np.log1p(squares / (freedom * scale**2))
