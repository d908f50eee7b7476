"""Bringing the contents of an older file up to the current format."""

from __future__ import annotations

from collections.abc import Callable

from ...spaces.domains import Array
from .archive import Manifest

# A migration changes the manifest and the list of arrays in place. It sees only stored data and no
# class, so it stays valid whatever happens to the code.
Migration = Callable[[Manifest, list[Array]], None]


def _add_memory(manifest: Manifest, arrays: list[Array]) -> None:
    """Format 1 knew only single steps, and compared its kernel with an AR(1) for each axis."""
    unknown = ("is_markov", "time_step", "time_unit", "slow_correlations", "slow", "history")
    added: dict[str, dict[str, object]] = {
        "kernel": {"ignores_memory": False},
        "trace": {"rows": None},
        "timescales": {"is_noise": None},
        "analysis": {
            **dict.fromkeys(unknown),
            "patterns": [],
            "candidate_splits": [],
            "baseline_name": "an AR(1)",
        },
    }
    for entry in manifest["objects"]:
        entry.update(added.get(entry["kind"], {}))


def _add_conditions(manifest: Manifest, arrays: list[Array]) -> None:
    """Format 2 had no residuals and condition numbers, and an empty list says so."""
    for entry in manifest["objects"]:
        if entry["kind"] in ("eigen", "singular"):
            entry["residuals"] = entry["conditions"] = []


def _add_steps_and_notes(manifest: Manifest, arrays: list[Array]) -> None:
    """Format 3 did not tell a power from a single step, and its sentences had no kinds."""
    for entry in manifest["objects"]:
        if entry["kind"] == "origin":
            entry.setdefault("graph_noise", None)
            entry["steps"] = 1
        elif entry["kind"] == "analysis":
            for field in "patterns", "warnings":
                entry[field] = [
                    {"note": ["alternation", text]} if "the signal alternates" in text else text
                    for text in entry[field]
                ]


# Entry i leads from version i + 1 to version i + 2. To change the format, add an entry.
MIGRATIONS: list[Migration] = [_add_memory, _add_conditions, _add_steps_and_notes]


def current_version() -> int:
    """Return the version of the format that this release writes."""
    return len(MIGRATIONS) + 1


def migrate(manifest: Manifest, arrays: list[Array]) -> None:
    """Apply every migration since the file's version."""
    for migration in MIGRATIONS[manifest["version"] - 1 :]:
        migration(manifest, arrays)
