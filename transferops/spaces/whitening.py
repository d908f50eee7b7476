"""Orthonormal coordinates for a family of functions that may be nearly dependent."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..errors import InputError
from .domains import Array

# Rounding in a Gram matrix is about 1e-16 of its norm, so kept directions have six good digits.
CUTOFF = 1e-10


def whiten(gram: Array, scales: Array | float = 1.0) -> Array:
    """Return W with ``W.T @ gram @ W = I``, leaving out directions of negligible norm."""
    scales = np.broadcast_to(scales, len(gram))
    scaled = gram / np.outer(scales, scales)
    # Cholesky's factor is far quicker, and serves if the traces prove that nothing is negligible.
    with suppress(np.linalg.LinAlgError), np.errstate(over="ignore"):
        basis = np.linalg.inv(np.linalg.cholesky(scaled)).conj().T
        if CUTOFF * np.trace(scaled).real * np.linalg.norm(basis) ** 2 < 1:
            return basis / scales[:, None]
    values, vectors = np.linalg.eigh(scaled)
    if not values[-1] > 0:
        raise InputError(
            "Every function of the dictionary is zero at the states that the process visits. "
            "Use wider functions, or a domain that fits the data."
        )
    kept = values > CUTOFF * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept]) / scales[:, None]
