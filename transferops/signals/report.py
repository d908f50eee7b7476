"""What the analysis of a signal shows: the order of its summary, its figures and its labels."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.dataset import Dataset
from ..presentation import (
    WIDE,
    Block,
    Column,
    Cover,
    Labels,
    Overview,
    Plot,
    Presentation,
    Sentences,
)
from ..recordings.pairs import floats
from ..spaces.domains import Array, Categories
from ..spaces.partitions import PointMasses
from ..spaces.points import as_given, columns
from ..spectral.clustering import Clustering
from ..spectral.decompositions import system_of
from ..tables import table_of
from . import summary
from .completion import labelled_samples, samples_of
from .findings import Findings
from .validation import ChapmanKolmogorov, ImpliedTimescales

_MAX_COORDINATES = 3  # only so many columns of a signal get a figure each, or a place in the title
_MOST_BOUNDARIES = 30  # more lines would hide a figure
_ROWS = 1 << 16  # of the labels, in one chunk


class SignalPresentation(Presentation):
    """The summary, JSON, labels and report of an `Analysis`."""

    def __init__(self, result: Findings) -> None:
        self.result, self.notes, self.warnings = result, result.notes, result.warnings

    def finding(self) -> tuple[str, ...]:
        return summary.finding(self.result)

    def sections(self, for_page: bool) -> dict[str, Iterable[Block]]:
        result = self.result
        values = summary.spectrum_tables(result)
        return {
            "Clusters": [*_signals(result), *_clusters(result), *summary.cluster_tables(result)],
            "Spectrum": [
                _spectrum(result),
                *(values[::-1] if for_page else values),  # the values stand beside their figure
                *_functions(result),
                Sentences("Cycles", result.patterns),
            ],
            "Learned model": [*_model(result), Sentences("Forecasts", [summary.skill(result)])],
            "What was read and chosen": [
                Sentences("Signal", result.notes),
                Sentences("Choices", result.choices),
            ],
            "Validation": _validation(result) if for_page else (),
        }

    def document(self) -> dict[str, Any]:
        return summary.as_dict(self.result)

    def labels(self) -> Labels:
        return _labels(self.result)

    def cover(self) -> Cover:
        result = self.result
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
        if samples_of(result) is None and result.is_thinned:
            count = len(result.trace.times)
            rows = f"a thinned sample of {count:,} rows, all that this result kept"
        labels = f"the time, value and cluster of {rows}. A missing value has the label −1."
        return Cover(f"Analysis of {_subject(result.trace.names)}", facts, labels)

    def overview(self) -> Overview:
        result = self.result
        second: dict[str, object] = {"which": "densities" if result.reversible else "left"}
        if result.domain.dimension > 1:
            second = {"index": min(2, len(result.decomposition) - 1)}
        several, column = result.clustering.n_clusters > 1, {"column": result.telling_columns[0]}
        middle = [Plot("spectrum"), Plot("functions"), Plot("functions", options=second)]
        last = [
            Plot("clusters") if several else Plot("forecast", options=column),
            Plot("transition_density"),
        ]
        if result.reversible:
            last.append(Plot("graphon"))
        elif several:
            last.append(Plot("transition_matrix"))
        return Overview([[Plot("signal", options=column)], middle, last], (13.0, 9.6))


def drawn_boundaries(clustering: Clustering | None) -> Array:
    """Return the boundaries on a line, unless it holds names or has too many of them."""
    if clustering is None or clustering.domain.dimension > 1:
        return np.empty(0)
    if isinstance(clustering.domain, Categories):
        return np.empty(0)
    boundaries = clustering.boundaries
    return boundaries[: len(boundaries) * (len(boundaries) <= _MOST_BOUNDARIES)]


def _subject(names: tuple[str, ...]) -> str:
    if len(names) <= _MAX_COORDINATES + 1:
        return ", ".join(names)
    return f"{', '.join(names[:_MAX_COORDINATES])} and {len(names) - _MAX_COORDINATES} more columns"


def _has_codes(result: Findings) -> bool:
    """Say whether the signal takes only separate values."""
    boxes = system_of(result.decomposition).dynamics.boxes
    is_discrete = isinstance(boxes, PointMasses) and boxes.cells is None
    return is_discrete or isinstance(result.domain, Categories)


def _has_masses(result: Findings) -> bool:
    """Say whether a continuous signal has values with a probability of their own."""
    boxes = system_of(result.decomposition).dynamics.boxes
    return isinstance(boxes, PointMasses) and boxes.cells is not None and len(boxes.values) > 0


def _about_masses(result: Findings) -> str:
    return " Dots are the values at point masses." if _has_masses(result) else ""


def _signals(result: Findings) -> Iterator[Plot]:
    d = result.domain.dimension
    for column in result.telling_columns[:_MAX_COORDINATES]:
        caption = "The signal" if d == 1 else f"Coordinate {column + 1} of {d}"
        caption += ", coloured by cluster." if result.clustering.n_clusters > 1 else "."
        if result.slow_correlations is not None:
            caption += " It is among those that show the slow coordinates best."
        if result.is_thinned:
            caption += " It is thinned evenly for drawing."
        yield Plot("signal", caption, WIDE, {"column": column})


def _clusters(result: Findings) -> Iterator[Plot]:
    if result.clustering.n_clusters == 1:
        return
    caption = "How much each value belongs to each cluster."
    if result.domain.dimension > 1:
        caption = "The cluster of each sample" + ", by its value alone" * bool(result.history) + "."
    elif len(drawn_boundaries(result.clustering)):
        caption += " Dotted lines are the boundaries."
    yield Plot("clusters", caption + _about_masses(result))
    yield Plot("transition_matrix", "The probability of each step between clusters.")


def _spectrum(result: Findings) -> Plot:
    caption = "The leading values."
    if result.history:
        caption = "The leading values of single steps. Noise makes them smaller."
    return Plot("spectrum", caption + " There is one filled dot for each cluster.")


def _functions(result: Findings) -> Iterator[Plot]:
    if result.domain.dimension > 1:
        count = 5 if result.clustering.n_clusters > 3 else 3
        for i in range(1, min(len(result.decomposition), count)):
            yield Plot("functions", f"Function {i + 1}, at the samples.", options={"index": i})
        return
    captions = {
        "functions": "Koopman eigenfunctions. They are nearly constant in a metastable set.",
        "densities": "Perron–Frobenius eigenfunctions. The first is the invariant density.",
        "right": "Right singular functions. They are nearly constant on each coherent set.",
        "left": "Left singular functions. They show where each set is one step later.",
    }
    for which in ("functions", "densities") if result.reversible else ("right", "left"):
        yield Plot("functions", captions[which] + _about_masses(result), options={"which": which})


def _model(result: Findings) -> Iterator[Plot]:
    where = (
        "" if result.domain.dimension == 1 else " Here x is the star. Grey places have no samples."
    )
    if _has_masses(result):
        where = " The point masses have no width, and are not shown."
    kind = "probability" if _has_codes(result) else "density"
    caption = f"The transition {kind} p(x, y). It shows where a step from x ends."
    yield Plot("transition_density", caption + where)
    if result.reversible:
        caption = "The graphon w(x, y). It is known up to a factor, and scaled to a maximum of 1."
        yield Plot("graphon", caption + where)
    caption = "The forecast from the end of the signal. It ignores errors of the model."
    yield Plot("forecast", caption, options={"column": result.telling_columns[0]})


def _validation(result: Findings) -> Iterator[Block]:
    checks = result.available_checks()
    if len(checks) < 3:
        yield "Some checks are left out. They need the whole trajectories."
    if result.history:
        yield "These checks are of single steps, which miss the memory."
    for check in checks:
        if isinstance(check, ImpliedTimescales):
            caption = "Implied timescales. They level off at lags where the signal has no memory."
            yield Plot("implied_timescales", caption)
        elif isinstance(check, ChapmanKolmogorov):
            caption = "The Chapman–Kolmogorov test. For a good model the lines cross the bars."
            yield Plot("chapman_kolmogorov", caption)
    for table in map(table_of, checks):
        yield replace(table, wide=len(table.headings) > 3)


def _labels(result: Findings) -> Labels:
    """Return a row for each sample, or without the data for each one kept.

    The columns are the trajectory if there are several, the time or else the sample's number in its
    trajectory, the values, and the label, which is -1 where a value is missing.
    """
    data, trace = samples_of(result), result.trace
    starts, clock = _starts(data), data.signal.times if data and data.signal else trace.times
    titles = None
    if data and data.signal and data.signal.grouped_by:
        titles = np.array([title for title, _ in data.signal.groups])
        starts = np.array([first for _, first in data.signal.groups])
    own = ["trajectory"] * (len(starts) > 1) + ["time" if trace.timed else "sample"]
    names = [name + " (value)" * (name in [*own, "label"]) for name in trace.names]

    def chunks() -> Iterator[list[Column]]:
        dtype = None if clock is None else _coarsest_type(clock)
        for rows, values, labels in _chunks(result, data):
            which = starts.searchsorted(rows, side="right") - 1
            times = rows - starts[which]
            if clock is not None and (trace.timed or not data):
                times = clock[rows].astype(dtype)
            trajectory = [which if titles is None else titles[which]] * (len(starts) > 1)
            yield [*trajectory, times, *columns(as_given(result.domain, values)), labels]

    words = [*getattr(result.domain, "names", ()), *(() if titles is None else titles)]
    return Labels([*own, *names, "label"], chunks(), words)


def _chunks(result: Findings, data: Dataset | None) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the numbers, the values and the labels of the rows, in the order of time."""
    if data is None:
        trace = result.trace
        yield np.arange(len(trace.times)), trace.values, trace.labels(result.clustering)
        return
    done = 0
    for samples, labels in labelled_samples(result, data):
        for start in range(0, len(labels), _ROWS):
            values = floats(samples[start : start + _ROWS])
            yield done + np.arange(len(values)), values, labels[start : start + _ROWS]
            done += len(values)


def _starts(data: Dataset | None) -> Array:
    """Return the first row of each trajectory."""
    if data is None or data.signal is None:
        return np.cumsum([0, *(data.lengths[:-1] if data else ())])
    # A hole in time leaves one trajectory; a clock that starts again begins another.
    times, breaks = data.signal.times, np.array(data.signal.breaks, dtype=int)
    if times is not None:
        rising = np.mean(times[1:] > times[:-1]) >= np.mean(times[1:] < times[:-1])
        before, after = times[breaks - 1], times[breaks]
        breaks = breaks[after <= before if rising else after >= before]
    return np.append(0, breaks)


def _coarsest_type(times: Array) -> np.dtype:
    """Return the type of the times or, for dates, the coarsest that holds every one in full."""
    if times.dtype.kind != "M":
        return times.dtype
    times = times[~np.isnat(times)]
    types = (np.dtype(f"M8[{unit}]") for unit in ("D", "s", "ms", "us"))
    return next((each for each in types if (times.astype(each) == times).all()), np.dtype("M8[ns]"))
