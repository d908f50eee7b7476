"""The identity of clusters from view to view, and the events at which it begins and ends."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..spaces.domains import Array
from ..spaces.l2 import reciprocal
from ..tables import enumerated
from .partitioning import ViewPartition
from .views import StepSpectra

_MAJORITY = 0.6  # a cluster comes from, or goes to, the one that has more than this share of it
_VACANT = 0.25  # a place is empty if it holds less than this share of a cluster's mass
_FILLING_VIEWS = 3  # that a place may take to fill before a birth, or to empty after an end
_LEAST_CORRELATION = 0.3  # of two clusters that are the same, relative to the step's singular value
_TIE = 1e-6  # of two matches that differ by less, that of the first clusters wins
# Nodes remember their clusters for so many views, each of which counts this much less than the
# next. So a group that forms again gets its earlier label.
_REMEMBERED_VIEWS, _FORGETTING = 12, 0.9


@dataclass(frozen=True)
class Event:
    """A change in the clusters of an evolution.

    Parameters
    ----------
    kind : {"split", "merger", "birth", "end"}
        A new cluster has split from the one that gave it most of its mass. If there is none, or if
        its place was empty before, it is born. A merger and an end are the same in reverse.
    view : int
        The first view that shows the change. The step that starts there is the first new one.
    time : number, date or str
        The time of that view.
    before, after : tuple of int
        The labels of the clusters that take part, in the view before and in this one.
    """

    kind: str
    view: int
    time: Any
    before: tuple[int, ...]
    after: tuple[int, ...]

    def __str__(self) -> str:
        before, after = enumerated(self.before), enumerated(self.after)
        what = {
            "split": f"cluster {before} splits into {after}",
            "merger": f"the clusters {before} merge into {after}",
            "birth": f"cluster {after} is born",
            "end": f"cluster {before} ends",
        }
        time = "" if str(self.time) == str(self.view) else f" ({self.time})"
        return f"In view {self.view}{time}, {what[self.kind]}."


def event_at(
    view: int, times: Array, kind: str, before: tuple[int, ...], after: tuple[int, ...]
) -> Event:
    """Return an event, with the time of its view among the times of all views."""
    time = times[view] if times.dtype.kind == "M" else times[view].item()
    return Event(kind, view, time, before, after)


def name_clusters(
    divisions: Sequence[ViewPartition], spectra: StepSpectra, nodes: Sequence[Array] | None
) -> list[Array]:
    """Return for each view the lasting label of each of its clusters.

    For graphs, `nodes` holds the numbers of the nodes of each view.
    """
    names, total, repeats = list[Array](), 0, {*spectra.repeats, len(divisions) - 1}
    for view, division in enumerate(divisions):
        own = np.full(len(division.rule), -1)
        if view:
            votes = np.zeros((total, len(own)))
            if nodes is None or view in repeats:
                votes[names[-1]] = division.inflows
            else:
                _add_memories(votes, divisions, names, nodes)
            weakest = spectra.values[view - 1, max(len(names[-1]) - 2, 0)]
            # Where the same step is repeated, and in the last view, the clusters go on.
            least = -1 - _TIE if view in repeats else max(_LEAST_CORRELATION * weakest, _TIE)
            own = _matches(votes, least)
            _inherit(own, names[-1], division.inflows)
        new = np.flatnonzero(own < 0)
        own[new] = total + np.arange(len(new))
        names.append(own)
        total += len(new)
    return names


def _add_memories(
    votes: Array, divisions: Sequence[ViewPartition], names: Sequence[Array], nodes: Sequence[Array]
) -> None:
    """Count how often the members of each cluster of the next view have had each label."""
    view = len(names)
    for earlier in range(max(view - _REMEMBERED_VIEWS, 0), view):
        _, then, now = np.intersect1d(nodes[earlier], nodes[view], True, return_indices=True)
        cells = names[earlier][divisions[earlier].labels[then]], divisions[view].labels[now]
        np.add.at(votes, cells, _FORGETTING ** (view - earlier))


def _matches(table: Array, least: float) -> Array:
    """Match columns with rows by the correlation of their indicators, or give them -1."""
    from scipy.optimize import linear_sum_assignment

    table = table / (table.sum() or 1)
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    spreads = np.sqrt(np.abs(np.outer(rows * (1 - rows), columns * (1 - columns))))
    correlations = (table - np.outer(rows, columns)) * reciprocal(spreads)
    gains = (correlations - min(least, 0)) * (correlations > least) * (rows > 0)[:, None]
    gains *= 1 - _TIE * np.add(*np.indices(table.shape))
    old, new = linear_sum_assignment(gains, maximize=True)
    found = np.full(table.shape[1], -1)
    found[new] = np.where(gains[old, new] > 0, old, -1)
    return found


def _inherit(own: Array, before: Array, flows: Array) -> None:
    """Give a free cluster its largest source's free label, if one is most of the other."""
    is_close = np.maximum(_shares(flows), _shares(flows.T).T) >= _MAJORITY
    is_close |= min(flows.shape) == 1
    is_close &= (flows > 0) & (flows >= flows.max(axis=0) - _TIE)
    largest_first = np.argsort(-np.round(flows / _TIE), None, "stable")
    for i, j in zip(*np.unravel_index(largest_first, flows.shape)):
        if is_close[i, j] and own[j] < 0 and before[i] not in own:
            own[j] = before[i]


def _shares(flows: Array) -> Array:
    return flows * reciprocal(flows.sum(axis=0))


@dataclass(frozen=True, eq=False)
class Places:
    """Where the mass of each view lies: `boxes` holds the box of each point of its support."""

    divisions: Sequence[ViewPartition]
    boxes: Sequence[Array]
    count: int

    def filled(self, view: int, cluster: int, other: int) -> float:
        """Return the share of a cluster's mass that another view has in the same place."""
        division, there = self.divisions[view], self.divisions[other].support[1]
        weights = division.support[1] * (division.labels == cluster)
        own = np.bincount(self.boxes[view], weights, self.count)
        return float(
            np.minimum(own, np.bincount(self.boxes[other], there, self.count)).sum() / own.sum()
        )


def find_events(places: Places, names: Sequence[Array], times: Array) -> Iterator[Event]:
    """Yield the events in the order of time."""
    for view in range(1, len(names)):
        flows = places.divisions[view].inflows
        earlier = range(max(view - _FILLING_VIEWS, 0), view)
        later = range(view, min(view + _FILLING_VIEWS, len(names)))
        ending = _changes(places, names, view - 1, view, flows.T, later)
        for heir, group in ending:
            yield event_at(view, times, "merger" if heir else "end", group, heir)
        for parent, group in _changes(places, names, view, view - 1, flows, earlier):
            yield event_at(view, times, "split" if parent else "birth", parent, group)


def _changes(
    places: Places,
    names: Sequence[Array],
    view: int,
    other: int,
    flows: Array,
    witnesses: Sequence[int],
) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Group the clusters of `view` that `other` lacks by their relative there, if they have one.

    The columns of `flows` belong to `view`. The `witnesses` are the views in which an empty place
    shows that a cluster has no relative.
    """
    own, others, shares = names[view].tolist(), names[other].tolist(), _shares(flows)

    def is_vacant(cluster: int, relative: int) -> bool:
        # If the relative has moved too, an empty place means only that everything has.
        return relative in own and any(
            places.filled(view, cluster, each) < _VACANT
            and places.filled(view, own.index(relative), each) > 2 * _VACANT
            for each in witnesses
        )

    families: dict[int, list[int]] = {}
    for cluster in np.argsort(own):
        if own[cluster] in others:
            continue
        relative = others[shares[:, cluster].argmax()]
        if shares[:, cluster].max() > _MAJORITY and not is_vacant(cluster, relative):
            families.setdefault(relative, [relative] * (relative in own)).append(own[cluster])
        else:
            yield (), (own[cluster],)
    for relative, family in families.items():
        if len(family) > 1:
            yield (relative,), tuple(sorted(family))
        else:
            yield (), tuple(family)
