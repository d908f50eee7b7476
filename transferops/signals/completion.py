"""The labels of all samples, from one pass that also finds all else that a saved result holds."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..data.dataset import Dataset
from ..data.moments import CountsOf
from ..errors import InputError
from ..recordings.inputs import joined_labels
from ..recordings.map_reduce import Pairing, Reduction, Statistic, Stretch
from ..recordings.pairs import windows
from ..runtime.progress import Progress
from ..spaces.domains import Array
from ..spectral.clustering import Clustering, clusters_of
from ..spectral.decompositions import system_of
from ..spectral.systems import SpectralSystem
from .findings import Findings
from .states.hidden_chain import OVERLAP
from .states.hidden_clustering import HiddenClustering

MOST_LABELS = 20_000_000  # more are kept only if the user has asked for them
SAVED_CLUSTERS = 10  # clusterings up to this size are found before a decomposition is saved


def samples_of(result: Findings) -> Dataset | None:
    """Return the data, unless the result was loaded or came from a stream that kept none."""
    data = result.validator.data if result.validator else None
    return data if data and data.keeps_samples else None


def likely_clusterings(system: SpectralSystem) -> list[Clustering]:
    """Find the likely clusterings now, since their transition matrices need the process."""
    for n in range(1, min(len(system), SAVED_CLUSTERS) + 1):
        with suppress(InputError):
            system.clustering(n)
    return list(system.clusterings.values())


def complete(result: Findings) -> None:
    """Make the one pass that saving needs, if the samples are a Dask array and it is still due."""
    if (data := samples_of(result)) and _unknown(result, data):
        deque(labelled_samples(result, data, data.source.n_pairs <= MOST_LABELS), maxlen=0)


def labelled_samples(
    result: Findings, data: Dataset, label: bool = True
) -> Iterator[tuple[Array, Array]]:
    """Yield the samples as they were given and their labels, piece by piece in the order of time.

    Over a Dask array, the result afterwards knows its labels, its checks' moments and the steps
    between its likely clusters. Without `label`, it finds only the last two, and yields nothing.
    """
    clustering, unknown = result.clustering, _unknown(result, data)
    is_hidden = isinstance(clustering, HiddenClustering)
    margin = max([OVERLAP * is_hidden, *(pairing.lag for pairing in unknown)])
    reductions = {how: Reduction(statistics, how.n_blocks) for how, statistics in unknown.items()}
    slots = dict.fromkeys(unknown, 0)  # of the recordings that are done
    keeps = label and data.source.is_lazy and data.source.n_pairs <= MOST_LABELS
    kept: list[Array] = []
    total, done = sum(len(each.states) for each in data.recordings), 0
    with Progress("Labelling the signal", total) as progress:
        for given, used in zip(data.given_recordings, data.recordings):
            for start, window, own in windows(used, margin):
                rows, first = range(own.start, own.stop), start - own.start
                for how, reduction in reductions.items():
                    reduction.add(Stretch(how, window, rows, slots[how] + first, done - own.start))
                if label:
                    labels = np.asarray(clusters_of(clustering).label_recording(window))[own]
                    kept += [labels] * keeps
                    original = given.states[start : start + len(labels)]
                    yield np.asanyarray(window.states[own] if given is used else original), labels
                done += len(rows)
                progress.show(done)
            slots = {how: count + used.slots(how.lag) for how, count in slots.items()}
    for how, reduction in reductions.items():
        assert result.validator is not None
        result.validator.remember(how.lag, dict(zip(reduction.statistics, reduction.results())))
    if keeps:
        labels = np.concatenate(kept)
        parts = [labels if is_hidden else data.as_given(labels)]
        clusters_of(clustering).known_labels = joined_labels(parts, data.lengths, data.signal)


def _unknown(result: Findings, data: Dataset) -> dict[Pairing, list[Statistic]]:
    """Return the sums that are worth taking along. Data at hand has quicker ways to find them."""
    is_worthwhile = data.source.is_lazy and all(each.is_plain for each in data.recordings)
    if result.validator is None or not is_worthwhile:
        return {}
    clusterings = likely_clusterings(system_of(result.decomposition))
    return result.validator.unknown(
        [
            CountsOf(clusters_of(c).regions.pieces[0])
            for c in clusterings
            if clusters_of(c).needs_flows
        ]
    )
