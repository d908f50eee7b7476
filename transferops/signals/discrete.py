"""Telling codes, counts and point masses from measurements."""

from __future__ import annotations

import numpy as np

from .. import limits
from ..data.dataset import Dataset
from ..errors import InputError
from ..recordings.pairs import Pairs
from ..recordings.statistics import DistinctValues
from ..spaces.domains import Array, Axis, Categories
from ..spaces.partitions import Cells, PointMasses
from .geometry import Line, Values

_FEW_VALUES = 16  # up to so many, each has its own function, whether or not they have an order
_TIES = 5  # mean number of samples for each value, below which no signal counts as discrete
_HEAVY_TIES = 20  # the same for whole numbers to be counts, and not rounded measurements
_MOST_COUNTS = 600  # different counts; more are as good as continuous
_OWN_BOXES = 400  # the most frequent codes; a table of steps has the square of this many entries
# A point mass holds this share of the samples, and so many times as many as its neighbours.
_LEAST_SHARE, _LEAST_SAMPLES, _PROMINENCE, _NEIGHBOURS = 0.02, 20, 5, 3
_CELLS = 160  # for the values between point masses
_POWER_STEPS = 30
_ROUGH = 0.6  # share of the correlation that is left after averaging neighbours, for codes
_SHORTER = 1.25  # for codes, the timescale of the average is shorter by at least this factor
_SIGNIFICANT = 5.0


def find_values(data: Dataset, discrete: bool | None) -> tuple[Values, str] | None:
    """Return the geometry of a signal with point masses and a sentence about it, or None."""
    axis = data.domain
    if not isinstance(axis, Axis) or not data.keeps_samples:
        if discrete:
            raise InputError(
                "discrete=True needs one column, and a signal that is not a long stream. "
                "Combine several columns of codes into one."
            )
        return None
    if discrete is False and not isinstance(axis, Categories):
        return None
    values, counts = np.unique(data.points, return_counts=True)
    tied = len(data.points) >= _TIES * len(values) and len(values) <= limits.DICTIONARY_SIZE
    given = bool(discrete) or isinstance(axis, Categories)
    if (given or tied) and (found := _wholly_discrete(data, axis, given)):
        return found
    spikes = values[_stand_out(counts)]
    rest = data.points[~np.isin(data.points, spikes)]
    if not len(spikes) or len(np.unique(rest)) <= _FEW_VALUES:
        return None
    line = Line(axis, rest, len(rest))
    cells = line.boxes(_CELLS)
    assert isinstance(cells, Cells)
    masses = PointMasses(axis, spikes, np.arange(len(spikes)), cells)
    share, listed = 1 - len(rest) / len(data.points), ", ".join(f"{x:.6g}" for x in spikes)
    sentence = f"Values: measurements, with point masses at {listed} ({share:.0%} of the samples)."
    return Values(masses, np.arange(len(masses)) < len(spikes), line), sentence


def _wholly_discrete(data: Dataset, axis: Axis, given: bool) -> tuple[Values, str] | None:
    values, pairs = _distinct_values(data, axis), data.source.subsample
    if len(values) > limits.DICTIONARY_SIZE and not given:
        return None
    remedy = "Merge rare codes, or pass discrete=False if these are measurements."
    limits.check(len(values), limits.DICTIONARY_SIZE, "different values", remedy)
    each_own = PointMasses(axis, values, np.arange(len(values)))
    few, is_lattice = len(values) <= _FEW_VALUES, _are_counts(values)
    if (few and not is_lattice) or isinstance(axis, Categories) or _has_no_order(each_own, pairs):
        masses = PointMasses(axis, values, _groups(each_own, pairs))
        kind = "different values" if few else "codes in no order"
        return Values(masses, np.ones(len(masses), bool), None), f"Values: {len(values)} {kind}."
    if is_lattice:  # a count that never occurred is still possible
        values = np.arange(values[0], values[-1] + 1)
    counts_up = is_lattice and len(data.points) >= _HEAVY_TIES * len(values)
    if not (few or ((given or counts_up) and len(values) <= _MOST_COUNTS)):
        if not given:
            return None
        masses = PointMasses(axis, each_own.values, _groups(each_own, pairs))
        return Values(masses, np.ones(len(masses), bool), None), "Values: discrete, as given."
    masses = PointMasses(axis, values, np.arange(len(values)))
    spikes = _stand_out(np.bincount(masses.locate(data.points), minlength=len(masses)))
    line = None if few else Line(axis, data.points, data.source.counted_pairs)
    kind = "whole numbers" if is_lattice else "values in order"
    sentence = f"Values: {len(values)} {kind}, from {values[0]:.6g} to {values[-1]:.6g}."
    return Values(masses, spikes | few, line), sentence


def _distinct_values(data: Dataset, axis: Axis) -> Array:
    values = np.unique(axis.wrap(np.concatenate(data.source.result(DistinctValues()))))
    return values[~np.isnan(values)]


def _are_counts(values: Array) -> bool:
    """Say whether these are whole numbers that leave few others out."""
    return bool(np.all(values == np.round(values)) and np.ptp(values) < 2 * len(values) - 2)


def _stand_out(counts: Array) -> Array:
    """Mark the values that are frequent, and far more so than their neighbours."""
    padded, around = np.pad(counts, _NEIGHBOURS), np.ones(2 * _NEIGHBOURS + 1)
    around[_NEIGHBOURS] = 0
    number = np.convolve(np.pad(np.ones(len(counts)), _NEIGHBOURS), around, "valid")
    usual = np.convolve(padded, around, "valid") / np.maximum(number, 1)
    frequent = counts >= max(_LEAST_SHARE * counts.sum(), _LEAST_SAMPLES)
    return frequent & (counts > _PROMINENCE * usual)


def _has_no_order(values: PointMasses, pairs: Pairs) -> bool:
    """Say whether the slowest function of the values is destroyed by averaging over neighbours.

    It is found on one half of the pairs, and judged on the other.
    """
    n, (x, y) = len(values), pairs.mapped(values.locate)
    if n <= _FEW_VALUES:
        return False
    half = np.arange(len(x)) * 20 // len(x) % 2 == 0
    starts, ends = np.append(x[half], y[half]), np.append(y[half], x[half])
    sizes = np.bincount(starts, minlength=n)
    f = np.random.default_rng(0).standard_normal(n)
    for _ in range(_POWER_STEPS):  # the extra count keeps a rare value from looking slow
        f = np.bincount(starts, f[ends], n) / (sizes + _TIES)
        f -= np.average(f, weights=sizes)
        f /= np.abs(f).max() or 1
    # A point mass among measurements differs from its neighbours, so it stays out of the average.
    around, usual = np.array([1, 1, 1, 0, 1, 1, 1]), ~_stand_out(sizes)
    sums, numbers = (np.convolve(each, around, "same") for each in (f * usual, usual * 1.0))
    smooth = np.where(usual & (numbers > 0), sums / np.maximum(numbers, 1), f)

    def correlation(g: Array) -> float:
        before, after = (g[each[~half]] - g[each[~half]].mean() for each in (x, y))
        return abs(before @ after) / (np.linalg.norm(before) * np.linalg.norm(after) + 1e-300)

    own = correlation(f)
    covariance = np.cov(f, smooth, aweights=sizes * usual + 1)
    # In a short signal, f is rough from noise alone, and averaging improves it. If most samples
    # have one of a few neighbouring values, averaging shrinks f but hardly changes its shape.
    is_harmed = correlation(smooth) < own**_SHORTER
    is_rough = abs(covariance[0, 1]) < _ROUGH * covariance[0, 0]
    return bool(own > _SIGNIFICANT / np.sqrt(len(x) / 2) and is_harmed and is_rough)


def _groups(values: PointMasses, pairs: Pairs) -> Array:
    """Give each frequent code a box. Rare ones share a box if they mostly follow the same code."""
    from scipy.sparse import coo_array

    n, (x, y) = len(values), pairs.mapped(values.locate)
    if n <= 1.5 * _OWN_BOXES:
        return np.arange(n)
    frequent = np.argsort(-np.bincount(x, minlength=n), kind="stable")[:_OWN_BOXES]
    steps = coo_array((np.ones(len(x)), (x, y)), (n, n)).tocsr()
    groups = _OWN_BOXES + (steps + steps.T)[:, frequent].argmax(axis=1)
    groups[frequent] = np.arange(_OWN_BOXES)
    # Boxes are numbered by their smallest value, so that their points are in order.
    _, first, index = np.unique(groups, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[index]
