"""The sentences, the tables and the JSON that describe the analysis of a signal."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..notes import NoteKind, note_kind
from ..presentation import plain
from ..spaces.domains import Array, Axis, Categories
from ..spaces.partitions import PointMasses
from ..spaces.points import as_given
from ..spectral.clustering import clusters_of
from ..spectral.decompositions import system_of
from ..spectral.dynamics import timescales
from ..tables import Table, enumerated
from .findings import Findings
from .states.hidden_clustering import HiddenClustering
from .steps.bootstrap import half_width

_SHOWN = 10
_MOST_LISTED = 6  # boundaries, shares or codes in one sentence or cell
_LEAST_GAIN = 0.01  # nats per step; a smaller lead over the baseline is of no practical use


def _has_boundaries(result: Findings) -> bool:
    """Say whether boundaries mean something. Those between codes do not."""
    boxes = system_of(result.decomposition).dynamics.boxes
    codes = isinstance(boxes, PointMasses) and boxes.cells is None
    if not isinstance(result.domain, Axis) or isinstance(result.domain, Categories):
        return False
    return not codes or len(result.clustering.boundaries) < result.clustering.n_clusters


def _position(result: Findings, x: float) -> str:
    """Write a point of a line with enough digits to tell the ends of an interval apart."""
    return f"{x:.{max(0, 3 - math.floor(math.log10(result.domain.volume)))}f}"


def finding(result: Findings) -> tuple[str, ...]:
    """Say in two or three sentences what was found, and the main doubt about it."""
    clustering, clock, n = result.clustering, result.clock, result.clustering.n_clusters
    if n == 1:
        states = "The signal has no distinct states"
        if result.candidate_splits:
            states = "The signal was kept as one cluster" if result.clear_gap else states
            states += "; the best ways to divide it are listed below"
        states += "."
    else:
        kind = "states" if not isinstance(clustering, HiddenClustering) else "hidden states"
        states = f"The signal {'has' if result.clear_gap else 'can be divided into'} {n} {kind}"
        if n <= _MOST_LISTED:
            shares = enumerated(f"{share:.0%}" for share in clustering.populations)
            states += f", which hold {shares} of it"
        if n <= _MOST_LISTED and np.isfinite(clustering.dwell_times).all():
            stays = enumerated(clock.number(time, 3) for time in clustering.dwell_times)
            states += f" and last {stays} {clock.label} on average"
        states += "."
    slowest, warnings = _slowest(result), result.warnings
    if note_kind(slowest) is NoteKind.ALTERNATION:  # a warning says the same
        warnings = tuple(each for each in warnings if note_kind(each) is not NoteKind.ALTERNATION)
    doubts = [_first_sentence(warning) for warning in warnings]
    if n > 1 and not result.clear_gap:
        doubts.append("The spectrum has no clear gap, so the number of states is uncertain.")
    return (states, slowest, *doubts[:1])


def _first_sentence(text: str) -> str:
    return text.partition(". ")[0].rstrip(".") + "."


def _slowest(result: Findings) -> str:
    values, clock = result.decomposition.values, result.clock
    if result.slow is None and (len(values) < 2 or values[1] < result.standard_errors.noise):
        return next(iter(result.patterns), "No correlation lasts beyond the noise.")
    if np.isinf(time := result.timescales[1]):
        return "Its slowest timescale is infinite."
    low, high = (clock.number(end, 3) for end in result.confidence_intervals().timescales[1])
    return f"Its slowest timescale is {clock.text(time)} (95% interval {low} to {high})."


def skill(result: Findings) -> str:
    """Say how well the kernel predicts."""
    gain = result.log_likelihood - result.ar1_log_likelihood
    verdict = f"{gain:.3f} better"
    if gain < max(_LEAST_GAIN, 2 * result.standard_errors.gain):
        verdict = "the kernel adds nothing" + " beyond noise" * (gain >= _LEAST_GAIN)
    return (
        f"Held-out log-likelihood of single steps {result.log_likelihood:.3f} nats, against "
        f"{result.ar1_log_likelihood:.3f} for {result.baseline_name}: {verdict}."
        + " Forecasts and simulations use the whole past instead."
        * (result.history is not None)
    )


def spectrum_tables(result: Findings) -> list[Table]:
    """Return the timescales of the hidden processes if there are any, and the values."""
    intervals, clock, noise = (
        result.confidence_intervals(),
        result.clock,
        result.standard_errors.noise,
    )
    rows = []
    for i, (value, (low, high)) in enumerate(zip(result.decomposition.values, intervals.values)):
        time = "noise" if abs(value) < noise else clock.number(float(timescales(value, result.lag)))
        if i < _SHOWN or value < -noise:
            rows.append([i + 1, f"{value:.6f}", f"{low:.4f} to {high:.4f}", time if i else ""])
    kind = "Koopman eigenvalues" if result.reversible else "Singular values"
    heading = f"timescale ({clock.label})"
    if result.slow is None:
        return [Table(kind, ["", "value", "95% interval", heading], rows)]
    slow = [
        [i + 1, clock.number(result.timescales[i]), " to ".join(clock.number(t, 3) for t in ends)]
        for i, ends in enumerate(intervals.timescales[: 1 + len(result.slow.values)])
    ]
    return [
        Table(
            "Slow processes, from several lags", ["", heading, "95% interval"], slow[1:], wide=True
        ),
        Table(
            f"{kind} of single steps, noise included", ["", "value", "95% interval", heading], rows
        ),
    ]


def cluster_tables(result: Findings) -> list[Table]:
    """Return the clusters and their boundaries, or the candidate splits."""
    clustering, clock, n = result.clustering, result.clock, result.clustering.n_clusters
    if n == 1:
        return [_splits(result)] if result.candidate_splits else []
    intervals, errors = result.confidence_intervals(), result.standard_errors
    margins = half_width(intervals.level, errors.groups) * errors.transition_matrix
    places, kind = _places(result)
    rows = []
    for i, (row, margin) in enumerate(zip(clustering.transition_matrix, margins)):
        rare = (row + margin)[np.arange(n) != i].max() < 0.02
        steps = (f"{100 * p:.{1 + rare}f} ± {100 * m:.{1 + rare}f}" for p, m in zip(row, margin))
        low, high = intervals.transition_matrix[i, i]
        dwell = clock.number(clustering.dwell_times[i])
        if 0 < clustering.transition_matrix[i, i] < 1:
            relative = (high - low) / 2 / (1 - clustering.transition_matrix[i, i])
            dwell += f" ± {clock.number(relative * clustering.dwell_times[i], 2)}"
        rows.append([i, f"{clustering.populations[i]:.1%}", places[i], dwell, *steps])
    headings = [
        "cluster",
        "share",
        kind,
        f"dwell time ({clock.label})",
        *(f"to {j}" for j in range(n)),
    ]
    title = f"{n} clusters, with the chance of each step in per cent (± at 95%)"
    tables = [Table(title, headings, rows, wide=True)]
    if _has_boundaries(result) and len(intervals.boundaries):
        rows = [
            [_position(result, at), " to ".join(_position(result, end) for end in ends)]
            for at, ends in zip(clustering.boundaries, intervals.boundaries)
        ]
        single = ", for a guess from one sample" * isinstance(clustering, HiddenClustering)
        tables.append(Table(f"Boundaries{single}", ["at", "95% interval"], rows))
    return tables


def _places(result: Findings) -> tuple[list[str], str]:
    """Say where each cluster lies: by a typical point, or by its most frequent codes."""
    clustering, regions = result.clustering, clusters_of(result.clustering).regions
    boxes, places = system_of(result.decomposition).dynamics.boxes, []
    if not isinstance(boxes, PointMasses) or boxes.cells is not None:
        for point in clustering.representatives.reshape(clustering.n_clusters, -1):
            text = ", ".join([f"{x:.6g}" for x in point[:3]] + ["..."] * (len(point) > 3))
            places.append(f"({text})" if len(point) > 1 else text)
        return places, "representative"
    order = np.argsort(-regions.weights, kind="stable")
    for cluster in range(clustering.n_clusters):
        own = regions.points[order][regions.support_labels[order] == cluster]
        names = as_given(result.domain, own[:_MOST_LISTED]).tolist()
        listed = ", ".join(name if isinstance(name, str) else f"{name:.12g}" for name in names)
        places.append(listed + ", ..." * (len(own) > _MOST_LISTED))
    return places, "values"


def _splits(result: Findings) -> Table:
    clock, rows = result.clock, []
    for split in result.candidate_splits:
        ends = [_position(result, x) for x in split.boundaries]
        rows.append(
            [
                len(split.populations),
                ", ".join(ends) if 0 < len(ends) <= _MOST_LISTED else "-",
                ", ".join(f"{share:.0%}" for share in split.populations),
                ", ".join(clock.number(time, 3) for time in split.dwell_times),
            ]
        )
    headings = ["clusters", "boundaries", "shares", f"dwell times ({clock.label})"]
    return Table("Candidate splits; give the number of clusters to get one", headings, rows)


def as_dict(result: Findings) -> dict[str, Any]:
    """Return the summary for JSON, in which an infinite time is None."""
    clustering, intervals = result.clustering, result.confidence_intervals()
    values, line = result.decomposition.values[:_SHOWN], isinstance(result.domain, Axis)
    ends = [[axis.a, axis.b] for axis in result.domain.factors]
    correlations = result.slow_correlations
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
        "timescales": times(result.timescales[:_SHOWN]),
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
            "timescales": [times(ends) for ends in intervals.timescales[:_SHOWN]],
        },
        "rank": result.rank,
        "log_likelihood": result.log_likelihood,
        "ar1_log_likelihood": result.ar1_log_likelihood,
        "is_markov": result.is_markov,
        "time_step": result.time_step,
        "time_unit": result.time_unit,
        "categories": list(result.domain.names) if isinstance(result.domain, Categories) else None,
        "slow_correlations": None if correlations is None else correlations.tolist(),
        "candidate_splits": [
            {
                "boundaries": split.boundaries.tolist(),
                "populations": split.populations.tolist(),
                "dwell_times": times(split.dwell_times),
            }
            for split in result.candidate_splits
        ],
        "finding": plain(finding(result)),
        "cycles": plain(result.patterns),
        "notes": plain(result.notes),
        "choices": plain(result.choices),
        "warnings": plain(result.warnings),
    }
