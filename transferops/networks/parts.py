"""What is taken out of a graph before it is clustered, because it would mislead the spectrum."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..spaces.domains import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_CAP_QUANTILE = 0.99  # one edge that is far heavier than this would be a community of its own
_SMALL_SHARE = 0.2  # of the size of a typical cluster; a smaller component is set aside
# A small component of a random graph has at most one cycle. One this large and dense is no chance.
_NOTABLE_NODES, _NOTABLE_DEGREE = 10, 3
# Pendant trees stay in the graph if less would be left than this share, or this for each cluster.
_LEAST_CORE_SHARE, _LEAST_CORE_NODES = 0.1, 8


def damped(adjacency: csr_array) -> tuple[csr_array, float | None]:
    """Drop the loops, and replace each weight w by log(1 + w / scale), with a mean of 1.

    The scale is returned too. It is None if all weights are equal.
    """
    from scipy.sparse import csr_array, diags_array

    if (loops := adjacency.diagonal()).any():
        adjacency = adjacency - diags_array(loops)
    weights, scale = adjacency.data, None
    if len(weights) and weights.min() < weights.max():
        weights = np.minimum(weights, np.quantile(weights, _CAP_QUANTILE, method="lower"))
        scale = float(weights.mean())
        weights = np.log1p(weights / scale)
        weights = np.maximum(weights / weights.mean(), np.finfo(np.float32).eps)
    data = np.ones(len(weights), np.float32) if scale is None else weights.astype(np.float32)
    return csr_array((data, adjacency.indices, adjacency.indptr), adjacency.shape), scale


def large_components(links: csr_array, clusters: int | None, most: int) -> list[Array]:
    """Return the nodes of each component of a symmetric graph that is to have its own clusters.

    The largest comes first.
    """
    from scipy.sparse.csgraph import connected_components

    # For a symmetric matrix both kinds of connection agree, and this one needs no transpose.
    part = connected_components(links, connection="strong")[1]
    sizes, ends = np.bincount(part), np.bincount(part, np.diff(links.indptr))
    order = np.argsort(-sizes, kind="stable")[: clusters or most]
    sizes, ends = sizes[order], ends[order]
    is_kept = sizes >= _SMALL_SHARE * sizes[0] / (clusters or 2)
    if clusters is None:
        is_kept |= (sizes >= _NOTABLE_NODES) & (ends >= _NOTABLE_DEGREE * sizes)
    else:
        is_kept |= np.cumsum(sizes) - sizes < clusters
    return [np.flatnonzero(part == each) for each in order[is_kept & (ends > 0)]]


def anchors(links: csr_array, nodes: Array, clusters: int | None) -> Array:
    """For each node of a component, return the node whose cluster it takes.

    That is the node itself, except in a tree that hangs from the graph. There it is the first node
    of the tree.
    """
    degrees, anchor = np.diff(links.indptr), np.arange(links.shape[0])
    is_left, layers = np.ones(len(anchor), bool), []
    leaves = nodes[degrees[nodes] == 1]
    while len(leaves):
        is_left[leaves] = False
        rows = links[leaves]
        children, parents = np.repeat(leaves, np.diff(rows.indptr)), rows.indices
        children, parents = children[is_left[parents]], parents[is_left[parents]]
        layers.append((children, parents))
        np.subtract.at(degrees, parents, 1)
        leaves = np.unique(parents[degrees[parents] == 1])
    if not np.any(degrees[nodes][is_left[nodes]] > 1):  # the whole component is a tree
        return nodes
    for children, parents in reversed(layers):
        anchor[children] = np.where(is_left[parents], children, anchor[parents])
    core = np.sum(anchor[nodes] == nodes)
    is_enough = core >= max(_LEAST_CORE_SHARE * len(nodes), _LEAST_CORE_NODES * (clusters or 1))
    return anchor[nodes] if is_enough else nodes


def subgraph(weights: csr_array, nodes: Array) -> csr_array:
    """Return the weights between some nodes, which are sorted."""
    return weights if len(nodes) == weights.shape[0] else weights[nodes][:, nodes]
