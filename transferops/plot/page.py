"""The parts of a self-contained HTML page, which all reports share."""

from __future__ import annotations

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from html import escape
from importlib import import_module
from importlib.resources import files
from typing import TYPE_CHECKING
from urllib.parse import quote

from .._version import __version__
from ..signals import summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The content security policy forbids scripts and all access to the network.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# The resolution of raster images, a compromise between sharpness and the size of the page.
_DPI = 160
# The sizes of figures, in inches, that fill half a row or a whole one.
HALF, WIDE = (5.1, 3.9), (10.4, 3.1)


@dataclass(frozen=True)
class Contents:
    """What a report says. Only the blocks of the sections are HTML already."""

    title: str
    finding: Iterable[str]
    facts: Mapping[str, object]
    warnings: tuple[str, ...]
    sections: Mapping[str, Iterable[str]]
    about_labels: str


def import_matplotlib() -> None:
    """Import what `render` needs, so that copies of the process need not each do so."""
    for name in ("figure", "style", "backends.backend_agg", "backends.backend_svg"):
        import_module(f"matplotlib.{name}")


def render(draw: Callable[[Figure], object], size: tuple[float, float], kind: str) -> bytes:
    """Return a figure as the content of a file, in a style that ignores the user's settings."""
    from matplotlib import style
    from matplotlib.figure import Figure

    # Text stays text, so the browser's fonts supply characters that Matplotlib lacks.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "transferops"}
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, buffer = Figure(size, _DPI, layout="constrained"), io.BytesIO()
        draw(figure)
        # Left to itself, savefig would draw the whole figure once more only to lay it out.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format=kind, dpi=_DPI, metadata={"Date": None})
    return buffer.getvalue()


def figure_html(
    draw: Callable[..., Axes], source: object, caption: str, size: tuple[float, float] = HALF
) -> str:
    """Return a figure with its caption, as a block of a section."""
    svg = render(lambda figure: draw(source, ax=figure.add_subplot()), size, "svg")
    image = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return (
        f'<figure class="{"half" if size == HALF else "wide"}">'
        f'<div><img alt="{escape(caption.partition(". ")[0])}" src="{image}"></div>'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def block_html(part: summary.Section, kind: str = "half") -> str:
    """Return a table or a list of sentences, as a block of a section."""
    return f'<div class="{kind}">{summary.section_html(part)}</div>'


def page_html(contents: Contents, model: str, labels: str) -> str:
    """Return the whole page, with links to the files of these names."""
    entries = {
        model: "the model, for <code>transferops.load</code>.",
        labels: escape(contents.about_labels),
    }
    links = "".join(
        f'<li><a href="{quote(os.fsencode(name))}">{escape(name)}</a>: {text}</li>'
        for name, text in entries.items()
    )
    bodies = {heading: "\n".join(blocks) for heading, blocks in contents.sections.items()}
    bodies["Files"] = f'<ul class="wide">{links}</ul>'
    facts = (f"<div><dt>{k}</dt><dd>{escape(str(v))}</dd></div>" for k, v in contents.facts.items())
    title = escape(contents.title)
    lines = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>",
        f"<style>{files(__package__).joinpath('report.css').read_text('utf-8')}</style>",
        f"</head><body><h1>{title}</h1>",
        f'<p class="finding">{escape(" ".join(contents.finding))}</p>',
        f"<dl>{''.join(facts)}</dl>",
        *([block_html(("Warnings", contents.warnings), "warnings")] if contents.warnings else []),
        *(f"<section><h2>{name}</h2>\n{body}</section>" for name, body in bodies.items() if body),
        f"<footer>Made with transferops {__version__}.</footer></body></html>\n",
    ]
    return "\n".join(lines)
