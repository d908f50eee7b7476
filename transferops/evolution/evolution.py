"""A process that changes in time, and the ways to make one."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import singledispatch
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..data.process import ObservedProcess
from ..data.trajectories import Trajectories, dataset_of
from ..errors import InputError
from ..networks.edges import edge_list
from ..networks.graph import Graph
from ..networks.process import GraphProcess
from ..operators.process import BoundProcess, Process, ProcessLike, as_process, is_process
from ..operators.transfer import Koopman
from ..portable import Portable
from ..recordings.codes import as_codes, domain_of_codes, share_categories
from ..recordings.inputs import SignalLike, as_states
from ..recordings.pairs import Recording, floats
from ..recordings.signal import Signal
from ..recordings.time.axis import TimeAxis, local_times
from ..recordings.time.units import StepLike
from ..runtime.caching import cached_property
from ..spaces.domains import Array, Domain, as_domain
from ..spaces.functions import Function, FunctionLike
from ..spaces.l2 import L2
from ..spaces.points import is_missing
from ..tables import counted
from .cutting import TimedEdges, cut_signal
from .graphs import GraphViews
from .known import KnownViews
from .observed import ObservedViews, datasets_of
from .views import Views


class Evolution(Portable):
    r"""A random walk whose steps change in time. M - 1 steps join M *views*.

    View 0 has the reference density :math:`\mu_0`, and step t leads to
    :math:`\mu_{t+1} = \mathcal{P}_t \mu_t`. Pass it to `SpatioTemporal` for its spectrum and its
    clusters.

    Parameters
    ----------
    processes : iterable of Graphon, TransitionKernel or Process, of Trajectories, or of Graph
        The steps in the order of time. Graphs are joined by the names of their nodes, which may
        come and go. A matrix, a frame of edges or a networkx graph is a `Graph`.
    reference : callable, optional
        The density of view 0, up to a factor. The default is uniform, for graphs on the nodes that
        have an edge in the first one. For data it is always the density of the sample.
    times : sequence, optional
        A number, date or name for each view, or for each step. The default is 0, 1, 2, ...
    teleportation : float, optional
        For graphs, the weight with which the walk jumps to a random node, relative to the mean
        degree. The default is 0 if every graph connects all nodes, and otherwise 0.1.

    Examples
    --------
    >>> evolution = to.Evolution([to.Graphon.blocks([[3, b], [b, 1]]) for b in (1, 2)])
    >>> evolution, evolution.densities[1]([0.2, 0.8]).round(9)
    (<Evolution of 2 known steps on Interval(0, 1)>, array([1.25, 0.75]))
    >>> first, second = evolution.steps
    >>> (first @ second)(lambda x: x < 0.5)(0.2).round(9)
    np.float64(0.616666667)
    """

    def __init__(
        self,
        processes: Iterable[ProcessLike],
        reference: FunctionLike | L2 | None = None,
        *,
        times: ArrayLike | None = None,
        teleportation: float | None = None,
    ) -> None:
        density = reference.density if isinstance(reference, L2) else reference
        self._initialize(_new_views(_as_steps(processes), density, teleportation), times)

    def _initialize(self, views: Views, times: ArrayLike | None, notes: Iterable[str] = ()) -> None:
        self._views, self._notes = views, (*notes, *views.notes)
        self._times = _times_of_views(times, len(views.processes) + 1)

    @classmethod
    def _of(cls, views: Views, times: ArrayLike | None, notes: Iterable[str] = ()) -> Evolution:
        evolution = cls.__new__(cls)
        evolution._initialize(views, times, notes)
        return evolution

    @classmethod
    def from_snapshots(
        cls,
        snapshots: ArrayLike | Iterable[ArrayLike],
        domain: Domain | None = None,
        times: ArrayLike | None = None,
    ) -> Evolution:
        """Return the evolution of an ensemble of walkers, which were all seen at the same times.

        Parameters
        ----------
        snapshots : array_like, shape (views, walkers) or (views, walkers, d)
            Where each walker is in each view. NaN marks a walker that was not seen.
        domain : Domain, optional
            The default is [min, max] along each axis. On a `Circle`, angles are wrapped.
        times : sequence, optional
            A number, date or name for each view.

        Returns
        -------
        Evolution
            Its items are the walkers.

        Examples
        --------
        >>> paths = to.examples.triple_peak().kernel.walk(3, walkers=500, rng=0)
        >>> to.Evolution.from_snapshots(paths.T, to.Interval(0, 1))
        <Evolution of 3 observed steps on Interval(0, 1)>
        """
        domain = None if domain is None else as_domain(domain)
        views, domain = _as_snapshots(snapshots, domain)
        recordings = [Recording(x, y) for x, y in pairwise(views)]
        return cls._of(ObservedViews(datasets_of(recordings, 1, domain)), times)

    @classmethod
    def from_signal(
        cls,
        x: SignalLike,
        window: StepLike | None = None,
        phase: str | int | ArrayLike | None = None,
        lag: int = 1,
        domain: Domain | None = None,
    ) -> Evolution:
        """Cut one long signal into steps. Each holds the pairs that start in one window or phase.

        Parameters
        ----------
        x : array_like or Signal
            Anything that `Trajectories` takes.
        window : int or str, optional
            A number of samples, counted within each trajectory, or for a signal with times a span
            such as ``"30 days"``, ``"1 year"`` or a timedelta. A pandas index keeps its local time.
        phase : {"month", "season", "weekday", "hour"}, int or array_like, optional
            A part of the date, a period in samples, or the phase of each sample. The last phase is
            not joined to the first. Give either `window` or `phase`.
        lag : int
            The number of samples that one pair spans.
        domain : Domain, optional
            The default is [min, max] along each axis.

        Returns
        -------
        Evolution
            Its items are the rows of the signal. Each is present in the view of its own step.

        Examples
        --------
        >>> signal = to.examples.triple_peak().kernel.walk(3000, rng=0)
        >>> to.Evolution.from_signal(signal, window=1000).times
        array([   0, 1000, 2000, 2000])
        """
        local = local_times(getattr(x, "index", None))
        views, cut = cut_signal(dataset_of(Trajectories(x, lag, domain)), window, phase, local)
        return cls._of(views, cut.times, cut.notes)

    @classmethod
    def from_edges(
        cls,
        edges: ArrayLike | Iterable[Sequence[Hashable]],
        times: ArrayLike,
        window: StepLike,
        weights: ArrayLike | None = None,
        directed: bool | None = None,
    ) -> Evolution:
        """Cut timed edges, such as contacts, into one graph for each window of time.

        Parameters
        ----------
        edges : array_like or iterable
            Rows of (source, target) or (source, target, weight), as for `Graph.from_edges`.
        times : array_like
            The time of each edge: numbers, dates or durations, in any order.
        window : float or str
            A number in the unit of the times, or a span such as ``"1h"`` or ``"1 month"``. Windows
            begin at multiples of their length, and empty ones are left out.
        weights : array_like, optional
            One weight for each edge. The default is 1.
        directed : bool, optional
            By default this is guessed from all the edges, as in `Graph.from_edges`.

        Returns
        -------
        Evolution
            Its items are the nodes.

        Examples
        --------
        >>> contacts = [("a", "b"), ("b", "c"), ("a", "b")]
        >>> to.Evolution.from_edges(contacts, times=[3, 8, 14], window=10)
        <Evolution of 2 graphs on 3 nodes>
        """
        listed = edge_list(edges, weights, None)
        local = local_times(times)
        axis = TimeAxis.of(times if local is None else local)
        if axis.times.shape != listed.weights.shape:
            raise InputError(
                f"There are {counted(len(listed.weights), 'edge')}, but the times have shape "
                f"{axis.times.shape}. Give one time for each edge."
            )
        if (
            weights is None
            and np.ptp(listed.weights)
            and np.array_equal(listed.weights, axis.times)
        ):
            raise InputError(
                "The third column of the edges would be their weights, but it holds the times. "
                "Pass only the two ends."
            )
        whole = Graph(listed.links(), directed)
        return of_timed_edges(TimedEdges(listed, axis), whole, window)

    @property
    def processes(self) -> tuple[Process, ...]:
        """The steps as processes, which every transfer operator takes."""
        return tuple(self._views.processes)

    @cached_property
    def steps(self) -> tuple[Koopman, ...]:
        """The Koopman operator of each step. ``steps[t] @ steps[t + 1]`` spans two steps."""
        return tuple(map(Koopman, self.processes))

    @property
    def densities(self) -> tuple[Function, ...]:
        """The density of each view."""
        return *(step.mu for step in self.steps), self.steps[-1].nu

    @property
    def n_views(self) -> int:
        """The number of views, which is one more than that of the steps."""
        return len(self._times)

    @property
    def times(self) -> Array:
        """The time of each view. If the steps have times, the last view shares that of its step."""
        return self._times

    @property
    def domain(self) -> Domain:
        """Where the walk takes place. Node i of n is the interval [i / n, (i + 1) / n)."""
        return self._views.processes[0].start_space.domain

    @property
    def nodes(self) -> tuple[Hashable, ...] | None:
        """For graphs, the names of the nodes of all of them."""
        return self._views.nodes

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what was read, left out or chosen."""
        return self._notes

    def __repr__(self) -> str:
        return f"<Evolution of {self._views.description}>"


def views_of(evolution: Evolution) -> Views:
    """Return the object behind an evolution."""
    return evolution._views


def of_timed_edges(edges: TimedEdges, whole: Graph, window: StepLike) -> Evolution:
    """Return the evolution of timed edges. `whole` is the graph of all, with its notes."""
    graphs, cut = edges.graphs(window, whole)
    return Evolution._of(GraphViews(graphs, None, None), cut.times, (*whole.notes, *cut.notes))


def _as_steps(processes: object) -> list[ProcessLike]:
    if not isinstance(processes, Iterable) or isinstance(processes, str) or _is_graph(processes):
        raise InputError(
            f"An evolution is a list of steps, not one {type(processes).__name__}. Write "
            "Evolution([first, second, ...]), or use from_snapshots, from_signal or from_edges."
        )
    if isinstance(processes, Mapping):
        raise InputError("Give the steps as a list, as in Evolution(d.values(), times=list(d)).")
    steps = [Graph(each) if _is_graph(each) else each for each in processes]
    if not steps:
        raise InputError("An evolution needs at least one step.")
    limits.check(len(steps), limits.STEPS, "steps", "Join neighbouring ones.")
    for place, step in enumerate(steps):
        if not is_process(step):
            raise InputError(
                f"Step {place} must be a Graphon, a TransitionKernel, Trajectories or a Graph, or "
                f"another Process, not {type(step).__name__}. For positions of walkers, use "
                "Evolution.from_snapshots."
            )
    return steps


def _is_graph(data: object) -> bool:
    shape = list(getattr(data, "shape", ()))
    return (
        hasattr(data, "is_directed")
        or hasattr(data, "columns")
        or (len(shape) == 2 and shape[0] == shape[1])
    )


@singledispatch
def _kind_of_step(step: ProcessLike) -> tuple[type, Any]:
    """Return the class of views that a step belongs to, and what that class takes of it."""
    return _kind_of_step(as_process(step))


_kind_of_step.register(BoundProcess, lambda process: (KnownViews, process))
_kind_of_step.register(ObservedProcess, lambda process: (ObservedViews, process.dataset))
_kind_of_step.register(GraphProcess, lambda process: (GraphViews, process.graph))
# The process of a single graph would warn of what the evolution mends by teleportation.
_kind_of_step.register(Graph, lambda graph: (GraphViews, graph))


def _new_views(
    steps: list[ProcessLike], reference: FunctionLike | None, teleportation: object
) -> Views:
    kinds, parts = zip(*map(_kind_of_step, steps))
    if len(set(kinds)) > 1:
        raise InputError(
            "The steps must be of one kind: all known kernels or graphons, all Trajectories, or "
            "all graphs."
        )
    if teleportation is not None:
        if kinds[0] is not GraphViews:
            raise InputError("Only graphs have teleportation. Leave it out.")
        if not (isinstance(teleportation, numbers.Real) and 0 <= float(teleportation) < np.inf):
            raise InputError(
                f"teleportation must be a number of at least 0, not {teleportation!r}."
            )
        return GraphViews(parts, reference, float(teleportation))
    if kinds[0] is ObservedViews:
        as_process(steps[0], reference)  # refuses a reference density, which data cannot have
        return ObservedViews(parts)
    return kinds[0](parts, reference)


def _as_snapshots(snapshots: object, domain: Domain | None) -> tuple[list[Array], Domain | None]:
    """Return a copy of each view, and the domain if it is given or one of codes."""
    form = "The snapshots must have the shape (views, walkers) or (views, walkers, d)"
    rows = np.asanyarray(snapshots) if hasattr(snapshots, "__array__") else snapshots
    rows = list(rows) if isinstance(rows, Iterable) else []
    if len(rows) < 2 or not np.ndim(rows[0]):
        raise InputError(f"{form}, with at least two views.")
    limits.check(len(rows) - 1, limits.STEPS, "steps", f"{form}. Are they transposed?")
    rows = as_codes(rows)
    if domain is None and all(isinstance(row, Signal) for row in rows):
        rows = share_categories(rows)
        domain = domain_of_codes(rows)
    views = [floats(as_states(row, domain)).copy() for row in rows]
    for step, (x, y) in enumerate(pairwise(views)):
        if x.shape != y.shape:
            raise InputError(
                f"{form}, but view {step} has {x.shape} and the next {y.shape}. Give every walker "
                "in every view, with NaN where it was not seen."
            )
        if (is_missing(x) | is_missing(y)).all():
            raise InputError(f"No walker is seen in both view {step} and the next. Leave one out.")
    return views, domain


def _times_of_views(times: ArrayLike | None, views: int) -> Array:
    local = local_times(times)
    found = np.arange(views) if times is None else np.array(times if local is None else local)
    if found.shape not in ((views,), (views - 1,)):
        raise InputError(
            f"times has shape {found.shape}. Give one for each of the {views} views, or for each "
            "step."
        )
    if found.dtype.kind not in "iufMU":
        found = found.astype(str)
    found = np.append(found, found[-1:])[:views]
    found.flags.writeable = False
    return found
