"""Saving and loading results, as arrays and JSON."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from typing import Any

import numpy as np

from ...analysis.result import Analysis
from ...errors import InputError, TransferOpsError, UnavailableError, warn
from ...kernels.bivariate import BivariateFunction
from ...kernels.graphon import Graphon
from ...kernels.transition_kernel import TransitionKernel
from ...processes.observed import SampleSpace
from ...spaces.domains import Array
from ...spaces.function_sets import Joined, Member
from ...spaces.functions import Function
from ...spaces.l2 import L2
from ...spaces.piecewise import resolve
from ...spectral.clustering import Clustering
from ...spectral.decompositions import Decomposition
from ...spectral.origin import Origin
from . import archive
from .kinds import KINDS

_NAMES = {kind.type: name for name, kind in KINDS.items()}
_RESULTS = (Analysis, Decomposition, Clustering, TransitionKernel, Graphon)
_MOST_LABELS = 20_000_000
_MOST_CLUSTERS = 10


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a result to one file, from which `load` restores it without the data.

    The file is a zip of arrays and JSON, never a pickle, and every later release will open it. If
    writing fails, a file that stood at `path` is left whole.

    Parameters
    ----------
    result : Analysis, decomposition, Clustering, or a learned TransitionKernel or Graphon
    path : str or path-like
        It is used as given. The usual ending is ``.npz``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "peaks.npz"
    >>> to.save(to.Koopman(to.examples.triple_peak()).eig(3), path)
    >>> to.load(path).values.round(3)
    array([1.   , 0.946, 0.706])
    """
    if not isinstance(result, _RESULTS):
        raise InputError(
            "save(result, path) takes an analysis, a decomposition, a clustering or a learned "
            f"kernel or graphon, not {type(result).__name__}."
        )
    if isinstance(result, Analysis):
        result.available_checks()
    writer = _Writer(getattr(result, "clustering", result))
    root = writer.encode(result)
    archive.write(path, {"objects": writer.objects, "result": root}, writer.arrays)


def load(path: str | os.PathLike[str]) -> Any:
    """Return the result that `save`, `report` or the command's ``--out`` wrote.

    Nothing in the file is run. One that is truncated, foreign, or from a newer release raises a
    `FormatError` that says which.
    """
    manifest, arrays = archive.read(path)
    objects: list[Any] = []

    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(decode, value))
        if not isinstance(value, dict):
            return value
        ((tag, content),) = value.items()
        if tag == "map":
            return {key: decode(item) for key, item in content.items()}
        if tag == "list":
            return list(map(decode, content))
        return (
            float(content)
            if tag == "number"
            else {"object": objects, "array": arrays}[tag][content]
        )

    try:
        for entry in manifest["objects"]:  # each refers only to those before it
            kind = KINDS[entry["kind"]]
            objects.append(
                (kind.build or kind.type)(*(decode(entry[f]) for f in kind.fields.split()))
            )
        result = decode(manifest["result"])
        if not isinstance(result, _RESULTS):
            raise TypeError("it holds no result")
        return result
    except (TransferOpsError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise archive.damaged(path, error) from error


class _Writer:
    """Turns a result into a list of objects and a list of arrays, each stored once."""

    def __init__(self, labelled: Any) -> None:
        self.objects: list[dict[str, Any]] = []
        self.arrays: list[Array] = []
        self._labelled = labelled
        self._seen: dict[int, tuple[Any, dict[str, int]]] = {}

    def encode(self, value: Any) -> Any:
        """Return the JSON that stands for a value."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"number": str(value)}
        if value is None or isinstance(value, (bool, int, float, str)):
            return value
        if isinstance(value, tuple):
            return [self.encode(item) for item in value]
        if isinstance(value, list):
            return {"list": [self.encode(item) for item in value]}
        if isinstance(value, dict):
            return {"map": {key: self.encode(item) for key, item in value.items()}}
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._store(value)
        return self._seen[id(value)][1]

    def _store(self, value: Any) -> dict[str, int]:
        if isinstance(value, np.ndarray):
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        general = (
            "origin" if isinstance(value, Origin) else "space" if isinstance(value, L2) else None
        )
        name = general or _NAMES.get(type(value))
        if name is None:
            return self.encode(_tabulated(value))
        entry = {
            field: self.encode(self._field(value, field)) for field in KINDS[name].fields.split()
        }
        self.objects.append({"kind": name, **entry})
        return {"object": len(self.objects) - 1}

    def _field(self, value: Any, field: str) -> Any:
        if isinstance(value, L2):
            plain = value.base
            return {"density": _density(plain), "name": plain.name, "lifted": plain is not value}[
                field
            ]
        if field == "clusterings":
            return _clusterings(value)
        if field == "labels":
            return _labels(value) if value is self._labelled else None
        if field == "transition_matrix" and isinstance(value, Clustering):
            with suppress(UnavailableError):
                return value.transition_matrix
            return None
        field = (
            {"origin": "dynamics", "errors": "standard_errors"}.get(field, field)
            if not hasattr(value, field)
            else field
        )
        found = getattr(value, field) if hasattr(value, field) else getattr(value, f"_{field}")
        named = field == "nodes" and isinstance(found, tuple)
        return tuple(map(_node, found)) if named else found


def _density(space: L2) -> Function:
    if not isinstance(space, SampleSpace):
        return space.density
    first = space.setting.before  # two spaces that count as one must still do so when loaded
    return first.estimate if space.density is first.density else space.estimate


def _tabulated(value: Any) -> Any:
    """Replace a formula, which is code, by piecewise polynomials that match it."""
    if isinstance(value, Function):
        return Member(_tabulated(Joined((value,))))
    if isinstance(value, BivariateFunction):
        raise InputError(
            "A graphon or kernel that is given by a formula is code, which files do not hold. "
            "Keep the formula, or save a decomposition of its operator."
        )
    scales = value.scales
    table = resolve(
        value.mesh.curved(), lambda grid: value.on_grid(grid) / scales, "A saved function"
    )
    return table.linear_combinations(np.diag(scales))


def _clusterings(decomposition: Decomposition) -> list[Clustering]:
    """Find the likely clusterings now, since their transition matrices need the process."""
    for n in range(1, min(len(decomposition), _MOST_CLUSTERS) + 1):
        with suppress(InputError):
            decomposition._clustering(n)
    return list(decomposition._clusterings.values())


def _labels(clustering: Clustering) -> Any:
    if "labels" not in vars(clustering) and (clustering.dynamics.n_pairs or 0) > _MOST_LABELS:
        return None
    with suppress(UnavailableError):
        labels = clustering.labels
        return list(map(np.asarray, labels)) if isinstance(labels, list) else np.asarray(labels)
    return None


def _node(node: Any) -> Any:
    if isinstance(node, tuple):
        return tuple(map(_node, node))
    if isinstance(node, (int, float, str, np.number)):
        return node
    warn(f"A node of type {type(node).__name__} is saved as its text.")
    return str(node)
