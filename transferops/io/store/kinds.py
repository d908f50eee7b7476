"""The kinds of object that a file may hold, and the fields of each.

The keys of `KINDS` and the names of the fields are the format. Each field has a function that takes
its value from an object, and each kind has a function that builds the object from the fields by
name. So a class can change freely, as long as its row here keeps the meaning of the fields.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from ...bases.basis_functions import (
    FourierBasis,
    GaussianBasis,
    NormalizedGaussianBasis,
    PolynomialBasis,
    SplineBasis,
    TensorProductBasis,
)
from ...data.dataset import SampleSpace
from ...data.density import Exponential
from ...data.process import ObservedDynamics
from ...diffusions.equilibrium import ExactExponential
from ...errors import UnavailableError
from ...kernels.bivariate import Bilinear, Blocks, Clipped, Series
from ...kernels.graphon import Graphon
from ...kernels.transition_kernel import TransitionKernel
from ...networks.result import Communities
from ...operators.dynamics import KnownDynamics
from ...signals.completion import likely_clusterings
from ...signals.forecasts.experts import ExpertKernel, ExpertModel, Experts, FastPart
from ...signals.states.hidden_chain import HiddenChain
from ...signals.states.hidden_clustering import HiddenClustering
from ...spaces.coordinates import Coordinates, OnSlowCoordinates, SlowPartition
from ...spaces.domains import Array, Box, Categories, Circle, Interval
from ...spaces.function_sets import Joined, Member, Parts, Span, Weighted
from ...spaces.functions import Function
from ...spaces.l2 import L2
from ...spaces.partitions import Cells, Lattice, PointMasses, Tree
from ...spaces.piecewise import Piecewise, Steps
from ...spectral.clustering import Clustering, NearestCenter
from ...spectral.decompositions import EigenDecomposition, SingularValueDecomposition
from ...spectral.dynamics import OperatorKind, StoredDynamics
from ...spectral.node_clustering import NodeClustering
from .analysis_kinds import ANALYSIS_KINDS
from .evolution_kinds import EVOLUTION_KINDS
from .fields import Field, kind, record
from .graph_kinds import GRAPH_KINDS, plain_name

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
    base = space.base
    if not isinstance(base, SampleSpace):
        return base.density
    start = base.dataset.start_space  # two spaces that count as equal must still do so when loaded
    return start.estimate if base.density is start.density else base.estimate


def _marked(constructor: Callable[..., TransitionKernel]) -> Callable[..., TransitionKernel]:
    def build(ignores_memory: bool, **arguments: object) -> TransitionKernel:
        kernel = constructor(**arguments)
        kernel.ignores_memory = ignores_memory
        return kernel

    return build


def _transition_matrix(clustering: Clustering) -> Array | None:
    with suppress(UnavailableError):
        return clustering.transition_matrix
    return None


_NODES = Field("nodes", lambda item: item.nodes and plain_name(item.nodes))
_RULE = Field("rule", lambda clustering: clustering.regions.rule)
_LABELS = Field("labels", lambda clustering: clustering.known_labels)
_ROLE = Field(
    "kind",
    write=lambda dynamics: next(name for name, role in _ROLES.items() if role is dynamics.kind),
    read=_ROLES.__getitem__,
)
_OF_NODES: dict[str, str | Field] = {
    "rule": _RULE,
    "origin": "dynamics",
    "transition_matrix": Field("transition_matrix", _transition_matrix),
}
_DECOMPOSITION: dict[str, str | Field] = {
    "clusterings": Field(
        "clusterings", likely_clusterings, lambda found: {c.n_clusters: c for c in found}
    ),
    "values": "values",
    "error": "error",
    "dimension": "dimension",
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
    "function": kind(Member, family="family"),
    # Functions of two points
    "blocks": kind(Blocks, partition="partition", values="values"),
    "bilinear": kind(Bilinear, domain="domain", nodes="nodes", values="values"),
    "series": kind(Series, left="left", right="right"),
    "clipped": kind(Clipped, surface="surface", symmetric="symmetric", scale="scale"),
    "kernel": kind(
        TransitionKernel,
        _marked(TransitionKernel.from_weight),
        weight="weight",
        lag="lag",
        nodes=_NODES,
        ignores_memory="ignores_memory",
    ),
    "experts": record(Experts, "weights centers spreads slopes noises"),
    "fast_part": record(FastPart, "coupling slopes noise"),
    "expert_model": record(ExpertModel, "coordinates lags decays by_state fast bounds horizon"),
    "expert_kernel": kind(
        ExpertKernel,
        _marked(ExpertKernel),
        weight="weight",
        model="model",
        lag="lag",
        ignores_memory="ignores_memory",
    ),
    "graphon": kind(Graphon, Graphon.from_kernel, kernel="kernel"),
    # Decompositions and clusters
    "space": kind(
        (L2, SampleSpace),
        _space,
        density=Field("density", _density),
        name=Field("name", lambda space: space.base.name),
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
        graph_noise=Field("graph_noise", is_optional=True),
    ),
    "nearest": kind(NearestCenter, embedding="embedding", centers="centers"),
    "clustering": kind(
        Clustering,
        rule=_RULE,
        origin="dynamics",
        transition_matrix=Field("transition_matrix", _transition_matrix),
        labels=_LABELS,
    ),
    "node_clustering": kind(NodeClustering, **_OF_NODES),
    "communities": kind(Communities, **_OF_NODES),
    "hidden_chain": record(HiddenChain, "boxes transitions populations emissions redundancy"),
    "hidden_clustering": kind(
        HiddenClustering, rule=_RULE, origin="dynamics", chain="chain", labels=_LABELS
    ),
    "eigen": kind(EigenDecomposition, **_DECOMPOSITION, partners="left_functions"),
    "singular": kind(SingularValueDecomposition, **_DECOMPOSITION),
    **ANALYSIS_KINDS,
    **GRAPH_KINDS,
    **EVOLUTION_KINDS,
}
