"""The shape of the inside: one protocol for all processes, and imports that run one way."""

import ast
import graphlib
import importlib.util
from pathlib import Path

import numpy as np
import pytest

import transferops as to
from tests.known_graphons import close
from transferops.operators.conversion import as_process
from transferops.operators.process import Process
from transferops.spaces.partitions import Cells
from transferops.spectral.galerkin import GalerkinProblem

BLOCKS = to.Graphon.blocks([[3, 1], [1, 1]])
# Pairs in exactly the proportions of that graphon's stationary walk.
PAIRS = to.Trajectories.from_pairs(
    [0.2, 0.2, 0.7, 0.7], [0.2, 0.7, 0.2, 0.7], (0, 1), reversible=True, weights=[3, 1, 1, 1]
)


@pytest.mark.parametrize("given", [BLOCKS, BLOCKS.kernel, PAIRS])
def test_every_process_delivers_the_same(given):
    process = as_process(given)
    assert isinstance(process, Process) and process == as_process(given)
    assert (process.reversible, process.lag, process.nodes) == (True, 1, None)
    assert process.start_space == process.end_space
    moments = process.moments(to.Indicators(2).on(BLOCKS.domain))
    close(moments.xy, np.array([[3, 1], [1, 1]]) / 6)
    close([moments.xx, moments.yy], [np.diag([4, 2]) / 6] * 2)
    close(GalerkinProblem(moments).slow_spectrum(reversible=True).values, [1, 0.25])
    flows = process.flows(Cells.regular(BLOCKS.domain, 2))
    close(flows / flows.sum(), moments.xy)


def test_a_graph_is_a_process_like_its_step_graphon():
    process = as_process(to.Graph([[3, 1], [1, 1]]))
    assert isinstance(process, Process) and process.nodes == (0, 1) and process.reversible
    close(process.moments(to.Indicators(2).on(BLOCKS.domain)).xy, np.array([[3, 1], [1, 1]]) / 6)
    close(process.flows(Cells.regular(BLOCKS.domain, 2)), np.array([[3, 1], [1, 1]]) / 6)


def test_no_file_imports_itself_through_others():
    """Imports inside functions and those for type checkers count too."""
    root = Path(to.__file__).parent
    files = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts): path
        for path in root.rglob("*.py")
    }
    graph = {}
    for name, path in files.items():
        graph[name] = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                relative = "." * node.level + (node.module or "")
                module = importlib.util.resolve_name(relative, name.rpartition(".")[0])
                graph[name] |= {module, *(f"{module}.{each.name}" for each in node.names)}
    order = list(graphlib.TopologicalSorter(graph).static_order())  # raises if there is a cycle
    assert order.index("transferops.operators.base") < order.index("transferops.operators.rules")
