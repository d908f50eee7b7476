"""Orthonormal coordinates for a dictionary in a space."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.moments import Moments
from ..processes.observed import SampleSpace
from ..spaces.domains import Array, Domain, columns, probes
from ..spaces.function_sets import Functions, Joined
from ..spaces.functions import Function
from ..spaces.l2 import L2
from ..spaces.whitening import whiten


def compass(domain: Domain, points: Array) -> Array:
    """Evaluate the decreasing function with which each eigenfunction has a positive product."""
    axes = enumerate(zip(domain.factors, columns(points)))
    return np.exp(-sum(3 / (1 + i) * (x - axis.a) / axis.length for i, (axis, x) in axes))


@dataclass(frozen=True, eq=False)
class Frame:
    """A dictionary with its Gram matrix in a space. Its functions are not yet lifted into it."""

    space: L2
    functions: Functions
    gram: Array

    @cached_property
    def whitening(self) -> Array:
        """The coefficients of an orthonormal basis."""
        return whiten(self.gram, self.functions.scales)

    def span(self, vectors: Array) -> Functions:
        """Return the functions with these columns of orthonormal coordinates."""
        return self.functions.linear_combinations(self.whitening @ vectors)

    def coordinates(self, f: Function) -> Array:
        """Return the orthonormal coordinates of the projection of a function of the space."""
        lowered = self.space.lower(Joined((f,)))
        return self.whitening.T @ self.space.base.gram(self.functions, lowered)

    @cached_property
    def compass(self) -> Array:
        """The coordinates, roughly, of the function that fixes signs."""
        domain, scales = self.space.domain, self.functions.scales
        points = probes(domain, 64 + 3 * len(scales))
        values = self.functions.evaluate(points) / scales
        normal = values.T @ values + 1e-6 * np.eye(len(scales))
        fit = np.linalg.solve(normal, values.T @ compass(domain, points)) / scales
        return fit @ self.gram @ self.whitening


class Coordinates:
    """A dictionary on data, in which each operator acts as a matrix.

    The dictionary is first made orthonormal over both ends of all pairs, so that long products of
    those matrices stay well conditioned.
    """

    def __init__(self, functions: Functions, space: SampleSpace) -> None:
        moments = space.setting.process._moments(functions)
        pooled = (moments.xx + moments.yy) / 2
        self.dictionary = functions
        self.outwards = whiten(pooled, functions.scales)
        self.inwards = self.outwards.T @ pooled
        self.functions = functions.linear_combinations(self.outwards)
        self._frames: dict[int, Frame] = {}

    def moments(self, space: SampleSpace) -> Moments:
        """Return the dictionary's own moments on the data of a space."""
        return space.setting.process._moments(self.dictionary)

    def frame(self, space: L2) -> Frame:
        """Return the dictionary's frame in a space."""
        if id(space) not in self._frames:
            plain, functions = space.base, self.dictionary
            if isinstance(plain, SampleSpace):
                gram = plain.side(self.moments(plain))
            else:
                gram = plain.gram(functions, functions)
            self._frames[id(space)] = Frame(space, functions, gram)
        return self._frames[id(space)]

    def project(self, space: L2, products: Array) -> Array:
        """Return the coordinates of the functions with these inner products with the dictionary."""
        whitening = self.frame(space).whitening
        return (self.inwards @ whitening) @ (whitening.T @ products)
