"""What the names in the header of an edge list say about its columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from ....recordings.text import names_time, without_unit

# Words for the two ends of an edge. The first kind implies a direction.
_SOURCES = "source|src|from|origin|orig|sender|start|citing|follower|caller|parent|von|quelle"
_TARGETS = "target|tgt|trg|dst|dest|destination|to|receiver|recipient|end|cited|followee|followed"
_TARGETS += "|callee|child|nach|ziel"
_PAIRS = {("1", "2"), ("0", "1"), ("a", "b"), ("i", "j"), ("u", "v"), ("x", "y")}
_PAIRS |= {("left", "right"), ("ego", "alter"), ("row", "col"), ("row", "column"), ("head", "tail")}
# Words that may stand beside those, in a column of nodes. Others, such as "class", describe a node.
_NODE_WORDS = {"node", "nodes", "id", "vertex", "name", "n", "v"}
_WEIGHT = re.compile(r"(edge )?weights?|wt?|gewicht|poids|peso")
_AMOUNT = re.compile(
    r"(.* )?(weights?|counts?|strength|score|freq|frequency|flow|amount|volume|total|similarity)"
    r"|(n|num|number) \D.*|value|val|n|num|number|anzahl|intensity|capacity|duration"
    r"|calls|messages|emails|contacts|interactions|trips|passengers|flights|synapses"
)
_TIME = re.compile(r"t|ts|(.* )?(day|week|month|hour|step|timestep|snapshot|period|created at)")


class Ends(NamedTuple):
    """The columns of the two ends of an edge, and whether their names imply a direction."""

    source: int
    target: int
    directed: bool = False


def words(name: str) -> list[str]:
    """Cut a name such as FromNodeId or node_1 into words in lower case."""
    return re.findall(r"[^\W\d_]+|\d+", without_unit(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def is_time_name(name: str) -> bool:
    """Say whether a column of this name holds times."""
    plain = " ".join(words(name))
    return names_time(plain) or names_time(name) or bool(_TIME.fullmatch(plain))


def given_names(headers: Sequence[Sequence[str]]) -> list[str]:
    """Return the name of each column. Names that only number the columns, as V1 does, are empty."""
    names = [header[0] if header else "" for header in headers]
    numbered = all(re.fullmatch(r"|(V|X|[Cc]olumn[ _]?)?\d+", name) for name in names)
    return [""] * len(names) if numbered else names


def named_weights(names: Sequence[str]) -> list[int]:
    """Return the columns whose names suggest a weight, with the clearest first."""
    plain = {j: " ".join(words(name)) for j, name in enumerate(names) if not is_time_name(name)}
    return [j for kind in (_WEIGHT, _AMOUNT) for j, name in plain.items() if kind.fullmatch(name)]


def named_ends(names: Sequence[str]) -> Ends | None:
    """Return the two columns whose names differ as source and target do, or as id1 and id2 do."""
    cut = {j: words(name) for j, name in enumerate(names) if not is_time_name(name)}
    found = []
    for (i, first), (j, second) in combinations(cut.items(), 2):
        different = [(a, b) for a, b in zip(first, second) if a != b]
        if len(first) != len(second) or len(different) != 1:
            continue
        (a, b), describes = different[0], bool(set(first) & set(second) - _NODE_WORDS)
        if re.fullmatch(_SOURCES, a) and re.fullmatch(_TARGETS, b):
            found.append((describes, False, Ends(i, j, True)))
        elif re.fullmatch(_SOURCES, b) and re.fullmatch(_TARGETS, a):
            found.append((describes, False, Ends(j, i, True)))
        elif (a, b) in _PAIRS and not names[i].isdecimal():
            found.append((describes, True, Ends(i, j)))
    return min(found)[-1] if found else None
