"""The first stage of `analyze`: what kind of signal this is, and what must be set aside."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..data.adaptive import SampleSpacing
from ..data.dataset import Dataset
from ..data.source import ArraySource, excerpts_of
from ..recordings.pairs import floats, is_dask
from ..recordings.sequences import Sequences, excerpt_rows
from ..runtime.caching import cached_property
from ..spaces.coordinates import Coordinates
from ..spaces.domains import Array
from ..spaces.points import columns, describe
from .discrete import find_values
from .forecasts.expert_fitting import noise_floor
from .geometry import Geometry, SlowSubspace, continuous
from .request import Request, clock_warnings
from .timescales.coordinates import (
    MOST_UNREDUCED,
    column_correlations,
    slow_coordinates,
    standardized,
)

# An outlier is among this share of the most extreme samples, beyond a gap of so many times the
# range of all the others. Heavy tails alone seldom leave such a gap.
_MOST_OUTLIERS, _OUTLIER_GAP = 0.002, 5.0
_SCREENED_EVERY = 16  # samples; sorting them all would take a twentieth of the analysis
_LARGEST_COPY = 1 << 25  # numbers; a larger signal is not copied to remove its outliers
_ROWS_PER_PAIR = 4  # at most so many count, so that gaps and weights make no signal look long
_RESOLUTION_SAMPLES = 5000
_NAMED_COLUMNS = 5
_WEAKEST_COLUMN = 0.5  # correlation, relative to the strongest column's, that is worth naming


@dataclass(frozen=True, eq=False)
class Prepared:
    """The data to be analysed.

    Attributes
    ----------
    data : Dataset
    geometry : Geometry
    coordinates : Coordinates
        Standardised ones, of which all are slow unless the signal has many dimensions.
    views : list of Sequences
        The samples in order. There are none for a stream, for separate pairs, or with weights.
    choices, warnings : list of str
    """

    data: Dataset
    geometry: Geometry
    coordinates: Coordinates
    views: list[Sequences]
    choices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def is_long(self) -> bool:
        """Whether the signal is too long to be held whole in a view, and has pairs to match."""
        data = self.data
        rows = sum(len(each.states) for each in data.recordings) if data.keeps_samples else 0
        rows = min(rows, int(_ROWS_PER_PAIR * data.source.effective_pairs))
        return len(excerpt_rows(rows, data.domain.dimension)) > 1

    def size_for_views(self, factor: float, fewest: int, most: tuple[int, int]) -> int:
        """Return `factor` times the root of a view's samples. `most` is for a line and a box."""
        count = factor * np.sqrt(self.views[0].valid.sum() if self.views else 0)
        return int(np.clip(count, fewest, most[self.geometry.dimension > 1]))

    @cached_property
    def noise_floor(self) -> Array:
        """The covariance of the data's rounding, in the coordinates."""
        few = self.data.points[:: -(-len(self.data.points) // _RESOLUTION_SAMPLES)]
        resolutions = np.array([SampleSpacing(x).resolution for x in columns(few)])
        return noise_floor(self.coordinates, resolutions)


def prepare(data: Dataset, names: tuple[str, ...], request: Request) -> Prepared:
    """Find point masses, outliers and slow coordinates, unless a dictionary was named."""
    automatic = request.basis is None
    values = find_values(data, request.discrete) if automatic or request.discrete else None
    warnings: list[str] = []
    if data.keeps_samples and (values is None or values[0].masses.cells is not None):
        cleaned, warnings = _without_outliers(
            data, remove=automatic, keep_domain=request.has_domain
        )
        if values is not None and cleaned is not data:
            values = find_values(cleaned, request.discrete)
        data = cleaned
    warnings = clock_warnings(data, names) + warnings
    source, coordinates = data.source, standardized(data.domain, data.points)
    views = []
    if isinstance(source, ArraySource) and all(each.is_plain for each in source.recordings):
        views = excerpts_of(source)
    if values is not None:
        data = data.changed(partition=values[0].masses)
        return Prepared(data, values[0], coordinates, views, [values[1]], warnings)
    if data.domain.dimension > MOST_UNREDUCED and automatic and data.keeps_samples:
        coordinates = slow_coordinates(coordinates, views or [Sequences.of_pairs(source.subsample)])
    if coordinates.n_slow == data.domain.dimension:
        geometry = continuous(data.domain, data.points, source.counted_pairs, source.fixed_cells)
        return Prepared(data, geometry, coordinates, views, [], warnings)
    geometry = SlowSubspace(coordinates, data.points, source.counted_pairs)
    data = data.changed(partition=geometry.boxes(data.box_count))
    return Prepared(data, geometry, coordinates, views, [_carriers(coordinates, names)], warnings)


def _carriers(coordinates: Coordinates, names: tuple[str, ...]) -> str:
    """Say which columns carry the slow coordinates."""
    strengths = np.linalg.norm(column_correlations(coordinates), axis=0)
    strong = np.argsort(-strengths, kind="stable")[
        : np.sum(strengths >= _WEAKEST_COLUMN * strengths.max())
    ]
    listed = ", ".join(f"{names[i]} ({strengths[i]:.2f})" for i in strong[:_NAMED_COLUMNS])
    more = f" and {len(strong) - _NAMED_COLUMNS} more" if len(strong) > _NAMED_COLUMNS else ""
    return (
        f"Slow coordinates: {coordinates.n_slow} of {len(names)}. The columns that correlate most "
        f"with them are {listed}{more}."
    )


def _fences(data: Dataset) -> tuple[Array, Array]:
    """Return the lowest and the highest value of each column that is no outlier."""
    ordered = columns(np.concatenate([data.points, data.source.subsample.y[-1:]])).copy()
    ordered.sort()
    few = max(1, int(_MOST_OUTLIERS * ordered.shape[1]))
    gaps = _OUTLIER_GAP * (ordered[:, -few - 1] - ordered[:, few])
    fences = np.full((2, len(ordered)), np.inf)
    for i, axis in enumerate(data.domain.factors):
        for side, x in enumerate((-ordered[i, few::-1], ordered[i, -few - 1 :])):
            if gaps[i] > 0 and not axis.periodic:
                fences[side, i] = x[np.argmax(np.diff(x, append=np.inf) > gaps[i])] + gaps[i]
    return -fences[0], fences[1]


def _has_room_for_outliers(data: Dataset) -> bool:
    """Say whether a column's range could hold the gap before an outlier. A few samples tell."""
    few = max(1, int(_MOST_OUTLIERS * (len(data.points) + 1)))
    some, extent = np.sort(columns(data.points[::_SCREENED_EVERY])), data.source.range
    if some.shape[1] <= 2 * few:
        return True
    return bool(
        np.any(extent.high - extent.low > _OUTLIER_GAP * (some[:, -few - 1] - some[:, few]))
    )


def _without_outliers(data: Dataset, remove: bool, keep_domain: bool) -> tuple[Dataset, list[str]]:
    if not _has_room_for_outliers(data):
        return data, []
    (low, high), extent = _fences(data), data.source.range
    if np.all((low <= extent.low) & (extent.high <= high)):
        return data, []
    size = sum(each.states.size for each in data.recordings)
    lazy = size > _LARGEST_COPY or any(is_dask(each.states) for each in data.recordings)
    if lazy or not remove or data.has_separate_pairs:
        worst = np.append(
            np.ravel(extent.low)[extent.low < low], np.ravel(extent.high)[extent.high > high]
        )
        return data, [
            f"The signal has outliers, such as {worst[0]:.6g}, which distort the kernel. Replace "
            "them by NaN."
        ]
    recordings, found, offset = [], [], 0
    for recording in data.recordings:
        states = floats(recording.states).copy()
        rows = np.flatnonzero(((low > columns(states).T) | (high < columns(states).T)).any(axis=1))
        found += [(offset + row, describe(states[row])) for row in rows]
        states[rows], offset = np.nan, offset + len(states)
        recordings.append(replace(recording, states=states))
    source = ArraySource(recordings, data.lag, data.domain if keep_domain else None)
    row, value = found[0]
    what = f"{len(found)} outliers are" if found[1:] else "1 outlier is"
    return data.changed(source=source, given=data.recordings), [
        f"{what} far from all other values, and taken as missing: {value} at sample {row}"
        f"{', and others' * bool(found[1:])}. To keep such values, name a dictionary with basis=."
    ]
