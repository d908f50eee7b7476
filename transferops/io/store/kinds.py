"""Format 1: the kinds of object that a file may hold, and the fields of each.

The names on the left, and the fields' names, are the format. A class or an attribute may be renamed
only if this table still reads and writes the same words.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...analysis.result import Analysis, StandardErrors, Trace
from ...analysis.validation import ChapmanKolmogorov, ImpliedTimescales, VampScore
from ...bases.basis_functions import (
    FourierBasis,
    GaussianBasis,
    NormalizedGaussianBasis,
    PolynomialBasis,
    SplineBasis,
    TensorProductBasis,
)
from ...data.density import Exponential
from ...kernels.bivariate import Bilinear, Blocks, Clipped, Series
from ...kernels.graphon import Graphon
from ...kernels.transition_kernel import TransitionKernel
from ...spaces.domains import Box, Circle, Interval
from ...spaces.function_sets import Joined, Member, Parts, Span, Weighted
from ...spaces.l2 import L2
from ...spaces.partitions import Cells, Lattice, Tree
from ...spaces.piecewise import Piecewise, Steps
from ...spectral.clustering import Clustering, Nearest
from ...spectral.decompositions import EigenDecomposition, SingularValueDecomposition
from ...spectral.origin import SavedOrigin


@dataclass(frozen=True)
class Kind:
    """A class, its fields in the order that `build` takes them, and how to build it.

    A field's value is the attribute of that name, with or without a leading underscore.
    """

    type: type
    fields: str
    build: Callable[..., Any] | None = None


def _space(density: Any, name: str, lifted: bool) -> L2:
    space = L2(density, name=name)
    return space.dual if lifted else space


def _clustering(rule: Nearest, origin: SavedOrigin, matrix: Any, labels: Any) -> Clustering:
    clustering = Clustering(rule, origin)
    known = {"transition_matrix": matrix, "labels": labels}
    vars(clustering).update((name, value) for name, value in known.items() if value is not None)
    return clustering


def _decomposition(kind: type) -> Callable[..., Any]:
    def build(clusterings: list[Clustering], *fields: Any) -> Any:
        decomposition = kind(*fields)
        decomposition._clusterings.update((each.n_clusters, each) for each in clusterings)
        return decomposition

    return build


_SPECTRUM = "clusterings values error dimension source target spectrum origin outputs inputs"
_ANALYSIS = (
    "decomposition clustering kernel reversible balance_p_value clear_gap rank log_likelihood "
    "ar1_log_likelihood n_samples n_pairs notes choices warnings errors trace checks"
)

KINDS = {
    "interval": Kind(Interval, "a b"),
    "circle": Kind(Circle, "a b"),
    "box": Kind(Box, "factors", lambda factors: Box(*factors)),
    "cells": Kind(Cells, "domain edges equal"),
    "lattice": Kind(Lattice, "axes"),
    "tree": Kind(Tree, "domain parents axes positions"),
    "gaussians": Kind(GaussianBasis, "domain size bandwidth"),
    "polynomials": Kind(PolynomialBasis, "domain size orthogonal"),
    "fourier": Kind(FourierBasis, "domain size"),
    "splines": Kind(SplineBasis, "domain knots degree"),
    "scattered": Kind(NormalizedGaussianBasis, "domain centers widths"),
    "steps": Kind(Steps, "partition values"),
    "piecewise": Kind(Piecewise, "panels orders values"),
    "tensor": Kind(TensorProductBasis, "parts"),
    "joined": Kind(Joined, "parts"),
    "span": Kind(Span, "basis coefficients"),
    "weighted": Kind(Weighted, "basis weight"),
    "parts": Kind(Parts, "basis"),
    "exponential": Kind(Exponential, "basis"),
    "function": Kind(Member, "family"),
    "blocks": Kind(Blocks, "partition values"),
    "bilinear": Kind(Bilinear, "domain nodes values"),
    "series": Kind(Series, "left right"),
    "clipped": Kind(Clipped, "surface symmetric scale"),
    "kernel": Kind(TransitionKernel, "weight lag nodes", TransitionKernel.from_weight),
    "graphon": Kind(Graphon, "kernel", Graphon.from_kernel),
    "space": Kind(L2, "density name lifted", _space),
    "origin": Kind(SavedOrigin, "role mu nu support reversible lag n_pairs boxes nodes"),
    "nearest": Kind(Nearest, "embedding centers"),
    "clustering": Kind(Clustering, "rule origin transition_matrix labels", _clustering),
    "eigen": Kind(EigenDecomposition, f"{_SPECTRUM} partners", _decomposition(EigenDecomposition)),
    "singular": Kind(
        SingularValueDecomposition, _SPECTRUM, _decomposition(SingularValueDecomposition)
    ),
    "errors": Kind(StandardErrors, "values boundaries transition_matrix gain groups noise"),
    "trace": Kind(Trace, "times values names timed breaks"),
    "timescales": Kind(ImpliedTimescales, "lags timescales lower upper"),
    "chapman_kolmogorov": Kind(ChapmanKolmogorov, "steps predicted observed errors passed"),
    "vamp_score": Kind(VampScore, "k scores"),
    "analysis": Kind(Analysis, _ANALYSIS),
}
