"""Transfer operators of graphons and noisy signals.

The method is that of Klus and Bramburger, *Learning graphons from data: Random walks, transfer
operators, and spectral clustering*.
"""

from . import examples, plot
from ._version import __version__
from .bases.dictionaries import Dictionary
from .bases.standard import BSplines, Fourier, Gaussians, Indicators, Legendre, Monomials
from .data.trajectories import Trajectories
from .diffusions.diffusion import Diffusion
from .diffusions.generator import KoopmanGenerator
from .errors import (
    FormatError,
    InputError,
    LimitError,
    SpaceError,
    TransferOpsError,
    TransferOpsWarning,
    UnavailableError,
)
from .evolution.evolution import Evolution
from .evolution.operator import SpatioTemporal, SpatioTemporalDecomposition
from .evolution.result import TrackedClustering
from .evolution.tracking import Event
from .io.readers.graphs import read_graph
from .io.readers.reading import read_signal
from .io.store.saving import load, save
from .kernels.forecast import Forecast
from .kernels.graphon import Graphon
from .kernels.transition_kernel import TransitionKernel
from .networks.graph import Graph
from .networks.pipeline import analyze_graph
from .networks.result import GraphAnalysis
from .operators.base import GalerkinOperator, Operator
from .operators.distance import compare
from .operators.elementary import LowRank, Multiplication, RankOne
from .operators.expressions import Identity
from .operators.integral import IntegralOperator
from .operators.process import Process
from .operators.transfer import (
    Adjacency,
    BackwardForward,
    ForwardBackward,
    Koopman,
    Laplacian,
    PerronFrobenius,
    Reweighted,
)
from .plot.report import report
from .recordings.signal import Signal
from .signals.findings import ConfidenceIntervals
from .signals.pipeline import analyze
from .signals.result import Analysis
from .signals.validation import ChapmanKolmogorov, ImpliedTimescales, VampScore
from .spaces.domains import Box, Circle, Domain, Interval
from .spaces.families import Functions
from .spaces.functions import Function
from .spaces.l2 import L2
from .spaces.quadrature import Quadrature
from .spectral.clustering import Clustering
from .spectral.comparison import Comparison
from .spectral.decompositions import EigenDecomposition, SingularValueDecomposition

__all__ = [
    "Adjacency",
    "Analysis",
    "BSplines",
    "BackwardForward",
    "Box",
    "ChapmanKolmogorov",
    "Circle",
    "Clustering",
    "Comparison",
    "ConfidenceIntervals",
    "Dictionary",
    "Diffusion",
    "Domain",
    "EigenDecomposition",
    "Event",
    "Evolution",
    "Forecast",
    "FormatError",
    "ForwardBackward",
    "Fourier",
    "Function",
    "Functions",
    "GalerkinOperator",
    "Gaussians",
    "Graph",
    "GraphAnalysis",
    "Graphon",
    "Identity",
    "ImpliedTimescales",
    "Indicators",
    "InputError",
    "IntegralOperator",
    "Interval",
    "Koopman",
    "KoopmanGenerator",
    "L2",
    "Laplacian",
    "Legendre",
    "LimitError",
    "LowRank",
    "Monomials",
    "Multiplication",
    "Operator",
    "PerronFrobenius",
    "Process",
    "Quadrature",
    "RankOne",
    "Reweighted",
    "Signal",
    "SingularValueDecomposition",
    "SpaceError",
    "SpatioTemporal",
    "SpatioTemporalDecomposition",
    "TrackedClustering",
    "Trajectories",
    "TransferOpsError",
    "TransferOpsWarning",
    "TransitionKernel",
    "UnavailableError",
    "VampScore",
    "__version__",
    "analyze",
    "analyze_graph",
    "compare",
    "examples",
    "load",
    "plot",
    "read_graph",
    "read_signal",
    "report",
    "save",
]
