"""A few eigenpairs of a large operator, by ARPACK. No other module calls it."""

from __future__ import annotations

from inspect import signature
from typing import TYPE_CHECKING

import numpy as np

from ..errors import UnavailableError
from ..spaces.domains import Array

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


def arpack_pairs(
    A: LinearOperator,
    k: int,
    which: str = "modulus",
    *,
    hermitian: bool,
    start: Array | int = 0,
    tolerance: float = 0,
    basis_size: int | None = None,
    restarts: int | None = None,
) -> tuple[Array, Array]:
    """Return k eigenvalues and their vectors in ARPACK's order, or raise `UnavailableError`.

    `which` is "modulus", "largest" or "smallest". `start` is the first vector, or the seed of a
    random one. `tolerance` is relative to each value, and 0 stands for rounding. ARPACK's order is
    ascending for a real symmetric operator, and arbitrary for any other.

    Threads may call this together: SciPy either gives each run its own state, or lets the runs take
    turns. In the second case, a product with A must not call this function again.
    """
    from scipy.sparse import linalg

    n = A.shape[0]
    rng = np.random.default_rng(start if isinstance(start, int) else 0)
    first = rng.standard_normal(n) if isinstance(start, int) else start
    if not (A @ first).any():  # ARPACK cannot start on the zero operator
        return np.zeros(k), np.linalg.qr(rng.standard_normal((n, k)))[0]
    solve, end = (linalg.eigsh, "A") if hermitian and A.dtype.kind == "f" else (linalg.eigs, "R")
    order = {"modulus": "LM", "largest": "L" + end, "smallest": "S" + end}[which]
    # ARPACK draws more vectors if the Krylov space closes. Only a recent SciPy lets us seed them.
    seeded = {"rng": rng} if "rng" in signature(solve).parameters else {}
    try:
        values, vectors = solve(
            A, k, which=order, v0=first, ncv=basis_size, maxiter=restarts, tol=tolerance, **seeded
        )
    except linalg.ArpackError as error:
        raise UnavailableError(
            "The eigenvalues lie too close together to be found, as those of a long cycle do. Use "
            "svd, another choice of which=, or a projection A.galerkin(basis)."
        ) from error
    return values.real if hermitian else values, vectors
