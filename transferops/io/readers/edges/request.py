"""The options that only a graph has."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Request:
    """What the caller of `read_graph` said about the file. A weight of False means none."""

    source: str | int | None
    target: str | int | None
    weight: str | int | bool | None
    directed: bool | None
    header: bool | None
    time: str | int | None = None
    needs_times: bool = False
