"""Files of UCINET, Stata, Pajek, yEd, Gephi and Matrix Market."""

import numpy as np
import pandas as pd
import pytest
from network_files import both_ways, ties

import stackopt as so

PATH = both_ways({("a", "b"): 1, ("b", "c"): 2})
TWO_MATRICES = "DL N=3 NM=2\nLABELS:\na,b,c\nLEVEL LABELS:\nwork\nplay\nDATA:\n0 0 1 0 0 0 1 0 0\n0 1 0 1 0 2 0 2 0\n"
VERTICES = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'
RELATIONS = VERTICES + '*Arcs :1 "work"\n1 3\n*Edges :2 "play"\n1 2 1\n2 3 2\n'
PARTITION = "*Partition sex\n*Vertices 3\n1\n2\n1\n"
PROJECT = f"*Network work\n{VERTICES}*Arcs\n1 3\n{PARTITION}*Network play\n{VERTICES}*Edges\n1 2\n2 3 2\n"
YED = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">
<key for="node" id="d6" yfiles.type="nodegraphics"/><key for="edge" id="d9" attr.name="Weight" attr.type="double"/>
<graph edgedefault="undirected">{}
<edge source="n0" target="n1"/><edge source="n1" target="n2"><data key="d9">2</data></edge></graph></graphml>""".format(
    "".join(
        f'<node id="n{i}"><data key="d6"><y:ShapeNode><y:NodeLabel>{name}</y:NodeLabel></y:ShapeNode></data></node>'
        for i, name in enumerate("abc")
    )
)
GML = """graph [ node [ id 1 label "a" ID 3 ] node [ id 2 label "b" ID 1 ] node [ id 3 label "c" ID 2 ]
edge [ source 1 target 2 kind "play" ] edge [ source 2 target 3 weight 2 kind "play" ] {} ]"""


@pytest.mark.parametrize(
    ("name", "text", "options"),
    [
        ("t.dl", "dl n=3\nlabels:\na b c\ndata:\n0 1 0\n1 0 2\n0 2 0\n", {}),
        ("t.dl", "DL N=3 LABELS EMBEDDED\nDATA:\na b c\na 0 1 0\nb 1 0 2\nc 0 2 0\n", {}),
        ("t.dl", "DL N=3 FORMAT=LOWERHALF DIAGONAL=ABSENT\nLABELS:\na b c\nDATA:\n1\n0 2\n", {}),
        ("t.dl", "DL N=3 FORMAT=UPPERHALF\nLABELS:\na b c\nDATA:\n0 1 0\n0 2\n0\n", {}),
        ("t.txt", "DL N=3 FORMAT=EDGELIST1\nLABELS:\na b c\nDATA:\n1 2\n2 3 2\n", {"directed": False}),
        ("t.dl", TWO_MATRICES, {"layer": "play"}),
        ("t.dl", TWO_MATRICES, {"layer": 2}),
        ("t.net", RELATIONS, {"layer": "play"}),
        ("t.net", VERTICES + "*Edges\n1: 1 3\n2: 1 2\n2: 2 3 2\n", {"layer": 2}),
        ("t.paj", PROJECT, {"layer": "play"}),
        ("t.graphml", YED, {}),
        ("t.gml", GML.format(""), {}),
        ("t.gml", GML.format('edge [ source 1 target 3 kind "work" ]'), {"where": {"kind": "play"}}),
    ],
)
def test_one_network_in_many_formats(name, text, options, write):
    assert ties(so.read_network(write(name, text), **options)) == PATH


@pytest.mark.parametrize(
    ("name", "text", "options", "cause"),
    [
        ("t.dl", TWO_MATRICES, {}, r"1 \(work\), 2 \(play\).*`layer`"),
        ("t.dl", TWO_MATRICES, {"layer": 3}, "not in the file"),
        ("t.dl", TWO_MATRICES[:-4], {"layer": 1}, "cut short"),
        ("t.dl", "DL N=3 FORMAT=EDGELIST1\nDATA:\n1 2\n2 3\n", {}, "`directed`"),
        ("t.dl", "DL N=3 FORMAT=BLOCKMATRIX\nDATA:\n", {}, "BLOCKMATRIX"),
        ("t.net", RELATIONS, {}, r"1 \(work\), 2 \(play\).*`layer`"),
        ("t.paj", PROJECT, {}, "`layer`"),
        ("t.net", VERTICES, {}, "cut short"),
        ("t.net", VERTICES + "*Matrix\n0 1 0\n1 0 2\n", {}, "cut short"),
        ("t.net", VERTICES + "*Arcs\n1 2\n2", {}, "cut short"),
        ("t.net", VERTICES + "*Arcs\n1 2\n", {"source": 2}, "`source` does not apply"),
        ("t.dta", b"<stata_dta><header><release>118", {}, "Stata"),
        ("t.rds", b"X\n\0\0\0\3", {}, "write.csv"),
    ],
)
def test_refusals_name_the_cause(name, text, options, cause, write):
    with pytest.raises(so.InputError, match=cause):
        so.read_network(write(name, text), **options)


def test_a_rectangular_dl_matrix_has_two_modes(write):
    text = "DL NR=1 NC=2\nROW LABELS:\nb\nCOLUMN LABELS:\na c\nDATA:\n1 2\n"
    assert ties(so.read_network(write("t.dl", text))) == PATH


def test_a_dynamic_gexf_is_flattened_with_a_warning(write):
    text = """<gexf><graph mode="dynamic" defaultedgetype="undirected"><nodes><node id="a"/><node id="b"/></nodes>
    <edges><edge source="a" target="b" start="2001" end="2003"/></edges></graph></gexf>"""
    with pytest.warns(so.InputWarning, match="changes over time"):
        assert ties(so.read_network(write("t.gexf", text))) == both_ways({("a", "b"): 1})


@pytest.mark.parametrize(("weight", "expected"), [(None, 7), (False, 1)])
def test_matrix_market_with_unsigned_values(weight, expected, write):
    text = "%%MatrixMarket matrix coordinate unsigned-integer general\n2 2 1\n1 2 7\n"
    assert so.read_network(write("t.mtx", text), weight=weight).matrix.toarray().tolist() == [[0, expected], [0, 0]]


def test_stata_ties_with_value_labels_and_missing_ends(tmp_path):
    table = pd.DataFrame({"ego": [1, 2, 3, 1], "alter": [2, 3, np.nan, 3], "weight": np.float32([0.1, 2, 1, 1])})
    table["kind"] = pd.Categorical(["kin", "kin", "kin", "work"])
    table.to_stata(tmp_path / "ties.dta", write_index=False)
    with pytest.raises(so.InputError, match="`missing`"):
        so.read_network(tmp_path / "ties.dta", where={"kind": "kin"})
    for kind in ("kin", 0):
        network = so.read_network(tmp_path / "ties.dta", where={"kind": kind}, missing="drop")
        assert ties(network) == both_ways({(1, 2): 0.1, (2, 3): 2})


def test_a_table_of_users_from_stata(write, tmp_path):
    write("ties.csv", "from,to\n1,2\n")
    pd.DataFrame({"id": [2.0, 1.0], "a": np.float32([2.1, 3])}).to_stata(tmp_path / "users.dta", write_index=False)
    model = '[network]\nfile = "ties.csv"\n[users]\nfile = "users.dta"\nb = 2\nc = 1\n[leader]\nmu = 1\ns = 4\nt = 1\n'
    assert so.load(write("model.toml", model)).game.a.tolist() == [3, 2.1]
