"""The spectra of many resamplings of the blocks of time, at about the cost of one.

A replicate differs little from the whole signal. So it is solved exactly only in the span of the
whole signal's leading functions (Rayleigh-Ritz), and the others enter by first-order perturbation.
"""

from __future__ import annotations

import numpy as np

from ..data.moments import Moments
from ..spaces.domains import Array
from ..spectral.galerkin_problem import GalerkinProblem

_SPARE = 6  # functions beyond those that are asked for, with which the last of them may mix
_RIDGE = 1e-9  # a function that a replicate never sees then gets the value 0
_TIED = 1e-6  # between values that are closer than this, a perturbation means nothing


class Replicates:
    """The leading values and functions of each weighted sum of the blocks.

    At least `count` values from the top are solved for, and all negative ones below `-floor`.

    Attributes
    ----------
    whole : Spectrum
        That of all blocks, each counted once.
    values : ndarray, shape (replicates, len(whole.values))
        A value that was not solved for is that of the whole.
    """

    def __init__(
        self,
        blocks: Moments,
        scales: Array,
        reversible: bool,
        multiplicities: Array,
        count: int,
        floor: float = np.inf,
    ) -> None:
        self.whole = GalerkinProblem(blocks.total().means(), scales).slow_spectrum(reversible)
        values, left, right = self.whole.values, self.whole.left, self.whole.right
        self._blocks, self._reversible = blocks, reversible
        self._shares = multiplicities / (multiplicities @ blocks.weight)[:, None]
        top, bottom = min(count + _SPARE, len(values)), int(np.sum(values < -floor))
        bottom += _SPARE * (bottom > 0)
        place = np.arange(len(values))
        solved = self._solved = (place < top) | (place >= len(values) - bottom)
        u, v = left[:, solved], right[:, solved]
        into_left = _orthonormal(self._sum(u, blocks.xx, u))
        into_right = into_left if reversible else _orthonormal(self._sum(v, blocks.yy, v))
        core = into_left.swapaxes(1, 2) @ self._sum(u, blocks.xy, v) @ into_right
        if reversible:
            found, a = (each[..., ::-1] for each in np.linalg.eigh(core))
            b = a
        else:
            a, found, transposed = np.linalg.svd(core)
            b = transposed.swapaxes(1, 2)
        self._left, self._right = into_left @ a, into_right @ b
        self.values = np.tile(values, (len(found), 1))
        self.values[:, solved] = found

    def perturbed(self, chosen: Array) -> Array:
        """Return some values of each replicate, those that were not solved for to first order."""
        blocks, values, rest = self._blocks, self.values.copy(), chosen[~self._solved[chosen]]
        u, v = self.whole.left[:, rest], self.whole.right[:, rest]

        def diagonal(left: Array, matrices: Array, right: Array) -> Array:
            return self._shares @ np.einsum("bij,ij->bj", matrices @ right, left)

        starts = diagonal(u, blocks.xx, u)
        ends = starts if self._reversible else diagonal(v, blocks.yy, v)
        values[:, rest] += diagonal(u, blocks.xy, v) - values[:, rest] * (starts + ends) / 2
        return values[:, chosen]

    def _sum(self, left: Array, matrices: Array, right: Array) -> Array:
        """Return ``left.T @ matrix @ right`` for the mean matrix of each replicate."""
        return np.tensordot(self._shares, left.T @ (matrices @ right), 1)

    def functions(self, count: int) -> Array:
        """Return the coefficients of each replicate's first functions of a step's start."""
        blocks, whole, solved = self._blocks, self.whole, self._solved
        (u, other_u), (v, other_v) = (
            (f[:, solved], f[:, ~solved]) for f in (whole.left, whole.right)
        )
        a, b, own = self._left[..., :count], self._right[..., :count], self.values[:, None, :count]
        others, leading = whole.values[~solved, None], whole.values[:count]
        residuals = self._sum(other_u, blocks.xy, v) @ b - own * (
            self._sum(other_u, blocks.xx, u) @ a
        )
        if not self._reversible:
            back = self._sum(other_v, blocks.xy.swapaxes(1, 2), u) @ a
            back -= own * (self._sum(other_v, blocks.yy, v) @ b)
            residuals = (leading * residuals + others * back) / np.maximum(leading + others, _TIED)
        gaps = np.where(leading - others > _TIED, leading - others, np.inf)
        return u @ a + other_u @ (residuals / gaps)


def _orthonormal(grams: Array) -> Array:
    """Return an orthonormal basis for each Gram matrix, which is near the identity."""
    ridge = _RIDGE * np.eye(grams.shape[1])
    try:
        return np.linalg.inv(np.linalg.cholesky(grams + ridge)).swapaxes(1, 2)
    except np.linalg.LinAlgError:  # rounding made a direction that is not seen negative
        sizes, vectors = np.linalg.eigh(grams)
        return vectors / np.sqrt(np.abs(sizes) + _RIDGE)[:, None]
