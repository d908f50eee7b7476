"""The walk behind an expression, for its decompositions."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..data.density import histogram
from ..data.moments import Labelling
from ..processes.known import flows_of, support_of
from ..processes.observed import SampleSpace
from ..processes.protocol import Setting
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spaces.functions import Function
from ..spaces.l2 import L2
from ..spaces.mesh import Mesh, union
from ..spaces.partitions import Partition
from ..spaces.piecewise import Steps
from ..spectral.origin import Origin
from .base import Operator


def mesh_of(operator: Operator) -> Mesh:
    """Return the mesh that serves every part of an expression."""
    return union(leaf.mesh for leaf in operator._leaves).curved()


def settings_of(operator: Operator) -> list[Setting]:
    """Return the distinct settings in an expression, also behind its projections."""
    found: list[Setting] = []
    for leaf in operator._leaves:
        original = getattr(getattr(leaf, "inner", leaf), "_original", None)
        found += settings_of(original) if original else [leaf._setting] if leaf._setting else []
    return list(dict.fromkeys(found))


class OperatorOrigin(Origin):
    """Finds each fact only when it is asked for, since on data it may take a pass."""

    def __init__(self, operator: Operator, dictionary: Functions | None = None) -> None:
        self._operator, self._dictionary, self.role = operator, dictionary, operator._role
        spaces = operator.target.base, operator.source.base
        self._start, self._end = spaces[::-1] if self.role == "backward" else spaces
        self._settings = settings_of(operator)
        self._home = self._settings[0] if len(self._settings) == 1 else None
        process = self._home.process if self._home else None
        self.nodes = getattr(process, "nodes", None)
        self._sample = self._start.setting if isinstance(self._start, SampleSpace) else None
        self.n_pairs = self._sample.process._source.effective if self._sample else None
        self.lag = getattr(self._sample.process if self._sample else process, "lag", 1)

    def _density(self, space: L2) -> Function:
        if not isinstance(space, SampleSpace):
            return space.density
        if isinstance(self._dictionary, Steps):  # Ulam's method comes with its own histogram
            shares = np.diag(space.side(space.setting.process._moments(self._dictionary)))
            return histogram(self._dictionary.partition, shares * self.n_pairs)
        return space.estimate

    @cached_property
    def mu(self) -> Function:  # type: ignore[override]
        return self._density(self._start)

    @cached_property
    def nu(self) -> Function:  # type: ignore[override]
        return self._density(self._end)

    @cached_property
    def reversible(self) -> bool:  # type: ignore[override]
        settings = self._settings
        balanced = bool(settings) and all(setting.reversible for setting in settings)
        return balanced and self._operator.is_self_adjoint

    @cached_property
    def boxes(self) -> Partition | None:  # type: ignore[override]
        return self._sample.boxes if self._sample else None

    @cached_property
    def support(self) -> tuple[Array, Array]:  # type: ignore[override]
        if isinstance(self._start, SampleSpace):
            return self._start.support
        return support_of(self.mu, mesh_of(self._operator))

    def flows(self, sets: Labelling) -> Array:
        if self._home:
            return self._home.flows(sets)
        if self._sample or self.role not in ("forward", "backward", "mixed"):
            return super().flows(sets)
        # Several processes in a row: one step is the whole of them.
        step = self._operator
        step = step.dual.adjoint if step.source.predual else step
        step = step.adjoint if self.role == "backward" else step
        return flows_of(sets, mesh_of(step), self._start, step._apply)

    def labels(self, predict: Callable[[Array], Array]) -> Any:
        return self._sample.labels(predict) if self._sample else None
