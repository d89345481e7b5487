"""Tables that look like one network, and are another or none."""

import pytest
from network_files import both_ways, ties

import stackopt as so

PAIRS = [(1, 2), (1, 6), (2, 3), (2, 5), (3, 4), (4, 5), (4, 6), (5, 6)]
PLAIN = both_ways(dict.fromkeys(PAIRS, 1))
NAMES = ["ana", "ben", "cai", "dev", "eli", "fay", "gus", "hal", "ida", "jon", "kim", "lou"]
NAMED = {(NAMES[u], NAMES[v]): 1 for u, v in PLAIN}


def rows(pattern, pairs=PAIRS):
    """A line for each tie, with its users u and v, their names U and V, and a flag of 0 or 1."""
    return "".join(pattern.format(u=u, v=v, U=NAMES[u], V=NAMES[v], flag=(u + v) % 2) + "\n" for u, v in pairs)


def roster(pattern, count=12):
    """A line for each user k, with a name, a code from 0 to 3, a flag and a word."""
    return "".join(
        pattern.format(
            k=k, name=NAMES[k % 12], code=(3 * k + 3) % 4, flag=k % 2, word=["red", "blue"][k % 2], age=20 + k
        )
        + "\n"
        for k in range(count)
    )


@pytest.mark.parametrize(
    "text",
    [
        "id,dept\n" + roster("{k},{code}", 36),
        "id,q7\n" + roster("{k},{code}"),
        "student_id,classroom\n" + roster("{k},{code}"),
        "hhid,adopted\n" + roster("{k},{flag}"),
        "name,gender,team\n" + roster("{name},f,{word}") + "ana,m,red\n",
        "name,colour\n" + roster("{name},{word}") + "ana,blue\n",
        "Mitarbeiter;Abteilung;Ort\n" + roster("{name};{code};{word}"),
        "name,age,weight\n" + roster("{name},{age},7{code}"),
        '"","name","age"\n' + roster('"{k}","{name}",{age}'),
        ",node,club\n" + roster("{k},{name},{word}"),
        "id,year,income\n" + roster("{k},2019,{age}") + roster("{k},2020,{age}"),
        "id,village,age\n" + roster("{k},1,{age}") + roster("{k},2,{age}"),
        "village,hhid,caste\n" + roster("1,{k},{word}"),
        "id,floor\n" + roster("{k},{code}", 8),
        "id,kids,cars\n" + roster("{k},{code},{flag}"),
        "id,x,y\n" + roster("{k},{age},{k}"),
        "id,level,weight\n" + roster("{k},{code},{age}"),
        "nodeID nodeLabel\n" + roster("{k} {name}"),
        "name,email\n" + roster("{name},{name}@uni") + "ana,ana@home\n",
        roster("{name},{word},{age}"),
        "age,name\n" + roster("{age},{name}"),
        roster("{k} {code}", 36),
        roster("{name},{word}"),
    ],
    ids=lambda text: text.partition("\n")[0],
)
@pytest.mark.parametrize("directed", [None, True])
def test_a_table_of_users_is_not_read_as_ties(text, directed, write):
    with pytest.raises(so.InputError, match="table of users|one user a row"):
        so.read_network(write("users.csv", text), directed)


def test_a_table_of_users_is_no_list_of_neighbours(write):
    with pytest.raises(so.InputError, match="table of users"):
        so.read_network(write("users.csv", "id,age,dept\n" + roster("{k},{age},{code}")), layout="neighbours")


TREE = [(k, (k - 1) // 4) for k in range(1, 30)]


@pytest.mark.parametrize(
    ("header", "pairs", "options"),
    [
        ("", TREE, {}),
        ("", [(k, 0) for k in range(1, 30)], {}),
        ("", [(k, (k + 1) % 30) for k in range(30)], {}),
        ("id,up\n", TREE, {}),
        ("id,amigo\n", [(1000 + k, 1000 + (k * k + 2) % 9) for k in range(9) if (k * k + 2) % 9 != k], {}),
        ("s,t\n", PAIRS, {}),
        ("id,manager\n", TREE, {}),
        ("id,best_friend\n", [(k, 1 + (k == 1)) for k in range(1, 30)], {}),
        ("person,club\n", [(k, club) for k in range(9) for club in (101, 102)], {}),
        ("id,dept\n", [(k, 100 + k % 2) for k in range(9)], {"layout": "edges"}),
    ],
)
def test_ties_with_one_row_a_user_are_still_read(header, pairs, options, write):
    path = write("ties.csv", header + "".join(f"{u},{v}\n" for u, v in pairs))
    assert ties(so.read_network(path, directed=True, **options)) == dict.fromkeys(pairs, 1)


@pytest.mark.parametrize(
    "text",
    [
        "name1,name2,married\n" + rows("{U},{V},{flag}"),
        "from;to;kin\n" + rows("{U};{V};{flag},0"),
        "V1,V2,V3\n" + rows("{U},{V},{flag}"),
        rows("{U} {V} {flag}"),
    ],
)
def test_an_unknown_column_of_0_and_1_is_not_taken_for_the_weight(text, write):
    with pytest.raises(so.InputError, match="only 0 and 1.*`weight`"):
        so.read_network(write("ties.csv", text))
    assert ties(so.read_network(write("ties.csv", text), weight=False)) == NAMED
    assert len(ties(so.read_network(write("ties.csv", text), weight=3))) == 2 * 7


def test_a_zero_far_down_a_column_of_ones_is_found(write):
    with pytest.raises(so.InputError, match="only 0 and 1"):
        so.read_network(write("ties.txt", "".join(f"{k} {k + 1} {int(k < 99)}\n" for k in range(100))))


@pytest.mark.parametrize(
    "text",
    [
        "from,to,Weight\n" + rows("{u},{v},{flag}"),
        rows("{u} {v} {{'weight': {flag}}}"),
        "% sym weighted\n" + rows("{u} {v} {flag}"),
    ],
)
def test_weights_of_0_and_1_that_the_file_names_are_weights(text, write):
    assert ties(so.read_network(write("ties.txt", text))) == {(u, v): 1 for u, v in PLAIN if (u + v) % 2}


OTHER = [(1, 3), (1, 4), (2, 4)]
SURVEY = "1,7,2,6\n2,7,3,5\n3,7,4,\n4,7,5,6\n5,7,6,\n1,8,3,4\n2,8,4,\n"
LISTS = {"layout": "neighbours"}


@pytest.mark.parametrize(
    ("text", "options", "column"),
    [
        ("from,to,group\n" + rows("{u},{v},7") + rows("{u},{v},8", OTHER), {}, "group"),
        ("hhid1,hhid2,village\n" + rows("{u},{v},7") + rows("{u},{v},8", OTHER), {}, "village"),
        ("team_id,ego,alter\n" + rows("7,{u},{v}") + rows("8,{u},{v}", OTHER), {}, "team_id"),
        ("village,who,whom\n" + rows("7,{u},{v}") + rows("8,{u},{v}", OTHER), {"source": 2, "target": 3}, "village"),
        ("run,from,to\n" + rows("7,{u},{v}") + rows("8,{u},{v}", [*OTHER, (2, 6), (3, 5)]), {}, "run"),
        ("from,to,dorf\n" + rows("{u},{v},7") + rows("{u},{v},8", OTHER), {}, "dorf"),
        (rows("{u} {v} 1 7") + rows("{u} {v} 1 8", OTHER), {}, 4),
        ("id,group,friend1,friend2\n" + SURVEY, LISTS, "group"),
        ("id,klasse,friend1,friend2\n" + SURVEY, LISTS, "klasse"),
        ("id,team,best,second\n" + SURVEY, LISTS, "team"),
    ],
)
def test_ids_that_restart_in_each_group_are_not_merged(text, options, column, write):
    path = write("ties.csv", text)
    with pytest.raises(so.InputError, match=f"column {column} holds 7, 8.*`where`"):
        so.read_network(path, **options)
    assert ties(so.read_network(path, where={column: 7}, **options)) == PLAIN


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id,f1,f2\n1,2,3\n2,3,\n3,1,\n1,3,\n2,1,\n", LISTS),
        ("id,group,friend1,friend2\n" + SURVEY, {"where": {"group": [7, 8]}, **LISTS}),
        ("class,from,to\n" + rows("7,S{u},S{v}") + rows("8,S{u},S{v}", OTHER), {"where": {"class": [7, 8]}}),
    ],
)
def test_groups_are_pooled_only_on_request(text, options, write):
    with pytest.raises(so.InputError, match="`duplicates`"):
        so.read_network(write("ties.csv", text), directed=True, **options)
    assert so.read_network(write("ties.csv", text), directed=True, duplicates="max", **options).matrix.max() == 1


def test_groups_with_ids_of_their_own_are_one_network(write):
    text = "from,to,group\n" + rows("{u},{v},7") + rows("1{u},1{v},8") + "11,1,8\n"
    assert list(so.read_network(write("ties.csv", text)).matrix.data) == [1] * 2 * 17


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1  2\n" + rows("{u}\t{v}", PAIRS[1:]), PLAIN),
        ("1 2\n" + rows("{u}\t{v}\t", PAIRS[1:]), PLAIN),
        ("1,2\n" + rows("{u} {v}", PAIRS[1:]), PLAIN),
        ("1\t2\n" + rows("{u},{v}", PAIRS[1:]), PLAIN),
        ("1 2\n1;6\n" + rows("{u},{v}", PAIRS[2:]), PLAIN),
        ("1 2\t1\n" + rows("{u}\t{v}\t1", PAIRS[1:]), PLAIN),
        (rows("{u},{v}", PAIRS[:-1]) + "5 6\n", PLAIN),
        ("ben cai\n" + rows("{U}\t{V}", PAIRS[1:]), NAMED),
        ("ben, cai, 1\n" + rows("{U}\t{V}\t1", PAIRS[1:]), NAMED),
        ("weight source target\n" + rows("1\t{U}\t{V}"), NAMED),
        ("Office friends\n" + rows("{U}\t{V}"), NAMED),
        ("Wave 2\n" + rows("{u}\t{v}"), PLAIN),
    ],
)
def test_a_row_with_another_separator_is_a_row(text, expected, write):
    assert ties(so.read_network(write("ties.txt", text))) == expected


@pytest.mark.parametrize("mark", ["\t", ",", ";"])
@pytest.mark.parametrize(("spell", "expected"), [(str, PLAIN), (NAMES.__getitem__, NAMED)])
def test_the_first_list_of_neighbours_does_not_decide_the_separator(mark, spell, expected, write):
    first, *rest = ([*map(spell, row)] for row in ([1, 2, 6], [2, 3, 5], [3, 4], [4, 5, 6], [5, 6]))
    for top, below in ((mark, " "), (" ", mark)):
        text = "\n".join([top.join(first), *map(below.join, rest)])
        assert ties(so.read_network(write("t.adjlist", text))) == expected


def test_a_lone_name_with_a_space_is_one_user_unless_it_names_others(write):
    assert so.read_network(write("t.adjlist", "Di Fox\na,b\nb,c\n"), header=False).labels == ("Di Fox", "a", "b", "c")
    with pytest.raises(so.InputError, match="one name or a list"):
        so.read_network(write("t.adjlist", "a zoe\na,b\nb,c\n"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("zoe ben\n" + rows("{U}\t{V}"), "line 1: 'zoe ben' may be a title or a row"),
        ("1 3\n" + rows("{u}\t{v}\t2"), "row 1, column 3 is empty"),
        (rows("{u},{v}") * 6 + "1 3\n", "row 49.*a whole row"),
    ],
)
def test_a_row_with_another_separator_is_never_dropped(text, cause, write):
    with pytest.raises(so.InputError, match=cause):
        so.read_network(write("ties.txt", text), missing="drop")


@pytest.mark.parametrize(
    "top",
    [
        "6\n8\n",
        "6\n",
        "8\n",
        "6 8\n",
        "6\t8\n",
        "6 6 8\n",
        "8\n6\n",
        "# sizes\n6\n\n8\n",
        "6,\n8,\n",
        "8 6\n",
        "6\n6\n8\n",
        "Our office\n6\n8\n",
    ],
)
@pytest.mark.parametrize(
    ("pattern", "expected"), [("{u} {v}", PLAIN), ("{u},{v},2", dict.fromkeys(PLAIN, 2)), ("{U} {V}", NAMED)]
)
def test_counts_above_the_ties_are_no_ties(top, pattern, expected, write):
    network = so.read_network(write("ties.txt", top + rows(pattern)))
    assert (len(network.labels), ties(network)) == (6, expected)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("6\n3\n0 1\n1 2\n2 4\n", range(6)),
        ("6 3\nfrom to\n0 1\n1 2\n2 4\n", range(6)),
        ("sep=;\n6;3\n0;1;1\n1;2;1\n2;4;1\n", range(6)),
        ("6 3\n1 2 1\n2 3 1\n3 6 1\n", range(1, 7)),
        ("7\n8\n" + rows("{u} {v}") + "7 7\n", range(1, 8)),
    ],
)
def test_counted_users_without_ties_stay(text, labels, write):
    assert list(so.read_network(write("ties.txt", text)).labels) == list(labels)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("6\n9\n" + rows("{u} {v}"), "8 ties among 6 users follow.*cut short"),
        ("5\n8\n" + rows("{u} {v}"), "8 ties among 6 users follow"),
        ("6 9\n" + rows("{u} {v} 2"), "cut short"),
        ("6 9\n" + rows("{u} {v}"), "of which 8 follow"),
        ("12\n" + rows("{u} {v}"), "cut short"),
        ("7\n8\n" + rows("{u} {v}"), "from 0 or from 1"),
        ("99000000\n3\n0 1\n1 2\n2 3\n", "STACKOPT_MAX_ISOLATED"),
    ],
)
def test_counts_are_held_to_the_rows(text, cause, write):
    with pytest.raises(so.InputError, match=cause):
        so.read_network(write("ties.txt", text))


@pytest.mark.parametrize("top", ["6 8\n", "7 8\n", "6 99\n", "6\n8\ngiver taker calls\n"])
def test_counts_may_be_called_a_header(top, write):
    network = so.read_network(write("ties.txt", top + rows("{u} {v} 1")), header=True)
    assert (len(network.labels), ties(network)) == (6, PLAIN)


def test_a_count_above_a_matrix(write):
    assert ties(so.read_network(write("t.txt", "2\n0 3\n0 0\n"), layout="matrix")) == {(0, 1): 3}


def test_a_first_row_that_may_be_counts_or_a_tie_is_asked(write):
    path = write("ties.txt", "5 4\n1 2\n2 3\n3 4\n1 5\n")
    with pytest.raises(so.InputError, match="`header`"):
        so.read_network(path)
    assert [so.read_network(path, header=header).matrix.nnz for header in (True, False)] == [8, 10]
