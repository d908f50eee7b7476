"""Two ways to write functions as columns of numbers: values at nodes, and coefficients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..errors import InputError, UnavailableError
from ..spaces.domains import Array
from ..spaces.function_sets import Functions, Weighted
from ..spaces.functions import Function
from ..spaces.l2 import L2, reciprocal, whiten
from ..spaces.piecewise import interpolate
from ..spaces.quadrature import Grid
from ..spectral.galerkin import Moments
from .integral import KernelOperator
from .process import Process
from .scalar_functions import ScalarFunction

ColumnMap = Callable[[Array], Array]


class Discretization(Protocol):
    """The elementary operations on columns, from which every operator is built."""

    def koopman(self, process: Process, values: Array) -> Array:
        """Apply K."""

    def reweighted(self, process: Process, values: Array) -> Array:
        """Apply T."""

    def perron_frobenius(self, process: Process, values: Array) -> Array:
        """Apply P."""

    def integral(self, operator: KernelOperator, values: Array) -> Array:
        """Apply an integral operator with a given kernel."""

    def function_of(self, f: ScalarFunction, matrix: Array, space: L2, scale: float) -> Array:
        """Return the matrix of a function of an operator, given that of the operator."""

    def multiply(self, factor: Function, space: L2, values: Array) -> Array:
        """Multiply by a function."""

    def on_densities(self, action: ColumnMap, source: L2, target: L2, values: Array) -> Array:
        """Divide by the source's density, apply the action, and multiply by the target's."""

    def encode(self, functions: Functions, space: L2) -> Array:
        """Return the columns of functions of a space. Densities come divided by mu."""

    def decode(self, values: Array, space: L2) -> Functions:
        """Return the functions of a space that the columns stand for."""

    def products(self, functions: Functions, space: L2, values: Array) -> Array:
        """Return the inner products of functions, given as for `encode`, with the columns."""


@dataclass(frozen=True, eq=False)
class NodalValues:
    """A column holds the values of a function at the nodes of a grid."""

    grid: Grid

    def koopman(self, process: Process, values: Array) -> Array:
        return process.markov_chain(self.grid).matrix @ values

    def reweighted(self, process: Process, values: Array) -> Array:
        steps = process.markov_chain(self.grid).matrix
        masses = process.start_space.weights_on(self.grid)
        return reciprocal(masses @ steps)[:, None] * (steps.T @ (masses[:, None] * values))

    def perron_frobenius(self, process: Process, values: Array) -> Array:
        weights = self.grid.weights[:, None]
        return process.markov_chain(self.grid).matrix.T @ (weights * values) / weights

    def integral(self, operator: KernelOperator, values: Array) -> Array:
        return operator.matrix_on(self.grid) @ values

    def function_of(self, f: ScalarFunction, matrix: Array, space: L2, scale: float) -> Array:
        if not f.needs_self_adjoint:  # the plain values stay exact where the density is tiny
            return f.of_matrix(matrix, scale)
        roots = np.sqrt(space.weights_on(self.grid))
        image = f.of_matrix(roots[:, None] * matrix * reciprocal(roots), scale)
        return reciprocal(roots)[:, None] * image * roots

    def multiply(self, factor: Function, space: L2, values: Array) -> Array:
        return factor.on_grid(self.grid)[:, None] * values

    def on_densities(self, action: ColumnMap, source: L2, target: L2, values: Array) -> Array:
        before, after = (space.density.on_grid(self.grid)[:, None] for space in (source, target))
        return after * action(reciprocal(before) * values)

    def encode(self, functions: Functions, space: L2) -> Array:
        return space.lift(functions).on_grid(self.grid)

    def decode(self, values: Array, space: L2) -> Functions:
        if not self.grid.panels and self.grid.partition is None:
            raise InputError(
                "A user-defined operator cannot use a quadrature rule for the square. "
                "Use a rule for the line segment, or leave out quadrature=."
            )
        return interpolate(self.grid, values)

    def products(self, functions: Functions, space: L2, values: Array) -> Array:
        return (self.encode(functions, space).conj().T * space.weights_on(self.grid)) @ values


class Coefficients:
    """A column holds coefficients in a dictionary, and each operation ends with a projection.

    The dictionary is first made orthonormal over both ends of all pairs, so that long products stay
    well conditioned. In a space of densities it is multiplied by mu.
    """

    def __init__(self, dictionary: Functions, moments: Moments) -> None:
        pooled = (moments.xx + moments.yy) / 2
        self.dictionary = dictionary
        self.to_dictionary = whiten(pooled, dictionary.scales)
        self.from_dictionary = self.to_dictionary.T @ pooled
        self._orthonormal = dictionary.linear_combinations(self.to_dictionary)
        self._bases: dict[int, Array] = {}

    def gram(self, space: L2) -> Array:
        """Return the dictionary's Gram matrix in a space."""
        return space.base.gram(self.dictionary, self.dictionary)

    def _project(self, products: Array, space: L2) -> Array:
        """Return the columns of the functions that have these products with the dictionary."""
        if id(space) not in self._bases:
            self._bases[id(space)] = whiten(self.gram(space), self.dictionary.scales)
        basis = self._bases[id(space)]
        return (self.from_dictionary @ basis) @ (basis.T @ products)

    def koopman(self, process: Process, values: Array) -> Array:
        products = process.moments(self.dictionary).xy @ self.to_dictionary
        return self._project(products, process.start_space) @ values

    def reweighted(self, process: Process, values: Array) -> Array:
        products = process.moments(self.dictionary).xy.T @ self.to_dictionary
        return self._project(products, process.end_space) @ values

    perron_frobenius = reweighted  # the factor mu is in the dictionary

    def integral(self, operator: KernelOperator, values: Array) -> Array:
        raise UnavailableError(
            f"Data cannot give the integral operator {operator}. Use the spaces of a known kernel."
        )

    def function_of(self, f: ScalarFunction, matrix: Array, space: L2, scale: float) -> Array:
        gram = self.gram(space)
        basis = whiten(gram, self.dictionary.scales)
        columns, rows = self.from_dictionary @ basis, basis.T @ gram @ self.to_dictionary
        return columns @ f.of_matrix(rows @ matrix @ columns, scale) @ rows

    def multiply(self, factor: Function, space: L2, values: Array) -> Array:
        return self.encode(Weighted(self._orthonormal, factor), space) @ values

    def on_densities(self, action: ColumnMap, source: L2, target: L2, values: Array) -> Array:
        return action(values)

    def encode(self, functions: Functions, space: L2) -> Array:
        return self._project(space.base.gram(self.dictionary, functions), space)

    def decode(self, values: Array, space: L2) -> Functions:
        return space.lift(self._orthonormal.linear_combinations(values))

    def products(self, functions: Functions, space: L2, values: Array) -> Array:
        return space.base.gram(functions, self._orthonormal) @ values
