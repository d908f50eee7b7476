"""What the report of an evolution says."""

from __future__ import annotations

from ..evolving.result import TrackedClustering
from ..tables import Table
from .evolution import evolution
from .page import Contents, block_html, figure_html

_FIGURE = "The clusters through time. A mark above the border of two views shows an event."


def evolution_contents(clustering: TrackedClustering) -> Contents:
    """Return the sentences, the table and the figure of tracked clusters."""
    parts = clustering.sections(whole=True)
    words = {part[0]: block_html(part, "wide") for part in parts if not isinstance(part, Table)}
    tables = [block_html(part, "wide") for part in parts if isinstance(part, Table)]
    sections = {
        "Clusters": [figure_html(evolution, clustering, _FIGURE, wide=True), *tables],
        "What changes": [words.get("Events", "")],
        "What was read and chosen": [words.get("Input and choices", "")],
    }
    facts = {
        "Views": f"{clustering.n_views:,}",
        "Nodes" if clustering.nodes else "Items": f"{clustering.n_items:,}",
        "Clusters": clustering.n_clusters,
        "Events": len(clustering.events),
    }
    labels = "the cluster of everything that is present, view by view."
    title = "Clusters through time"
    return Contents(title, clustering.finding(), facts, clustering.warnings, sections, labels)
