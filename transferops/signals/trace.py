"""The samples that a result keeps for its figures."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..data.dataset import Dataset
from ..data.survey import TRACE_SAMPLES
from ..errors import UnavailableError
from ..recordings.pairs import is_dask
from ..recordings.signal import names_of
from ..spaces.domains import Array
from ..spectral.clustering import Clustering, clusters_of
from .states.hidden_clustering import HiddenClustering


@dataclass(frozen=True, eq=False)
class Trace:
    """Evenly spaced samples, their times, and the names of the columns.

    The times are sample numbers, unless `timed`. `breaks` are the samples that do not follow their
    predecessor. It is None for a thinned signal, in which no sample does. `rows` are their places
    among the labels.
    """

    times: Array
    values: Array
    names: tuple[str, ...]
    timed: bool
    breaks: Array | None
    rows: Array | None = None

    def labels(self, clustering: Clustering) -> Array:
        """Return the cluster of each kept sample. A hidden state depends on all samples."""
        if isinstance(clustering, HiddenClustering) and self.rows is not None:
            with suppress(UnavailableError):
                found = clustering.labels
                return np.asarray(
                    (np.hstack(found) if isinstance(found, list) else found)[self.rows]
                )
        return clusters_of(clustering).regions.locate(self.values)


def column_names(x: object, data: Dataset) -> tuple[str, ...]:
    """Return the names from a file, a series or a data frame, or else the default ones."""
    if data.signal:
        return data.signal.names
    return names_of(None if is_dask(x) else x, data.domain.dimension)


def trace_of(data: Dataset, names: tuple[str, ...]) -> Trace:
    """Keep all samples of a short signal, and evenly spaced ones of a long signal."""
    rows, values = data.source.trace(TRACE_SAMPLES)
    breaks = None
    if len(rows) == data.source.range.valid + data.source.range.missing:
        starts = np.cumsum([0, *(len(recording.states) for recording in data.recordings)])
        firsts = [at + np.append(0, each.breaks) for at, each in zip(starts, data.recordings)]
        breaks = np.hstack(firsts)[1:]
    times = None if data.signal is None else data.signal.times
    places = rows if data.signal is None or data.signal.rows is None else data.signal.rows[rows]
    timed = times is not None
    return Trace(rows if times is None else times[rows], values, names, timed, breaks, places)
