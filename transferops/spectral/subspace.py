"""Leading eigenvectors of a large symmetric matrix, to a few digits, by subspace iteration.

A block of vectors finds repeated and nearly repeated values, which Lanczos's method misses at a
loose tolerance. A sparse product with a block also reads the matrix only once. The iteration is
accelerated by Chebyshev polynomials (Zhou, Saad, Tiago and Chelikowsky, 2006).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..spaces.domains import Array

_LARGEST_GAIN = 1e4  # of one filter; more would drown the weaker vectors in single precision
_HIGHEST_DEGREE = 12  # of one filter; after it, the bound of the unwanted values is updated
_NARROWEST = 1e-3  # the least width of the damped interval, relative to the largest value


@dataclass(frozen=True)
class RitzPairs:
    """Approximate eigenpairs, the norms of their residuals, and the products that they took."""

    values: Array
    vectors: Array
    residuals: Array
    products: int


def subspace_iteration(
    multiply: Callable[[Array], Array], block: Array, top: float, bottom: float | None
) -> Iterator[RitzPairs]:
    """Yield better and better eigenpairs, as many as the starting `block` has columns.

    If `bottom` is a lower bound of the spectrum, they are those of the largest values. With None,
    they are those of the largest moduli. `top` is about the largest modulus.
    """
    from scipy.linalg import qr

    products = 0
    while True:
        block = np.ascontiguousarray(qr(block, mode="economic", check_finite=False)[0])
        image = multiply(block)
        values, rotation = np.linalg.eigh(block.T @ image)
        order = np.argsort(-np.abs(values) if bottom is None else -values)
        values, rotation = values[order], rotation[:, order]
        block, image = block @ rotation, image @ rotation
        squares = np.einsum("ij,ij->j", image, image)
        errors = image - block * values
        products += 1
        yield RitzPairs(values, block, np.sqrt(np.einsum("ij,ij->j", errors, errors)), products)

        if bottom is None:  # a vector that mixes both ends has a small value, but not a small image
            center, radius = 0.0, float(np.sqrt(squares.min()))
        else:
            center, radius = float(values[-1] + bottom) / 2, float(values[-1] - bottom) / 2
        top = max(top, float(np.abs(values).max()))
        radius = max(radius, _NARROWEST * top)
        growth = np.arccosh(max((top - center) / radius, 1 + _NARROWEST))
        degree = int(np.clip(np.log(2 * _LARGEST_GAIN) / growth, 1, _HIGHEST_DEGREE))
        before, block = block, (image - center * block) / radius
        for _ in range(degree - 1):
            image = multiply(block)
            if center:
                image -= center * block
            image *= 2 / radius
            image -= before
            before, block = block, image
        products += degree - 1
