"""The kinds of object that only an analysis holds. They are part of the table in `kinds`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...signals.findings import CandidateSplit, SlowTimescales, StandardErrors
from ...signals.forecasts.history_model import BoxSteps, DeferredSteps, HistoryModel, StepModel
from ...signals.result import Analysis, Checks
from ...signals.trace import Trace
from ...signals.validation import ChapmanKolmogorov, ImpliedTimescales, VampScore
from .fields import Field, kind, record


def _checks(analysis: Analysis) -> dict[str, object]:
    analysis.available_checks()
    checks = analysis.checks
    found = {
        "timescales": checks.timescales,
        "chapman_kolmogorov": checks.chapman_kolmogorov,
        "vamp_score": checks.vamp_score,
    }
    return {name: check for name, check in found.items() if check is not None}


def _read_checks(stored: Mapping[str, Any]) -> Checks:
    return Checks(
        timescales=stored.get("timescales"),
        chapman_kolmogorov=stored.get("chapman_kolmogorov"),
        vamp_score=stored.get("vamp_score"),
    )


def _fitted_steps(history: HistoryModel) -> StepModel:
    return history.steps.model if isinstance(history.steps, DeferredSteps) else history.steps


ANALYSIS_KINDS = {
    "errors": record(StandardErrors, "values boundaries transition_matrix gain groups noise"),
    "trace": record(Trace, "times values names timed breaks rows"),
    "timescales": record(ImpliedTimescales, "lags timescales lower upper is_noise"),
    "chapman_kolmogorov": record(ChapmanKolmogorov, "steps predicted observed errors passed"),
    "vamp_score": record(VampScore, "k scores"),
    "slow_timescales": record(SlowTimescales, "values log_errors"),
    "split": record(CandidateSplit, "boundaries populations dwell_times"),
    "box_steps": record(BoxSteps, "boxes marginals matrices"),
    "history": kind(
        HistoryModel,
        transitions="transitions",
        populations="populations",
        steps=Field("steps", _fitted_steps),
        anchor="anchor",
        burn_in="burn_in",
    ),
    "analysis": kind(
        Analysis,
        decomposition="decomposition",
        clustering="clustering",
        kernel="kernel",
        reversible="reversible",
        balance_p_value="balance_p_value",
        clear_gap="clear_gap",
        rank="rank",
        log_likelihood="log_likelihood",
        ar1_log_likelihood="ar1_log_likelihood",
        n_samples="n_samples",
        n_pairs="n_pairs",
        notes="notes",
        choices="choices",
        warnings="warnings",
        errors="standard_errors",
        trace="trace",
        checks=Field("checks", _checks, _read_checks),
        is_markov="is_markov",
        time_step="time_step",
        time_unit="time_unit",
        slow_correlations="slow_correlations",
        patterns="patterns",
        candidate_splits="candidate_splits",
        baseline_name="baseline_name",
        slow="slow",
        history="history",
    ),
}
