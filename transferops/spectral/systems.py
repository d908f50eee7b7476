"""Eigensystems and singular systems: all that a solver found, as the packages share it.

Users see them through the classes of `decompositions`.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..errors import InputError, UnavailableError, warn, whole_number
from ..kernels.bivariate import Series
from ..spaces.domains import Array
from ..spaces.families import Family, Parts
from ..spaces.l2 import L2
from .clustering import Clustering, find_clusters
from .conditioning import check_expansion, check_truncation
from .dynamics import Dynamics, OperatorKind
from .gap import Gap
from .solvers import ordering

_NEGLIGIBLE = 1e-9  # a smaller difference between values, or imaginary part, is rounding


@dataclass(frozen=True, eq=False, repr=False)
class SpectralSystem:
    """Values of an operator, and the functions of its series.

    The operator is built from ``outputs[l] * <inputs[l], .>``. In a space of densities, both sets
    of functions are stored divided by the reference density. `all_values` holds every value that
    was found, which shows the gap after the last one kept. `noise` is the largest value that the
    errors of the process, or its atom, could give. `Decomposition` describes the others.
    """

    values: Array
    error: float | None
    dimension: int
    source: L2
    target: L2
    all_values: Array
    dynamics: Dynamics
    outputs: Family
    inputs: Family
    noise: float = field(kw_only=True)
    clusterings: dict[int, Clustering] = field(default_factory=dict, kw_only=True)
    residuals: Array = field(default_factory=lambda: np.empty(0), kw_only=True)
    conditions: Array = field(default_factory=lambda: np.empty(0), kw_only=True)

    def __post_init__(self) -> None:
        self.values.flags.writeable = False
        for name in ("residuals", "conditions"):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self), np.nan))
            getattr(self, name).flags.writeable = False

    def __len__(self) -> int:
        return len(self.values)

    def terms(self, rank: int | None) -> tuple[Family, Family]:
        """Return the outputs and inputs of the largest terms of the series, by default of all."""
        raise NotImplementedError

    def embedding(self, chosen: Array) -> Family:
        """Return the real functions on which k-means runs, one for each index of a value."""
        raise NotImplementedError

    def subset(self, index: Array) -> Self:
        """Keep only the values with these indices."""
        outputs, inputs = self.outputs[index], self.inputs[index]
        return replace(
            self,
            values=self.values[index],
            outputs=outputs,
            inputs=inputs,
            clusterings={},
            residuals=self.residuals[index],
            conditions=self.conditions[index],
        )

    def checked_count(self, count: int | None, name: str) -> int:
        """Return a number of values that a user asked for, by default of all."""
        if count is not None and whole_number(count, name) > len(self):
            raise InputError(
                f"{name} is {count}, but the decomposition holds only {len(self)} values. "
                "Ask eig or svd for more values, with a dictionary that is large enough."
            )
        return count or len(self)

    def density_ratio(self, rank: int | None) -> Series:
        """Return the series of p(x, y) / nu(y)."""
        if not self.dynamics.kind.has_transition_density:
            raise UnavailableError(
                "Only the Koopman, Perron-Frobenius and reweighted operators, and products in one "
                "direction, have a transition density. Decompose one of those, as in "
                "Reweighted(process).svd(k)."
            )
        if self.dynamics.has_atom:
            raise UnavailableError(
                "This walk can stay exactly where it is. Such an atom has no transition density, "
                "and no series of functions converges to it. Decompose the walk of its moves."
            )
        outputs, inputs = self.real_terms(rank)
        forward = self.dynamics.kind is OperatorKind.FORWARD
        return Series(outputs, inputs) if forward else Series(inputs, outputs)

    def real_terms(self, rank: int | None) -> tuple[Family, Family]:
        """Return the `terms` of the real part of the series."""
        outputs, inputs = self.terms(rank)
        if np.iscomplexobj(self.values):  # the real part of outputs(x) * conj(inputs(y))
            return Parts(outputs), Parts(inputs)
        return outputs, inputs

    def clustering(self, n: int) -> Clustering:
        """Return the clustering into n sets, with no warnings. It is computed once."""
        if n not in self.clusterings:
            found = find_clusters(self.embedding(self._slowest(n)), n, self.dynamics)
            self.clusterings.setdefault(n, found)  # another thread may have been quicker
        return self.clusterings[n]

    def clustering_doubts(self, n: int, gap: Gap) -> list[str]:
        """Return the reasons, as sentences, why n clusters may not be meaningful."""
        doubts = []
        if n > gap.supported:
            doubts.append(
                f"{n} clusters were asked for, but the spectrum supports only {gap.supported}: the "
                "other values are negative, or no larger than noise. The other clusters are not "
                "metastable. Ask for fewer, or use singular functions for cycles."
            )
        chosen = self.values[self._slowest(n)]
        if _splits_a_pair(chosen):
            doubts.append(
                f"{n} clusters split a complex pair of eigenvalues. Ask for {n - 1} or {n + 1}, "
                "or cluster the singular functions."
            )
        last_used = self._one_step(chosen[-1:]).real[0]
        if n <= gap.supported and self.one_step_spectrum[n - 1] > last_used + _NEGLIGIBLE:
            which = "smallest" if self.dynamics.kind is OperatorKind.LAPLACIAN else "largest"
            doubts.append(f'The slowest functions were not computed. Use eig(k, which="{which}").')
        return doubts

    def _one_step(self, values: Array) -> Array:
        largest = np.abs(self.all_values).max()
        dynamics = self.dynamics
        if dynamics.steps != 1:  # a power has the gap of a single step
            moduli = np.where(np.abs(values) > _NEGLIGIBLE, np.abs(values), np.inf)
            values = values / moduli * np.abs(values) ** (1 / dynamics.steps)
        return dynamics.kind.one_step_values(values, largest)

    def _slowest(self, n: int) -> Array:
        """Return the indices of the n slowest values."""
        return ordering(self._one_step(self.values), "largest")[:n]

    @property
    def one_step_spectrum(self) -> Array:
        """The real parts of all values that were found, on the scale of one step."""
        return np.sort(self._one_step(self.all_values).real)[::-1]


@dataclass(frozen=True, eq=False, repr=False)
class Eigensystem(SpectralSystem):
    """Eigenvalues, with the right eigenfunctions as `outputs`."""

    left_functions: Family  # the left eigenfunctions, biorthogonal to the right ones

    def terms(self, rank: int | None) -> tuple[Family, Family]:
        rank = self.checked_count(rank, "The rank")
        chosen = ordering(self.values, "modulus")[:rank]
        values, conditions = self.values[chosen], self.conditions[chosen]
        check_expansion(values, conditions, self.all_values, "this series")
        check_truncation(values, conditions, self.all_values)
        if _splits_a_pair(values) and self.dynamics.kind is not OperatorKind.OTHER:
            warn(
                f"Rank {rank} splits a complex pair of eigenvalues, so the pair counts half. "
                f"Use rank {rank - 1} or {rank + 1}."
            )
        return self.outputs[chosen], self.inputs[chosen]

    def embedding(self, chosen: Array) -> Family:
        if np.isrealobj(self.values):
            return self.outputs[chosen]
        # A conjugate pair gives one real and one imaginary part.
        imaginary = self.values[chosen].imag
        parts = Parts(self.outputs)[chosen + len(self) * (imaginary < 0)]
        return parts.linear_combinations(np.diag(np.where(imaginary, np.sqrt(2), 1)))

    def subset(self, index: Array) -> Self:
        return replace(super().subset(index), left_functions=self.left_functions[index])


@dataclass(frozen=True, eq=False, repr=False)
class SingularSystem(SpectralSystem):
    """Singular values, with the left functions as `outputs` and the right ones as `inputs`."""

    def terms(self, rank: int | None) -> tuple[Family, Family]:
        rank = self.checked_count(rank, "The rank")
        return self.outputs.linear_combinations(np.diag(self.values)[:, :rank]), self.inputs[:rank]

    def embedding(self, chosen: Array) -> Family:
        # Coherent sets are drawn where the steps begin.
        backward = self.dynamics.kind is OperatorKind.BACKWARD
        return (self.inputs if backward else self.outputs)[chosen]


def _splits_a_pair(values: Array) -> bool:
    return bool(abs(values.imag.sum()) > _NEGLIGIBLE)
