"""The shape of the inside: imports run one way."""

import ast
import graphlib
import importlib.util
from pathlib import Path

import transferops as to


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
