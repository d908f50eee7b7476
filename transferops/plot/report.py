"""An analysis as one self-contained page, with its model and its labels beside it."""

from __future__ import annotations

import base64
import io
import os
from collections.abc import Callable, Iterable
from functools import partial
from html import escape
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import quote

from .._version import __version__
from ..errors import InputError
from ..io.atomic import WriteError, Writer, write_files
from ..io.labels import write_labels
from ..io.store.saving import write_result
from ..presentation import HALF, Block, Plot, Result, Sentences, is_empty, presentation_of
from . import panels, style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The content security policy forbids scripts and all access to the network.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# The resolution of raster images, a compromise between sharpness and the size of the page.
_DPI = 160
# Text stays text, so the browser's fonts supply characters that Matplotlib lacks.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "transferops"}


class Files(NamedTuple):
    """Where the parts of a report are written."""

    page: Path
    model: Path
    labels: Path
    overview: Path | None


def report(result: Result, path: str | os.PathLike[str]) -> Path:
    """Write an analysis as one self-contained HTML page, with its model and its labels.

    The page needs no network. The model can be read with `load`. The labels are a CSV file with the
    time, value and cluster of every sample, or the name and cluster of every node. A missing value,
    and a node without edges, has the label -1. Existing files with the same names are replaced:
    all of them, or none if that fails or is interrupted.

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
    if not isinstance(result, Result):
        raise InputError(
            "report takes the result of analyze or analyze_graph, or the clusters of an evolution, "
            f"not {type(result).__name__}."
        )
    page, model, labels, overview = files = report_files(path)
    try:
        page.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WriteError(
            f"Cannot make the folder {page.parent}: {error.strerror or error}. "
            "Choose another folder, or a name that ends in .html."
        ) from error
    writers: dict[str | os.PathLike[str], Writer] = {
        labels: partial(write_labels, result),  # this pass over the data also serves the figures
        page: lambda file: file.write(_page(result, files).encode("utf-8", "replace")),
    }
    if overview is not None:
        writers[overview] = lambda file: file.write(_overview(result))
    write_files({**writers, model: partial(write_result, result)})
    return page


def check_destination(path: str, inputs: Iterable[str]) -> None:
    """Refuse, before any work, a report that cannot be written or would replace an input."""
    files = report_files(path)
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


def report_files(path: str | os.PathLike[str]) -> Files:
    """Return the files that `report` writes for this path."""
    if not isinstance(path, (str, os.PathLike)) or not os.fspath(path):
        raise InputError(f"path must name an .html file or a folder, not {path!r}.")
    path = Path(path)
    if path.suffix.lower() == ".html" and not path.is_dir():
        model, labels = (
            path.with_name(f"{path.stem}-{end}") for end in ("model.npz", "labels.csv")
        )
        return Files(path, model, labels, None)
    return Files(
        *(path / name for name in ("report.html", "model.npz", "labels.csv", "overview.png"))
    )


def _page(result: Result, files: Files) -> str:
    shown = presentation_of(result)
    cover = shown.cover()
    entries = {
        files.model.name: "the model, for <code>transferops.load</code>.",
        files.labels.name: escape(cover.about_labels),
    }
    links = "".join(
        f'<li><a href="{quote(os.fsencode(name))}">{escape(name)}</a>: {text}</li>'
        for name, text in entries.items()
    )
    bodies = {
        heading: "\n".join(_block(block, result) for block in blocks if not is_empty(block))
        for heading, blocks in shown.sections(for_page=True).items()
    }
    bodies["Files"] = f'<ul class="wide">{links}</ul>'
    facts = (f"<div><dt>{k}</dt><dd>{escape(str(v))}</dd></div>" for k, v in cover.facts.items())
    title, warnings = escape(cover.title), Sentences("Warnings", shown.warnings)
    lines = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>",
        f"<style>{resources.files(__package__).joinpath('report.css').read_text('utf-8')}</style>",
        f"</head><body><h1>{title}</h1>",
        f'<p class="finding">{escape(" ".join(shown.finding()))}</p>',
        f"<dl>{''.join(facts)}</dl>",
        *([] if is_empty(warnings) else [f'<div class="warnings">{warnings.html()}</div>']),
        *(f"<section><h2>{name}</h2>\n{body}</section>" for name, body in bodies.items() if body),
        f"<footer>Made with transferops {__version__}.</footer></body></html>\n",
    ]
    return "\n".join(lines)


def _block(block: Block, result: Result) -> str:
    """Return one part of a section as HTML."""
    if isinstance(block, str):
        return f'<p class="wide">{escape(block)}</p>'
    if isinstance(block, Plot):
        return _figure(block, result)
    return f'<div class="{"wide" if block.wide else "half"}">{block.html()}</div>'


def _figure(plot: Plot, result: Result) -> str:
    svg = _render(lambda figure: panels.draw(plot, result, figure.add_subplot()), plot.size, "svg")
    image = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return (
        f'<figure class="{"half" if plot.size == HALF else "wide"}">'
        f'<div><img alt="{escape(plot.caption.partition(". ")[0])}" src="{image}"></div>'
        f"<figcaption>{escape(plot.caption)}</figcaption></figure>"
    )


def _overview(result: Result) -> bytes:
    size = presentation_of(result).overview().size
    return _render(lambda figure: panels.overview(result, figure=figure), size, "png")


def _render(draw: Callable[[Figure], object], size: tuple[float, float], kind: str) -> bytes:
    """Return a figure as the content of a file, in a style that ignores the user's settings."""
    from matplotlib.figure import Figure

    with style.default_style(_SETTINGS):
        figure, buffer = Figure(size, _DPI, layout="constrained"), io.BytesIO()
        draw(figure)
        # Left to itself, savefig would draw the whole figure once more only to lay it out.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format=kind, dpi=_DPI, metadata={"Date": None})
    return buffer.getvalue()
