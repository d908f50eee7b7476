"""Graphs from files as people have them, compared with the edges that were written."""

import gzip
import sys
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.io import mmwrite

import transferops as to
from transferops import read_graph
from transferops.io.readers.edges import table as edge_table

KARATE, NOVEL = nx.karate_club_graph(), nx.les_miserables_graph()
EDGES = [(u, v, data["weight"]) for u, v, data in KARATE.edges(data=True)]
CLUB = {node: int(data["club"] == "Officer") + 1 for node, data in KARATE.nodes(data=True)}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        file = tmp_path / "edges"
        if callable(content):
            content(str(file))
        else:
            file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_graph(file, **options)

    return read


def rows(form, top="", end="\n"):
    lines = (
        form.format(
            u=u, v=v, w=w, k=k, t=31220 + 20 * (k // 3), cu=CLUB[u], cv=CLUB[v], r=k * 7 % 11
        )
        for k, (u, v, w) in enumerate(EDGES)
    )
    return top + end.join(lines) + end


def same(graph, expected, weight="weight"):
    assert set(graph.nodes) == set(expected) and graph.directed == expected.is_directed()
    matrix = nx.to_numpy_array(expected, graph.nodes, weight=weight)
    np.testing.assert_allclose(graph.adjacency.toarray(), matrix)


WEIGHTED = {
    "plain": rows("{u} {v} {w}"),
    "padded": rows("  {u}\t {v}   {w}.0 ", end="\r\n"),
    "bare CR": rows("{u},{v},{w}", "from,to,weight\r", "\r"),
    "KONECT": rows("{u} {v} {w} 12345678{r:02}", "% sym posweighted\n% 78 34 34\n"),
    "Gephi": rows("{u},{v},Undirected,{k},,{w}", "Source,Target,Type,Id,Label,Weight\n"),
    "pandas": rows("{k},{u},{v},{w}", ",source,target,weight\n"),
    "pandas, other names": rows("{k},{u},{v},{w}", ",person,friend,count\n"),
    "R": rows('"{k}","{u}","{v}",{w}', '"","from","to","weight"\n'),
    "numbered columns": rows("{k},{u},{v},{w}", ",0,1,2\n"),
    "numbered columns of R": rows("{u},{v},{w}", "V1,V2,V3\n"),
    "metadata": rows("{u},{v},{w}", "Name,Karate\nYear,1977\n\nperson,friend,count\n"),
    "weight first": rows("{w};{v};{u}", "Weight;Target;Source\n"),
    "decimal comma": rows("{u};{v};{w},0", "sep=;\nVon;Nach;Gewicht\n"),
    "decimal comma and spaces": rows("{u} {v} {w},0"),
    "titles": rows("{u},{v},{w}", "Karate club,,\nZachary, 1977\n,,\nid1,id2,strength\n"),
    "header in a comment": rows("{w} {u} {v}", "# Karate\n# weight node1 node2\n"),
    "remarks": rows("{u} {v} {w} # seen"),
    "trailing separator": rows("{u},{v},{w},"),
    "savetxt": rows("{u:.18e} {v:.18e} {w:.18e}"),
    "networkx": rows("{u} {v} {{'kind': 'a b', 'weight': np.int64({w})}}"),
    "time and weight": rows("{t} {u} {v} {w}"),
    "UTF-16": rows("{u}\t{v}\t{w}", "u\tv\tw\n").encode("utf-16"),
    "gzip": gzip.compress(rows("{u}|{v}|{w}").encode()),
}
UNWEIGHTED = {
    "SNAP": rows("{u}\t{v}", "# Undirected graph\n# Nodes: 34 Edges: 78\n# FromNodeId\tToNodeId\n"),
    "both directions": rows("{u} {v}\n{v} {u}"),
    "SocioPatterns": rows("{t}\t{u}\t{v}\tc{cu}\tc{cv}"),
    "time first": rows("{t} {u} {v}"),
    "time last": rows("{u} {v} {t}"),
    "Unix times in no order": rows("{u} {v} 16{r:02}000000"),
    "years": rows("{u} {v} 20{r:02}"),
    "dates": rows("2024-01-{w:02} 10:00,{u},{v}"),
    "named time": rows("{u},{v},{w}", "a,b,timestamp\n"),
    "classes": rows("{u} {v} {cu} {cv}"),
    "classes between": rows("{u} c{cu} {v} c{cv}"),
    "named classes": rows("{cu},{cv},{u},{v}", "class1,class2,id1,id2\n"),
    "classes after other names": rows("{u},{v},{cu},{cv}", "pupil,friend,class1,class2\n"),
    "named label": rows("{u},{v},{w}", "source,target,label\n"),
    "DIMACS": rows("e {u} {v}"),
    "edge numbers, other names": rows("{k},{u},{v}", "id,who,whom\n"),
    "Cytoscape": rows("{u} pp {v}"),
    "empty attributes": rows("{u} {v} {{}}"),
    "edge numbers": rows("{k},{u},{v}", "id,source_id,target_id\n"),
}


@pytest.mark.parametrize("form", [*WEIGHTED, *UNWEIGHTED])
def test_forms_of_an_edge_list(read, form):
    same(read((WEIGHTED | UNWEIGHTED)[form]), KARATE, "weight" if form in WEIGHTED else None)


@pytest.mark.parametrize(
    "write",
    [
        nx.write_edgelist,
        nx.write_weighted_edgelist,
        nx.write_gml,
        nx.write_graphml,
        nx.write_gexf,
        lambda g, file: nx.to_pandas_edgelist(g).to_csv(file),
        lambda g, file: nx.to_pandas_edgelist(g).to_parquet(file),
        lambda g, file: nx.to_pandas_adjacency(g).to_csv(file),
        lambda g, file: nx.to_pandas_adjacency(g).to_csv(file, index=False),
        lambda g, file: nx.to_pandas_adjacency(g).to_csv(file, sep=" ", index_label=False),
        lambda g, file: nx.to_pandas_adjacency(g).iloc[:, ::-1].to_csv(file, sep="\t"),
    ],
)
@pytest.mark.parametrize("graph", [KARATE, NOVEL, nx.gnp_random_graph(20, 0.3, 0, True)])
def test_what_networkx_and_pandas_write(read, write, graph):
    same(read(lambda file: write(graph, file)), graph)


def test_workbook_and_arrays(tmp_path):
    nx.to_pandas_edgelist(NOVEL).to_excel(tmp_path / "edges.xlsx", index=False, startrow=2)
    same(read_graph(tmp_path / "edges.xlsx"), NOVEL)
    for array in (np.array(EDGES), nx.to_numpy_array(KARATE)):
        np.save(tmp_path / "edges.npy", array)
        np.savetxt(tmp_path / "edges.txt", array)
        same(read_graph(tmp_path / "edges.npy"), KARATE)
        same(read_graph(tmp_path / "edges.txt"), KARATE)


@pytest.mark.parametrize("symmetry", ["symmetric", "general"])
def test_matrix_market(tmp_path, symmetry):
    mmwrite(tmp_path / "a.mtx", nx.to_scipy_sparse_array(KARATE), symmetry=symmetry)
    shifted = nx.relabel_nodes(KARATE, lambda node: node + 1)
    same(read_graph(tmp_path / "a.mtx"), shifted)
    same(read_graph(tmp_path / "a.mtx", weight=False), shifted, None)


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("007 7\n7 +7\n", ("007", "7", "+7")),
        ("a b\nb c\n", ("a", "b", "c")),
        ("a,b\nc,d\n", ("a", "b", "c", "d")),
        ("node1 node2\nnode3 node4\n", ("node1", "node2", "node3", "node4")),
        ("node1,node2\nAda,Bo\n", ("Ada", "Bo")),
        ("NA,US\nUS,null\n", ("NA", "US", "null")),
        ("New York,San Jose\nSan Jose,El Paso\n", ("New York", "San Jose", "El Paso")),
        ('"Doe, J","A ""B"""\n"A ""B""", C\n', ("Doe, J", 'A "B"', "C")),
        ('"New York" Rome\nRome Oslo\n', ("New York", "Rome", "Oslo")),
        ("@ada,@bo\n@bo,!cy\n", ("@ada", "@bo", "!cy")),
        ("# tags\n#ai,#ml\n#ml,#art\n", ("#ai", "#ml", "#art")),
        ("9007199254740993 2\n2 9007199254740992\n", (2, 9007199254740992, 9007199254740993)),
        ("1 2\n", (1, 2)),
        ("0 1 1\n1 2 5\n2 3 1\n", (0, 1, 2, 3)),
        ("20 1 2\n20 2 3\n40 1 3\n", (1, 2, 3)),
        ("% bip unweighted\n1 1\n2 1\n", ("left 1", "right 1", "left 2")),
        ("Zoë,Åke\nÅke,Léa\n".encode("cp1252"), ("Zoë", "Åke", "Léa")),
    ],
)
def test_names_stay_as_written(read, text, nodes):
    assert read(text).nodes == nodes


def test_a_header_of_unknown_words_above_names(read):
    text = "".join(f"{u},{v}\n" for u, v in NOVEL.edges)
    same(read(text), NOVEL, None)
    same(read("Character,Partner\n" + text), NOVEL, None)
    assert len(read("Character,Partner\n" + text, header=False)) == len(NOVEL) + 2
    assert read("Ada,Bo\nCy,Di\n", header=True).nodes == ("Cy", "Di")


def test_choices_are_said_and_can_be_overridden(read):
    text = "year,boss,worker,calls,km\n2020,a,b,2,5\n2021,a,b,3,5\n2021,b,c,1,7\n"
    graph = read(text)
    assert graph.adjacency.toarray().tolist() == [[0, 5, 0], [5, 0, 1], [0, 1, 0]]
    for said in (
        "2 'boss', 3 'worker'",
        "from column 4",
        "times in column 1",
        "'km'",
        "as undirected",
    ):
        assert said in " ".join(graph.notes)
    graph = read(text, source="Worker", target=2, weight="km", directed=True)
    same(graph, nx.DiGraph([("b", "a", {"weight": 10}), ("c", "b", {"weight": 7})]))
    assert read(text, weight="none").adjacency.sum() == 6


def test_direction(read):
    assert read("# Directed graph\n1 2\n2 3\n").directed
    assert read("% asym unweighted\n1 2\n2 3\n").directed
    assert not read("% asym unweighted\n1 2\n2 3\n", directed=False).directed
    mixed = read("Source,Target,Type\na,b,Directed\nb,c,Undirected\n")
    same(mixed, nx.DiGraph(["ab", "bc", "cb"]))
    cycle = [(u, v) for u in range(15) for v in range(15) if (v - u) % 3 == 1]
    same(read("from,to\n" + "".join(f"{u},{v}\n" for u, v in cycle)), nx.DiGraph(cycle))
    assert read("20 1 2\n20 2 3\n40 2 1\n60 3 1\n").adjacency[0, 1] == 2


def test_parts_of_a_long_file_join_up(read, monkeypatch):
    monkeypatch.setattr(edge_table, "_PART_LENGTH", 100)
    for end in ("\n", "\r\n", "\r", "\r\r\n"):
        same(read(rows("{u} {v} {w}", end=end)), KARATE)
        with pytest.raises(to.FormatError, match="line 79"):
            read(rows("{u} {v} {w}", end=end) + "1 2 3 4")


@pytest.mark.parametrize(
    ("text", "message", "edges"),
    [
        (rows("{u},{v},{w}") + "Total,,231\n", "1 row without two nodes, the first on line 79", 78),
        (rows("{u} {v}") + "5 NA\n12", "2 rows without two nodes", 78),
        (rows("{u},{v},{w}") + "0,9,\n", "weight 1 to 1 row", 79),
        (rows("{u} {v}") + "Total 78\n", "'Total' on line 79", 79),
        (rows("{u} {v}", "34 78\n"), "Skipped 1 line above the edges", 78),
        (rows("{u} {v}", "34 34 78\n"), "Skipped 1 line above the edges", 78),
    ],
)
def test_what_is_dropped_or_doubtful_gives_a_warning(read, text, message, edges):
    with pytest.warns(to.TransferOpsWarning, match=message):
        assert read(text).n_edges == edges


def test_joined_files(read):
    graph = read(rows("{u},{v},{w}", "source,target,weight\n") * 2)
    np.testing.assert_array_equal(graph.adjacency.toarray(), 2 * nx.to_numpy_array(KARATE))


def test_gml_with_repeated_edges_and_labels(read):
    nodes = "".join(f'node [ id {i} label "{name}" ]\n' for i, name in enumerate("aabc"))
    edges = "edge [ source 0 target 1 value 2 ]\n" * 2
    graph = read(f'Creator "me"\ngraph\n[\n{nodes}{edges}]')
    assert graph.nodes == ("a (0)", "a (1)", "b", "c") and graph.adjacency[1, 0] == 4


def test_the_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(to.UnavailableError, match=r"pip install ..\[graphs\]"):
        read("graph [ node [ id 0 ] ]")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("# nothing\n", {}, "no edges"),
        ("source,target\n", {}, "only a header"),
        ("1\n2\n3\n", {}, "two names"),
        (bytes(range(256)), {}, "not a text table"),
        ('{"nodes": []}', {}, "JSON"),
        ("*Vertices 2\n1 a\n2 b\n*Edges\n1 2\n", {}, "Pajek"),
        ("digraph G {\na -> b\n}", {}, "DOT"),
        ("graph [ node [ id 0 ", {}, "GML file cannot be read"),
        ("<graphml><graph>", {}, "GraphML file cannot be read"),
        ("%%MatrixMarket matrix coordinate real general\n2 3 1\n1 1 1\n", {}, "square"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 1\n", {}, "damaged"),
        ("a b 1\nb c -2\n", {}, "line 2: the weight '-2'.*--weight none"),
        ("from,to,weight\na,b,1\nb,c,2\nc,d,much\n", {}, "line 4: 'much' is not a number"),
        ("\n".join(nx.generate_adjlist(KARATE)), {}, "fields where the table has"),
        ("a b\nb c\nNew York c\n", {}, "line 3"),
        ("time,level\n1,0.5\n2,0.7\n", {}, "no two columns of nodes"),
        ("0.1 0.52\n0.2 0.71\n0.3 0.13\n", {}, "not look like an edge list"),
        ("from,to\na,b\n", {"source": "from"}, "both"),
        ("from,to\na,b\n", {"source": 1, "target": 1}, "different"),
        ("from,to\na,b\n", {"weight": "size"}, "no column is named 'size'"),
        (",a,b\na,0,-1\nb,1,0\n", {}, "negative"),
        (",p,q,r\na,0,1,0\nb,1,0,1\nc,1,1,0\nd,0,0,1\n", {}, "same nodes"),
    ],
)
def test_bad_input_gets_one_line(read, text, options, message):
    with pytest.raises(to.InputError, match=message) as caught, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        read(text, **options)
    assert "edges: " in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("name", "nodes", "edges", "directed"),
    [
        ("dolphins.gml", 62, 159, False),
        ("cora.gml", 2708, 5278, False),
        ("football.gml", 115, 613, False),
        ("polblogs.gml", 1490, 19015, True),
        ("email-Eu-core.txt", 1005, 25571, True),
        ("primaryschool.csv", 242, 8317, False),
    ],
)
def test_real_networks_have_their_published_size(data_dir, name, nodes, edges, directed):
    graph = read_graph(data_dir / "graphs" / name)
    assert (len(graph), graph.n_edges, graph.directed) == (nodes, edges, directed)


def test_real_contacts_are_counted_with_or_without_the_header(data_dir, read):
    file = data_dir / "graphs" / "primaryschool.csv"
    contacts = pd.read_csv(file, sep="\t")
    expected = nx.Graph()
    pairs = contacts.groupby(["id1", "id2"]).size()
    expected.add_weighted_edges_from((u, v, n) for (u, v), n in pairs.items())
    same(read_graph(file), expected)
    same(read(file.read_text().split("\n", 1)[1]), expected)


def test_na_is_a_name_among_names_that_are_partly_numbers(tmp_path):
    file = tmp_path / "edges.csv"
    file.write_text("source,target\nNA,US\nUS,1\n1,2\n2,3\n3,1\n")
    assert to.read_graph(file).nodes == ("NA", "US", "1", "2", "3")


def test_names_that_look_the_same_give_a_warning(read):
    with pytest.warns(to.TransferOpsWarning, match="look the same"):
        assert len(read("source,target\nZo\u00eb,Bo\nBo,Cy\nCy,Zoe\u0308\n")) == 4
