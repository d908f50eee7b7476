"""The options of `analyze`, and input that can be read as a signal but was meant otherwise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..bases.dictionaries import Dictionary
from ..data.dataset import Dataset
from ..errors import InputError, warn
from ..kernels.graphon import Graphon
from ..kernels.transition_kernel import TransitionKernel

_GRAPH_MEMBERS = "n_edges", "is_directed", "tocsr"  # of our Graph, of networkx and of SciPy
_FEWEST_NODES = 4  # a smaller square array is too short for a signal, and gets that error
_CLOCK_PAIRS = 2000  # so many steps are enough to tell a clock
_TICKING_SHARE = 0.9  # of the steps; a clock may repeat a time, but it never goes back


@dataclass(frozen=True)
class Request:
    """What the user has fixed. None leaves the choice to the data."""

    clusters: int | None
    rank: int | None
    basis: Dictionary | None
    reversible: bool | None
    memory: bool | None
    discrete: bool | None
    has_domain: bool

    @property
    def counts(self) -> dict[str, int]:
        """The given numbers that need as many values in the spectrum."""
        given = {"clusters": self.clusters, "rank": self.rank}
        return {name: count for name, count in given.items() if count is not None}

    @property
    def least_values(self) -> int:
        """The number of values that the spectrum must have."""
        return max(self.counts.values(), default=1)

    @property
    def wants_single_steps(self) -> bool:
        """Whether the user asked for the paper's estimator, which looks at single steps only."""
        return self.memory is False or (self.memory is None and self.basis is not None)


def check_is_a_signal(x: object) -> None:
    """Refuse a network or a graphon, and warn of what looks like a network or like pairs."""
    if isinstance(x, (Graphon, TransitionKernel)):
        raise InputError(
            f"analyze takes a signal, and this is a {type(x).__name__}. Use Koopman(...).eig() "
            "for its spectrum, or analyze a walk on it."
        )
    if _looks_like_pairs(x):
        warn(
            "The tuple is analysed as two trajectories. If it holds the starts and the ends of "
            "steps, pass Trajectories.from_pairs(x, y). If not, pass a list to avoid this warning."
        )
    shape: tuple[int, ...] = getattr(x, "shape", ())
    is_square = len(shape) == 2 and shape[0] == shape[1] and shape[0] >= _FEWEST_NODES
    if any(hasattr(type(x), name) for name in _GRAPH_MEMBERS):
        raise InputError("analyze takes a signal, and this is a graph. Use analyze_graph for it.")
    if not is_square or (values := np.asarray(x)).dtype.kind not in "biuf" or values.min() < 0:
        return
    if (
        not values.diagonal().any()
        or np.isin(values, (0, 1)).all()
        or np.allclose(values, values.T)
    ):
        warn(
            f"This array looks like an adjacency matrix, but is analysed as {shape[0]} samples "
            "of a signal. For a network, use analyze_graph."
        )


def _looks_like_pairs(x: object) -> bool:
    """Say whether this is a tuple (X, Y) of two arrays of one shape, as deeptime takes pairs."""
    if not isinstance(x, tuple) or len(x) != 2:
        return False
    first, second = (getattr(each, "shape", ()) for each in x)
    return bool(first) and first == second


def clock_warnings(data: Dataset, names: tuple[str, ...]) -> list[str]:
    """Warn of a column that only ever rises, beside the columns of the signal."""
    if data.domain.dimension == 1:
        return []
    pairs = data.source.subsample
    pairs = pairs[:: -(-len(pairs) // _CLOCK_PAIRS)]
    steps = pairs.y - pairs.x
    rises = (steps.min(axis=0) >= 0) & (np.mean(steps > 0, axis=0) > _TICKING_SHARE)
    found = [
        f"The column {names[j]} only rises, so it looks like a time or a counter, which hides the "
        "states. Leave it out, or make it the index of a data frame."
        for j in np.flatnonzero(rises)[:1]
    ]
    for message in found:
        warn(message)
    return found
