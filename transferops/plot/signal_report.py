"""What the report of a signal says."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Literal

from ..runtime.forking import forked
from ..signals import summary
from ..signals.completion import samples_of
from ..signals.result import Analysis
from ..signals.validation import ChapmanKolmogorov, ImpliedTimescales
from ..tables import Table, table_of
from .checks import chapman_kolmogorov, implied_timescales
from .heatmaps import graphon, transition_density, transition_matrix
from .page import WIDE, Contents, block_html, figure_html
from .scene import Scene, drawn_boundaries, telling_columns
from .spectra import functions, spectrum
from .states import clusters, forecast, is_thinned, signal

# Only so many columns of a signal get a figure each, or a place in the title.
_MAX_COORDINATES = 3


def signal_contents(result: Analysis) -> Contents:
    """Return the sentences, tables and figures of the analysis of a signal."""
    words = {part[0]: part for part in summary.sections(result) if not isinstance(part, Table)}

    def said(*headings: str) -> list[str]:
        return [block_html(words[heading]) for heading in headings if heading in words]

    # The copy draws what is known already. The rest computes things that the result should keep.
    tables = summary.cluster_tables(result)
    with forked(lambda: ([*_clusters(result, tables)], [*_spectrum(result)])) as drawn:
        signals, model, checks = ([*part(result)] for part in (_signals, _model, _validation))
        clustered, spectral = drawn()
    sections = {
        "Clusters": [*signals, *clustered],
        "Spectrum": [*spectral, *said("Cycles")],
        "Learned model": [*model, *said("Forecasts")],
        "What was read and chosen": said("Signal", "Choices"),
        "Validation": checks,
    }
    facts = {
        "Samples": f"{result.n_samples:,}",
        "Lag": result.lag,
        "Reversible": "yes" if result.reversible else "no",
        "Memory": {True: "no", False: "yes", None: "not tested"}[result.is_markov],
        "Clear gap": "yes" if result.clear_gap else "no",
        "Clusters": result.clustering.n_clusters,
        "Rank": result.rank,
    }
    rows = "every sample"
    if samples_of(result) is None and is_thinned(result):
        rows = f"a thinned sample of {len(result.trace.times):,} rows, all that this result kept"
    return Contents(
        f"Analysis of {_subject(result.trace.names)}",
        summary.finding(result),
        facts,
        words["Warnings"][1] if "Warnings" in words else (),
        sections,
        f"the time, value and cluster of {rows}. A missing value has the label −1.",
    )


def _subject(names: tuple[str, ...]) -> str:
    if len(names) <= _MAX_COORDINATES + 1:
        return ", ".join(names)
    return f"{', '.join(names[:_MAX_COORDINATES])} and {len(names) - _MAX_COORDINATES} more columns"


def _signals(result: Analysis) -> Iterator[str]:
    d = result.domain.dimension
    for column in telling_columns(result)[:_MAX_COORDINATES]:
        caption = "The signal" if d == 1 else f"Coordinate {column + 1} of {d}"
        caption += ", coloured by cluster." if result.clustering.n_clusters > 1 else "."
        if result.slow_correlations is not None:
            caption += " It is among those that show the slow coordinates best."
        if is_thinned(result):
            caption += " It is thinned evenly for drawing."
        yield figure_html(partial(signal, column=column), result, caption, WIDE)


def _spectrum(result: Analysis) -> Iterator[str]:
    caption = "The leading values."
    if result.history:
        caption = "The leading values of single steps. Noise makes them smaller."
    yield figure_html(spectrum, result, caption + " There is one filled dot for each cluster.")
    *slow, values = summary.spectrum_tables(result)
    yield block_html(values)
    yield from (block_html(table, "wide") for table in slow)
    if result.domain.dimension > 1:
        count = 5 if result.clustering.n_clusters > 3 else 3
        for i in range(1, min(len(result.decomposition), count)):
            yield figure_html(
                partial(functions, index=i), result, f"Function {i + 1}, at the samples."
            )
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
            yield figure_html(
                partial(functions, which=which), result, caption + _about_masses(result)
            )


def _about_masses(result: Analysis) -> str:
    return " Dots are the values at point masses." if len(Scene.of(result).masses) else ""


def _clusters(result: Analysis, tables: list[Table]) -> Iterator[str]:
    if result.clustering.n_clusters > 1:
        caption = "How much each value belongs to each cluster."
        if result.domain.dimension > 1:
            caption = (
                "The cluster of each sample" + ", by its value alone" * bool(result.history) + "."
            )
        elif len(drawn_boundaries(result.clustering)):
            caption += " Dotted lines are the boundaries."
        caption += _about_masses(result)
        yield figure_html(clusters, result, caption)
        yield figure_html(
            transition_matrix, result, "The probability of each step between clusters."
        )
    yield from (
        block_html(table, "wide" if len(table.headings) > 4 else "half") for table in tables
    )


def _model(result: Analysis) -> Iterator[str]:
    where = (
        "" if result.domain.dimension == 1 else " Here x is the star. Grey places have no samples."
    )
    scene = Scene.of(result)
    if len(scene.masses):
        where = " The point masses have no width, and are not shown."
    kind = "density" if scene.codes is None else "probability"
    caption = f"The transition {kind} p(x, y). It shows where a step from x ends."
    yield figure_html(transition_density, result, caption + where)
    if result.reversible:
        caption = "The graphon w(x, y). It is known up to a factor, and scaled to a maximum of 1."
        yield figure_html(graphon, result, caption + where)
    caption = "The forecast from the end of the signal. It ignores errors of the model."
    yield figure_html(partial(forecast, column=telling_columns(result)[0]), result, caption)


def _validation(result: Analysis) -> Iterator[str]:
    checks = result.available_checks()
    if len(checks) < 3:
        yield '<p class="wide">Some checks are left out. They need the whole trajectories.</p>'
    if result.history:
        yield '<p class="wide">These checks are of single steps, which miss the memory.</p>'
    for check in checks:
        if isinstance(check, ImpliedTimescales):
            caption = "Implied timescales. They level off at lags where the signal has no memory."
            yield figure_html(implied_timescales, result, caption)
        elif isinstance(check, ChapmanKolmogorov):
            caption = "The Chapman–Kolmogorov test. For a good model the lines cross the bars."
            yield figure_html(chapman_kolmogorov, check, caption)
    for table in (table_of(check) for check in checks):
        yield block_html(table, "wide" if len(table.headings) > 3 else "half")
