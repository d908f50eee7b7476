"""Observed trajectories as a process."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..bases.dictionaries import Dictionary
from ..errors import InputError, UnavailableError, whole_number
from ..processes.observed import SampleSetting
from ..spaces.domains import Array, Domain, as_domain
from ..spaces.function_sets import Functions, Span
from ..spaces.functions import Function
from ..spaces.piecewise import Steps
from .array_source import ArraySource
from .inputs import as_recordings, as_states, as_weights, own
from .moments import Moments
from .pairs import Recording
from .signal import Signal
from .stream_source import StreamSource, read_stream


def _as_flag(reversible: Any) -> bool:
    if not isinstance(reversible, (bool, np.bool_)):
        raise InputError(f"reversible must be True or False, not {reversible!r}.")
    return bool(reversible)


class Trajectories:
    r"""Pairs :math:`(x_t, x_{t + \mathrm{lag}})` of one or more observed signals.

    A pair never spans a missing value, a break of a `Signal`, or the join of two trajectories.

    Parameters
    ----------
    x : array_like, Signal, or list of array_like
        Each trajectory has shape ``(n,)`` or ``(n, d)``, and may be a pandas or polars series, a
        masked array, a memory map or a Dask array. NaN marks a missing value. A signal of more than
        a million numbers may be used without a copy, so leave it unchanged while it is in use.
        A list of lists is several trajectories, unless each row is one point of the given `domain`.
    lag : int
        The number of samples that one step spans.
    domain : Domain, optional
        The default is [min, max] along each axis. On a `Circle`, angles are wrapped.
    reversible : bool
        Whether to count every pair backwards too.
    weights : array_like, optional
        One for each pair, or for each sample, which gives it to the pair that it begins. For a list
        of trajectories, a list of these, or one number for each trajectory.

    Examples
    --------
    >>> data = to.Trajectories([[0.1, 0.5, np.nan, 0.7, 0.9], [0.3, 0.2]])
    >>> data.n_pairs, data.domain
    (3, Interval(0.1, 0.9))
    """

    def __init__(
        self,
        x: Any,
        lag: int = 1,
        domain: Domain | None = None,
        reversible: bool = False,
        weights: Any = None,
    ) -> None:
        domain = None if domain is None else as_domain(domain)
        lag = whole_number(lag, "lag")
        recordings, several = as_recordings(x, weights, lag, domain)
        signal = x if isinstance(x, Signal) else None
        self._adopt(ArraySource(recordings, lag, domain), reversible, several, signal)

    def _adopt(
        self,
        source: ArraySource | StreamSource,
        reversible: bool,
        several: Sequence[int] = (),
        signal: Signal | None = None,
    ) -> Trajectories:
        self._source, self._reversible = source, _as_flag(reversible)
        self._several = several  # the lengths of the trajectories, if they came as a list
        self._signal = signal
        self._remembered = lru_cache(maxsize=4)(self._sum_moments)
        return self

    @classmethod
    def from_pairs(
        cls,
        x: Any,
        y: Any,
        domain: Domain | None = None,
        reversible: bool = False,
        weights: Any = None,
    ) -> Trajectories:
        """Return the process seen in separate steps, from each ``x[k]`` to ``y[k]``.

        Unless it is reversible, the densities of x and of y make two different spaces.
        """
        domain = None if domain is None else as_domain(domain)
        x, y = as_states(x, domain), as_states(y, domain)
        if x.shape != y.shape:
            raise InputError(f"x and y must have the same shape, not {x.shape} and {y.shape}.")
        weights = None if weights is None else as_weights([weights], [len(x)], 0)[0]
        source = ArraySource([Recording(own(x), own(y), own(weights))], 1, domain)
        return cls.__new__(cls)._adopt(source, reversible)

    @classmethod
    def from_chunks(
        cls,
        chunks: Iterable[Any],
        domain: Domain,
        lag: int = 1,
        reversible: bool = False,
        basis: Dictionary | None = None,
    ) -> Trajectories:
        """Read a stream of consecutive pieces of one trajectory, once and in bounded memory.

        Past a million numbers the samples are not kept, only a tally on 100 equal cells. It serves
        any smooth dictionary, and ``Indicators(n)`` where n divides 100.

        Parameters
        ----------
        chunks : iterable of array_like
            Arrays or single samples. Pairs across their borders count once, and a NaN is a break.
        domain : Domain
        lag, reversible
            As for `Trajectories`.
        basis : Dictionary, optional
            A dictionary to evaluate on the way: one that the cells cannot follow, or any in several
            dimensions.
        """
        # A stream cannot be read again, so every argument is checked first.
        domain, lag, reversible = as_domain(domain), whole_number(lag, "lag"), _as_flag(reversible)
        return cls.__new__(cls)._adopt(read_stream(chunks, lag, domain, basis), reversible)

    @property
    def domain(self) -> Domain:
        """Where the samples lie."""
        return self._source.domain

    @property
    def lag(self) -> int:
        """The number of samples that one step spans."""
        return self._source.lag

    @property
    def reversible(self) -> bool:
        """Whether every pair counts backwards too."""
        return self._reversible

    @property
    def n_samples(self) -> int:
        """The number of values that are not missing."""
        return self._source.range.valid

    @property
    def n_pairs(self) -> int:
        """The number of pairs, before any are counted backwards."""
        return self._source.n_pairs

    @property
    def mu(self) -> Function:
        """The estimated density of the pairs' first points."""
        return self._setting.before.estimate

    @property
    def nu(self) -> Function:
        """The estimated density of the pairs' second points."""
        return self._setting.after.estimate

    @property
    def invariant_density(self) -> Function:
        """The estimate of the invariant density, which a long trajectory's `mu` is."""
        if self._separate and not self.reversible:
            raise UnavailableError(
                "Separate pairs need not start from the invariant density. "
                "Use that of a learned kernel instead."
            )
        return self.mu

    @property
    def dataset(self) -> Trajectories:
        return self

    @property
    def recordings(self) -> list[Recording]:
        return self._recordings

    @property
    def _separate(self) -> bool:
        return (
            isinstance(self._source, ArraySource)
            and self._source.recordings[0].successors is not None
        )

    @property
    def _recordings(self) -> list[Recording]:
        if isinstance(self._source, StreamSource):
            raise UnavailableError("A long stream keeps no samples. Pass the trajectory itself.")
        return self._source.recordings

    @cached_property
    def _setting(self) -> SampleSetting:
        return SampleSetting(self)

    def _changed(self, reversible: bool, lag: int | None = None) -> Trajectories:
        """Return the same samples, taken as reversible or not, or at another lag."""
        source = self._source
        if lag is not None and lag != self.lag:
            if self._separate:
                raise UnavailableError("Separate pairs hold one lag only. Pass a trajectory.")
            for recording in self._recordings:
                if recording.weights is not None and len(recording.weights) < recording.slots(lag):
                    raise InputError("For a shorter lag, give one weight for each sample.")
            source = ArraySource(self._recordings, lag, self.domain, source.range)
        elif reversible == self.reversible:
            return self
        return object.__new__(Trajectories)._adopt(source, reversible, self._several, self._signal)

    def _moments(self, functions: Functions, blocked: bool = False) -> Moments:
        """Return Cxx, Cxy and Cyy, or if `blocked` the sums over each block of time."""
        if isinstance(functions, Span):
            return self._moments(functions.basis, blocked).transformed(functions.coefficients)
        moments = self._remembered(functions, blocked)
        return moments if blocked else moments.total().means()

    def _sum_moments(self, functions: Functions, blocked: bool) -> Moments:
        if isinstance(functions, Steps) and isinstance(self._source, ArraySource):
            counts = self._source.counts(functions.partition, blocked)
            moments = Moments.of_counts(counts, functions.values)
        else:
            moments = self._source.moments(functions, blocked)
        return moments.symmetrized() if self.reversible else moments

    @cached_property
    def _points(self) -> Array:
        """Samples that show where the data lies."""
        pairs = self._source.subsample
        # Along a trajectory a pair's end begins a later pair, and would only be counted twice.
        # Not so where the trajectories are short, and so a good share of the samples begin no pair.
        twice = self._separate or len(pairs) < 1000 or self.n_pairs < 0.9 * self.n_samples
        return np.concatenate([pairs.x, pairs.y]) if twice else pairs.x

    def __getstate__(self) -> tuple[Any, ...]:
        return self._source, self._reversible, self._several, self._signal

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._adopt(*state)

    def __repr__(self) -> str:
        kind = ", reversible" if self.reversible else ""
        return f"<Trajectories: {self.n_pairs:,} pairs at lag {self.lag} on {self.domain!r}{kind}>"
