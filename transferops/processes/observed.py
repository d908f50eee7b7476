"""The setting of data, whose reference density is the sample's own."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..data import adaptive
from ..data.density import estimate_density
from ..data.moments import Labelling, Moments
from ..spaces.domains import Array
from ..spaces.function_sets import Functions, Joined, Parts
from ..spaces.functions import Derived, Function
from ..spaces.l2 import L2
from ..spaces.partitions import Partition
from .protocol import Setting


class SampleSetting(Setting):
    """Trajectories with their two spaces, and their counts on fine boxes."""

    before: SampleSpace
    after: SampleSpace

    def __init__(self, data: Any) -> None:
        self.process, self.reversible = data, data.reversible
        self.before = SampleSpace(self, first=True)
        # Along a trajectory mu and nu differ only by its ends, and count as one space.
        separate = data._separate and not data.reversible
        self.after = SampleSpace(self, first=False, twin=None if separate else self.before)

    def __reduce__(self) -> tuple[Any, ...]:
        # Results must pickle, to come back from worker processes.
        return getattr, (self.process, "_setting")

    @cached_property
    def boxes(self) -> Partition:
        """Fine boxes that follow the data."""
        points, domain = self.process._points, self.process.domain
        size = 768 if domain.dimension == 1 else int(np.clip(len(points) // 8, 8, 900))
        return adaptive.partition(domain, points, size)

    @cached_property
    def counts(self) -> Array:
        """How many pairs begin in each box, and how many end there."""
        flows = self.flows(self.boxes)
        flows = flows + flows.T if self.reversible else flows
        counts = np.array([flows.sum(axis=1), flows.sum(axis=0)])
        return counts * (self.process._source.counted / flows.sum())

    def flows(self, sets: Labelling) -> Array:
        return self.process._source.counts(sets)[0]

    def labels(self, predict: Callable[[Array], Array]) -> Any:
        parts = self.process._source.labels(predict)
        labels = parts[0] if len(parts) == 1 else np.concatenate(parts)
        ends = np.cumsum([0, *self.process._several]).tolist()
        return [labels[start:stop] for start, stop in pairwise(ends)] or labels


class SampleSpace(L2):
    """L2 of the sample itself: inner products are means over the first or the second points."""

    def __init__(self, setting: SampleSetting, first: bool, twin: L2 | None = None) -> None:
        self.setting, self.first = setting, first
        # Most uses of a space never need its density, which takes a pass over the data.
        postponed = Derived(
            lambda x: self.estimate.evaluate(x),
            setting.process.domain,
            lambda: self.estimate.mesh,
        )
        name = "μ of the sample" if first or twin else "ν of the sample"
        super().__init__(twin.density if twin else postponed, name=name)

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.setting, "before" if self.first else "after")

    @cached_property
    def estimate(self) -> Function:
        """The estimated density of this side's points."""
        if self.setting.reversible and not self.first:
            return self.setting.before.estimate
        boxes, counts = self.setting.boxes, self.setting.counts[0 if self.first else 1]
        return estimate_density(boxes, counts)

    @cached_property
    def support(self) -> tuple[Array, Array]:
        """The samples' mean in each box that holds some, and its share of them."""
        points = adaptive.representatives(self.setting.boxes, self.setting.process._points)
        weights = self.setting.counts[0 if self.first else 1]
        return points[weights > 0], weights[weights > 0] / weights.sum()

    def side(self, moments: Moments) -> Array:
        """Return Cxx or Cyy, whichever is this space's Gram matrix."""
        return moments.xx if self.first else moments.yy

    def gram(self, left: Functions, right: Functions) -> Array:
        data, both = self.setting.process, Joined((left, right))
        if not np.iscomplexobj(both.evaluate(data._points[:1])):
            return self.side(data._moments(both))[: len(left), len(left) :]
        mix = np.kron([[1], [1j]], np.eye(len(both)))
        gram = mix.conj().T @ self.side(data._moments(Parts(both))) @ mix
        return gram[: len(left), len(left) :]
