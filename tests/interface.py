"""The public interface as plain data: names, parameters, flags and JSON keys.

At a release, ``python tests/interface.py > tests/interfaces/VERSION.json`` records it.
"""

import argparse
import dataclasses
import inspect
import json
import re
from functools import cached_property

import numpy as np

import transferops as to
from transferops.cli.arguments import parser

OPERATORS = [
    f"__{name}__"
    for name in (
        *("call", "len", "iter", "getitem", "array", "float", "abs", "neg", "matmul"),
        *(side + each for side in ("", "r") for each in ("add", "sub", "mul", "truediv", "pow")),
    )
]
# Users get these from the library. Their constructors are not part of the interface.
NOT_CONSTRUCTED = {
    "Analysis",
    "Clustering",
    "EigenDecomposition",
    "Forecast",
    "GalerkinOperator",
    "Quadrature",
    "SingularValueDecomposition",
    "SpatioTemporalDecomposition",
    "TrackedClustering",
}


def parameters(function):
    """Return the name, kind and default of each parameter. A required one has the default None."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name not in ("self", "cls")
    ]


def is_documented(field, cls):
    """Say whether the class or a base lists a field under Parameters or Attributes."""
    entry = re.compile(rf"^ *(\w+, )*{field}(, \w+)* : ", re.MULTILINE)
    return any(entry.search(base.__doc__ or "") for base in cls.__mro__)


def members(cls):
    """Return the parameters of each public method of a class, and None for each attribute."""
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    found = {name: None for name in fields if is_documented(name, cls)}
    for name in dir(cls):
        member = getattr(cls, name)
        hidden = name.startswith("_") and name not in OPERATORS
        if hidden or name in fields or hasattr(Exception, name):
            continue
        is_method = callable(member) and not isinstance(member, cached_property)
        found[name] = parameters(member) if is_method else None
    return found


def describe(value):
    """Describe one public name."""
    if inspect.ismodule(value):
        return {"names": {name: describe(getattr(value, name)) for name in value.__all__}}
    if not inspect.isclass(value):
        return {"parameters": parameters(value)} if callable(value) else {}
    public = [
        b for b in value.__mro__[1:-1] if b.__name__ in to.__all__ or b.__module__ == "builtins"
    ]
    found = {"bases": [base.__name__ for base in public], "members": members(value)}
    if inspect.isfunction(value.__init__) and value.__name__ not in NOT_CONSTRUCTED:
        found["parameters"] = parameters(value.__init__)
    return found


def flags(command):
    """Describe the arguments of a command and of its subcommands."""
    found = {}
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            found |= {name: flags(each) for name, each in action.choices.items()}
            continue
        for flag in action.option_strings or [action.dest]:
            found[flag] = {
                "action": type(action).__name__,
                "nargs": action.nargs,
                "required": action.required,
                "default": action.default,
                "choices": dict.fromkeys(action.choices or ()),
            }
    return found


def json_types(value):
    """Replace each value of a JSON document by the name of its type."""
    if isinstance(value, dict):
        return {key: json_types(item) for key, item in value.items()}
    return [json_types(value[-1])] if isinstance(value, list) and value else type(value).__name__


def json_of(result):
    """Return the keys of a result's JSON, with the types of their values."""
    document = json.loads(json.dumps(result.to_dict()))
    for sentences in document.keys() & {"notes", "choices", "warnings"}:
        document[sentences].append("A list that may be empty still has a type.")
    return json_types(document)


def cliques(bridge):
    """Return a graph of two cliques, with edges of this weight between them."""
    return to.Graph(np.kron([[1, bridge], [bridge, 1]], np.ones((20, 20))))


def interface():
    """Return the whole interface of the code as it is now."""
    splitting = to.Evolution([cliques(bridge) for bridge in (1, 1, 0.01, 0.01)])
    found = {
        "python": describe(to),
        "command": flags(parser()),
        "json": json_of(to.analyze(to.examples.triple_peak().kernel.walk(3000, rng=0))),
        "json of a graph": json_of(to.analyze_graph(cliques(0.01))),
        "json of an evolution": json_of(to.SpatioTemporal(splitting).cluster()),
    }
    return json.loads(json.dumps(found))


if __name__ == "__main__":
    print(json.dumps(interface(), indent=1))
