"""An analysis in words and tables, for a terminal, a notebook, a page or JSON."""

from __future__ import annotations

import math
from html import escape
from typing import Any

from ..spaces.domains import Array, Axis
from ..spectral.dynamics import timescales
from ..tables import Table
from .bootstrap import half_width
from .findings import Findings

Section = tuple[str, tuple[str, ...]] | Table
_SHOWN = 10
_LEAST_GAIN = 0.01  # nats per step; a smaller lead over the baseline is of no practical use


def sections(result: Findings) -> list[Section]:
    """Return the parts of the summary in order: titled lists of sentences, and tables."""
    found: list[Section] = [
        ("Signal", result.notes),
        ("Choices", result.choices),
        *_tables(result),
        ("Forecasts", (_skill(result),)),
        ("Warnings", result.warnings),
    ]
    return [part for part in found if isinstance(part, Table) or part[1]]


def _skill(result: Findings) -> str:
    gain = result.log_likelihood - result.ar1_log_likelihood
    verdict = f"{gain:.3f} better"
    if gain < max(_LEAST_GAIN, 2 * result.standard_errors.gain):
        verdict = "the model adds nothing" + " beyond noise" * (gain >= _LEAST_GAIN)
    return (
        f"Held-out log-likelihood {result.log_likelihood:.3f} nats per step, against "
        f"{result.ar1_log_likelihood:.3f} for an AR(1): {verdict}."
    )


def _tables(result: Findings) -> list[Table]:
    intervals, clustering = result.confidence_intervals(), result.clustering
    values = result.decomposition.values[:_SHOWN]
    rows = []
    for i, (value, (low, high)) in enumerate(zip(values, intervals.values)):
        time = f"{timescales(value, result.lag):.4g}" if i else ""
        noise = abs(value) < result.standard_errors.noise
        rows.append([i + 1, f"{value:.6f}", f"{low:.4f} to {high:.4f}", "noise" if noise else time])
    kind = "Koopman eigenvalues" if result.reversible else "Singular values"
    tables = [Table(kind, ["", "value", "95% interval", "timescale"], rows)]
    if clustering.n_clusters == 1:
        return tables
    table = clustering.as_table()
    margins = (
        half_width(intervals.level, result.standard_errors.groups)
        * result.standard_errors.transition_matrix
    )
    rows = [
        [*row[: -len(ps)], *(f"{100 * p:.1f} ± {100 * m:.1f}" for p, m in zip(ps, ms))]
        for row, ps, ms in zip(table.rows, clustering.transition_matrix, margins)
    ]
    title = f"{clustering.n_clusters} clusters, with the chance of each step in per cent (± at 95%)"
    tables.append(Table(title, table.headings, rows))
    if len(intervals.boundaries):
        # Enough digits to tell the ends of an interval apart, whatever the offset.
        digits = max(0, 3 - math.floor(math.log10(result.domain.volume)))
        ends = zip(clustering.boundaries, intervals.boundaries)
        rows = [[f"{b:.{digits}f}", f"{lo:.{digits}f} to {hi:.{digits}f}"] for b, (lo, hi) in ends]
        tables.append(Table("Boundaries", ["at", "95% interval"], rows))
    return tables


def as_text(result: Findings) -> str:
    """Return the summary for a terminal."""
    parts = []
    for part in sections(result):
        lines = [str(part)] if isinstance(part, Table) else [part[0], *part[1]]
        parts.append("\n  ".join(lines))
    return "\n\n".join(parts)


def as_html(result: Findings) -> str:
    """Return the summary for a notebook, with all text escaped."""
    return "".join(map(section_html, sections(result)))


def section_html(part: Section) -> str:
    """Return one part of the summary as HTML."""
    if isinstance(part, Table):
        return part.html()
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in part[1])
    return f"<h3>{escape(part[0])}</h3><ul>{items}</ul>"


def as_dict(result: Findings) -> dict[str, Any]:
    """Return the summary for JSON, in which an infinite time is None."""
    clustering, intervals = result.clustering, result.confidence_intervals()
    values, line = result.decomposition.values[:_SHOWN], isinstance(result.domain, Axis)
    ends = [[axis.a, axis.b] for axis in result.domain.factors]
    periodic = [axis.periodic for axis in result.domain.factors]

    def times(array: Array) -> list[float | None]:
        return [time if math.isfinite(time) else None for time in array.tolist()]

    return {
        "columns": list(result.trace.names),
        "n_samples": result.n_samples,
        "n_pairs": result.n_pairs,
        "lag": result.lag,
        "domain": ends[0] if line else ends,
        "periodic": periodic[0] if line else periodic,
        "reversible": result.reversible,
        "balance_p_value": result.balance_p_value,
        "values": values.tolist(),
        "timescales": times(timescales(values, result.lag)),
        "clear_gap": result.clear_gap,
        "n_clusters": clustering.n_clusters,
        "boundaries": clustering.boundaries.tolist() if line else [],
        "transition_matrix": clustering.transition_matrix.tolist(),
        "populations": clustering.populations.tolist(),
        "representatives": clustering.representatives.tolist(),
        "dwell_times": times(clustering.dwell_times),
        "intervals": {
            "level": intervals.level,
            "values": intervals.values[:_SHOWN].tolist(),
            "boundaries": intervals.boundaries.tolist(),
            "transition_matrix": intervals.transition_matrix.tolist(),
        },
        "rank": result.rank,
        "log_likelihood": result.log_likelihood,
        "ar1_log_likelihood": result.ar1_log_likelihood,
        "notes": list(result.notes),
        "choices": list(result.choices),
        "warnings": list(result.warnings),
    }
