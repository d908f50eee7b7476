"""The kinds of object that a file may hold, and the fields of each.

The keys of `KINDS` and the names of the fields are the format. Each field has a function that takes
its value from an object, and each kind has a function that builds the object from the fields by
name. So a class can change freely, as long as its row here keeps the meaning of the fields.
"""

from __future__ import annotations

import json
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...bases.basis_functions import (
    FourierBasis,
    GaussianBasis,
    NormalizedGaussianBasis,
    PolynomialBasis,
    SplineBasis,
    TensorProductBasis,
)
from ...data.dataset import SampleSpace, measure_of
from ...data.density import Exponential
from ...data.process import ObservedDynamics
from ...diffusions.equilibrium import ExactExponential
from ...errors import UnavailableError, warn
from ...evolution.operator import SpatioTemporalDecomposition, clusterings_up_to
from ...evolution.result import ClusteredView, TrackedClustering, clustered_views_of
from ...evolution.tracking import event_at
from ...kernels.bivariate import Bilinear, Blocks, Clipped, Series
from ...kernels.graphon import Graphon, graphon_from_kernel
from ...kernels.random_walk import walk_of
from ...kernels.transition_kernel import TransitionKernel, kernel_from_weight
from ...networks.graph import Graph, with_notes
from ...networks.result import Communities, GraphAnalysis
from ...operators.dynamics import KnownDynamics
from ...signals.completion import SAVED_CLUSTERS, likely_clusterings
from ...signals.findings import (
    CandidateSplit,
    Checks,
    Findings,
    SlowTimescales,
    StandardErrors,
    Trace,
)
from ...signals.forecasts.experts import ExpertKernel, ExpertModel, Experts, FastPart, model_of
from ...signals.forecasts.history_model import BoxSteps, DeferredSteps, HistoryModel, StepModel
from ...signals.result import Analysis, findings_of
from ...signals.states.hidden_chain import HiddenChain
from ...signals.states.hidden_clustering import HiddenClustering, chain_of
from ...signals.validation import ChapmanKolmogorov, ImpliedTimescales, VampScore
from ...spaces.coordinates import Coordinates, OnSlowCoordinates, SlowPartition
from ...spaces.domains import Array, Box, Categories, Circle, Interval
from ...spaces.families import Joined, Member, Parts, Span, Weighted, family_of
from ...spaces.functions import Function
from ...spaces.l2 import L2, base_of
from ...spaces.partitions import Cells, Lattice, PointMasses, Tree
from ...spaces.piecewise import NodeIntervals, Piecewise, Steps
from ...spectral.clustering import Clustering, NodeClustering, clusters_of
from ...spectral.decompositions import EigenDecomposition, SingularValueDecomposition, system_of
from ...spectral.dynamics import OperatorKind, StoredDynamics
from ...spectral.regions import NearestCenter, Regions
from ...spectral.systems import Eigensystem, SingularSystem
from .fields import Field, front, kind, record

_ROLES = {
    "forward": OperatorKind.FORWARD,
    "backward": OperatorKind.BACKWARD,
    "mixed": OperatorKind.ROUND_TRIP,
    "laplacian": OperatorKind.LAPLACIAN,
    "adjacency": OperatorKind.ADJACENCY,
    "generator": OperatorKind.GENERATOR,
    "backward_generator": OperatorKind.BACKWARD_GENERATOR,
    "other": OperatorKind.OTHER,
}


def _space(density: Function, name: str, lifted: bool) -> L2:
    space = L2(density, name=name)
    return space.dual if lifted else space


def _density(space: L2) -> Function:
    base = base_of(space)
    if not isinstance(base, SampleSpace):
        return base.density
    start = measure_of(
        base
    ).dataset.start_space  # two spaces that count as equal must still do so when loaded
    return (
        measure_of(start).estimate if base.density is start.density else measure_of(base).estimate
    )


def _expert_kernel(
    weight: Blocks, model: ExpertModel, lag: int, ignores_memory: bool
) -> ExpertKernel:
    kernel = ExpertKernel(weight, model, lag)
    walk_of(kernel).ignores_memory = ignores_memory
    return kernel


def _of_walk(name: str) -> Field:
    return Field(name, lambda kernel: getattr(walk_of(kernel), name))


def _transition_matrix(clustering: Clustering) -> Array | None:
    with suppress(UnavailableError):
        return clustering.transition_matrix
    return None


def _checks(findings: Findings) -> dict[str, object]:
    findings.available_checks()
    checks = findings.checks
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


def _plain_name(node: Hashable) -> Hashable:
    """Return a node's name in the types that a file can hold."""
    if isinstance(node, tuple):
        return tuple(map(_plain_name, node))
    if isinstance(node, (int, float, str, np.number)):
        return node
    warn(f"A node of type {type(node).__name__} is saved as its text.")
    return str(node)


def _names_to_bytes(nodes: tuple[Hashable, ...]) -> Array:
    """Millions of names would not fit in the manifest, so they are an array of bytes."""
    text = json.dumps(_plain_name(nodes), default=lambda number: number.item())
    return np.frombuffer(text.encode(), np.uint8)


def _names_from_bytes(names: Array) -> tuple[Hashable, ...]:
    """Undo `_names_to_bytes`."""
    return tuple(map(_tuples, json.loads(names.tobytes())))


def _tuples(name: list[object] | Hashable) -> Hashable:
    return tuple(map(_tuples, name)) if isinstance(name, list) else name  # type: ignore[arg-type]


def _graph(
    weights: Array, targets: Array, starts: Array, names: Array, directed: bool, notes: tuple[str]
) -> Graph:
    from scipy.sparse import csr_array

    nodes = _names_from_bytes(names)
    matrix = csr_array((weights, targets, starts), shape=(len(nodes), len(nodes)))
    matrix.check_format(full_check=True)  # SciPy's compiled loops trust the indices
    return with_notes(Graph(matrix, directed, nodes=nodes), notes)


def _tracked(
    events: tuple[tuple, ...], times: Array | tuple[str, ...], **fields: object
) -> TrackedClustering:
    times = np.asarray(times)
    found = tuple(event_at(view, times, *rest) for view, *rest in events)
    return TrackedClustering(events=found, times=times, **fields)  # type: ignore[arg-type]


_NODES = Field("nodes", lambda item: item.nodes and _plain_name(item.nodes))
_RULE = Field("rule", lambda clustering: clusters_of(clustering).regions.rule)
_ORIGIN = Field("dynamics", lambda clustering: clusters_of(clustering).dynamics)
_LABELS = Field("labels", lambda clustering: clusters_of(clustering).known_labels)
_ROLE = Field(
    "kind",
    write=lambda dynamics: next(name for name, role in _ROLES.items() if role is dynamics.kind),
    read=_ROLES.__getitem__,
)
_OF_NODES: dict[str, str | Field] = {
    "rule": _RULE,
    "origin": _ORIGIN,
    "transition_matrix": Field("transition_matrix", _transition_matrix),
}
_DECOMPOSITION: dict[str, str | Field] = {
    "clusterings": Field(
        "clusterings", likely_clusterings, lambda found: {c.n_clusters: c for c in found}
    ),
    "values": "values",
    "error": "error",
    "dimension": "dimension",
    "noise": "noise",
    "source": "source",
    "target": "target",
    "spectrum": "all_values",
    "origin": "dynamics",
    "outputs": "outputs",
    "inputs": "inputs",
    "residuals": "residuals",
    "conditions": "conditions",
}

KINDS = {
    # Domains and their partitions
    "interval": kind(Interval, a="a", b="b"),
    "circle": kind(Circle, a="a", b="b"),
    "categories": record(Categories, "names"),
    "box": kind(Box, lambda factors: Box(*factors), factors="factors"),
    "cells": kind(Cells, domain="domain", edges="edges", equal="equal"),
    "lattice": kind(Lattice, axes="axes"),
    "tree": kind(Tree, domain="domain", parents="parents", axes="axes", positions="positions"),
    "masses": record(PointMasses, "domain values groups cells"),
    "coordinates": record(Coordinates, "domain cuts mean matrix n_slow"),
    "slow_boxes": record(SlowPartition, "boxes coordinates"),
    # Functions of one point
    "gaussians": kind(GaussianBasis, domain="domain", size="size", bandwidth="bandwidth"),
    "polynomials": kind(PolynomialBasis, domain="domain", size="size", orthogonal="orthogonal"),
    "fourier": kind(FourierBasis, domain="domain", size="size"),
    "splines": kind(SplineBasis, domain="domain", knots="knots", degree="degree"),
    "scattered": kind(NormalizedGaussianBasis, domain="domain", centers="centers", widths="widths"),
    "steps": kind(Steps, partition="partition", values="values"),
    "piecewise": kind(Piecewise, panels="panels", orders="orders", values="values"),
    "tensor": kind(TensorProductBasis, parts="parts"),
    "joined": kind(Joined, parts="parts"),
    "span": kind(Span, basis="basis", coefficients="coefficients"),
    "weighted": kind(Weighted, basis="basis", weight="weight"),
    "parts": kind(Parts, basis="basis"),
    "exponential": kind((Exponential, ExactExponential), basis="basis"),
    "slow_functions": record(OnSlowCoordinates, "basis coordinates"),
    "function": kind(Member, family=Field("family", family_of)),
    # Functions of two points
    "blocks": kind(Blocks, partition="partition", values="values"),
    "bilinear": kind(Bilinear, domain="domain", nodes="nodes", values="values"),
    "series": kind(Series, left="left", right="right"),
    "clipped": kind(Clipped, surface="surface", symmetric="symmetric", scale="scale"),
    "kernel": kind(
        TransitionKernel,
        kernel_from_weight,
        weight=_of_walk("weight"),
        lag="lag",
        nodes=_NODES,
        ignores_memory=_of_walk("ignores_memory"),
    ),
    "experts": record(Experts, "weights centers spreads slopes noises"),
    "fast_part": record(FastPart, "coupling slopes noise"),
    "expert_model": record(ExpertModel, "coordinates lags decays by_state fast bounds horizon"),
    "expert_kernel": kind(
        ExpertKernel,
        _expert_kernel,
        weight=_of_walk("weight"),
        model=Field("model", model_of),
        lag="lag",
        ignores_memory=_of_walk("ignores_memory"),
    ),
    "graphon": kind(Graphon, graphon_from_kernel, kernel="kernel"),
    # Decompositions and clusters
    "space": kind(
        (L2, SampleSpace),
        _space,
        density=Field("density", _density),
        name=Field("name", lambda space: base_of(space).name),
        lifted=Field("lifted", lambda space: space.predual is not None),
    ),
    "origin": kind(
        (StoredDynamics, KnownDynamics, ObservedDynamics),
        role=_ROLE,
        mu="mu",
        nu="nu",
        support="support",
        reversible="reversible",
        lag="lag",
        n_pairs="n_pairs",
        boxes="boxes",
        nodes=_NODES,
        graph_noise="graph_noise",
        steps="steps",
        has_atom="has_atom",
    ),
    "nearest": kind(NearestCenter, embedding="embedding", centers="centers"),
    "clustering": kind(
        Clustering,
        rule=_RULE,
        origin=_ORIGIN,
        transition_matrix=Field("transition_matrix", _transition_matrix),
        labels=_LABELS,
    ),
    "node_clustering": kind(NodeClustering, **_OF_NODES),
    "communities": kind(Communities, **_OF_NODES),
    "hidden_chain": record(HiddenChain, "boxes transitions populations emissions redundancy"),
    "hidden_clustering": kind(
        HiddenClustering,
        rule=_RULE,
        origin=_ORIGIN,
        chain=Field("chain", chain_of),
        labels=_LABELS,
    ),
    "eigen": front(
        EigenDecomposition,
        system_of,
        kind(Eigensystem, **_DECOMPOSITION, partners="left_functions"),
    ),
    "singular": front(
        SingularValueDecomposition, system_of, kind(SingularSystem, **_DECOMPOSITION)
    ),
    # Analyses of signals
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
    "analysis": front(
        Analysis,
        findings_of,
        kind(
            Findings,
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
    ),
    # Graphs
    "node_intervals": record(NodeIntervals, "count"),
    "graph": kind(
        Graph,
        _graph,
        weights=Field("weights", lambda graph: graph.adjacency.data),
        targets=Field("targets", lambda graph: graph.adjacency.indices),
        starts=Field("starts", lambda graph: graph.adjacency.indptr),
        names=Field("names", lambda graph: _names_to_bytes(graph.nodes)),
        directed="directed",
        notes="notes",
    ),
    "graph_analysis": record(
        GraphAnalysis, "graph memberships functions is_singular set_aside choices warnings"
    ),
    # Evolutions
    "regions": kind(
        Regions, rule="rule", support=Field("support", lambda r: (r.points, r.weights))
    ),
    "view": record(ClusteredView, "names shares columns labels regions"),
    "tracked": kind(
        TrackedClustering,
        _tracked,
        views=Field("views", clustered_views_of),
        n_items="n_items",
        events=Field(
            "events", lambda found: tuple((e.view, e.kind, e.before, e.after) for e in found.events)
        ),
        times=Field(
            "times",
            lambda found: (
                tuple(found.times.tolist()) if found.times.dtype.kind == "U" else found.times
            ),
        ),
        values="values",
        nodes=Field(
            "nodes",
            lambda found: found.nodes and _names_to_bytes(found.nodes),
            lambda stored: None if stored is None else _names_from_bytes(stored),
        ),
        points="points",
        notes="notes",
        warnings="warnings",
    ),
    "spatio_temporal": kind(
        SpatioTemporalDecomposition,
        lambda **fields: SpatioTemporalDecomposition(*fields.values()),
        values="values",
        functions=Field(
            "functions",
            lambda found: tuple(map(family_of, found.functions)),
            lambda families: tuple(each.front for each in families),
        ),
        error="error",
        residuals="residuals",
        notes="notes",
        clusterings=Field(
            "clusterings",
            lambda found: list(clusterings_up_to(found, SAVED_CLUSTERS).items()),
            dict,
        ),
    ),
}
