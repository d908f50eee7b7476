"""How far a perturbation can move the eigenvalues of a matrix: conditions and pseudospectra."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import UnavailableError, warn
from ..spaces.domains import Array
from ..tables import cell
from . import solvers

_EPSILON = float(np.finfo(float).eps)
# Relative to the norm of the matrix:
_ROUNDING = 4 * _EPSILON  # the error of an entry, from the formula and from the solver
_ACCURATE = 1e-6  # tables show six digits; a defective pair of values is still better than this
_ZERO = 1e-12  # a smaller value is rounding
# Rounding spreads a defective value over a circle, with steps of 2 pi times the first-order change.
# The factor also allows for a random perturbation that is several times its usual size.
_REACH = 30
_POWER_STEPS = 3  # enough for the order of magnitude of a norm
_LARGE_TERM = 100  # a term so many times the largest value must cancel against other terms

# Pseudospectra:
_LARGEST_SIZE = 600  # the work at each point grows with the square of the size
_LANCZOS_STEPS = 8  # the error is then too small to see on a logarithmic scale
_TINY = 1e-100  # stands for a zero on the diagonal


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """For each eigenvalue, its condition number and the error that rounding may have caused."""

    conditions: Array
    errors: Array
    norm: float

    def check(self, values: Array, tolerance: float = 0.0) -> None:
        """Warn if an error shows in the printed digits, and is also above `tolerance`."""
        bad = np.flatnonzero(self.errors > max(_ACCURATE * self.norm, tolerance))
        if len(bad):
            warn(
                f"Rounding may have moved {len(bad)} of the {len(values)} eigenvalues by up to "
                f"{self.errors.max():.1e}; the first is number {bad[0] + 1}, "
                f"{cell(values[bad[0]].item(), 3)}. They are defective or ill-conditioned, see "
                ".conditions and plot.pseudospectrum. Ask for fewer values, or use svd."
            )


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """A matrix in orthonormal coordinates, and what `solvers.eigen` found for it.

    `norm_floor` is the size of the numbers from which the matrix was computed, if they cancel.
    """

    matrix: Array
    which: str
    hermitian: bool
    values: Array
    right: Array
    left: Array
    all_values: Array
    norm_floor: float = 0.0

    def sensitivity(self) -> Sensitivity:
        """Use first-order theory for isolated values, and else perturb the matrix."""
        norm = self._norm()
        rounding = np.sqrt(len(self.matrix)) * _ROUNDING * norm
        if self.hermitian:
            ones = np.ones(len(self.values))
            return Sensitivity(ones, rounding * ones, norm)
        conditions = _first_order(self.right, self.left)
        reach = np.maximum(_REACH * _ROUNDING * conditions, solvers.REPEATED) * norm
        near = np.abs(self.values[:, None] - self.all_values) <= reach[:, None]
        if np.all(near.sum(axis=1) == 1):
            return Sensitivity(conditions, rounding * conditions, norm)
        conditions, spreads = self._perturbed(norm)
        finite = np.where(np.isfinite(conditions), conditions, 1)
        return Sensitivity(conditions, spreads + rounding * finite, norm)

    def explains(self, changes: Array) -> bool:
        """Say cheaply whether rounding alone could have changed the values by so much."""
        if self.hermitian:
            return False
        reach = _REACH * _ROUNDING * self._norm() * _first_order(self.right, self.left)
        return bool(np.all(changes <= np.sqrt(len(self.matrix)) * reach))

    def _norm(self) -> float:
        norm = max(float(np.abs(self.all_values).max()), self.norm_floor)
        vector = np.random.default_rng(0).standard_normal(len(self.matrix))
        for _ in range(0 if self.hermitian else _POWER_STEPS):
            image = self.matrix @ (vector / (np.linalg.norm(vector) or 1))
            norm = max(norm, float(np.linalg.norm(image)))
            vector = (image.conj() @ self.matrix).conj() / (norm or 1)
        return norm or 1.0

    def _perturbed(self, norm: float) -> tuple[Array, Array]:
        """Return the condition and the extent of the group that each value belongs to.

        A randomly perturbed matrix is not defective, so first-order theory holds for it. Its values
        form a group if further rounding could move them onto each other.
        """
        matrix = solvers.compressed(self.matrix) / norm
        matrix = matrix + _ROUNDING * np.random.default_rng(0).standard_normal(matrix.shape)
        moved, right, left = solvers.eigentriples(matrix, len(self.values), self.which)
        single = _first_order(right, left)
        labels = _groups(moved, single)
        found, k = self.all_values / norm, len(self.values)
        distances = np.abs(found[:, None] - moved)
        nearest = distances.argmin(axis=1)
        conditions, spreads = single[nearest[:k]], distances[:k].min(axis=1)
        for label in np.unique(labels[nearest[:k]]):
            group, members = labels == label, labels[nearest] == label
            if group.sum() == 1:
                continue
            mine = np.flatnonzero(members[:k])
            conditions[mine] = _of_group(matrix, moved[group], right[:, group], left[:, group])
            spreads[mine] = distances[np.ix_(mine, group)].max(axis=1)
            if members.sum() > 1 and np.abs(found[members] - found[mine[0]]).max() <= _ZERO:
                # The solver left them equal. Only a pair does so by chance; otherwise the zeros of
                # a triangular matrix have kept them exact.
                spreads[mine] = np.minimum(spreads[mine], np.sqrt(_ROUNDING))
        return conditions, spreads * norm


def _groups(values: Array, conditions: Array) -> Array:
    """Label the values of a matrix of norm 1, alike if rounding cannot tell them apart."""
    from scipy.sparse.csgraph import connected_components

    reach = np.maximum(_REACH * _ROUNDING * conditions, solvers.REPEATED)
    linked = np.abs(values[:, None] - values) <= np.minimum.outer(reach, reach)
    labels = connected_components(linked, directed=False)[1]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        # The circle of a defective value takes in the other copies of that value, at its centre.
        group = np.flatnonzero(labels == label)
        radii = np.abs(values - values[group].mean())
        linked[group[0]] |= radii < radii[group].min()
    return connected_components(linked, directed=False)[1]


def _first_order(right: Array, left: Array) -> Array:
    """Return one over the cosine between each right vector and its left vector."""
    lengths = np.linalg.norm(right, axis=0) * np.linalg.norm(left, axis=0)
    cosines = np.abs(np.sum(left.conj() * right, axis=0)) / np.where(lengths > 0, lengths, 1)
    return 1 / np.clip(cosines, _EPSILON, 1)


def _of_group(matrix: Array, values: Array, right: Array, left: Array) -> float:
    """Return the norm of a group's spectral projector, or infinity if the group is defective."""
    right, left = np.linalg.qr(right)[0], np.linalg.qr(left)[0]
    if np.linalg.norm(matrix @ right - values.mean() * right, axis=0).max() > _ACCURATE:
        return np.inf
    cosine = np.linalg.svd(left.conj().T @ right, compute_uv=False)[-1]
    return float(1 / np.clip(cosine, _EPSILON, 1))


def is_nonzero(values: Array, all_values: Array) -> Array:
    """Return for each value whether it is more than rounding."""
    return np.abs(values) > _ZERO * np.abs(all_values).max()


def check_expansion(values: Array, conditions: Array, all_values: Array, what: str) -> None:
    """Refuse to pair left and right eigenfunctions if that leaves too few correct digits."""
    shares = np.abs(values) / (np.abs(all_values).max() or 1)
    # A left function has the norm `condition`, and its normalisation loses that factor again.
    with np.errstate(invalid="ignore"):
        spoiled = _EPSILON * conditions * (1 + conditions * shares) > _ACCURATE
    bad = np.flatnonzero(spoiled | np.isinf(conditions))
    if len(bad):
        fewer = f", or keep only the first {bad[0]} of the values" if bad[0] else ""
        raise UnavailableError(
            f"The eigenfunctions cannot give {what}: the operator is not diagonalisable, or nearly "
            f"so. The eigenvalue {cell(values[bad[0]].item(), 3)} has the condition number "
            f"{conditions[bad[0]]:.1e}. Use svd{fewer}."
        )


def check_truncation(values: Array, conditions: Array, all_values: Array) -> None:
    """Warn if a series keeps a very large term, and may have lost the terms that cancel it."""
    largest = (conditions * np.abs(values)).max() / (np.abs(all_values).max() or 1)
    omitted = is_nonzero(all_values, all_values).sum() > is_nonzero(values, all_values).sum()
    if omitted and largest > _LARGE_TERM:
        warn(
            f"A term of this series is {largest:.1e} times the largest eigenvalue, since the "
            "operator is far from normal. The truncated series may be far from it. Use svd."
        )


def triangular_form(matrix: Array) -> tuple[Array, Array]:
    """Return a triangular matrix with the same pseudospectra, and the eigenvalues.

    A large matrix of high rank is restricted to the invariant subspace of its outer eigenvalues.
    """
    from scipy.linalg import get_lapack_funcs, rsf2csf, schur

    triangle, basis = schur(solvers.compressed(matrix))
    if np.isrealobj(triangle):
        triangle, basis = rsf2csf(triangle, basis)
    values = np.diag(triangle)
    if len(values) > _LARGEST_SIZE:
        warn(
            f"The contours are those of the {_LARGEST_SIZE} outer eigenvalues of {len(values)}, so "
            "the true ones may be wider. For exact contours, project on a smaller dictionary."
        )
        outer = np.argsort(np.argsort(-np.abs(values - values.mean()))) < _LARGEST_SIZE
        reorder = get_lapack_funcs("trsen", (triangle,))
        triangle = reorder(outer, triangle, basis, job="N", wantq=0)[0]
    return triangle[:_LARGEST_SIZE, :_LARGEST_SIZE], values


def smallest_singular_values(triangle: Array, points: Array) -> Array:
    """Return the smallest singular value of zI - T for each point z.

    This is Lanczos' method for the inverse of (zI - T)(zI - T)*, at all points at once.
    """
    scale = np.abs(triangle).max() or 1.0
    upper, z = triangle / scale, points.ravel() / scale
    # With rows and columns in reverse order, the adjoint is upper triangular too.
    adjoint = np.ascontiguousarray(upper.conj().T[::-1, ::-1])
    steps = min(_LANCZOS_STEPS, len(upper))
    vectors = np.random.default_rng(0).standard_normal((len(upper), len(z))) + 0j
    vectors /= np.linalg.norm(vectors, axis=0)
    tridiagonal, behind = np.zeros((len(z), steps + 1, steps)), np.zeros_like(vectors)
    with np.errstate(all="ignore"):  # overflow means that the singular value is zero
        for i in range(steps):
            images = vectors.copy()
            _substitute(upper, z, images)
            images = images[::-1].copy()
            _substitute(adjoint, z.conj(), images)
            images = images[::-1] - behind
            diagonal = np.einsum("ij,ij->j", vectors.conj(), images).real
            images -= diagonal * vectors
            lengths = np.linalg.norm(images, axis=0)
            tridiagonal[:, i, i], tridiagonal[:, i + 1, i] = diagonal, lengths
            behind, vectors = lengths * vectors, images / np.where(lengths > 0, lengths, 1)
    finite, sizes = np.isfinite(tridiagonal).all(axis=(1, 2)), np.zeros(len(z))
    sizes[finite] = scale / np.sqrt(np.linalg.eigvalsh(tridiagonal[finite, :steps])[:, -1])
    return sizes.reshape(points.shape)


def _substitute(triangle: Array, shifts: Array, columns: Array) -> None:
    """Solve (shifts[j] I - T) u = columns[:, j] in place. All shifts share the matrix products."""
    h = len(triangle) // 2
    if not h:
        pivots = shifts - triangle[0, 0]
        columns /= np.where(pivots == 0, _TINY, pivots)
        return
    _substitute(triangle[h:, h:], shifts, columns[h:])
    columns[:h] += triangle[:h, h:] @ columns[h:]
    _substitute(triangle[:h, :h], shifts, columns[:h])
