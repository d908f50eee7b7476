"""Clusters that keep their identity from view to view."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..errors import InputError, whole_number
from ..signals.summary import Section, section_html, sections_text
from ..spaces.domains import Array
from ..spaces.points import flatten
from ..spectral.clustering import Regions
from ..tables import Table, counted
from .tracking import Event

_MOST_ROWS, _MOST_EVENTS, _MOST_CLUSTERS = 40, 20, 12  # that the summary lists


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
class TrackedClustering:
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

    views: tuple[ClusteredView, ...]
    n_items: int
    events: tuple[Event, ...]
    times: Array
    values: Array
    nodes: tuple[Hashable, ...] | None
    points: Array | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def n_views(self) -> int:
        """The number of views."""
        return len(self.views)

    @property
    def n_clusters(self) -> int:
        """The number of different labels in all views together."""
        return 1 + max(int(view.names.max()) for view in self.views)

    @property
    def is_timed(self) -> bool:
        """Whether the times say more than the numbers of the views.

        :meta private:
        """
        return not np.array_equal(self.times.astype(str), np.arange(self.n_views).astype(str))

    @property
    def counts(self) -> Array:
        """The number of clusters in each view."""
        return np.array([len(view.names) for view in self.views])

    @property
    def populations(self) -> Array:
        """The share of each label (column) in each view (row): of its mass, or of its nodes."""
        table = np.zeros((self.n_views, self.n_clusters))
        for row, view in zip(table, self.views):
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
        for row, view in zip(table, self.views):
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
        own = self.clusters_of(view)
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
        regions = self.clusters_of(view).regions
        if regions is None:
            raise InputError("The clusters of graphs have no boundaries. Use labels.")
        return regions.intervals[0].copy()

    def clusters_of(self, view: int) -> ClusteredView:
        """Return one view, or refuse its number.

        :meta private:

        Parameters
        ----------
        view : int
            The view, from 0. A negative number counts from the end.

        Returns
        -------
        ClusteredView
            Its clusters.
        """
        if whole_number(view, "view", -self.n_views) >= self.n_views:
            raise InputError(f"There is no view {view}. The views are 0 to {self.n_views - 1}.")
        return self.views[view]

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

    def finding(self) -> tuple[str, ...]:
        """Return the main result in sentences.

        :meta private:

        Returns
        -------
        tuple of str
            The numbers of views, clusters and events.
        """
        low, high = self.counts.min(), self.counts.max()
        clusters = counted(high, "cluster") if low == high else f"{low} to {high} clusters"
        kinds = [event.kind for event in self.events]
        events = ", ".join(counted(kinds.count(kind), kind) for kind in dict.fromkeys(kinds))
        changes = f"Events: {events}." if events else "There are no events."
        return (f"Each of the {self.n_views:,} views has {clusters}. {changes}",)

    def sections(self, whole: bool = False) -> list[Section]:
        """Return the parts of the summary in order: the finding first, and the method last.

        :meta private:

        Parameters
        ----------
        whole : bool
            Whether to list all views and events, however many they are.

        Returns
        -------
        list
            Tables, and titles with their sentences.
        """
        events = tuple(map(str, self.events if whole else self.events[:_MOST_EVENTS]))
        if rest := len(self.events) - len(events):
            events += (f"{rest:,} more follow.",)
        found: list[Section] = [
            ("Finding", self.finding()),
            ("Warnings", self.warnings),
            self._table(1 if whole else -(-self.n_views // _MOST_ROWS)),
            ("Events", events),
            ("Input and choices", self.notes),
        ]
        return [part for part in found if isinstance(part, Table) or part[1]]

    def _table(self, stride: int) -> Table:
        is_timed, populations = self.is_timed, self.populations
        shown = np.sort(np.argsort(-populations.sum(axis=0), kind="stable")[:_MOST_CLUSTERS])
        rows = [
            [t, *[str(self.times[t])] * is_timed, len(self.views[t].names)]
            + [f"{share:.0%}" if share else "" for share in populations[t, shown]]
            for t in range(0, self.n_views, stride)
        ]
        title = "The share of each cluster"
        if len(shown) < self.n_clusters:
            title = f"The shares of the {len(shown)} largest of {self.n_clusters} clusters"
        title += f", in one of every {stride} views" if stride > 1 else ""
        return Table(title, ["view", *["time"] * is_timed, "clusters", *map(str, shown)], rows)

    def to_dict(self) -> dict[str, object]:
        """Return the main results as plain Python values, without those for each item.

        Returns
        -------
        dict
            The document that ``transferops graph --window SPAN --json`` prints.
        """
        times = (self.times.astype(str) if self.times.dtype.kind == "M" else self.times).tolist()
        return {
            "n_views": self.n_views,
            "n_items": self.n_items,
            "times": times,
            "n_clusters": self.n_clusters,
            "counts": self.counts.tolist(),
            "populations": self.populations.tolist(),
            "values": self.values.tolist(),
            "events": [
                {**vars(e), "time": times[e.view], "before": [*e.before], "after": [*e.after]}
                for e in self.events
            ],
            "finding": list(self.finding()),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        return sections_text(self.sections())

    def _repr_html_(self) -> str:
        return "".join(map(section_html, self.sections()))
