"""The options of `analyze`, once they are checked."""

from __future__ import annotations

from dataclasses import dataclass

from ..bases.dictionaries import Dictionary


@dataclass(frozen=True)
class Request:
    """What the user has fixed. None leaves the choice to the data."""

    clusters: int | None
    rank: int | None
    basis: Dictionary | None
    reversible: bool | None
    memory: bool | None
    discrete: bool | None
    has_domain: bool

    @property
    def counts(self) -> dict[str, int]:
        """The given numbers that need as many values in the spectrum."""
        given = {"clusters": self.clusters, "rank": self.rank}
        return {name: count for name, count in given.items() if count is not None}

    @property
    def least_values(self) -> int:
        """The number of values that the spectrum must have."""
        return max(self.counts.values(), default=1)

    @property
    def wants_single_steps(self) -> bool:
        """Whether the user asked for the paper's estimator, which looks at single steps only."""
        return self.memory is False or (self.memory is None and self.basis is not None)
