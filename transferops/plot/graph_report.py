"""What the report of a graph says."""

from __future__ import annotations

from functools import partial

from ..networks.result import GraphAnalysis
from ..tables import Table
from .heatmaps import graphon, transition_matrix
from .networks import adjacency
from .page import Contents, block_html, figure_html
from .spectra import spectrum

_MATRIX = "The adjacency matrix, sorted by cluster and then by falling degree."
_SQUARES = " The squares mark the clusters."
_FLOWS = "The flows between clusters. Each row shows where the edges of one cluster lead."
_SPECTRUM = (
    "The leading values of the walk, with one filled dot for each cluster. Loosely attached nodes "
    "can add large values here, so the clusters are counted on the regularised walk."
)
_GRAPHON = "The graphon. It gives the probability of an edge between nodes at two positions."
_POSITIONS = "The adjacency matrix, sorted by position. Compare it with the graphon."


def graph_contents(result: GraphAnalysis) -> Contents:
    """Return the sentences, tables and figures of the analysis of a graph."""
    graph, count = result.graph, result.clustering.n_clusters
    # The graphon is drawn first, because the summary describes it only once it has been fitted.
    fit = [
        figure_html(graphon, result, _GRAPHON),
        figure_html(partial(adjacency, order="position"), result, _POSITIONS),
    ]
    parts = result.sections()
    words = {part[0]: part for part in parts if not isinstance(part, Table)}

    def said(*headings: str) -> list[str]:
        return [block_html(words[heading]) for heading in headings if heading in words]

    clusters = [figure_html(adjacency, result, _MATRIX + _SQUARES * (count > 1))]
    if count > 1:
        clusters.append(figure_html(transition_matrix, result, _FLOWS))
    clusters += [block_html(part, "wide") for part in parts if isinstance(part, Table)]
    values = [heading for heading in words if "values" in heading]
    sections = {
        "Clusters": clusters,
        "Spectrum": [figure_html(spectrum, result, _SPECTRUM), *said(*values)],
        "Graphon": [*fit, *said("Graphon")],
        "What was read and chosen": said("Input", "Choices"),
    }
    facts = {
        "Nodes": f"{len(graph):,}",
        "Edges": f"{graph.n_edges:,}",
        "Directed": "yes" if graph.directed else "no",
        "Clusters": count,
    }
    labels = "the name and cluster of every node. A node without edges has the label −1."
    title = "Analysis of a network"
    return Contents(title, result.finding(), facts, result.warnings, sections, labels)
