"""Read a signal from a file as it was downloaded or saved."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from typing import Any

from ...errors import InputError
from ...recordings.codes import share_categories
from ...recordings.signal import Signal, join
from . import formats
from .columns.table import Options
from .failures import reading_from, title_of
from .series.signals import signal_of


def read_signal(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    column: str | int | Sequence[str | int] | None = None,
    *,
    missing: str | float | Iterable[str | float] = (),
    reverse: bool = False,
    time: str | int | Sequence[str | int] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    group: str | int | None = None,
    codes: bool = False,
) -> Signal:
    r"""Read a signal from a table or a file of arrays.

    The file may be text, a workbook, Parquet, JSON, npy, npz, MATLAB, NetCDF or HDF5, and may be
    compressed or in a zip archive. The last two formats and MATLAB 7.3 need the extra ``netcdf``.

    The layout, the encoding and the time column are inferred from the content. Each guess is
    recorded in the result's ``notes``. If a file is ambiguous, the error names the command-line
    option that resolves it: for ``--date-order``, pass ``date_order=`` here.

    Parameters
    ----------
    path : str, path, or list of these
        The file, or ``"-"`` for standard input. Several files are several trajectories.
    column : str, int, or list of these, optional
        A name, in any case, or a number from 1. Needed if several columns could be the signal.
        In a file of arrays it names a variable, or one series of it, as in ``"sst[3,4]"``.
    missing : str, float, or list of these, optional
        Placeholders for a missing value, beyond the usual ones.
    reverse : bool, default False
        Order the rows by decreasing time, as is needed for ages. If there is no time column,
        reverse the order of the file.
    time : str, int, or list of these, optional
        The column or columns that hold the time, or ``"none"`` to keep the order of the file.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read a date such as 01/02/03.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1250"``.
    sheet : str or int, optional
        The sheet of a workbook or the file in a zip archive, by name or by number from 1. In a
        text with several tables, the number of one.
    group : str or int, optional
        The column that tells traces or stations apart in a long table. Each group is one
        trajectory in its own time order, whether the groups are stacked or interleaved.
    codes : bool, default False
        Read one column as codes, whose names become the result's ``categories``. A named column of
        repeated words is read in this way without asking.

    Returns
    -------
    Signal
        The values in time order, of shape ``(n,)`` for one column and ``(n, d)`` for several, with
        NaN where one is missing. For a large npy file they are a read-only memory map.

    Raises
    ------
    InputError
        If a file or a column cannot be found, or the column holds no values.
    FormatError
        If a file is ambiguous, damaged, or not a table.
    LimitError
        If a file is past a limit on size, or does not fit into memory.
    UnavailableError
        If the format needs an extra that is not installed.

    Warns
    -----
    TransferOpsWarning
        If timestamps repeat or jump back, the rows seem to run backwards in time, or a value that
        may be a sentinel (a code for a missing value, such as -99) was kept. Also if another
        table or a row of numbers, such as totals or a line that is cut short, was left out.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "levels.csv")
    ...     _ = file.write_text("date,level\n2024-01-01,1.5\n2024-01-02,NA\n2024-01-03,2.5\n")
    ...     signal = to.read_signal(file, "level")
    >>> signal.values.tolist()
    [1.5, nan, 2.5]
    """
    paths = _as_list(path)
    if not paths or not all(isinstance(p, str | os.PathLike) for p in paths):
        raise InputError(f"path must name a file or a list of files, not {type(path).__name__}.")
    words = frozenset(str(word).strip().casefold() for word in _as_list(missing))
    columns = list(map(_restore_unicode, _as_list(column)))
    group = None if group is None else _restore_unicode(group)
    options = Options(
        columns, words, reverse, _as_list(time), date_order, decimal, encoding, sheet, group, codes
    )
    signals, titles = [], []
    for file in map(os.fspath, paths):
        source = title_of(file)
        with reading_from(source):
            tables = formats.load(file, options)
        for member in list(tables):
            inside = f"/{title_of(member)}" * bool(member)
            titles.append(os.path.basename(source) + inside)
            with reading_from(source + inside):
                signals.append(signal_of(tables.pop(member), titles[-1]))
    signals = share_categories(signals)
    return signals[0] if len(signals) == 1 else join(signals, titles, "files")


def _as_list(value: object) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _restore_unicode(key: str | int) -> str | int:
    """Restore a name typed in a terminal whose locale is plain ASCII."""
    if not isinstance(key, str):
        return key
    return key.encode(errors="surrogateescape").decode(errors="replace")
