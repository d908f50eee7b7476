"""The density towards which one step drives the walk, if that lies where the walk already is.

Singular values depend on the density at the start. From a uniform start, a single well has a large
one, and loses it when the walkers have arrived. To count the clusters of a step, and not those of
such a transient, its start is first allowed to settle.
"""

from __future__ import annotations

import numpy as np

from ..data import adaptive
from ..data.array_source import ArraySource
from ..data.dataset import Dataset
from ..data.moments import count_directly
from ..data.process import ObservedProcess
from ..operators.process import Process
from ..recordings.pairs import Recording
from ..spaces.domains import Array
from ..spaces.l2 import reciprocal

_MOST_STEPS = 30
# The settled density may exceed the given one by this factor, except for this share of its mass.
# So data still covers it, and a step that carries everything away is judged as it is.
_LARGEST_RATIO, _UNCOVERED = 10, 0.1
_BOXES, _PAIRS_PER_BOX = 64, 50  # in which samples are reweighted
# Reweighting is worth another pass if this share of the samples changes by more than this factor.
_NOTABLE_SHARE, _NOTABLE_FACTOR = 0.005, 1.5


def settled(masses: Array, matrix: Array) -> Array:
    """Return the distribution after repeating the step with this matrix of probabilities."""
    found = following = masses
    for _ in range(_MOST_STEPS):
        following = np.abs(following @ matrix)
        covered = np.minimum(following, _LARGEST_RATIO * masses)
        if covered.sum() < (1 - _UNCOVERED) * masses.sum():
            break
        found = covered
    return found / found.sum()


def from_settled_start(process: Process) -> Process:
    """Reweight separate pairs to their settled start. Other processes are returned as they are."""
    if not (isinstance(process, ObservedProcess) and process.dataset.has_separate_pairs):
        return process
    source = process.dataset.source
    pairs = source.subsample
    count = int(np.clip(len(pairs) // _PAIRS_PER_BOX, 2, _BOXES))
    boxes = adaptive.partition(source.domain, np.concatenate([pairs.x, pairs.y]), count)
    flows = count_directly(boxes, [pairs]) / pairs.masses.sum()
    masses = flows.sum(axis=1)
    ratios = settled(masses, reciprocal(masses)[:, None] * flows) * reciprocal(masses)
    if masses @ ((ratios > _NOTABLE_FACTOR) | (ratios < 1 / _NOTABLE_FACTOR)) < _NOTABLE_SHARE:
        return process
    weights = pairs.masses * ratios[boxes.locate(pairs.x)]
    reweighted = ArraySource([Recording(pairs.x, pairs.y, weights)], 1, source.domain, source.range)
    return ObservedProcess(Dataset(reweighted, reversible=False))
