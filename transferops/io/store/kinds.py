"""The kinds of object that a file may hold, and the fields of each.

The keys of `KINDS` and the names of the fields are the format. Each field has a function that takes
its value from an object, and each kind has a function that builds the object from the fields by
name. So a class can change freely, as long as its row here keeps the meaning of the fields.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...analysis.findings import StandardErrors
from ...analysis.result import Analysis, Checks
from ...analysis.trace import Trace
from ...analysis.validation import ChapmanKolmogorov, ImpliedTimescales, VampScore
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
from ...errors import InputError, UnavailableError, warn
from ...kernels.bivariate import Bilinear, Blocks, Clipped, Series
from ...kernels.graphon import Graphon
from ...kernels.transition_kernel import TransitionKernel
from ...operators.provenance import KnownDynamics, ObservedDynamics
from ...spaces.domains import Array, Box, Circle, Interval
from ...spaces.function_sets import Joined, Member, Parts, Span, Weighted
from ...spaces.functions import Function
from ...spaces.l2 import L2
from ...spaces.partitions import Cells, Lattice, Tree
from ...spaces.piecewise import Piecewise, Steps
from ...spectral.clustering import Clustering, NearestCenter
from ...spectral.decompositions import (
    Decomposition,
    EigenDecomposition,
    SingularValueDecomposition,
    clustering_into,
)
from ...spectral.dynamics import OperatorKind, StoredDynamics

Getter = Callable[[Any], object]

_MOST_CLUSTERS = 10  # clusterings up to this size are found before a decomposition is saved
_ROLES = {
    "forward": OperatorKind.FORWARD,
    "backward": OperatorKind.BACKWARD,
    "mixed": OperatorKind.ROUND_TRIP,
    "laplacian": OperatorKind.LAPLACIAN,
    "other": OperatorKind.OTHER,
}


@dataclass(frozen=True)
class Field:
    """How a field is taken from an object, and given back to the constructor.

    Attributes
    ----------
    argument : str
        The name of the constructor's argument, and by default of the attribute.
    write : callable, optional
        It returns the field's value for an object, if that is not simply the attribute.
    read : callable, optional
        It turns the field's value into the argument.
    """

    argument: str
    write: Getter | None = None
    read: Getter | None = None


@dataclass(frozen=True)
class Kind:
    """The classes that are saved as one kind, its fields, and the function that builds it."""

    types: tuple[type, ...]
    by_name: Mapping[str, Field]
    constructor: Callable[..., object]

    @property
    def fields(self) -> str:
        """The names of the fields, in order."""
        return " ".join(self.by_name)

    def values_of(self, item: object) -> dict[str, object]:
        """Take every field from an object."""
        return {
            name: field.write(item) if field.write else getattr(item, field.argument)
            for name, field in self.by_name.items()
        }

    def build(self, values: Mapping[str, object]) -> object:
        """Make the object from its fields."""
        arguments = {
            field.argument: field.read(values[name]) if field.read else values[name]
            for name, field in self.by_name.items()
        }
        return self.constructor(**arguments)


def _kind(
    types: type | tuple[type, ...],
    constructor: Callable[..., object] | None = None,
    /,
    **fields: str | Field,
) -> Kind:
    """Write a row of the table. ``field="attribute"`` is short for ``field=Field("attribute")``."""
    types = types if isinstance(types, tuple) else (types,)
    by_name = {name: Field(f) if isinstance(f, str) else f for name, f in fields.items()}
    return Kind(types, by_name, constructor or types[0])


def _space(density: Function, name: str, lifted: bool) -> L2:
    space = L2(density, name=name)
    return space.dual if lifted else space


def _density(space: L2) -> Function:
    base = space.base
    if not isinstance(base, SampleSpace):
        return base.density
    start = base.dataset.start_space  # two spaces that count as equal must still do so when loaded
    return start.estimate if base.density is start.density else base.estimate


def _node(node: Hashable) -> Hashable:
    if isinstance(node, tuple):
        return tuple(map(_node, node))
    if isinstance(node, (int, float, str, np.number)):
        return node
    warn(f"A node of type {type(node).__name__} is saved as its text.")
    return str(node)


def _transition_matrix(clustering: Clustering) -> Array | None:
    with suppress(UnavailableError):
        return clustering.transition_matrix
    return None


def _clusterings(decomposition: Decomposition) -> list[Clustering]:
    """Find the likely clusterings now, since their transition matrices need the process."""
    for n in range(1, min(len(decomposition), _MOST_CLUSTERS) + 1):
        with suppress(InputError):
            clustering_into(decomposition, n)
    return list(decomposition.clusterings.values())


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


_NODES = Field("nodes", lambda item: item.nodes and _node(item.nodes))
_ROLE = Field(
    "kind",
    write=lambda dynamics: next(name for name, kind in _ROLES.items() if kind is dynamics.kind),
    read=_ROLES.__getitem__,
)
_DECOMPOSITION: dict[str, str | Field] = {
    "clusterings": Field(
        "clusterings", _clusterings, lambda found: {c.n_clusters: c for c in found}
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
}

KINDS = {
    # Domains and their partitions
    "interval": _kind(Interval, a="a", b="b"),
    "circle": _kind(Circle, a="a", b="b"),
    "box": _kind(Box, lambda factors: Box(*factors), factors="factors"),
    "cells": _kind(Cells, domain="domain", edges="edges", equal="equal"),
    "lattice": _kind(Lattice, axes="axes"),
    "tree": _kind(Tree, domain="domain", parents="parents", axes="axes", positions="positions"),
    # Functions of one point
    "gaussians": _kind(GaussianBasis, domain="domain", size="size", bandwidth="bandwidth"),
    "polynomials": _kind(PolynomialBasis, domain="domain", size="size", orthogonal="orthogonal"),
    "fourier": _kind(FourierBasis, domain="domain", size="size"),
    "splines": _kind(SplineBasis, domain="domain", knots="knots", degree="degree"),
    "scattered": _kind(
        NormalizedGaussianBasis, domain="domain", centers="centers", widths="widths"
    ),
    "steps": _kind(Steps, partition="partition", values="values"),
    "piecewise": _kind(Piecewise, panels="panels", orders="orders", values="values"),
    "tensor": _kind(TensorProductBasis, parts="parts"),
    "joined": _kind(Joined, parts="parts"),
    "span": _kind(Span, basis="basis", coefficients="coefficients"),
    "weighted": _kind(Weighted, basis="basis", weight="weight"),
    "parts": _kind(Parts, basis="basis"),
    "exponential": _kind(Exponential, basis="basis"),
    "function": _kind(Member, family="family"),
    # Functions of two points
    "blocks": _kind(Blocks, partition="partition", values="values"),
    "bilinear": _kind(Bilinear, domain="domain", nodes="nodes", values="values"),
    "series": _kind(Series, left="left", right="right"),
    "clipped": _kind(Clipped, surface="surface", symmetric="symmetric", scale="scale"),
    "kernel": _kind(
        TransitionKernel, TransitionKernel.from_weight, weight="weight", lag="lag", nodes=_NODES
    ),
    "graphon": _kind(Graphon, Graphon.from_kernel, kernel="kernel"),
    # Decompositions and clusters
    "space": _kind(
        (L2, SampleSpace),
        _space,
        density=Field("density", _density),
        name=Field("name", lambda space: space.base.name),
        lifted=Field("lifted", lambda space: space.predual is not None),
    ),
    "origin": _kind(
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
    ),
    "nearest": _kind(NearestCenter, embedding="embedding", centers="centers"),
    "clustering": _kind(
        Clustering,
        rule=Field("rule", lambda clustering: clustering.regions.rule),
        origin="dynamics",
        transition_matrix=Field("transition_matrix", _transition_matrix),
        labels=Field("labels", lambda clustering: clustering.known_labels),
    ),
    "eigen": _kind(EigenDecomposition, **_DECOMPOSITION, partners="left_functions"),
    "singular": _kind(SingularValueDecomposition, **_DECOMPOSITION),
    # Analyses
    "errors": _kind(
        StandardErrors,
        values="values",
        boundaries="boundaries",
        transition_matrix="transition_matrix",
        gain="gain",
        groups="groups",
        noise="noise",
    ),
    "trace": _kind(
        Trace, times="times", values="values", names="names", timed="timed", breaks="breaks"
    ),
    "timescales": _kind(
        ImpliedTimescales, lags="lags", timescales="timescales", lower="lower", upper="upper"
    ),
    "chapman_kolmogorov": _kind(
        ChapmanKolmogorov,
        steps="steps",
        predicted="predicted",
        observed="observed",
        errors="errors",
        passed="passed",
    ),
    "vamp_score": _kind(VampScore, k="k", scores="scores"),
    "analysis": _kind(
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
    ),
}
