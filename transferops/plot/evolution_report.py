"""What the report of an evolution says."""

from __future__ import annotations

from ..evolution.result import TrackedClustering
from ..tables import Table
from .evolution import evolution
from .page import Contents, block_html, figure_html

_SIZE = 10.4, 4.6  # in inches; higher than a signal, since each node is a row
_FIGURE = "The clusters through time. A mark above the border of two views shows an event."
_NODES = " Each row is a node, which is white where it has no edges."
_LINE = " The colours are pale where the density is low."


def evolution_contents(clustering: TrackedClustering) -> Contents:
    """Return the sentences, the table and the figure of tracked clusters."""
    parts = clustering.sections(whole=True)
    words = {part[0]: block_html(part, "wide") for part in parts if not isinstance(part, Table)}
    tables = [block_html(part, "wide") for part in parts if isinstance(part, Table)]
    regions = clustering.views[0].regions
    caption = _FIGURE + (_NODES if regions is None else _LINE * (regions.domain.dimension == 1))
    sections = {
        "Clusters": [figure_html(evolution, clustering, caption, _SIZE), *tables],
        "What changes": [words.get("Events", "")],
        "What was read and chosen": [words.get("Input and choices", "")],
    }
    facts = {
        "Views": f"{clustering.n_views:,}",
        "Nodes" if clustering.nodes else "Items": f"{clustering.n_items:,}",
        "Clusters in all": clustering.n_clusters,
        "Events": len(clustering.events),
    }
    labels = "the cluster of everything that is present, view by view."
    title = "Clusters through time"
    return Contents(title, clustering.finding(), facts, clustering.warnings, sections, labels)
