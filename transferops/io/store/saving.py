"""Saving and loading results, as arrays and JSON."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from ...errors import InputError, TransferOpsError, UnavailableError
from ...evolution.operator import SpatioTemporalDecomposition
from ...kernels.bivariate import BivariateFunction, KernelFunction
from ...kernels.graphon import Graphon
from ...kernels.transition_kernel import TransitionKernel
from ...networks.graph import Graph
from ...notes import Note, NoteKind, note_kind
from ...presentation import Result
from ...signals.completion import MOST_LABELS, complete
from ...signals.result import Analysis, findings_of
from ...spaces.domains import Array
from ...spaces.families import Family, Joined, Member
from ...spaces.functions import Function
from ...spaces.piecewise import resolve
from ...spectral.clustering import Clustering, clusters_of
from ...spectral.decompositions import Decomposition
from ..atomic import write_files
from . import archive, migrations
from .kinds import KINDS

Saved = (
    Result
    | Decomposition
    | Clustering
    | TransitionKernel
    | Graphon
    | Graph
    | SpatioTemporalDecomposition
)

_KIND_OF = {each: name for name, kind in KINDS.items() for each in kind.types}


def save(result: Saved, path: str | os.PathLike[str]) -> None:
    """Write a result to one file, from which `load` restores it without the data.

    The file is a zip archive of arrays and JSON, never a pickle, and every later release will open
    it. If writing fails, a file that was at `path` is left as it was.

    Parameters
    ----------
    result : Analysis, GraphAnalysis, Decomposition, Clustering, TransitionKernel, Graphon or Graph
        A kernel or graphon must be learned or made of blocks, since a formula is code.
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
    if not isinstance(result, Saved):
        raise InputError(
            "save(result, path) takes an analysis, a decomposition, a clustering, a graph, or a "
            f"learned kernel or graphon, not {type(result).__name__}."
        )
    write_files({path: partial(write_result, result)})


def write_result(result: Saved, file: BinaryIO) -> None:
    """Write what `save` does, to an open file."""
    if isinstance(result, Analysis):
        complete(findings_of(result))
    writer = _Writer(result.clustering if isinstance(result, Analysis) else result)
    content = {"result": writer.encode(result), "objects": writer.objects}
    archive.write(file, migrations.current_version(), content, writer.arrays)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a result that `save`, `report` or the command's ``--out`` wrote, in any release so far.

    Nothing in the file is run.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    Analysis, GraphAnalysis, Decomposition, Clustering, TransitionKernel, Graphon or Graph
        What was saved.

    Raises
    ------
    FormatError
        If the file is truncated, is not a saved result, or comes from a newer release.
    """
    manifest, arrays = archive.read(path, migrations.current_version())
    objects: list[object] = []

    def decode(value: object) -> object:
        if isinstance(value, list):
            return tuple(map(decode, value))
        if not isinstance(value, dict):
            return value
        ((tag, content),) = value.items()
        if tag == "map":
            return {key: decode(item) for key, item in content.items()}
        if tag == "list":
            return list(map(decode, content))
        if tag == "note":
            name, text = content
            return Note(text, NoteKind(name))
        if tag == "number":
            return float(content)
        return arrays[content] if tag == "array" else objects[value["object"]]

    try:
        migrations.migrate(manifest, arrays)
        for entry in manifest["objects"]:  # each refers only to those before it
            kind = KINDS[entry["kind"]]
            objects.append(kind.build({name: decode(entry[name]) for name in kind.by_name}))
        result = decode(manifest["result"])
        if not isinstance(result, Saved):
            raise TypeError("it holds no result")
        return result
    except (TransferOpsError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise archive.damaged(path, error) from error


class _Writer:
    """Turns a result into a list of objects and a list of arrays, each stored once."""

    def __init__(self, labelled: object) -> None:
        self.objects: list[dict[str, object]] = []
        self.arrays: list[Array] = []
        self._labelled = labelled  # the one clustering whose labels are kept
        self._seen: dict[int, tuple[object, object]] = {}

    def encode(self, value: object) -> object:
        """Return the JSON that stands for a value."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"number": str(value)}
        if isinstance(value, Note):
            return {"note": [note_kind(value), value]}
        if value is None or isinstance(value, (bool, int, float, str)):
            return value
        if isinstance(value, tuple):
            return [self.encode(item) for item in value]
        if isinstance(value, list):
            return {"list": [self.encode(item) for item in value]}
        if isinstance(value, dict):
            return {"map": {key: self.encode(item) for key, item in value.items()}}
        if id(value) not in self._seen:  # holding the value keeps its id from being used again
            self._seen[id(value)] = value, self._store(value)
        return self._seen[id(value)][1]

    def _store(self, value: object) -> object:
        if isinstance(value, np.ndarray):
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        name = _KIND_OF.get(type(value))
        if name is None:
            return self.encode(_tabulated(value))
        fields = KINDS[name].values_of(value)
        if isinstance(value, Clustering) and "labels" in fields:
            fields["labels"] = _labels(value) if value is self._labelled else None
        entry = {field: self.encode(item) for field, item in fields.items()}
        self.objects.append({"kind": name, **entry})
        return {"object": len(self.objects) - 1}


def _tabulated(value: object) -> Function | Family:
    """Replace a formula, which is code, by piecewise polynomials that match it."""
    if isinstance(value, Function):
        return Member(_interpolated(Joined((value,))))
    if isinstance(value, Family):
        return _interpolated(value)
    if isinstance(value, (BivariateFunction, KernelFunction)):
        raise InputError(
            "A graphon or kernel that is given by a formula is code, which files do not hold. "
            "Keep the formula, or save a decomposition of its operator."
        )
    raise InputError(f"The result holds a {type(value).__name__}, which files cannot hold.")


def _interpolated(functions: Family) -> Family:
    scales, mesh = functions.scales, functions.mesh.without_degree()
    table = resolve(mesh, lambda grid: functions.on_grid(grid) / scales, "A saved function")
    return table.linear_combinations(np.diag(scales))


def _labels(clustering: Clustering) -> Array | list[Array] | None:
    if (
        clusters_of(clustering).known_labels is None
        and (clusters_of(clustering).dynamics.n_pairs or 0) > MOST_LABELS
    ):
        return None
    with suppress(UnavailableError):
        labels = clustering.labels
        return list(map(np.asarray, labels)) if isinstance(labels, list) else np.asarray(labels)
    return None
