"""One long signal, or one list of timed edges, cut into the steps of an evolution."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..data.dataset import Dataset
from ..errors import InputError, warn, whole_number
from ..networks.edges import EdgeList
from ..networks.graph import Graph
from ..recordings.pairs import Recording, floats
from ..recordings.signal import time_axis_of
from ..recordings.time import windows
from ..recordings.time.axis import TimeAxis, Times
from ..recordings.time.units import StepLike
from ..recordings.time.windows import Cut
from ..spaces.domains import Array
from ..spaces.points import is_missing, wrap
from ..tables import counted
from .observed import ObservedViews, Samples, datasets_of
from .views import Items


def cut_signal(
    data: Dataset, window: StepLike | None, phase: str | int | ArrayLike | None, local: Times | None
) -> tuple[ObservedViews, Cut]:
    """Give each step the pairs that start in its window or phase. Steps without any are dropped.

    `local` holds the local time of each row that was given, if the signal has a time zone.
    """
    states = np.concatenate([floats(each.states) for each in data.recordings])
    rows, count = np.arange(len(states)), len(states)
    if data.signal is not None and data.signal.rows is not None:
        rows, count = data.signal.rows, sum(data.signal.given_lengths)
    axis = time_axis_of(data.signal) if local is None else TimeAxis(local[rows])
    cut = _cut_of(data, axis, rows, count, window, phase)
    is_start, first = np.zeros(len(states), bool), 0
    for recording in data.recordings:
        for start, stop in zip(*recording.runs(data.lag, gaps=True)):
            is_start[first + start : first + stop] = True
        first += len(recording.states)
    members = [own[~is_missing(states[own])] for own in cut.rows_of_steps()]
    kept = [step for step, own in enumerate(members) if is_start[own].any()]
    if not kept:
        raise InputError("No pair starts at a sample with a time or a phase. Check those.")
    notes = list(cut.notes)
    if dropped := sorted(set(range(len(members))) - set(kept)):
        notes.append(
            f"Left out {counted(len(dropped), 'step')} without a pair, the first at "
            f"{cut.times[dropped[0]]}."
        )
    if unplaced := int(np.sum(is_start & (cut.steps < 0))):
        notes.append(f"Left out {counted(unplaced, 'pair')} without a time or a phase.")
    members = [members[step] for step in kept]
    recordings = [_recording(states, own[is_start[own]], data.lag) for own in members]
    items = [Items(wrap(data.domain, states[own]), rows[own]) for own in members]
    views = ObservedViews(datasets_of(recordings, data.lag, data.domain), Samples(count, items))
    return views, replace(cut, times=cut.times[kept], notes=tuple(notes))


def _cut_of(
    data: Dataset,
    axis: TimeAxis | None,
    rows: Array,
    count: int,
    window: StepLike | None,
    phase: str | int | ArrayLike | None,
) -> Cut:
    """`rows` holds the place of each sample among the `count` rows that the caller gave."""
    if (window is None) == (phase is None):
        raise InputError("Give either window or phase, as in window=1000 or phase='month'.")
    if isinstance(window, numbers.Number) or isinstance(phase, numbers.Number):
        places, notes = _places(data, len(rows))
        if phase is not None:
            cut = windows.by_phase(phase, places, None)
        else:
            cut = windows.by_count(places, whole_number(window, "A window without a unit", 2))
        return replace(cut, notes=(*cut.notes, *notes))
    if phase is not None:
        cut = windows.by_phase(phase, np.arange(count), axis)
        return cut if isinstance(phase, str) else replace(cut, steps=cut.steps[rows])
    if axis is None:
        raise InputError(
            f"The window {window!r} needs times. Pass a series with a time index, or a number of "
            "samples."
        )
    assert window is not None
    return windows.by_window(axis, window)


def _places(data: Dataset, length: int) -> tuple[Array, list[str]]:
    """Return the number of each sample within its trajectory, and what that leaves to be said."""
    groups = [first for _, first in data.signal.groups] if data.signal else []
    firsts = np.array(groups) if groups else np.cumsum([0, *data.lengths[:-1]])
    notes = ["The samples are counted from the start of each trajectory."] * (len(firsts) > 1)
    if data.signal and set(data.signal.breaks) - set(groups):
        notes.append("The samples are counted across the gaps in time, as if there were none.")
    return np.arange(length) - np.repeat(firsts, np.diff([*firsts, length])), notes


def _recording(states: Array, starts: Array, lag: int) -> Recording:
    """Return the stretches of a signal that hold just the pairs with these starts."""
    runs = np.split(starts, np.flatnonzero(np.diff(starts) > 1) + 1)
    pieces = [states[run[0] : run[-1] + 1 + lag] for run in runs]
    breaks = np.cumsum([len(piece) for piece in pieces[:-1]], dtype=np.intp)
    return Recording(pieces[0] if len(pieces) == 1 else np.concatenate(pieces), breaks=breaks)


@dataclass(frozen=True, eq=False)
class TimedEdges:
    """Edges with their times."""

    edges: EdgeList
    axis: TimeAxis

    def graphs(self, window: StepLike, whole: Graph) -> tuple[list[Graph], Cut]:
        """Return the graph of each window, with the nodes and the direction of the `whole`."""
        cut, edges = windows.by_window(self.axis, window), self.edges
        notes = list(cut.notes)
        if untimed := int(np.sum(cut.steps < 0)):
            notes.append(f"Left out {counted(untimed, 'edge')} without a time.")
            warn(notes[-1])
        joins = (edges.weights > 0) & (edges.ends[:, 0] != edges.ends[:, 1])
        found = {step: rows for step, rows in enumerate(cut.rows_of_steps()) if joins[rows].any()}
        if not found:
            raise InputError("No edge with a time joins two nodes, so there are no steps.")
        if dropped := len(cut.times) - len(found):
            notes.append(f"Left out {counted(dropped, 'window')} in which no edge joins two nodes.")
        parts = (EdgeList(edges.ends[r], edges.weights[r], whole.nodes) for r in found.values())
        graphs = [Graph(part.links(), whole.directed) for part in parts]
        return graphs, replace(cut, times=cut.times[list(found)], notes=tuple(notes))
