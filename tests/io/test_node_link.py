"""Node-link JSON of NetworkX and d3."""

import gzip
import json

import networkx as nx
import pytest
from network_files import both_ways, ties

import stackopt as so

PATH = {("a", "b"): 1, ("b", "c"): 2}
IDS = [{"id": name} for name in "abc"]


def links(*rows, keys=("source", "target", "weight")):
    return [dict(zip(keys, row, strict=False)) for row in rows]


BY_NAME, BY_POSITION = links(("a", "b"), ("b", "c", 2)), links((0, 1), (1, 2, 2))


@pytest.mark.parametrize("key", ["links", "edges"])
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("users", [["ana", "ben", "cy", "zoe"], [2, 0, 3, 1]])
def test_what_networkx_writes(key, kind, users, write):
    graph = kind()
    graph.add_nodes_from(users)
    graph.add_weighted_edges_from([(users[0], users[1], 0.5), (users[2], users[1], -2)])
    record = {key if name in ("links", "edges") else name: part for name, part in nx.node_link_data(graph).items()}
    network = so.read_network(write("t.json", json.dumps(record)))
    assert (list(network.labels), network.directed) == (users, graph.is_directed())
    assert ties(network) == {(u, v): g for u, v, g in graph.to_directed().edges(data="weight")}


@pytest.mark.parametrize(
    ("record", "options"),
    [
        ({"nodes": [{"name": name} for name in "abc"], "links": BY_POSITION}, {}),
        ({"nodes": [{"name": name} for name in "abc"], "links": BY_NAME}, {}),
        ({"nodes": IDS, "links": BY_POSITION}, {}),
        ({"nodes": list("abc"), "edges": BY_NAME}, {}),
        ({"links": BY_NAME}, {}),
        ({"nodes": IDS, "links": links((IDS[0], IDS[1]), (IDS[1], IDS[2], 2))}, {}),
        ({"nodes": IDS, "links": links((0, 1, 1), (1, 2, 2), keys=("source", "target", "value"))}, {}),
        (
            {"nodes": IDS, "edges": links(("a", "b", {"n": 1}), ("b", "c", {"n": 2}), keys=("from", "to", "data"))},
            {"source": "from", "target": "to", "weight": "data.n"},
        ),
        (
            {"multigraph": True, "nodes": IDS, "links": links((0, 1), (1, 2), (2, 1))},
            {"duplicates": "sum", "directed": False},
        ),
        (
            {"nodes": IDS, "links": [*(link | {"type": "kin"} for link in BY_NAME), *links(("a", "c"))]},
            {"where": {"type": "kin"}},
        ),
    ],
)
def test_one_network_in_many_spellings(record, options, write):
    for name, content in (
        ("t.json", json.dumps(record, indent=1)),
        ("t.gz", gzip.compress(json.dumps(record).encode())),
    ):
        assert ties(so.read_network(write(name, content), **options)) == both_ways(PATH)


@pytest.mark.parametrize(
    ("ids", "ends", "expected"),
    [
        ([1, 2, 3], (1, 2), (1, 2)),
        ([1, 2, 3], (0, 2), (1, 3)),
        ([[0, 0], [0, 1]], ([0, 0], [0, 1]), ("(0, 0)", "(0, 1)")),
    ],
)
def test_ends_are_ids_if_they_can_be(ids, ends, expected, write):
    record = {"nodes": [{"id": name} for name in ids], "links": links(ends)}
    assert ties(so.read_network(write("t.json", json.dumps(record)), directed=True)) == {expected: 1}


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ({"nodes": IDS, "links": links((0, 1), (1, 0), (1, 2))}, "`directed`"),
        ({"directed": "false", "nodes": IDS, "links": BY_NAME}, "true or false"),
        ({"multigraph": True, "nodes": IDS, "links": links((0, 1, 1), (0, 1, 2))}, "`duplicates`"),
        ({"nodes": [{"id": 2}, {"id": 0}, {"id": 1}], "links": BY_POSITION}, "ids of nodes, or their positions"),
        ({"nodes": [{"id": "1"}, {"id": "2"}, {"id": "3"}], "links": links((1, 2))}, "or their positions"),
        ({"nodes": IDS, "links": links(("a", "x"))}, "'x', which is not defined"),
        ({"nodes": IDS, "links": links((0, 3))}, "not defined"),
        ({"nodes": IDS + IDS, "links": BY_NAME}, "defined twice"),
        ({"nodes": [{"id": None}], "links": []}, "node 1 has no id"),
        ({"nodes": IDS, "links": links(("a", "b", None))}, "no finite number.*'a' to 'b'"),
        ({"nodes": IDS, "links": links(("a",))}, 'link 1 has no "target"'),
        ({"nodes": IDS, "links": [["a", "b"]]}, "link 1 is no object"),
        ({"nodes": IDS, "links": BY_NAME, "edges": BY_POSITION}, "both"),
        ({"nodes": IDS, "adjacency": []}, "node_link_data"),
        (BY_NAME, "node_link_data"),
        ('{"links": [], "links": []}', "'links' is given twice"),
        ('{"nodes": ["\\ud800"], "links": []}', "not valid JSON"),
        ('// my ties\n{"links": []}', "not valid JSON"),
        ('{"nodes": [', "not valid JSON"),
    ],
)
def test_refusals_name_the_cause(record, cause, write):
    with pytest.raises(so.InputError, match=cause):
        so.read_network(write("t.json", record if isinstance(record, str) else json.dumps(record)))
