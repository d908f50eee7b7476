"""Samples that can be read only once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from ..errors import InputError, UnavailableError, warn, whole_number
from ..spaces.domains import Array, Axis, Domain
from ..spaces.functions import Functions
from ..spaces.partitions import Cells
from ..spaces.piecewise import Steps
from ..spaces.quadrature import gauss_rule
from ..tuned.scheduling import Progress
from .arrays import BLOCKS, SUBSAMPLE, Arrays, thinned
from .moments import Labelling, Moments, count_directly, evaluate_directly
from .survey import Survey
from .tally import Expansion, Tally
from .tracks import Pairs, Track, as_states, floats, pairs_of

_KEPT = 1 << 20  # a stream of up to this many numbers is simply kept
_CELLS = 100


def read_stream(
    chunks: Iterable[Any], lag: int, domain: Domain, functions: Functions | None
) -> Arrays | Stream:
    """Read consecutive pieces of one trajectory."""
    if not isinstance(chunks, Iterable):
        raise InputError(f"from_chunks takes an iterable of arrays, not {type(chunks).__name__}.")
    pieces = (piece for chunk in chunks if len(piece := floats(as_states(chunk, domain))))
    head, size = [], 0
    for piece in pieces:
        head.append(piece.copy())  # a reader may use one buffer for every chunk
        size += piece.size
        if size > _KEPT:
            return Stream(chain(head, pieces), whole_number(lag, "lag"), domain, functions)
    return Arrays([Track(np.concatenate(head) if head else np.empty(0))], lag, domain)


class Stream:
    """What one pass keeps of a long stream. It answers the same questions as `Arrays`.

    It keeps a fine tally of the whole, a coarser one for each block of time, a subsample, and the
    moments of one dictionary if that was named beforehand. Whenever the blocks or the subsample
    fill up, they are halved.
    """

    def __init__(
        self, pieces: Iterable[Array], lag: int, domain: Domain, named: Functions | None
    ) -> None:
        if named is None and not isinstance(domain, Axis):
            raise InputError("In several dimensions a long stream needs its dictionary as basis=.")
        self.lag, self.domain, self._named = lag, domain, named
        self.survey, self.n_pairs = Survey(), 0
        self._tallies: list[Tally] = []
        self._moments: list[Moments] = []
        self._total: Tally | None = None
        self._kept: list[Pairs] = []
        self._length, self._stride, self._slots = _KEPT // 32, 1, 0
        with Progress("Reading the stream", None) as progress:
            self._stretches = self._cut(pieces, progress)
            while self._read_block():
                pass
        self.survey.domain(domain)
        if not self.n_pairs:
            raise InputError(f"The stream is too short: it has no valid pair at lag {lag}.")
        self.effective = float(self.n_pairs)
        self.subsample = Pairs.join(self._kept)
        self.bounds = np.arange(max(len(self._tallies), len(self._moments)) + 1) * self._length

    def _cut(self, pieces: Iterable[Array], progress: Progress) -> Iterator[Pairs]:
        """Yield the pairs in stretches that never cross the end of a block."""
        tail = None
        for piece in pieces:
            seen = Survey.of([(self.survey.valid + self.survey.missing, Track(piece))])
            seen.check_inside(self.domain)
            self.survey += seen
            track = Track(piece if tail is None else np.concatenate([tail, piece]))
            tail = track.states[-self.lag :].copy()
            start, gaps = 0, self.survey.missing > 0
            while start < track.slots(self.lag):
                first = self._slots
                stop = min(track.slots(self.lag), start + self._length - first % self._length)
                self._slots += stop - start
                yield pairs_of(
                    track.part(start, stop, self.lag), first, self.lag, self.domain, gaps
                )
                start = stop
            progress.show(self._slots)

    def _read_block(self) -> bool:
        axis, named, began = self.domain, self._named, self._slots
        tally = Tally.of(Cells.regular(axis, _CELLS), 8) if isinstance(axis, Axis) else None
        moments = evaluate_directly(named, ()) if named is not None else None
        for pairs in self._stretches:
            self.n_pairs += len(pairs)
            self._keep(pairs)
            if tally is not None:
                tally.add(pairs)
            if moments is not None and named is not None:
                moments += evaluate_directly(named, [pairs])
            if self._slots % self._length == 0:
                break
        if self._slots == began:
            return False
        if tally is not None:
            self._total = tally if self._total is None else self._total + tally
            self._tallies.append(tally.truncated(4))
        if moments is not None:
            self._moments.append(moments)
        if self._slots == BLOCKS * self._length:
            self._length *= 2
            self._tallies = [a + b for a, b in zip(self._tallies[::2], self._tallies[1::2])]
            self._moments = [a + b for a, b in zip(self._moments[::2], self._moments[1::2])]
        return True

    def _keep(self, pairs: Pairs) -> None:
        self._kept.append(thinned(pairs, self._stride))
        if len(self._kept) > 256 or self.n_pairs > 4 * SUBSAMPLE * self._stride:
            self._kept = [Pairs.join(self._kept)]
        while self.n_pairs > 4 * SUBSAMPLE * self._stride:
            self._stride *= 2
            self._kept = [self._kept[0][::2]]

    def moments(self, functions: Functions, blocked: bool = False) -> Moments:
        """Return the moments of a family, if the pass kept enough to know them."""
        if functions is self._named:
            return Moments.stack(
                self._moments if blocked else [sum(self._moments[1:], self._moments[0])]
            )
        remedy = "Name this dictionary as basis= in from_chunks, or give a tighter domain."
        if self._total is None:
            raise UnavailableError(f"The stream was read for another dictionary. {remedy}")
        tallies = self._tallies if blocked else [self._total]
        expansion = Expansion.of(functions, self._total.cells, tallies[0].order)
        problem = f"The stream was kept on {_CELLS} cells, which follow this dictionary"
        if expansion.error > 0.05:
            raise UnavailableError(f"{problem} too poorly. {remedy}")
        if expansion.error > (1e-2 if blocked else 1e-5):
            warn(f"{problem} only to {expansion.error:.0e}. {remedy}")
        return Moments.stack([tally.moments(expansion.coefficients) for tally in tallies])

    def counts(self, sets: Labelling, blocked: bool = False) -> Array:
        """Estimate the pairs between sets: a few wide ones by the tally, else by the subsample."""
        if isinstance(sets, Cells) and self._total is not None:
            tallies, cells = self._tallies if blocked else [self._total], self._total.cells
            if sets.volumes.min() > 0.999 * cells.volumes[0]:
                coefficients = _least_squares(Steps(sets), cells, tallies[0].order)
                return np.maximum([tally.moments(coefficients).xy for tally in tallies], 0)
        pairs = self.subsample
        block = np.searchsorted(self.bounds, pairs.positions, side="right") - 1
        parts = [pairs[block == b] for b in range(len(self.bounds) - 1)] if blocked else [pairs]
        return (
            np.stack([count_directly(sets, [part]) for part in parts]) * self.n_pairs / len(pairs)
        )

    def trace(self, count: int) -> tuple[Array, Array]:
        """Return the numbers and values of at most `count` samples."""
        pairs = self.subsample[:: -(-len(self.subsample) // count)]
        return pairs.positions, pairs.x

    def labels(self, predict: Callable[[Array], Array]) -> list[Any]:
        """Refuse: the samples are gone."""
        raise UnavailableError("A long stream keeps no samples. Label each chunk with predict.")


def _least_squares(functions: Functions, cells: Cells, order: int) -> Array:
    """Return the polynomials that are nearest, on each cell, to functions with jumps."""
    nodes, weights = gauss_rule(100)
    values = functions._evaluate(cells.spread(nodes)).reshape(len(cells), len(nodes), -1)
    root = np.sqrt(weights)[:, None]
    return np.linalg.pinv(root * np.vander(2 * nodes - 1, order, increasing=True)) @ (root * values)
