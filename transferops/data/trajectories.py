"""Observed trajectories, as users pass them to operators."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..bases.dictionaries import Dictionary
from ..errors import InputError, UnavailableError, whole_number
from ..recordings.codes import as_codes, domain_of_codes, share_categories
from ..recordings.inputs import SignalLike, as_states, as_weights, copy_if_small, read_input
from ..recordings.pairs import PairedSamples, Recording
from ..recordings.signal import Signal
from ..spaces.domains import Domain, as_domain
from ..spaces.functions import Function
from .dataset import Dataset, measure_of
from .source import ArraySource
from .stream_source import read_stream


def as_flag(value: object, name: str) -> bool:
    """Accept True or False, and refuse anything else."""
    if not isinstance(value, (bool, np.bool_)):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


class Trajectories(PairedSamples):
    r"""Pairs :math:`(x_t, x_{t + \mathrm{lag}})` of one or more observed signals.

    Operators of trajectories replace integrals by means over the pairs, such as
    :math:`C_{xy} = \frac1m \sum_k \phi(x_k) \phi(y_k)^\top`. A pair never spans a missing value, a
    break of a `Signal`, or the end of a trajectory.

    Parameters
    ----------
    x : array_like, Signal, or list of array_like
        Each trajectory has shape ``(n,)`` or ``(n, d)``, and may be a pandas or polars series, a
        masked array, a memory map or a Dask array. NaN marks a missing value. A signal of more than
        a million numbers may be used without a copy, so leave it unchanged while it is in use.
        A list of lists is several trajectories, unless each row is one point of the given `domain`.
        The time index of a pandas or xarray object counts as the time column of a file does: it
        gives the order, the holes and the step. Text and categoricals are signals of codes.
    lag : int
        The number of samples that one step spans.
    domain : Domain, optional
        The default is [min, max] along each axis. On a `Circle`, angles are wrapped.
    reversible : bool
        Whether to count every pair backwards too.
    weights : array_like, optional
        One weight for each pair, or one for each sample, which applies to the pair that starts
        there. For a list of trajectories, pass a list of these, or one number for each trajectory.
        They are in the order of the rows as given, whatever the time index says.

    References
    ----------
    M. O. Williams, I. G. Kevrekidis and C. W. Rowley, "A data-driven approximation of the Koopman
    operator: Extending dynamic mode decomposition", Journal of Nonlinear Science 25 (2015).

    Examples
    --------
    >>> data = to.Trajectories([[0.1, 0.5, np.nan, 0.7, 0.9], [0.3, 0.2]])
    >>> data.n_pairs, data.domain
    (3, Interval(0.1, 0.9))
    """

    def __init__(
        self,
        x: SignalLike,
        lag: int = 1,
        domain: Domain | None = None,
        reversible: bool = False,
        weights: ArrayLike | None = None,
    ) -> None:
        domain = None if domain is None else as_domain(domain)
        lag, reversible = whole_number(lag, "lag"), as_flag(reversible, "reversible")
        recordings, lengths, signal, domain = read_input(x, weights, lag, domain)
        self._dataset = Dataset(ArraySource(recordings, lag, domain), reversible, lengths, signal)

    @classmethod
    def _from_dataset(cls, dataset: Dataset) -> Trajectories:
        trajectories = cls.__new__(cls)
        trajectories._dataset = dataset
        return trajectories

    @classmethod
    def from_pairs(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        domain: Domain | None = None,
        reversible: bool = False,
        weights: ArrayLike | None = None,
    ) -> Trajectories:
        """Return a process that was observed in separate steps, from each ``x[k]`` to ``y[k]``.

        Unless it is reversible, the densities of x and of y define two different spaces.

        Parameters
        ----------
        x, y : array_like, shape (m,) or (m, d)
            The start and the end of each step.
        domain : Domain, optional
            The default is [min, max] along each axis.
        reversible : bool
            Whether to count every pair backwards too.
        weights : array_like, shape (m,), optional
            The weight of each pair.

        Returns
        -------
        Trajectories
            The pairs.
        """
        domain = None if domain is None else as_domain(domain)
        both = as_codes([x, y])
        if domain is None and all(isinstance(each, Signal) for each in both):
            both = share_categories(both)
            domain = domain_of_codes(both)
        starts, ends = (as_states(each, domain) for each in both)
        if starts.shape != ends.shape:
            raise InputError(
                f"x and y must have the same shape, not {starts.shape} and {ends.shape}."
            )
        masses = (
            None if weights is None else copy_if_small(as_weights([weights], [len(starts)], 0)[0])
        )
        source = ArraySource(
            [Recording(copy_if_small(starts), copy_if_small(ends), masses)], 1, domain
        )
        return cls._from_dataset(Dataset(source, as_flag(reversible, "reversible")))

    @classmethod
    def from_chunks(
        cls,
        chunks: Iterable[ArrayLike | Signal],
        domain: Domain,
        lag: int = 1,
        reversible: bool = False,
        basis: Dictionary | None = None,
    ) -> Trajectories:
        """Read a stream of consecutive pieces of one trajectory, once and in bounded memory.

        A stream of more than a million numbers is not kept. Only its moments on 100 equal cells
        are. They serve any smooth dictionary, and ``Indicators(n)`` where n divides 100.

        Parameters
        ----------
        chunks : iterable of array_like
            Arrays or single samples. Pairs across their borders count once, and a NaN is a break.
        domain : Domain
            Where the samples lie. It must be known before they are read.
        lag : int
            The number of samples that one step spans.
        reversible : bool
            Whether to count every pair backwards too.
        basis : Dictionary, optional
            A dictionary to evaluate while reading. It is needed in several dimensions, and for
            functions that are narrower than the cells.

        Returns
        -------
        Trajectories
            The pairs of the stream.
        """
        # A stream cannot be read again, so every argument is checked first.
        domain, lag = as_domain(domain), whole_number(lag, "lag")
        reversible = as_flag(reversible, "reversible")
        return cls._from_dataset(Dataset(read_stream(chunks, lag, domain, basis), reversible))

    @property
    def domain(self) -> Domain:
        """Where the samples lie."""
        return self._dataset.domain

    @property
    def lag(self) -> int:
        """The number of samples that one step spans."""
        return self._dataset.lag

    @property
    def reversible(self) -> bool:
        """Whether every pair counts backwards too."""
        return self._dataset.reversible

    @property
    def n_samples(self) -> int:
        """The number of values that are not missing."""
        return self._dataset.source.range.valid

    @property
    def n_pairs(self) -> int:
        """The number of pairs, before any are counted backwards."""
        return self._dataset.source.n_pairs

    @property
    def mu(self) -> Function:
        """The estimated density of the first points of the pairs."""
        return measure_of(self._dataset.start_space).estimate

    @property
    def nu(self) -> Function:
        """The estimated density of the second points of the pairs."""
        return measure_of(self._dataset.end_space).estimate

    @property
    def invariant_density(self) -> Function:
        """The estimate of the invariant density. For a long trajectory it is `mu`."""
        if self._dataset.has_separate_pairs and not self.reversible:
            raise UnavailableError(
                "Separate pairs need not start from the invariant density. "
                "Use that of a learned kernel instead."
            )
        return self.mu

    def __repr__(self) -> str:
        return repr(self._dataset)

    def _recordings(self) -> tuple[list[Recording], int]:
        return self._dataset.recordings, self.lag


def dataset_of(trajectories: Trajectories) -> Dataset:
    """Return the pairs behind some trajectories."""
    return trajectories._dataset
