"""What arrays and streams share: they give statistics of their pairs, and remember them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from threading import Lock
from typing import Any

from ..recordings.map_reduce import Statistic
from ..recordings.sample_range import SampleRange
from ..spaces.domains import Array, Domain
from ..spaces.families import Span
from ..spaces.partitions import Cells
from ..spaces.piecewise import Steps
from .moments import CountsOf, MomentsOf

# The moments of this many dictionaries are remembered in any case, and more while they are small.
_FEWEST_KEPT, _MOST_KEPT, _KEPT_BYTES = 4, 32, 1 << 26


class Source:
    """The pairs at one lag, counted forwards. Several threads may ask for statistics at once.

    Attributes
    ----------
    lag : int
    domain : Domain
    range : SampleRange
    n_pairs : int
    effective_pairs : float
        So many pairs of equal weight would give means that are as precise.
    counted_pairs : float
        The same for the pairs behind the counts on fine boxes.
    bounds : ndarray
        The first slot of each block of time, and the number of all slots.
    """

    lag: int
    domain: Domain
    range: SampleRange
    n_pairs: int
    effective_pairs: float
    counted_pairs: float
    bounds: Array

    def __init__(self) -> None:
        self._known: dict[Statistic, Any] = {}  # the one that was used last comes last
        self._lock = Lock()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_known": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _known={}, _lock=Lock())

    @property
    def is_lazy(self) -> bool:
        """Whether each pass has to compute the samples anew."""
        return False

    @property
    def fixed_cells(self) -> Cells | None:
        """The cells on which moments were summed, if the samples cannot be read for others."""
        return None

    def result(self, statistic: Statistic) -> Any:
        """Return the value of a statistic. Moments are remembered."""
        if isinstance(statistic, MomentsOf) and isinstance(span := statistic.functions, Span):
            found = self.result(replace(statistic, functions=span.basis))
            return found.transformed(span.coefficients)
        if (found := self.recall(statistic)) is None:
            found = self._compute(statistic)
            if isinstance(statistic, MomentsOf):
                self.remember({statistic: found})
        return found

    def gather(self, statistics: Iterable[Statistic]) -> None:
        """Find and remember several statistics in one pass. Counts stay until `forget_counts`."""
        needed = self.unknown(statistics)
        self.remember(dict(zip(needed, self._compute_together(needed))))

    def unknown(self, statistics: Iterable[Statistic]) -> list[Statistic]:
        """Return the fewest statistics from which these follow, given what is known."""
        wanted = dict.fromkeys(map(_underlying, statistics))
        with self._lock:
            known = set(self._known)
        covered = {replace(each, by_blocks=False) for each in (*known, *wanted) if each.by_blocks}
        return [each for each in wanted if each not in known and each not in covered]

    def recall(self, statistic: Statistic) -> Any:
        """Return the value of a statistic if it is known, and otherwise None."""
        with self._lock:
            if statistic in self._known:
                self._known[statistic] = self._known.pop(statistic)
            return self._known.get(statistic)

    def remember(self, results: Mapping[Statistic, Any]) -> None:
        """Keep values, in place of the moments that were not used for longest."""
        with self._lock:
            self._known |= results
            moments = [each for each in self._known if isinstance(each, MomentsOf)]
            while len(moments) > _MOST_KEPT or (
                len(moments) > _FEWEST_KEPT
                and sum(3 * self._known[each].xy.nbytes for each in moments) > _KEPT_BYTES
            ):
                del self._known[moments.pop(0)]

    def forget_counts(self) -> None:
        """Free the memory of the counts that were gathered."""
        with self._lock:
            self._known = {k: v for k, v in self._known.items() if not isinstance(k, CountsOf)}

    def _compute(self, statistic: Statistic) -> Any:
        raise NotImplementedError

    def _compute_together(self, statistics: list[Statistic]) -> list[Any]:
        return list(map(self._compute, statistics))


def _underlying(statistic: Statistic) -> Statistic:
    """Replace combinations of functions by their basis, and steps by the counts between sets."""
    if not isinstance(statistic, MomentsOf):
        return statistic
    functions, by_blocks = statistic.functions, statistic.by_blocks
    if isinstance(functions, Span):
        return _underlying(MomentsOf(functions.basis, by_blocks=by_blocks))
    if isinstance(functions, Steps):
        return CountsOf(functions.partition, by_blocks=by_blocks)
    return statistic
