"""An analysis as one self-contained page, with its model and its labels beside it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ..errors import InputError
from ..evolution.result import TrackedClustering
from ..io.atomic import WriteError, write_files
from ..io.labels import write_labels, write_node_labels, write_view_labels
from ..io.store.saving import write_result
from ..networks.result import GraphAnalysis
from ..runtime.forking import forked
from ..signals.result import Analysis
from . import panels
from .evolution_report import evolution_contents
from .graph_report import graph_contents
from .page import Contents, import_matplotlib, page_html, render
from .signal_report import signal_contents

# For each kind of result: what its page says, and what writes its labels.
_PARTS: dict[type, tuple[Callable[..., Contents], Callable[..., None]]] = {
    Analysis: (signal_contents, write_labels),
    GraphAnalysis: (graph_contents, write_node_labels),
    TrackedClustering: (evolution_contents, write_view_labels),
}


class _Files(NamedTuple):
    """Where the parts of a report are written."""

    page: Path
    model: Path
    labels: Path
    overview: Path | None


def report(
    result: Analysis | GraphAnalysis | TrackedClustering, path: str | os.PathLike[str]
) -> Path:
    """Write an analysis as one self-contained HTML page, with its model and its labels.

    The page needs no network. The model can be read with `load`. The labels are a CSV file with the
    time, value and cluster of every sample, or the name and cluster of every node. A missing value,
    and a node without edges, has the label -1. Existing files with the same names are replaced:
    all of them, or none if that fails.

    Parameters
    ----------
    result : Analysis, GraphAnalysis or TrackedClustering
        The result of `analyze`, of `analyze_graph`, or of `SpatioTemporal.cluster`.
    path : str or path
        For ``NAME.html``, the files ``NAME-model.npz`` and ``NAME-labels.csv`` are written beside
        the page. Any other path is a folder, which is created if necessary. It receives
        ``report.html``, ``model.npz``, ``labels.csv`` and ``overview.png``.

    Returns
    -------
    pathlib.Path
        The path of the page.
    """
    if not isinstance(result, (Analysis, GraphAnalysis, TrackedClustering)):
        raise InputError(
            "report takes the result of analyze or analyze_graph, or the clusters of an evolution, "
            f"not {type(result).__name__}."
        )
    page, model, labels, overview = files = _files(path)
    try:
        page.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WriteError(
            f"Cannot make the folder {page.parent}: {error.strerror or error}. "
            "Choose another folder, or a name that ends in .html."
        ) from error
    describe, write_table = next(
        parts for kind, parts in _PARTS.items() if isinstance(result, kind)
    )
    drawn = cache(partial(_draw, result, describe, files))

    def write_drawn(target: Path, file: BinaryIO) -> None:
        file.write(drawn()[target])

    write_files(
        {
            labels: partial(write_table, result),  # this pass over the data also serves the figures
            **{target: partial(write_drawn, target) for target in (page, overview) if target},
            model: partial(write_result, result),
        }
    )
    return page


def _draw(
    result: Analysis | GraphAnalysis | TrackedClustering,
    describe: Callable[..., Contents],
    files: _Files,
) -> dict[Path, bytes]:
    """Return the content of the overview, if one is wanted, and of the page."""

    def overview() -> bytes:
        size = panels.size_for(result)
        return render(lambda figure: panels.overview(result, figure=figure), size, "png")

    def page() -> bytes:
        said = describe(result)
        return page_html(said, files.model.name, files.labels.name).encode("utf-8", "replace")

    import_matplotlib()
    if files.overview is None:
        return {files.page: page()}
    with forked(overview) as picture:
        content = page()
        return {files.overview: picture(), files.page: content}


def check_destination(path: str, inputs: Iterable[str]) -> None:
    """Refuse, before any work, a report that cannot be written or would replace an input."""
    files = _files(path)
    given = [file for name in inputs if os.path.exists(file := os.path.expanduser(name))]
    for target in files:
        if target and target.exists() and any(map(target.samefile, given)):
            raise InputError(f"--out would overwrite the input {target}. Choose another folder.")
    nearest = next(folder for folder in files.page.absolute().parents if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        cause = "is read-only" if nearest.is_dir() else "is a file"
        raise WriteError(
            f"Cannot make the folder {files.page.parent}, since {nearest} {cause}. "
            "Choose another folder."
        )


def _files(path: str | os.PathLike[str]) -> _Files:
    if not isinstance(path, (str, os.PathLike)) or not os.fspath(path):
        raise InputError(f"path must name an .html file or a folder, not {path!r}.")
    path = Path(path)
    if path.suffix.lower() == ".html" and not path.is_dir():
        model, labels = (
            path.with_name(f"{path.stem}-{end}") for end in ("model.npz", "labels.csv")
        )
        return _Files(path, model, labels, None)
    return _Files(
        *(path / name for name in ("report.html", "model.npz", "labels.csv", "overview.png"))
    )
