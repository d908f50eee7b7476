"""A program that was written against a release keeps working."""

import copy
import json
from pathlib import Path

import pytest

from tests.interface import interface

RELEASES = sorted((Path(__file__).parent / "interfaces").glob("*.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(scope="module")
def today():
    return interface()


def broken_calls(old, new, where):
    """Yield each way in which a call with the old parameters could fail or change its meaning."""
    places = {name: (i, kind, default) for i, (name, kind, default) in enumerate(new)}
    for i, (name, kind, default) in enumerate(old):
        if name not in places:
            yield f"{where} lost the parameter {name}"
            continue
        place, new_kind, new_default = places.pop(name)
        if kind in POSITIONAL and (place != i or new_kind not in POSITIONAL):
            yield f"{where} moved the parameter {name}"
        if default is not None and new_default != default:
            yield f"{where} changed the default of {name}"
    for name, (_, kind, default) in places.items():
        if default is None and not kind.startswith("VAR_"):
            yield f"{where} requires the new parameter {name}"


def breaks(old, new, where=""):
    """Yield everything of the old interface that the new one lacks or has changed."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key not in new:
                yield f"{where}.{key} is gone"
            else:
                yield from breaks(value, new[key], f"{where}.{key}")
    elif where.endswith(".bases"):
        yield from (f"{where} lost {base}" for base in old if base not in new)
    elif where.startswith(".python") and isinstance(old, list) and isinstance(new, list):
        yield from broken_calls(old, new, where)
    elif old != new:
        yield f"{where} changed from {old} to {new}"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_the_released_interface_is_kept(release, today):
    assert list(breaks(json.loads(release.read_text("utf-8")), today)) == []


@pytest.mark.parametrize(
    "change",
    [
        lambda i: i["python"]["names"].pop("Koopman"),
        lambda i: i["python"]["names"]["Clustering"]["members"].pop("labels"),
        lambda i: i["python"]["names"]["Trajectories"]["parameters"].reverse(),
        lambda i: i["python"]["names"]["load"]["parameters"].append(["a", "KEYWORD_ONLY", None]),
        lambda i: i["python"]["names"]["InputError"]["bases"].remove("ValueError"),
        lambda i: i["command"]["analyze"]["--lag"].update(default=2),
        lambda i: i["command"]["analyze"]["--basis"]["choices"].pop("fourier"),
        lambda i: i["json"]["intervals"].pop("level"),
        lambda i: i["json"].update(lag="str"),
        lambda i: i["json of a graph"].pop("n_clusters"),
        lambda i: i["json of an evolution"]["events"][0].pop("kind"),
    ],
)
def test_a_break_is_noticed(change, today):
    changed = copy.deepcopy(today)
    change(changed)
    assert list(breaks(today, changed))
