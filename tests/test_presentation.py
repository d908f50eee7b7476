"""What all results have in common: their public names, and the form of what they show."""

import numpy as np
import pytest

import transferops as to
from tests.interface import cliques, members

MAKERS = {
    "signal": lambda: to.analyze(to.examples.triple_peak().kernel.walk(1000, rng=0)),
    "graph": lambda: to.analyze_graph(cliques(0.01)),
    "evolution": lambda: to.SpatioTemporal(to.Evolution([cliques(1), cliques(0.01)])).cluster(),
}


@pytest.fixture(scope="module", params=MAKERS)
def result(request):
    return MAKERS[request.param]()


def test_only_documented_names_show(result):
    for each in result, to.Event("birth", 1, 1, (), (1,)):
        names = {name for name in dir(each) if not name.startswith("_")}
        assert names == set(members(type(each)))
    with pytest.raises(AttributeError):
        result.warnings = ()


def test_the_summary_begins_with_the_finding_of_the_json(result):
    first = result.to_dict()["finding"][0]
    assert repr(result).startswith(f"Finding\n  {first}")
    assert result._repr_html_().startswith("<h3>Finding</h3><ul><li>" + first.partition("'")[0])


def test_the_analysis_of_a_graph_can_be_made_from_its_parts():
    found = to.analyze_graph(cliques(0.01))
    parts = found.graph, found.memberships, found.functions, False, np.empty(0, int)
    assert repr(to.GraphAnalysis(*parts, found.choices, found.warnings)) == repr(found)
