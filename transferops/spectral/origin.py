"""What a decomposition knows of the operator and the process that it came from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from ..data.moments import Labelling
from ..errors import UnavailableError
from ..spaces.domains import Array
from ..spaces.functions import Function
from ..spaces.partitions import Partition

# How an operator relates to a walk. It averages over the future (K, and products of such) or over
# the past (T and P), does both (F and B), is I - K, or is anything else.
Role = Literal["forward", "backward", "mixed", "laplacian", "other"]


class Origin:
    """The densities, support and steps of the walk behind a decomposition.

    Attributes
    ----------
    mu, nu : Function
        The densities of the start and of the end.
    support : tuple of ndarray
        Points and their weights, which together stand for mu.
    reversible : bool
        Whether the walk is reversible, and at equilibrium.
    n_pairs : float or None
        For data, the effective number of pairs, which sets the sampling noise.
    boxes : Partition or None
        For data, the fine boxes on which a learned kernel is tabulated.
    nodes : tuple or None
        For a finite graph, its nodes.
    """

    role: Role
    mu: Function
    nu: Function
    support: tuple[Array, Array]
    reversible: bool
    lag: int
    n_pairs: float | None
    boxes: Partition | None
    nodes: tuple[Any, ...] | None

    def flows(self, sets: Labelling) -> Array:
        """Return, up to a factor, the probability of a step from each set to each set."""
        raise UnavailableError(
            "These clusters have no transition matrix: the operator is not that of a walk, or the "
            "result was loaded without its process. Cluster a transfer operator before saving."
        )

    def labels(self, predict: Callable[[Array], Array]) -> Any:
        """Return the label of every sample, or None if there are none."""
        return None


@dataclass(frozen=True, eq=False)
class SavedOrigin(Origin):
    """What a file keeps of an origin."""

    role: Role
    mu: Function
    nu: Function
    support: tuple[Array, Array]
    reversible: bool
    lag: int
    n_pairs: float | None
    boxes: Partition | None
    nodes: tuple[Any, ...] | None
