"""How UCINET, GML and GEXF spell users and attributes."""

import pytest
from network_files import both_ways, ties

import stackopt as so

EDGES = "dl n={} format=edgelist1\n{}labels embedded\ndata:\n{}"
PATH = both_ways({("Ana", "Ben"): 1, ("Ben", "Cy"): 1})
MATRIX = "0 1 0\n1 0 1\n0 1 0\n"


@pytest.mark.parametrize(
    "text",
    [
        EDGES.format(3, "", "Ana Ben\nBEN Cy\n"),
        EDGES.format(9, "", "Ana Ben\nBEN Cy\ncy ben\n"),
        EDGES.format(3, "labels:\nAna Ben Cy\n", "ANA ben\nBEN cy\n"),
        "dl n=3 format=nodelist1\nlabels embedded\ndata:\nAna Ben\nben ANA Cy\n",
        "dl n=3\nlabels embedded\ndata:\nAna Ben Cy\nANA 0 1 0\nBEN 1 0 1\nCY 0 1 0\n",
        "dl n=3\nrow labels:\nAna Ben Cy\ncolumn labels:\nANA BEN CY\ndata:\n" + MATRIX,
        "dl nr=3 nc=3\nrow labels:\nAna Ben Cy\ncolumn labels:\ncy ben ana\ndata:\n" + MATRIX,
    ],
)
def test_letter_case_makes_no_second_user_in_ucinet(text, write):
    network = so.read_network(write("t.dl", text), directed=False)
    assert (network.labels, ties(network)) == (("Ana", "Ben", "Cy"), PATH)


@pytest.mark.parametrize("labels", ["", "labels:\nab AB c\n"])
def test_spellings_that_a_dl_file_counts_apart_stay_apart(labels, write):
    network = so.read_network(write("t.dl", EDGES.format(3, labels, "ab AB\nAB c\n")), directed=True)
    assert ties(network) == {("ab", "AB"): 1, ("AB", "c"): 1}


@pytest.mark.parametrize(
    ("labels", "rows", "cause"),
    [("labels:\nab AB c\n", "Ab c\n", "may be 'ab' or 'AB'"), ("", "a b\nA c\nc d\n", "line 6: 'd' is one user more")],
)
def test_a_dl_label_that_fits_no_single_user_is_refused(labels, rows, cause, write):
    with pytest.raises(so.InputError, match=cause):
        so.read_network(write("t.dl", EDGES.format(3, labels, rows)), directed=True)


@pytest.mark.parametrize(
    ("node", "end"), [("01", "1"), ("1", "001"), ("+1", "1"), ("100000", "1e+05"), ("1.0", "1"), ('"01"', "01")]
)
def test_a_gml_id_is_a_number(node, end, write):
    text = f'graph [ edge [ source {end} target 2 ] node [ id {node} label "a" ] node [ id 2 label "b" ] ]'
    assert ties(so.read_network(write("t.gml", text))) == both_ways({("a", "b"): 1})


def test_gml_ids_differ_in_their_zeros_only_as_text(write):
    text = "graph [ node [ id {0} ] node [ id {1} ] edge [ source {0} target {1} ] ]"
    assert so.read_network(write("t.gml", text.format('"01"', '"1"'))).labels == ("01", "1")
    with pytest.raises(so.InputError, match="defined twice"):
        so.read_network(write("t.gml", text.format("01", "1")))


@pytest.mark.parametrize(
    ("written", "label"),
    [
        ("x&notes", "x&notes"),
        ("x&notes;", "x&notes;"),
        ("?a=1&copy=2&reg", "?a=1&copy=2&reg"),
        ("R&amp;D", "R&D"),
        ("&amp;lt;", "&lt;"),
        ("Zo&euml; &#233;&#xE9;", "Zoë éé"),
        ("a&#1;", "a\x01"),
        ("a&#12 &#9999999;", "a&#12 &#9999999;"),
    ],
)
def test_only_whole_entities_are_decoded_in_gml(written, label, write):
    assert so.read_network(write("t.gml", f'graph [ node [ id 1 label "{written}" ] ]')).labels == (label,)


GEXF = """<gexf><graph defaultedgetype="undirected">
<attributes class="edge"><attribute id="0" title="{}" type="string"><default>work</default></attribute></attributes>
<nodes><node id="a"/><node id="b"/><node id="c"/></nodes><edges>
<edge id="1" source="a" target="b" type="directed"><attvalues><attvalue for="0" value="friend"/></attvalues></edge>
<edge id="2" source="b" target="c" type="directed"/>
<edge id="3" source="a" target="c"><attvalues><attvalue for="0" value="directed"/></attvalues></edge>
</edges></graph></gexf>"""


@pytest.mark.parametrize("title", ["type", "Type", "source", "id"])
def test_a_gexf_attribute_may_be_named_like_a_part_of_an_edge(title, write):
    path = write("t.gexf", GEXF.format(title))
    chosen = [ties(so.read_network(path, where={title.lower(): kind})) for kind in ("friend", "work", "directed")]
    assert chosen == [{("a", "b"): 1}, {("b", "c"): 1}, both_ways({("a", "c"): 1})]
