"""The stages of the clustering: count the clusters, divide each view, and follow the clusters."""

from __future__ import annotations

import numpy as np

from ..data import adaptive
from ..spaces.domains import Array
from ..spectral.regions import Regions
from .evolution import Evolution
from .graphs import GraphViews
from .known import KnownViews
from .observed import ObservedViews
from .partitioning import CountSelection, ViewPartition, partition_views
from .result import ClusteredView, TrackedClustering
from .tracking import Places, find_events, name_clusters
from .views import Method, Views

_PLACES = 64  # boxes of the domain, in which the densities of two views are compared
_PLACING_POINTS = 20_000  # of all views together


def track_clusters(evolution: Evolution, method: Method, n: int | None) -> TrackedClustering:
    """Return at most n clusters in each view, or as many as the spectra show."""
    views, slow = evolution.views, method.slow_part(n)
    selection, is_network = (
        CountSelection(slow.spectra, evolution.domain),
        isinstance(views, GraphViews),
    )
    most, is_clear = (n, True) if n else selection.most_clusters()
    counts = selection.counts(most)
    found = list(partition_views(views, slow, np.append(counts, counts[-1])))
    items = [views.items(view) for view in range(len(found))]
    nodes = [each.columns for each in items] if is_network else None
    names = name_clusters(found, slow.spectra, nodes)

    clustered = []
    for division, own, present in zip(found, names, items):
        regions = None if is_network else Regions(division.rule, division.support)
        local = division.labels if regions is None else regions.locate(present.points)
        labels = own[local].astype(np.min_scalar_type(own.max()))
        clustered.append(ClusteredView(own, division.shares, present.columns, labels, regions))
    # While the first step is only repeated, mass may reach a cluster, but nothing changes.
    first_change = min({*range(1, len(counts)), len(found)} - {*slow.spectra.repeats})
    every = find_events(_places(views, found, nodes), names, evolution.times)
    events = tuple(event for event in every if event.view >= first_change)

    warnings = []
    if selection.is_too_noisy and not is_network:
        warnings.append(
            "The steps have too few pairs to tell clusters from noise, so the clusters are "
            "uncertain. Use more samples in each step."
        )
    elif not is_clear:
        warnings.append(
            f"No step has a clear gap in its spectrum, so the number of clusters, {most}, is "
            "uncertain. Pass the number that you want."
        )
    if counts.max() < most:
        warnings.append(
            f"{most} clusters were asked for, but no step supports more than {counts.max()}: the "
            "other values are no larger than noise."
        )
    is_signal = isinstance(views, ObservedViews) and views.has_trajectories
    if events and is_signal and selection.is_short(counts):
        warnings.append(
            "Each step is only a few timescales long. The signal may miss a cluster in it by "
            "chance, so the events are uncertain. Use longer windows."
        )
    return TrackedClustering(
        views=tuple(clustered),
        n_items=views.n_items,
        events=events,
        times=evolution.times,
        values=slow.spectra.values[:, :most],
        nodes=views.nodes,
        points=items[0].points if isinstance(views, KnownViews) else None,
        notes=(*evolution.notes, *method.choices),
        warnings=tuple(warnings),
    )


def _places(views: Views, found: list[ViewPartition], nodes: list[Array] | None) -> Places:
    if nodes is not None:
        return Places(found, nodes, views.n_items)
    points = np.concatenate([division.support[0] for division in found])
    chosen = np.random.default_rng(0).choice(len(points), _PLACING_POINTS)
    boxes = adaptive.partition(found[0].rule.embedding.domain, points[chosen], _PLACES)
    return Places(found, [boxes.locate(division.support[0]) for division in found], len(boxes))
