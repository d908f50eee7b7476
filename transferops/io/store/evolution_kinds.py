"""The kinds of object that hold the results of an evolution. They are part of `kinds`."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...errors import InputError
from ...evolution.operator import SpatioTemporalDecomposition
from ...evolution.result import ClusteredView, TrackedClustering
from ...evolution.tracking import Event
from ...signals.completion import SAVED_CLUSTERS
from ...spaces.domains import Array
from ...spectral.clustering import Regions
from .fields import Field, kind, record
from .graph_kinds import names_from_bytes, names_to_bytes


def _clusterings(found: SpatioTemporalDecomposition) -> list[tuple[int | None, TrackedClustering]]:
    """Find the likely clusterings now, since they need the process."""
    if found.find_clusters:
        with suppress(InputError):
            for n in (None, *range(1, min(len(found) + 1, SAVED_CLUSTERS) + 1)):
                found.find_clusters(n)
    return list(found.clusterings.items())


def _tracked(
    events: tuple[tuple, ...], times: Array | tuple[str, ...], **fields: object
) -> TrackedClustering:
    times = np.asarray(times)
    found = tuple(Event.at(view, times, *rest) for view, *rest in events)
    return TrackedClustering(events=found, times=times, **fields)  # type: ignore[arg-type]


EVOLUTION_KINDS = {
    "regions": kind(
        Regions, rule="rule", support=Field("support", lambda r: (r.points, r.weights))
    ),
    "view": record(ClusteredView, "names shares columns labels regions"),
    "tracked": kind(
        TrackedClustering,
        _tracked,
        views="views",
        n_items="n_items",
        events=Field(
            "events", lambda found: tuple((e.view, e.kind, e.before, e.after) for e in found.events)
        ),
        times=Field(
            "times",
            lambda found: (
                tuple(found.times.tolist()) if found.times.dtype.kind == "U" else found.times
            ),
        ),
        values="values",
        nodes=Field(
            "nodes",
            lambda found: found.nodes and names_to_bytes(found.nodes),
            lambda stored: None if stored is None else names_from_bytes(stored),
        ),
        points="points",
        notes="notes",
        warnings="warnings",
    ),
    "spatio_temporal": kind(
        SpatioTemporalDecomposition,
        values="values",
        functions="functions",
        error="error",
        residuals="residuals",
        notes="notes",
        clusterings=Field("clusterings", _clusterings, dict),
    ),
}
