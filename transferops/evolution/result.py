"""Clusters that keep their identity from view to view."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import InitVar, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..errors import InputError, whole_number
from ..presentation import (
    Block,
    Column,
    Cover,
    Labels,
    Overview,
    Plot,
    Presentation,
    Result,
    Sentences,
    plain,
)
from ..runtime.caching import cached_property
from ..spaces.domains import Array
from ..spaces.points import flatten
from ..spectral.regions import Regions
from ..tables import Table, counted
from .tracking import Event

_MOST_ROWS, _MOST_EVENTS, _MOST_CLUSTERS = 40, 20, 12  # that the summary lists
_FIGURE_SIZE = 10.4, 4.6  # in inches; higher than a signal, since each node is a row


@dataclass(frozen=True, eq=False)
class ClusteredView:
    """The clusters of one view.

    Attributes
    ----------
    names, shares : ndarray
        The lasting label and the mass of each cluster.
    columns, labels : ndarray
        The items that are present, and their lasting labels.
    regions : Regions or None
        Where the clusters lie. The views of graphs have only their nodes.
    """

    names: Array
    shares: Array
    columns: Array
    labels: Array
    regions: Regions | None


@dataclass(frozen=True, eq=False, repr=False)
class TrackedClustering(Result):
    """The clusters of every view of an evolution, and the events at which they change.

    Get one from `SpatioTemporal.cluster`. A cluster has the same label in all its views. Those of
    view t are the sets that the step from view t keeps apart, and the last view has their images.

    Attributes
    ----------
    events : tuple of Event
        The splits, mergers, births and ends, in the order of time.
    times : ndarray
        The time of each view.
    values : ndarray, shape (steps, n)
        The singular values of each single step after the constant's, which decided its clusters.
    n_items : int
        The number of items, which are the columns of `labels`.
    nodes : tuple or None
        For graphs, the names of the items.
    points : ndarray or None
        For known kernels, the items: fine points of the domain, or one in each block.
    notes, warnings : tuple of str
        What was read and chosen, and what to be careful about.

    Examples
    --------
    >>> steps = [to.Graphon.blocks([[1, b], [b, 1]]) for b in (1, 1, 0.1, 0.1)]
    >>> clustering = to.SpatioTemporal(to.Evolution(steps)).cluster()
    >>> clustering.labels.T
    array([[0, 0, 0, 0, 0],
           [0, 0, 1, 1, 1]], dtype=int32)
    >>> print(*clustering.events)
    In view 2, cluster 0 splits into 0 and 1.
    """

    views: InitVar[tuple[ClusteredView, ...]]
    n_items: int
    events: tuple[Event, ...]
    times: Array
    values: Array
    nodes: tuple[Hashable, ...] | None
    points: Array | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _views: tuple[ClusteredView, ...] = field(init=False)

    def __post_init__(self, views: tuple[ClusteredView, ...]) -> None:
        object.__setattr__(self, "_views", views)

    @property
    def n_views(self) -> int:
        """The number of views."""
        return len(self._views)

    @property
    def n_clusters(self) -> int:
        """The number of different labels in all views together."""
        return 1 + max(int(view.names.max()) for view in self._views)

    @property
    def counts(self) -> Array:
        """The number of clusters in each view."""
        return np.array([len(view.names) for view in self._views])

    @property
    def populations(self) -> Array:
        """The share of each label (column) in each view (row): of its mass, or of its nodes."""
        table = np.zeros((self.n_views, self.n_clusters))
        for row, view in zip(table, self._views):
            row[view.names] = view.shares
        return table

    @cached_property
    def labels(self) -> Array:
        """The label of each item (column) in each view (row), and -1 where the item is absent.

        The items are the walkers, the pairs, the rows of a signal, the `nodes` or the `points`.
        """
        what, remedy = "views times items", "Use predict(x, view)."
        limits.check(self.n_views * self.n_items, limits.MEMBERSHIPS, what, remedy)
        table = np.full((self.n_views, self.n_items), -1, np.int32)
        for row, view in zip(table, self._views):
            row[view.columns] = view.labels
        table.flags.writeable = False
        return table

    def predict(self, x: ArrayLike, view: int) -> Array:
        """Return the labels of points, or of nodes, in one view.

        Parameters
        ----------
        x : array_like
            Points of the domain, in an array of any shape. For graphs, one name or a list of names.
        view : int
            The view, from 0. A negative number counts from the end.

        Returns
        -------
        ndarray of int
            The label of each point, and -1 for a missing value or a node that is absent.
        """
        own = view_of(self, view)
        if own.regions is None:
            row = np.full(self.n_items, -1)
            row[own.columns] = own.labels
            return row[self._columns(x)]
        points, shape = flatten(own.regions.domain, x)
        return np.append(own.names, -1)[own.regions.locate(points)].reshape(shape)[()]

    def boundaries(self, view: int) -> Array:
        """Return the sorted points of a line at which the cluster changes in one view.

        Parameters
        ----------
        view : int
            The view, from 0. A negative number counts from the end.

        Returns
        -------
        ndarray
            The boundaries.
        """
        regions = view_of(self, view).regions
        if regions is None:
            raise InputError("The clusters of graphs have no boundaries. Use labels.")
        return regions.intervals[0].copy()

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {name: i for i, name in enumerate(self.nodes or ())}

    def _columns(self, x: Any) -> int | list[int]:
        is_one = isinstance(x, str) or not isinstance(x, Iterable)
        is_one = is_one or (isinstance(x, tuple) and x in self._places)
        try:
            return self._places[x] if is_one else [self._places[name] for name in x]
        except (KeyError, TypeError) as error:
            raise InputError(f"The graphs have no node {error}. Give names from nodes.") from None

    def _presentation(self) -> Presentation:
        return _EvolutionPresentation(self)


def clustered_views_of(clustering: TrackedClustering) -> tuple[ClusteredView, ...]:
    """Return the clusters of each view."""
    return clustering._views


def view_of(clustering: TrackedClustering, view: int) -> ClusteredView:
    """Return the clusters of one view, or refuse its number. A negative one counts from the end."""
    count = clustering.n_views
    if whole_number(view, "view", -count) >= count:
        raise InputError(f"There is no view {view}. The views are 0 to {count - 1}.")
    return clustered_views_of(clustering)[view]


def is_timed(clustering: TrackedClustering) -> bool:
    """Say whether the times say more than the numbers of the views."""
    numbers = np.arange(clustering.n_views)
    return not np.array_equal(clustering.times.astype(str), numbers.astype(str))


class _EvolutionPresentation(Presentation):
    """The summary, JSON, labels and report of a `TrackedClustering`."""

    def __init__(self, result: TrackedClustering) -> None:
        self.result, self.notes, self.warnings = result, result.notes, result.warnings

    def finding(self) -> tuple[str, ...]:
        result = self.result
        low, high = result.counts.min(), result.counts.max()
        clusters = counted(high, "cluster") if low == high else f"{low} to {high} clusters"
        kinds = [event.kind for event in result.events]
        events = ", ".join(counted(kinds.count(kind), kind) for kind in dict.fromkeys(kinds))
        changes = f"Events: {events}." if events else "There are no events."
        return (f"Each of the {result.n_views:,} views has {clusters}. {changes}",)

    def sections(self, for_page: bool) -> dict[str, Iterable[Block]]:
        result = self.result
        events = tuple(map(str, result.events if for_page else result.events[:_MOST_EVENTS]))
        if rest := len(result.events) - len(events):
            events += (f"{rest:,} more follow.",)
        stride = 1 if for_page else -(-result.n_views // _MOST_ROWS)
        return {
            "Clusters": [self._figure(), self._table(stride)],
            "What changes": [Sentences("Events", events, wide=True)],
            "What was read and chosen": [Sentences("Input and choices", self.notes, wide=True)],
        }

    def _figure(self) -> Plot:
        caption = "The clusters through time. A mark above the border of two views shows an event."
        if (regions := view_of(self.result, 0).regions) is None:
            caption += " Each row is a node, which is white where it has no edges."
        elif regions.domain.dimension == 1:
            caption += " The colours are pale where the density is low."
        return Plot("evolution", caption, _FIGURE_SIZE)

    def _table(self, stride: int) -> Table:
        result = self.result
        timed, populations = is_timed(result), result.populations
        shown = np.sort(np.argsort(-populations.sum(axis=0), kind="stable")[:_MOST_CLUSTERS])
        rows = [
            [t, *[str(result.times[t])] * timed, len(clustered_views_of(result)[t].names)]
            + [f"{share:.0%}" if share else "" for share in populations[t, shown]]
            for t in range(0, result.n_views, stride)
        ]
        title = "The share of each cluster"
        if len(shown) < result.n_clusters:
            title = f"The shares of the {len(shown)} largest of {result.n_clusters} clusters"
        title += f", in one of every {stride} views" if stride > 1 else ""
        headings = ["view", *["time"] * timed, "clusters", *map(str, shown)]
        return Table(title, headings, rows, wide=True)

    def document(self) -> dict[str, Any]:
        result = self.result
        times = (
            result.times.astype(str) if result.times.dtype.kind == "M" else result.times
        ).tolist()
        return {
            "n_views": result.n_views,
            "n_items": result.n_items,
            "times": times,
            "n_clusters": result.n_clusters,
            "counts": result.counts.tolist(),
            "populations": result.populations.tolist(),
            "values": result.values.tolist(),
            "events": [
                {**vars(e), "time": times[e.view], "before": [*e.before], "after": [*e.after]}
                for e in result.events
            ],
            "finding": plain(self.finding()),
            "notes": plain(result.notes),
            "warnings": plain(result.warnings),
        }

    def labels(self) -> Labels:
        result = self.result
        names = list(map(str, result.nodes or range(result.n_items)))
        times = list(map(str, result.times))

        def chunks() -> Iterator[list[Column]]:
            for t, view in enumerate(clustered_views_of(result)):
                present = [names[i] for i in view.columns]
                yield [np.full(len(present), t), [times[t]] * len(present), present, view.labels]

        headings = ["view", "time", "node" if result.nodes else "item", "label"]
        return Labels(headings, chunks(), names + times)

    def cover(self) -> Cover:
        result = self.result
        facts = {
            "Views": f"{result.n_views:,}",
            "Nodes" if result.nodes else "Items": f"{result.n_items:,}",
            "Clusters in all": result.n_clusters,
            "Events": len(result.events),
        }
        labels = "the cluster of everything that is present, view by view."
        return Cover("Clusters through time", facts, labels)

    def overview(self) -> Overview:
        return Overview([[Plot("evolution")]], (10.4, 5.2))
