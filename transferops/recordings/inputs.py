"""The conversion of users' arrays and lists into recordings."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from operator import attrgetter
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..spaces.domains import Array, Categories, Domain, codes_of, has_numeric_names
from ..spaces.values import as_floats
from .codes import as_codes, domain_of_codes, may_hold_codes, on_domain, share_categories
from .indexed import in_time_order, index_axis, is_xarray, time_first
from .map_reduce import CHUNK
from .pairs import SHORT, LazyArray, Recording, floats, is_dask
from .signal import Signal, in_callers_order, join, names_of, short_holes, with_time_step

T = TypeVar("T")
# One trajectory, or a list of several.
SignalLike = ArrayLike | Signal | Sequence[ArrayLike | Signal]

_COPIED = 1 << 20  # up to this many numbers are copied, so that later edits cannot change them
_PLAIN = {np.ndarray, list, tuple}  # these have no index
_TEXT_REMEDY = "Text is read as codes only if it is a single column of words."

Labels = Array | list[Array]


def as_array(x: Any, what: str = "The signal") -> LazyArray:
    """Return an array of real numbers, without loading or converting a large one."""
    x = x.values if isinstance(x, Signal) else x.data if is_xarray(x) else x
    if is_dask(x):
        if hasattr(x, "to_dask_array"):
            x = _from_dask_frame(x)
        x = x.copy().compute_chunk_sizes() if np.isnan(x.size) else x
    elif isinstance(x, (str, bytes)) or hasattr(x, "__fspath__"):
        raise InputError(f"{what} must be numbers, not text. To read a file, use read_signal.")
    elif hasattr(x, "__next__"):
        raise InputError(f"{what} is an iterator. For a stream, use Trajectories.from_chunks.")
    elif not isinstance(x, np.ndarray):
        _check_columns(x, what)
        try:
            x = np.asanyarray(x)  # a netCDF4 variable gives a masked array
        except ValueError:
            raise InputError(f"{what} has a ragged shape: its rows differ in length.") from None
    if x.dtype.kind == "O" and isinstance(x, np.ndarray):
        try:
            x = as_floats(x)
        except (TypeError, ValueError) as error:
            raise InputError(f"{what} must hold only numbers: {error}. {_TEXT_REMEDY}") from None
    if x.dtype.kind not in "biuf":
        remedy = f" {_TEXT_REMEDY}" if x.dtype.kind in "SUT" else ""
        raise InputError(f"{what} must hold real numbers, not values of type {x.dtype}.{remedy}")
    return np.asarray(x) if isinstance(x, np.matrix) else x


def _check_columns(frame: Any, what: str) -> None:
    """Name the column of a data frame that holds dates or words beside columns of numbers."""
    if not hasattr(frame, "iloc") or frame.ndim != 2 or frame.shape[1] < 2:
        return
    for j, (name, dtype) in enumerate(frame.dtypes.items()):
        if dtype.kind not in "biufc" and not _holds_numbers(frame.iloc[:, j]):
            raise InputError(
                f"{what} must hold only numbers, but the column {name!r} does not. If it is the "
                f"time, use set_index({name!r}). Otherwise leave it out. {_TEXT_REMEDY}"
            )


def _holds_numbers(column: Any) -> bool:
    with suppress(TypeError, ValueError):
        return column.dtype.kind not in "mM" and as_floats(np.asarray(column, object)).ndim == 1
    return False


def _from_dask_frame(frame: Any) -> LazyArray:
    types = frame.dtypes if frame.ndim > 1 else [frame.dtype]
    numeric = all(each.kind in "biuf" for each in types)  # nullable types too
    return (frame.astype(float) if numeric else frame).to_dask_array(lengths=True)


def as_signal(x: Any, domain: Domain | None = None) -> Any:
    """Return a `Signal` for a series with a time index or of codes, and a list for a list of such.

    Anything else is returned as it is. A `domain` that has categories decides the codes.
    """
    if not isinstance(x, (list, tuple)) or may_hold_codes(x):
        if (
            is_xarray(x)
            and x.ndim == 2
            and domain
            and domain.dimension == 1
            and _several(x, domain)
        ):
            return as_signal(list(x), domain)
        return _as_signals([x], domain)[0]
    if not x or not hasattr(x[0], "__len__") or _are_plain_numbers(x):
        return x
    found = _as_signals(x, domain)
    return found if isinstance(found[0], Signal) else x


def _are_plain_numbers(trajectories: Sequence[Any]) -> bool:
    """Say whether there is neither an index nor text, quickly because there may be millions."""
    types = set(map(type, trajectories))
    if types == {np.ndarray}:
        return all(dtype.kind in "biuf" for dtype in set(map(attrgetter("dtype"), trajectories)))
    return types <= _PLAIN and not any(map(may_hold_codes, trajectories))


def _as_signals(given: Sequence[Any], domain: Domain | None) -> list[Any]:
    """Convert all trajectories to signals if any is one or needs to be, and otherwise none."""
    items = list(map(time_first, given))
    axes = {i: axis for i, x in enumerate(items) if (axis := index_axis(x)) is not None}
    items = as_codes(items)
    if not axes and not any(isinstance(x, Signal) for x in items):
        return list(given)
    signals = [x if isinstance(x, Signal) else _untimed(x) for x in items]
    if axes:
        arranged = in_time_order([signals[i] for i in axes], list(axes.values()))
        for i, signal in zip(axes, arranged):
            signals[i] = signal
    if len({s.categories for s in signals}) > 1 or any(s is not x for s, x in zip(signals, given)):
        signals = share_categories(signals)
    return [on_domain(signal, domain) for signal in signals]


def _untimed(x: Any) -> Signal:
    # The single row of a frame is one sample, though that of an array is a trajectory.
    values = as_array(x) if hasattr(x, "iloc") or is_xarray(x) else as_states(x, None)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    return Signal(cast(Array, values), names_of(x, math.prod(values.shape[1:])))


def as_states(given: SignalLike, domain: Domain | None) -> LazyArray:
    """Return one trajectory with shape ``(n,)`` or ``(n, d)``."""
    dimension = domain.dimension if domain else None
    if isinstance(given, Signal):
        given = on_domain(given, domain)
    elif isinstance(domain, Categories) and (may_hold_codes(given) or has_numeric_names(domain)):
        given = codes_of(domain, given)
    x = as_array(given)
    if x.size == 0:
        return np.empty((0, dimension) if dimension and dimension > 1 else 0)
    if x.ndim == 2 and (x.shape[1] == 1 or (x.shape[0] == 1 and dimension in (None, 1))):
        x = x[:, 0] if x.shape[1] == 1 else x[0]
    if x.ndim not in (1, 2):
        raise InputError(
            f"The signal has shape {x.shape}, but a trajectory has shape (n,) or (n, d). "
            "Pass several trajectories as a list."
        )
    if dimension not in (None, x.shape[1] if x.ndim == 2 else 1):
        raise InputError(
            f"The signal has shape {x.shape}, but {domain!r} has dimension {dimension}. Give a "
            "domain with one axis for each column, or pass several trajectories as a list."
        )
    return x


def as_trajectories(x: SignalLike, domain: Domain | None) -> tuple[list[LazyArray], list[int]]:
    """Return the unbroken pieces of `x`, and the trajectories' lengths if there are several."""
    x = as_signal(x, domain)
    several = _several(x, domain)
    if _have_one_layout(several) and as_states(several[0], domain) is several[0]:
        # There may be millions, so only the first is checked.
        return list(several), list(map(len, several))
    pieces: list[LazyArray] = []
    lengths = []
    for given in several or [x]:
        states = as_states(given, domain)
        if isinstance(given, Signal) and len(given.breaks):
            pieces += [states[a:b] for a, b in pairwise([0, *given.breaks, len(states)])]
        else:
            pieces.append(states)
        lengths.append(len(states))
    shapes = {each.shape[1:] for each in pieces if len(each)}
    if len(shapes) > 1:
        raise InputError("The trajectories differ in shape: give all the same columns.")
    empty = np.empty((0, *next(iter(shapes), ())))
    return [each if len(each) else empty for each in pieces], lengths if several else []


def _have_one_layout(arrays: Sequence[Any]) -> bool:
    """Return whether these are plain arrays that differ only in their length."""
    if set(map(type, arrays)) != {np.ndarray}:
        return False
    kinds = set(map(attrgetter("dtype", "ndim"), arrays))
    return len(kinds) == 1 and (arrays[0].ndim == 1 or len({a.shape[1:] for a in arrays}) == 1)


def _several(x: Any, domain: Domain | None) -> Sequence[Any]:
    """Return the trajectories in `x`, or nothing if it is a single one."""
    d = domain.dimension if domain else 1
    if isinstance(x, (list, tuple)):
        # An array of zarr has a shape, but no length.
        if not (len(x) and (hasattr(x[0], "__len__") or np.ndim(x[0]))):
            return ()
        rows_are_points = all(_is_point(row, d) for row in x)
        return () if rows_are_points else x
    shape = list(() if hasattr(x, "to_dask_array") else getattr(x, "shape", ()))
    if len(shape) == 2 and d == 1 and 1 < shape[0] < shape[1]:
        if domain is None:
            raise InputError(
                f"The signal has shape {x.shape}: more columns than samples. Pass list(x) if the "
                "rows are trajectories, or x.T if they are coordinates."
            )
        return list(as_array(x))
    return ()


def _is_point(row: object, d: int) -> bool:
    if isinstance(row, (list, tuple)):
        return len(row) == d and not hasattr(row[0], "__len__")
    return isinstance(row, np.ndarray) and row.shape == (d,)


def as_weights(weights: Any, lengths: list[int], lag: int) -> list[LazyArray]:
    """Return the weights of the pairs of trajectories of these lengths."""
    if not hasattr(weights, "__len__") or len(weights) != len(lengths):
        raise InputError(f"weights needs one entry for each of the {len(lengths)} trajectories.")
    found: list[LazyArray] = []
    for given, length in zip(weights, lengths):
        if isinstance(given, numbers.Real):
            found.append(np.broadcast_to(float(given), length))
            continue
        found.append(as_array(given, "weights"))
        if found[-1].shape not in ((length,), (max(0, length - lag),)):
            raise InputError(
                f"weights has shape {found[-1].shape}, for {length} samples. "
                "Give one weight for each sample or for each pair."
            )
    return found


def _in_signals_order(weights: Any, signal: object) -> Any:
    """Reorder the weights of one trajectory as its time index reordered the values."""
    if not isinstance(signal, Signal) or signal.rows is None or isinstance(weights, numbers.Real):
        return weights
    found, length = as_array(weights, "weights"), sum(signal.given_lengths)
    if found.shape != (length,):
        raise InputError(
            f"weights has shape {found.shape}, for {length} samples. The time index changes which "
            "samples are pairs, so give one weight for each sample."
        )
    return found[signal.rows]


def as_recordings(
    x: SignalLike, weights: SignalLike | None, lag: int, domain: Domain | None
) -> tuple[list[Recording], list[int]]:
    """Return the recordings of `x`, and the trajectories' lengths if there are several.

    Short pieces are concatenated into one recording.
    """
    x = as_signal(x, domain)
    pieces, several = as_trajectories(x, domain)
    sizes = list(map(len, pieces))
    per_piece: list[LazyArray] = []
    if weights is not None:
        lengths = several or [sum(sizes)]
        given: Any = weights if several else [weights]
        if hasattr(given, "__len__") and len(given) == len(lengths):
            given = list(map(_in_signals_order, given, cast(list[object], x) if several else [x]))
        per_piece = as_weights(given, lengths, lag)
        if len(per_piece) < len(pieces):  # a Signal was cut at its breaks
            per_piece = list(np.split(_concatenate(per_piece, lengths), np.cumsum(sizes)[:-1]))
    packed = np.array([isinstance(piece, np.ndarray) for piece in pieces])
    if sum(sizes) * math.prod(pieces[0].shape[1:]) > _COPIED:
        packed &= np.less(sizes, SHORT)
    firsts = np.flatnonzero(~(packed[:-1] & packed[1:])) + 1
    recordings, holes = [], _holes_before_pieces(x)
    for start, stop in pairwise([0, *firsts, len(pieces)]):
        if packed[start]:
            lengths = sizes[start:stop]
            joined_weights = _concatenate(per_piece[start:stop], lengths) if per_piece else None
            states, breaks = _concatenate(pieces[start:stop]), np.cumsum(lengths)[:-1]
            inner = None if holes is None else holes[start + 1 : stop]
            recordings.append(Recording(states, None, joined_weights, breaks, inner))
        else:
            recordings.append(
                Recording(pieces[start], None, per_piece[start] if per_piece else None)
            )
    return recordings, several


def _holes_before_pieces(x: Any) -> Array | None:
    """Return the number of absent samples before each piece, if there are signals to show it."""
    signals = x if isinstance(x, (list, tuple)) else [x]
    if not signals or not all(isinstance(each, Signal) for each in signals):
        return None
    return np.concatenate([np.append(0, short_holes(each)) for each in signals])


def _concatenate(arrays: Sequence[LazyArray], lengths: Sequence[int] = ()) -> Array:
    """Concatenate arrays as floats. All but the last are padded with NaN to their `lengths`."""
    parts = [each if type(each) is np.ndarray else floats(each) for each in arrays]
    for i, length in enumerate(lengths[:-1]):
        if len(parts[i]) < length:
            parts[i] = np.append(parts[i], np.full(length - len(parts[i]), np.nan))
    return np.concatenate(parts, dtype=float)


def copy_if_small(array: T) -> T:
    """Return a copy of a small array, and anything else as it is."""
    if isinstance(array, np.ndarray) and array.size <= _COPIED:
        return cast(T, array.copy())
    return array


def _signals_in(x: object) -> list[Signal]:
    """Return the signals in a result of `as_signal`."""
    if isinstance(x, Signal):
        return [x]
    return x if isinstance(x, list) and x and isinstance(x[0], Signal) else []


def _joined(signals: list[Signal]) -> Signal | None:
    """Return one signal for a list of them, unless that would only load memory maps."""
    mapped = any(isinstance(signal.values, np.memmap) for signal in signals)
    if not signals or (mapped and all(signal.rows is None for signal in signals)):
        return None
    titles = [str(k) for k in range(len(signals))]
    return join(list(map(with_time_step, signals)), titles, "trajectories")


def read_input(
    x: SignalLike, weights: ArrayLike | None, lag: int, domain: Domain | None
) -> tuple[list[Recording], list[int], Signal | None, Domain | None]:
    """Return the recordings, the lengths of a list, the times and names, and any categories."""
    x = as_signal(x, domain)
    domain = domain or domain_of_codes(_signals_in(x))
    recordings, lengths = as_recordings(x, weights, lag, domain)
    signal = with_time_step(x) if isinstance(x, Signal) else _joined(_signals_in(x))
    return recordings, lengths, signal, domain


def label_each(locate: Callable[[Array], Array], states: LazyArray) -> LazyArray:
    """Label samples one by one, in chunks; lazily for a Dask array."""
    if is_dask(states):
        rows = states.rechunk(dict.fromkeys(range(1, states.ndim), -1))
        dropped, meta = tuple(range(1, states.ndim)), np.empty(0, np.int32)
        return rows.map_blocks(partial(label_each, locate), drop_axis=dropped, meta=meta)
    labels = np.empty(len(states), np.int32)
    for start in range(0, len(states), CHUNK):
        labels[start : start + CHUNK] = locate(floats(states[start : start + CHUNK]))
    return labels


def joined_labels(parts: list[LazyArray], lengths: Sequence[int], signal: Signal | None) -> Labels:
    """Line up one label for each sample with the rows and trajectories that the user gave."""
    # The labels of a Dask array stay lazy, and have the same interface.
    labels = cast(Array, parts[0] if len(parts) == 1 else np.concatenate(parts))
    if lengths and signal is not None and signal.rows is not None:
        lengths = signal.given_lengths
    labels, ends = in_callers_order(signal, labels), np.cumsum([0, *lengths]).tolist()
    return [labels[start:stop] for start, stop in pairwise(ends)] or labels
