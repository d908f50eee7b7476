"""An analysis as one self-contained page, with its model and its labels beside it."""

from __future__ import annotations

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Literal
from urllib.parse import quote

from .._version import __version__
from ..analysis import summary
from ..analysis.result import Analysis
from ..analysis.validation import ChapmanKolmogorov, ImpliedTimescales
from ..errors import InputError
from ..io.atomic import WriteError, replacing
from ..io.labels import samples_of, write_labels
from ..io.store.saving import save
from ..tables import Table
from . import panels
from .checks import chapman_kolmogorov, implied_timescales
from .heatmaps import graphon, transition_density, transition_matrix
from .spectra import functions, spectrum
from .states import clusters, forecast, is_thinned, signal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The content security policy forbids scripts and all access to the network.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# The resolution of raster images, a compromise between sharpness and the size of the page.
_DPI = 160
# Only the first coordinates of a signal get a figure each, to keep the page short.
_MAX_COORDINATES = 3


def report(result: Analysis, path: str | os.PathLike[str]) -> Path:
    """Write an analysis as one self-contained HTML page, with its model and its labels.

    The page needs no network. The model can be read with `load`. The labels are a CSV file with the
    time, value and cluster of every sample; a missing value has the label -1. Existing files with
    the same names are replaced.

    Parameters
    ----------
    result : Analysis
        The result of `analyze`.
    path : str or path
        For ``NAME.html``, the files ``NAME-model.npz`` and ``NAME-labels.csv`` are written beside
        the page. Any other path is a folder, which is created if necessary. It receives
        ``report.html``, ``model.npz``, ``labels.csv`` and ``overview.png``.

    Returns
    -------
    pathlib.Path
        The path of the page.
    """
    if not isinstance(result, Analysis):
        raise InputError(f"report takes the result of analyze, not {type(result).__name__}.")
    if not isinstance(path, (str, os.PathLike)) or not os.fspath(path):
        raise InputError(f"path must name an .html file or a folder, not {path!r}.")
    path = Path(path)
    single = path.suffix.lower() == ".html" and not path.is_dir()
    page, prefix = (path, f"{path.stem}-") if single else (path / "report.html", "")
    model, labels = page.with_name(f"{prefix}model.npz"), page.with_name(f"{prefix}labels.csv")
    try:
        page.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WriteError(
            f"Cannot make the folder {page.parent}: {error.strerror or error}. "
            "Choose another folder, or a name that ends in .html."
        ) from error
    # Everything is drawn first, so that a failure does not leave new files beside an old page.
    drawn = {page: _page(result, model, labels).encode("utf-8", "replace")}
    if not single:
        whole = _render(lambda figure: panels.overview(result, figure=figure), panels.SIZE, "png")
        drawn = {page.with_name("overview.png"): whole, **drawn}
    save(result, model)
    write_labels(result, labels)
    for target, content in drawn.items():
        with replacing(target) as file:
            file.write(content)
    return page


def _render(draw: Callable[[Figure], object], size: tuple[float, float], kind: str) -> bytes:
    from matplotlib import style
    from matplotlib.figure import Figure

    # Text stays text, so the browser's fonts supply characters that Matplotlib lacks.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "transferops"}
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, buffer = Figure(size, layout="constrained"), io.BytesIO()
        draw(figure)
        figure.savefig(buffer, format=kind, dpi=_DPI, metadata={"Date": None})
    return buffer.getvalue()


def _figure(
    draw: Callable[..., Axes],
    source: Analysis | ImpliedTimescales | ChapmanKolmogorov,
    caption: str,
    wide: bool = False,
) -> str:
    size = (10.4, 3.1) if wide else (5.1, 3.9)
    svg = _render(lambda figure: draw(source, ax=figure.add_subplot()), size, "svg")
    image = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return (
        f'<figure class="{"wide" if wide else "half"}">'
        f'<img alt="{escape(caption.partition(". ")[0])}" src="{image}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _block(part: summary.Section, kind: str = "half") -> str:
    return f'<div class="{kind}">{summary.section_html(part)}</div>'


def _page(result: Analysis, model: Path, labels: Path) -> str:
    words = {part[0]: part for part in summary.sections(result) if not isinstance(part, Table)}

    def said(*headings: str, kind: str = "half") -> list[str]:
        return [_block(words[heading], kind) for heading in headings if heading in words]

    sections = {
        "Clusters": [*_signals(result), *_clusters(result, summary.cluster_tables(result))],
        "Spectrum": [*_spectrum(result), *said("Cycles")],
        "Learned model": [*_model(result), *said("Forecasts")],
        "What was read and chosen": said("Signal", "Choices"),
        "Validation": _validation(result),
        "Files": [_files(result, model, labels)],
    }
    bodies = {heading: "\n".join(blocks) for heading, blocks in sections.items()}
    title = escape(", ".join(result.trace.names))
    lines = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Analysis of {title}</title>",
        f"<style>{files(__package__).joinpath('report.css').read_text('utf-8')}</style>",
        f"</head><body><h1>Analysis of {title}</h1>",
        f'<p class="finding">{escape(" ".join(summary.finding(result)))}</p>',
        f"<dl>{_headline(result)}</dl>",
        *said("Warnings", kind="warnings"),
        *(f"<section><h2>{name}</h2>\n{body}</section>" for name, body in bodies.items() if body),
        f"<footer>Made with transferops {__version__}.</footer></body></html>\n",
    ]
    return "\n".join(lines)


def _headline(result: Analysis) -> str:
    facts = {
        "Samples": f"{result.n_samples:,}",
        "Lag": result.lag,
        "Reversible": "yes" if result.reversible else "no",
        "Memory": {True: "no", False: "yes", None: "not tested"}[result.is_markov],
        "Clear gap": "yes" if result.clear_gap else "no",
        "Clusters": result.clustering.n_clusters,
        "Rank": result.rank,
    }
    return "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in facts.items())


def _signals(result: Analysis) -> Iterator[str]:
    d = result.domain.dimension
    for column in range(min(d, _MAX_COORDINATES)):
        caption = "The signal" if d == 1 else f"Coordinate {column + 1} of {d}"
        caption += ", coloured by cluster." if result.clustering.n_clusters > 1 else "."
        if is_thinned(result):
            caption += " It is thinned evenly for drawing."
        yield _figure(partial(signal, column=column), result, caption, wide=True)


def _spectrum(result: Analysis) -> Iterator[str]:
    caption = "The leading values. Each one near 1 before a gap stands for a cluster."
    if result.history:
        caption = "The leading values of single steps. Noise makes them smaller."
    yield _figure(spectrum, result, caption)
    *slow, values = summary.spectrum_tables(result)
    yield _block(values)
    yield from (_block(table, "wide") for table in slow)
    if result.domain.dimension > 1:
        count = 5 if result.clustering.n_clusters > 3 else 3
        for i in range(1, min(len(result.decomposition), count)):
            yield _figure(partial(functions, index=i), result, f"Function {i + 1}, at the samples.")
        return
    captions: dict[Literal["functions", "densities", "right", "left"], str] = {
        "functions": "Koopman eigenfunctions. They are nearly constant in a metastable set.",
        "densities": "Perron–Frobenius eigenfunctions. The first is the invariant density.",
        "right": "Right singular functions. They are nearly constant on each coherent set.",
        "left": "Left singular functions. They show where each set is one step later.",
    }
    shown = ("functions", "densities") if result.reversible else ("right", "left")
    for which, caption in captions.items():
        if which in shown:
            yield _figure(partial(functions, which=which), result, caption)


def _clusters(result: Analysis, tables: list[Table]) -> Iterator[str]:
    if result.clustering.n_clusters > 1:
        caption = "How much each state belongs to each cluster. Dotted lines are the boundaries."
        line = result.domain.dimension == 1
        yield _figure(clusters, result, caption if line else "The cluster of each sample.")
        yield _figure(transition_matrix, result, "The probability of each step between clusters.")
    yield from (_block(table, "wide" if len(table.headings) > 4 else "half") for table in tables)


def _model(result: Analysis) -> Iterator[str]:
    where = "" if result.domain.dimension == 1 else " Here x is the star."
    caption = "The transition density p(x, y). It shows where a step from x ends."
    yield _figure(transition_density, result, caption + where)
    if result.reversible:
        caption = "The graphon w(x, y). It is known up to a factor, and scaled to a maximum of 1."
        yield _figure(graphon, result, caption + where)
    caption = "The forecast from the end of the signal. The bands ignore errors of the model."
    yield _figure(forecast, result, caption)


def _validation(result: Analysis) -> Iterator[str]:
    checks = result.available_checks()
    if len(checks) < 3:
        yield '<p class="wide">Some checks are left out. They need the whole trajectories.</p>'
    if result.history:
        yield '<p class="wide">These checks are of single steps, which miss the memory.</p>'
    for check in checks:
        if isinstance(check, ImpliedTimescales):
            caption = "Implied timescales. They level off at lags where the signal has no memory."
            yield _figure(implied_timescales, result, caption)
        elif isinstance(check, ChapmanKolmogorov):
            caption = "The Chapman–Kolmogorov test. For a good model the lines cross the bars."
            yield _figure(chapman_kolmogorov, check, caption)
    for table in (check.as_table() for check in checks):
        yield _block(table, "wide" if len(table.headings) > 3 else "half")


def _files(result: Analysis, model: Path, labels: Path) -> str:
    rows = "every sample"
    if samples_of(result) is None and is_thinned(result):
        rows = f"a thinned sample of {len(result.trace.times):,} rows, all that this result kept"
    entries = {
        model.name: "the model, for <code>transferops.load</code>.",
        labels.name: f"the time, value and cluster of {rows}. A missing value has the label −1.",
    }
    items = (
        f'<li><a href="{quote(os.fsencode(name))}">{escape(name)}</a>: {text}</li>'
        for name, text in entries.items()
    )
    return f'<ul class="wide">{"".join(items)}</ul>'
