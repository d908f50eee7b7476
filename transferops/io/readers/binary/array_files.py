"""The variables of npz, MATLAB, NetCDF and HDF5 files."""

from __future__ import annotations

import io
import math
import re
import struct
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ....errors import FormatError
from ..columns.table import Options, Table
from ..failures import parsing, require
from ..files.unpacking import Archive, check_unpacked
from .records import variables_in
from .typed_tables import NEVER_UNPICKLED, load_npy
from .variables import Index, Variable, variable_table

File = Path | IO[bytes]

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
# The mark of HDF5 may follow a block of the user's, as it does in MATLAB's version 7.3.
_HDF5_OFFSETS = (0, 512, 1024, 2048)
HEAD_BYTES = _HDF5_OFFSETS[-1] + len(_HDF5_MARK)
_ATTRIBUTES = (
    *("units", "calendar", "long_name", "bounds", "scale_factor", "add_offset", "_Unsigned"),
    *("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max", "MATLAB_class"),
)
# What NetCDF stores where nothing was written, if a variable names no fill value.
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_DEFAULT_FILLS |= {"i8": -9223372036854775806, "u8": 18446744073709551614}
_DEFAULT_FLOAT_FILL = 9.969209968386869e36
_MATLAB_HEADER_BYTES = 128
# MATLAB counts days from the year 0. This is 1970-01-01, and the range is about 1800 to 2200.
_DATENUM_1970, _MIN_DATENUM, _MAX_DATENUM = 719529, 657438, 803535
_MATLAB_OBJECT = (
    "is MATLAB text or an object, such as a table, and is not read. In MATLAB, write a table to a "
    "CSV file with writetable, or save its columns as arrays of numbers."
)
_ELSEWHERE = "is stored in another file, which is never opened. Name that file."


def array_format(head: bytes) -> str | None:
    """Return the format of a file of variables that begins with these bytes."""
    is_matlab = head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI")
    if any(head.startswith(_HDF5_MARK, offset) for offset in _HDF5_OFFSETS):
        return "MATLAB 7.3" if is_matlab else "HDF5 or NetCDF-4"
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return "NetCDF"
    return "MATLAB" if is_matlab else None


def array_table(file: File, kind: str, options: Options) -> Table:
    """Return the table in a file of the format that `array_format` gave."""
    opened: AbstractContextManager[list[Variable]]
    opened = {"NetCDF": _netcdf, "MATLAB": _matlab}.get(kind, _hdf5)(file, kind)
    # Fill values can overflow when they are scaled, and a file may hold signalling NaNs.
    with parsing(f"{kind} file"), np.errstate(all="ignore"), opened as found:
        if kind.startswith("MATLAB"):
            found = list(map(_with_datenum, found))
        return variable_table(found, options)


def npz_table(archive: Archive, options: Options) -> Table:
    """Return the table in an npz file."""
    archive.check(archive.names)
    found = []
    for member in archive.names:
        with parsing("npz file"), archive.open(member) as stream:
            name, array = member.removesuffix(".npy"), load_npy(stream)
        if array is None:
            found.append(Variable.unreadable(name, NEVER_UNPICKLED))
        else:
            found.append(Variable.of(name, array))
    return variable_table(found, options)


@contextmanager
def _matlab(file: File, kind: str) -> Iterator[list[Variable]]:
    from scipy.io import matlab

    found, size = [], 0
    for part in _matlab_parts(file):
        with suppress(TypeError):  # SciPy cannot list an object, which states no shape
            size += sum(8 * math.prod(shape) for _, shape, _ in matlab.whosmat(part))
        check_unpacked(size)
        for key, value in matlab.loadmat(part, simplify_cells=True).items():
            if isinstance(value, matlab.MatlabOpaque):
                # SciPy may give its name only in its first field.
                name = value.ravel()[0][0].decode("latin-1") if key == "None" else key
                found.append(Variable.unreadable(name, _MATLAB_OBJECT))
            elif not key.startswith("__"):
                found += variables_in(value, key)
    yield found


def _matlab_parts(file: File) -> Iterator[IO[bytes]]:
    """Yield each variable as a file of its own, so that one object does not hide the others."""
    with file.open("rb") if isinstance(file, Path) else file as stream:
        header = stream.read(_MATLAB_HEADER_BYTES)
        while tag := stream.read(8):
            _, length = struct.unpack("<2I" if header.endswith(b"IM") else ">2I", tag)
            yield io.BytesIO(header + tag + stream.read(length))


def _with_datenum(variable: Variable) -> Variable:
    """Give the units of MATLAB's serial dates to a time that lies in their range."""
    if variable.is_time and variable.dtype.kind in "iuf":
        days = variable.read((slice(None),) * len(variable.shape))
        if np.fmin.reduce(days, None) > _MIN_DATENUM and np.fmax.reduce(days, None) < _MAX_DATENUM:
            seconds = np.round((days.astype(float) - _DATENUM_1970) * 86400, 3)
            times = np.datetime64("1970-01-01") + (seconds * 1000).round().astype("timedelta64[ms]")
            return Variable.of(variable.path, times)
    return variable


@contextmanager
def _netcdf(file: File, kind: str) -> Iterator[list[Variable]]:
    from scipy.io import netcdf_file

    def variable(name: str, stored: Any) -> Variable:
        data, axes = stored.data, stored.dimensions
        if data.dtype.kind == "S" and data.ndim:  # text is stored as a last axis of characters
            data = np.ascontiguousarray(data).view(f"S{data.shape[-1]}")[..., 0]
        attributes = _attributes(stored._attributes, data.dtype, has_default_fill=True)
        return Variable(
            name, data.shape, data.dtype, lambda at: data[at].copy(), axes[: data.ndim], attributes
        )

    with file.open("rb") if isinstance(file, Path) else file as stream:
        if stream.read(4).endswith(b"\x05"):
            raise FormatError(
                "NetCDF's CDF-5 variant is not read. Convert it with: nccopy -k nc4 old.nc new.nc"
            )
        stream.seek(0)
        # Only the stream is closed, and the memory map ends with the last array that uses it.
        # SciPy's own `close` would warn of those arrays.
        opened = netcdf_file(stream, mmap=isinstance(file, Path))
        yield [variable(*each) for each in opened.variables.items()]


@contextmanager
def _hdf5(file: File, kind: str) -> Iterator[list[Variable]]:
    h5py = require("h5py", kind, "netcdf")
    found = []

    def visit(path: str, item: Any) -> None:
        # MATLAB keeps the content of cells and objects in groups such as #refs#.
        if isinstance(item, h5py.Dataset) and item.shape is not None and not path.startswith("#"):
            is_bare_axis = "not a netCDF variable" in str(item.attrs.get("NAME"))
            found.extend([] if is_bare_axis else [_dataset(path, item, kind)])

    with h5py.File(file, "r") as opened:
        opened.visititems(visit)  # which follows neither soft nor external links
        for key in opened:
            if isinstance(opened.get(key, getlink=True), h5py.ExternalLink):
                found.append(Variable.unreadable(key, _ELSEWHERE))
        yield found


def _dataset(path: str, item: Any, kind: str) -> Variable:
    if item.is_virtual or item.external:
        return Variable.unreadable(path, _ELSEWHERE)
    axes = tuple(scales[0].name.rpartition("/")[2] for scales in item.dims if len(scales))
    axes = (path.rpartition("/")[2],) if item.is_scale else axes
    axes = axes if len(axes) == item.ndim else ()
    known = {key: item.attrs[key] for key in _ATTRIBUTES if key in item.attrs}
    attributes = _attributes(known, item.dtype, has_default_fill=bool(axes))
    is_text = item.dtype.kind == "O" and (item.dtype.metadata or {}).get("vlen") in (str, bytes)
    if item.dtype.kind == "O" and not is_text:
        return Variable.unreadable(path, "holds lists or references. Save an array of numbers.")
    is_numeric = re.search("double|single|logical|int", attributes.pop("MATLAB_class", "double"))
    if not is_numeric or "MATLAB_empty" in item.attrs:
        return Variable.unreadable(path, _MATLAB_OBJECT)

    # Along an unlimited dimension, NetCDF-4 stores a variable only as far as it was written.
    shape = item.shape
    if axes and not item.is_scale and "_FillValue" in attributes:
        shape = tuple(max(n, len(scales[0])) for n, scales in zip(shape, item.dims))

    def read(index: Index) -> NDArray[Any]:
        size = math.prod(n for n, at in zip(shape, index) if isinstance(at, slice))
        check_unpacked(size * max(item.dtype.itemsize, 8))
        try:
            values = item[index]
        except OSError as error:
            if "directory" not in str(error) and "filter" not in str(error):
                raise
            raise FormatError(
                f"{path!r} is damaged, or compressed by a plugin. Save it with gzip compression."
            ) from error
        if values.size < size:
            return np.append(values, np.full(size - len(values), attributes["_FillValue"]))
        return values

    variable = Variable(path, shape, item.dtype, read, axes, attributes)
    if kind.startswith("MATLAB"):  # which stores the axes in reverse order
        return replace(variable, shape=item.shape[::-1], read=lambda at: read(at[::-1]).T)
    return variable


def _attributes(
    stored: Mapping[str, Any], dtype: np.dtype[Any], has_default_fill: bool
) -> dict[str, Any]:
    """Return the attributes that matter, as text or as arrays of numbers."""
    found: dict[str, Any] = {}
    fill = _DEFAULT_FLOAT_FILL if dtype.kind == "f" else _DEFAULT_FILLS.get(dtype.str[1:])
    if has_default_fill and fill:
        found["_FillValue"] = np.array(fill, dtype)
    for key in filter(stored.__contains__, _ATTRIBUTES):
        values = np.ravel(stored[key])
        if values.dtype.kind in "iuf":
            found[key] = values
        elif len(values) and isinstance(text := values[0], bytes | str):
            found[key] = text.decode(errors="replace") if isinstance(text, bytes) else str(text)
    return found
