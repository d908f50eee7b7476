"""One domain for consecutive sets of pairs, each of which took its domain from its own range."""

from __future__ import annotations

from ..data.dataset import SampleSpace
from ..data.process import ObservedProcess
from ..spaces.domains import hull
from .base import Operator
from .expressions import leaves, substituted, unwrapped
from .transfer import Transfer


def on_one_domain(left: Operator, right: Operator) -> tuple[Operator, Operator]:
    """Widen the domains of two factors if their steps are consecutive. Others stay as they are."""
    a, b = left.source.base, right.target.base
    if not (isinstance(a, SampleSpace) and isinstance(b, SampleSpace)) or a.domain == b.domain:
        return left, right
    parts = [unwrapped(leaf) for factor in (left, right) for leaf in leaves(factor)]
    # A projection or a function is tied to its domain, and a circle to its period.
    domain, is_free = hull(a.domain, b.domain), all(isinstance(part, Transfer) for part in parts)
    if domain is None or not is_free or not a.has_points_of(b):
        return left, right

    def widened(leaf: Operator) -> Operator:
        if isinstance(leaf, Transfer) and isinstance(leaf.process, ObservedProcess):
            return type(leaf)(ObservedProcess(leaf.process.dataset.on(domain)))
        return leaf

    return substituted(left, widened), substituted(right, widened)
