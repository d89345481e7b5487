import gzip
import io
import zipfile

import numpy as np
import pytest
from network_files import both_ways, ties

import stackopt as so

CLEAN = "source,target,weight\nNA,007,1.5\n007,Zoë,2\nZoë,Bo B,-0.25\n"
TIES = {("NA", "007"): 1.5, ("007", "Zoë"): 2, ("Zoë", "Bo B"): -0.25}


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(f"{name}.csv", data)
    return buffer.getvalue()


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "pasted code page": CLEAN.encode().replace("ë".encode(), b"\xeb", 1),
    "decomposed accents": CLEAN.replace("ë", "e\u0308"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "untidy header": CLEAN.replace("source,target,weight", " Source , TARGET,Weight "),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "title": "Who knows whom, 2024\n\n" + CLEAN,
    "no header": CLEAN.partition("\n")[2],
    "other order": "weight,id,to,from\n1.5,1,007,NA\n2,2,Zoë,007\n-0.25,3,Bo B,Zoë",
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(ties=CLEAN),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_network(way, write):
    assert ties(so.read_network(write("ties.csv", SAVED[way]))) == both_ways(TIES)


@pytest.mark.parametrize(
    ("text", "options", "directed", "expected"),
    [
        ("1 2\n2 3\n3 4\n", {}, False, both_ways({(1, 2): 1, (2, 3): 1, (3, 4): 1})),
        ("1 2 5\n2 1 5\n", {}, False, both_ways({(1, 2): 5})),
        ("1 2\n2 1\n2 3\n", {"directed": False}, False, both_ways({(1, 2): 1, (2, 3): 1})),
        (
            "1 2 4\n2 1 4\n2 3 6\n3 4 1\n4 5 1\n",
            {"directed": False},
            False,
            both_ways({(1, 2): 4, (2, 3): 6, (3, 4): 1, (4, 5): 1}),
        ),
        ("# Directed graph\n1\t2\n", {}, True, {(1, 2): 1}),
        ("# Directed graph\n1\t2\n", {"reverse": True}, True, {(2, 1): 1}),
        ("# Directed graph\n1\t2\n", {"directed": False}, False, both_ways({(1, 2): 1})),
        ("% asym posweighted\n% 1 2 2\n1 2 3 1400000000\n", {}, True, {(1, 2): 3}),
        ("Source,Target,Type\na,b,Directed\nb,c,Undirected\n", {}, True, {("a", "b"): 1, **both_ways({("b", "c"): 1})}),
        ("1 2 1\n1 2 3\n", {"duplicates": "sum"}, False, both_ways({(1, 2): 4})),
        ("1 2 -5\n1 2 -3\n", {"duplicates": "max"}, False, both_ways({(1, 2): -3})),
        ("1 2\n1 2\n1 2\n", {"duplicates": "sum", "directed": True}, True, {(1, 2): 3}),
        ("0,1\n0,0\n", {"layout": "matrix"}, True, {(0, 1): 1}),
        ("0,1\n0,0\n", {"layout": "matrix", "reverse": True}, True, {(1, 0): 1}),
        (",B, A\na,0.5,0\nb,0,0.5\n", {}, False, both_ways({("a", "b"): 0.5})),
        ('"a","b"\n"a",0,2\n"b",0,0\n', {}, True, {("a", "b"): 2}),
        ("01 1\n1 +1\n1 2\n", {}, False, both_ways({("01", "1"): 1, ("1", "+1"): 1, ("1", "2"): 1})),
    ],
)
def test_direction_repeats_and_layout(text, options, directed, expected, write):
    network = so.read_network(write("ties.txt", text), **options)
    assert (network.directed, ties(network)) == (directed, expected)


def test_what_is_dropped_is_counted_and_users_stay(write):
    network = so.read_network(write("ties.csv", "from,to\na,b\na,b\nc,c\n"))
    assert network.labels == ("a", "b", "c") and ties(network) == both_ways({("a", "b"): 1})
    assert "1 self-loop" in network.notices[0] and "1 repeated tie" in network.notices[1]


def test_labels_that_look_alike_get_a_notice(write):
    network = so.read_network(write("ties.csv", "from,to\nDi,b\nDI,c\n"))
    assert len(network.labels) == 4 and "'Di' and 'DI' look alike" in network.notices[0]


ENTITY = '<?xml version="1.0"?><!DOCTYPE g [<!ENTITY e "x">]><graphml><graph><node id="&e;"/></graph></graphml>'


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.txt", "1 2\n2 1\n2 3\n3 4\n", "`directed`"),
        ("t.txt", "1 2 1\n2 1 2\n", "unequal weights"),
        ("t.csv", "from,to,weight\na,b,1\nb,c,1\na,b,2\n", "1 on line 2, 2 on line 4.*`duplicates`"),
        ("t.csv", "0,1\n1,0\n", "`layout`"),
        ("t.csv", "from,to,weight\na,b,1\nb,c,\n", r"row 3, column 3 \(weight\) is empty"),
        ("t.csv", "from,to,weight\na,b,x\n", "row 2, column 3.*'x'"),
        ("t.csv", "from,to,weight\na,b,nan\n", "row 2, column 3"),
        ("t.csv", "from,to\na,\n", "row 2, column 2"),
        ("t.csv", 'from,to,weight\na,b,"1,234"\n', "decimal or for thousands"),
        ("t.txt", "1 2 1400000000\n", "looks like times"),
        ("t.csv", "", "no rows"),
        ("t.csv", ",a,b,c\na,0,1,2\nb,1,0,0\nx,2,0,0\n", "different labels"),
        ("t.csv", "target,weight\na,1.5\nb,2\nc,1\n", "fraction where a user belongs"),
        ("t.zip", zipped(one="1,2", two="1,2"), "holds 2 files"),
        ("t.gz", gzip.compress(CLEAN.encode())[:-12], "damaged"),
        ("t.graphml", ENTITY, "entities are never expanded"),
        ("t.gml", "graph [" + " a [" * 100, "STACKOPT_MAX_NESTING"),
        ("t.gml", "graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "'2', which is not defined"),
        ("t.net", "*Vertices 99999999999\n", "STACKOPT_MAX_USERS"),
        ("t.mtx", "%%MatrixMarket matrix coordinate real general\n9 9 99999999999\n", "STACKOPT_MAX_TIES"),
        ("t.mtx", "%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 1\n", "cut off"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals_name_the_cause(name, content, message, write):
    with pytest.raises(so.InputError, match=message):
        so.read_network(write(name, content))


def test_limits_can_be_moved(write, monkeypatch):
    path = write("t.gz", gzip.compress(b"1 2\n" * 1000))
    monkeypatch.setenv("STACKOPT_MAX_BYTES", "2000")
    with pytest.raises(so.InputError, match="STACKOPT_MAX_BYTES"):
        so.read_network(path)
    monkeypatch.setenv("STACKOPT_MAX_BYTES", "1e4")
    assert so.read_network(path).matrix.nnz == 2


def test_arrays_of_objects_are_never_unpickled(tmp_path):
    np.savez(tmp_path / "t.npz", G=np.array([[0, {}], [1, 0]], object))
    with pytest.raises(so.InputError, match="never loaded"):
        so.read_network(tmp_path / "t.npz")


def test_pajek_without_vertex_lines_and_gml_with_repeated_arcs(write):
    pajek = so.read_network(write("t.net", "*Vertices 3\n*Arcs\n*Edges\n1 2 1\n2 1 1\n"))
    assert (list(pajek.labels), ties(pajek)) == ([1, 2, 3], both_ways({(1, 2): 1}))
    arc = "edge [ source 1 target 2 ] "
    assert ties(so.read_network(write("t.gml", f"graph [ directed 1 node [ id 1 ] node [ id 2 ] {arc * 2}]"))) == {
        (1, 2): 1
    }


def test_a_file_read_in_pieces_keeps_its_line_numbers_and_labels(write):
    body = "".join(f"{i},{i + 1},0.5\n" for i in range(400_000))
    assert so.read_network(write("t.csv", body)).matrix.sum() == 400_000
    assert so.read_network(write("t.csv", body + "5,007,1\n")).labels[-1] == "007"
    with pytest.raises(so.InputError, match="row 400001, column 3"):
        so.read_network(write("t.csv", body + "5,7,\n"))
