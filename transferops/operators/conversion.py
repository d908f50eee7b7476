"""From what users pass to an operator to its `Process`."""

from __future__ import annotations

from ..data.process import ObservedProcess
from ..data.trajectories import Trajectories
from ..diffusions.diffusion import Diffusion, DiffusionKernel
from ..diffusions.process import DiffusionProcess
from ..errors import InputError, UnavailableError
from ..kernels.graphon import Graphon
from ..kernels.transition_kernel import TransitionKernel
from ..networks.graph import Graph
from ..networks.process import GraphProcess
from ..spaces.domains import UNIT_INTERVAL
from ..spaces.functions import FunctionLike, as_function
from ..spaces.l2 import L2
from .known import KnownProcess
from .process import Process

ProcessLike = Graphon | Graph | TransitionKernel | Trajectories | Process


def as_process(process: ProcessLike, reference: FunctionLike | L2 | None = None) -> Process:
    """Join a graphon, a graph, a kernel or trajectories with a reference density."""
    if isinstance(process, Diffusion):
        raise InputError(
            "A diffusion has no steps of its own. Choose their length, as in "
            "Koopman(diffusion.kernel(time)), or use KoopmanGenerator(diffusion)."
        )
    density = reference.density if isinstance(reference, L2) else reference
    if isinstance(process, Graph):
        return GraphProcess(
            process, None if density is None else as_function(density, UNIT_INTERVAL)
        )
    if isinstance(process, Graphon):
        process = process.kernel
    if isinstance(process, DiffusionKernel) and reference is None:
        return DiffusionProcess(process)
    if isinstance(process, TransitionKernel):
        mu = None if density is None else as_function(density, process.domain)
        return KnownProcess(process, mu)
    if isinstance(process, Trajectories):
        process = ObservedProcess(process.dataset)
    if hasattr(process, "is_directed"):
        raise InputError(
            "A graph of networkx is not a process. Wrap it as transferops.Graph(data)."
        )
    if not isinstance(process, Process):
        raise InputError(
            f"A process is a Graphon, a Graph, a TransitionKernel or Trajectories, not "
            f"{type(process).__name__}. Wrap samples as Trajectories(x), a formula as Graphon(w), "
            "and a network as Graph(data)."
        )
    if reference is not None:
        raise UnavailableError(
            "Data cannot give another reference density than the sample's own. "
            "To reweight the sample, pass weights= to Trajectories."
        )
    return process
