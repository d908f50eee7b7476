"""A process together with its reference density."""

from __future__ import annotations

from typing import Any

from ..data.moments import Labelling
from ..spaces.domains import Array
from ..spaces.l2 import L2


class Setting:
    """What a known kernel and observed trajectories both deliver to their operators.

    Attributes
    ----------
    before, after : L2
        The spaces L2(mu) and L2(nu), of a step's start and of its end.
    reversible : bool
        Whether a step is as likely forwards as backwards, which implies that mu is nu.
    """

    process: Any
    before: L2
    after: L2
    reversible: bool

    def flows(self, sets: Labelling) -> Array:
        """Return, up to a factor, the probability of a step from each set to each set."""
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Setting):
            return NotImplemented
        return self.process is other.process and self.before == other.before

    def __hash__(self) -> int:
        return id(self.process)
