"""The sentences in which the analysis of a graph says what it chose, and what is in doubt."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..spaces.domains import Array
from ..tables import counted
from .communities import ConnectedComponent, SpectralPartition
from .graph import Graph
from .spectrum import REGULARIZATION


def preparation(graph: Graph, scale: float | None, pendant: int) -> Iterator[str]:
    """Say how the graph was changed for the search."""
    if scale is not None:
        yield (
            f"Each weight w counts as log(1 + w / {scale:.3g}), and the top 1% are capped, so that "
            "a few heavy edges do not decide. The flows use the weights as given."
        )
    if loops := np.count_nonzero(graph.adjacency.diagonal()):
        yield f"Loops ({loops:,}) count in the flows, but not in the search for clusters."
    if pendant:
        yield f"Nodes on pendant paths and trees ({pendant:,}) follow the node where these begin."


def method(
    graph: Graph,
    components: list[ConnectedComponent],
    divisions: list[SpectralPartition],
    clusters: int | None,
) -> Iterator[str]:
    """Say which functions were used, and why there are so many clusters."""
    yield (
        f"The walk is regularised by adding {REGULARIZATION:g} times the mean degree to each "
        "degree, or by the stronger amount of the Bethe Hessian if that explains the edges better."
    )
    if len(components) > 1:
        yield f"Each of {len(components)} components is clustered on its own."
    is_singular = any(division.is_singular for division in divisions)
    if is_singular:
        yield (
            "The clusters come from singular functions, which explain the edges better than "
            "communities do: the edges of some clusters lead mainly to other clusters."
        )
    elif graph.directed:
        yield (
            "The clusters come from the edges without their directions, since the singular "
            "functions of the directed walk show no other groups."
        )
    count, supported = _total(divisions), sum(each.supported for each in components)
    noise = "the noise of a random graph with the same degrees"
    if clusters is not None:
        yield f"The number of clusters, {clusters}, was given."
    elif count == 1:
        yield f"There is one cluster, because no further value stands clearly above {noise}."
    elif count < supported and not is_singular and not any(c.is_cut_off for c in components):
        yield (
            f"There are {count} clusters, because a wide gap follows that many regularised "
            f"values. In all, {supported} stand above {noise}; pass clusters={supported} for a "
            "finer division."
        )
    elif count > sum(max(1, len(each.above_noise)) for each in components) and not is_singular:
        yield f"There are {count} clusters, because a wide gap follows that many values."
    else:
        yield f"There are {count} clusters, because that many values stand above {noise}."


def doubts(
    components: list[ConnectedComponent], divisions: list[SpectralPartition], clusters: int | None
) -> tuple[str, ...]:
    """Return the reasons why the number of clusters is not the one that the caller expects."""
    count = _total(divisions)
    pairs = zip(components, divisions)
    if clusters is None and any(c.is_cut_off and len(d.centers) >= c.communities for c, d in pairs):
        return (
            f"The search stopped at {count} clusters, but the graph has more structure than that. "
            "Pass the number of clusters that you want.",
        )
    if clusters is not None and count < clusters:
        return (f"The functions tell only {count} clusters apart, not {clusters}.",)
    return ()


def cautions(
    components: list[ConnectedComponent],
    divisions: list[SpectralPartition],
    set_aside: int,
    labels: Array,
) -> Iterator[str]:
    """Say what the clusters leave out, or show only weakly."""
    pairs = list(zip(components, divisions))
    supported = sum(c.singular_count() if d.is_singular else c.supported for c, d in pairs)
    if (count := _total(divisions)) > supported:
        yield (
            f"Only {supported} of the {count} clusters can be told from noise by the spectrum. "
            "Some of the divisions may be chance."
        )
    unused = [component for component, division in pairs if not division.is_singular]
    if any(each.is_bipartite for each in unused):
        both = sum(each.supported + each.negative for each in components)
        yield (
            "The graph is bipartite, or nearly so, and each cluster holds nodes of both sides. "
            f"Pass clusters={both} to separate the sides too."
        )
    elif negative := sum(each.negative for each in unused):
        yield (
            f"The spectrum has {counted(negative, 'negative value')} beyond the noise, which the "
            "clusters do not use. The cause is hubs, or groups whose edges lead to other groups."
        )
    if set_aside:
        yield (
            f"Small components with {counted(set_aside, 'node')} in all were set aside. No edge "
            "joins them to a cluster, so they have the label of the largest. See set_aside."
        )
    if isolated := int(np.sum(labels < 0)):
        yield f"Nodes without edges ({isolated:,}) have the label -1."


def _total(divisions: list[SpectralPartition]) -> int:
    return sum(len(division.centers) for division in divisions)
