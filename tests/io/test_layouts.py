"""Lists of neighbours and two-mode tables."""

import pytest
from network_files import both_ways, ties

import stackopt as so

NAMED = {(1, 2): 1, (1, 3): 1, (2, 1): 1, (3, 2): 1}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("1 2 3\n2 1\n3 2\n4\n", {}),
        ("1\t2 3\n2\t1\n3\t2\n4\n", {}),
        ('id,friends\n1,"2, 3"\n2,1\n3,2\n4,\n', {}),
        ("id,friend1,friend2,friend3\n1,2,,3\n2,1,,\n3,,2,\n4,,,\n", {}),
        ("id;friend1;friend2\n1;2;3\n2;1;NA\n3;2;.\n4;NA;NA\n", {}),
        ("id,age,friend1,friend2\n1,14,2.0,3.0\n2,15,1.0,\n3,14,2.0,\n4,16,,\n", {}),
        ('"","id","f1","f2"\n"1",1,2,3\n"2",2,1,NA\n"3",3,2,NA\n"4",4,NA,NA\n', {}),
        ("id,foe1,foe2,pal1,pal2\n1,4,,2,3\n2,4,3,1,\n3,,,2,\n4,1,,,\n", {"target": "pal"}),
        ("wave,id,f1,f2\n1,1,2,3\n1,2,1,\n1,3,2,\n1,4,,\n2,1,4,\n", {"where": {"wave": 1}}),
    ],
)
def test_each_user_names_others(text, options, write):
    network = so.read_network(write("survey.csv", text), directed=True, layout="neighbours", **options)
    assert (list(network.labels), ties(network)) == ([1, 2, 3, 4], NAMED)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("1 2 3 4\n2 1\n3 2 4\n4\n", {}, "neighbours"),
        ("id,friend1,friend2,friend3\n1,2,3,4\n2,1,3,4\n3,2,1,4\n4,1,2,3\n", {}, "neighbours"),
        ("name,ball,fair,wake\nAna,1,0,1\nBen,0,1,1\nCy,1,1,0\nDee,0,0,1\n", {}, "two_mode"),
        ("id,foe1,foe2,pal1,pal2\n1,4,,2,3\n2,4,3,1,\n", {"layout": "neighbours"}, "foe, pal"),
        ("wave,id,f1,f2\n1,1,2,3\n2,1,4,\n", {"layout": "neighbours"}, "`where`"),
        ("id,f1,f2\n1,2,3\n2,refused,4\n", {"layout": "neighbours"}, "'refused', but the users are numbers"),
        ("id,f1,f2\n", {"layout": "neighbours"}, "no rows"),
        ("name,ball,fair\nAna,1,0\nBen,1,1\nTotal,2,1\n", {"layout": "two_mode"}, "sums of the others"),
        ("id,f1,f2\n1,2,3\n,1,\n", {"layout": "neighbours"}, "row 3.*names no user"),
    ],
)
def test_an_open_layout_is_refused(text, options, cause, write):
    with pytest.raises(so.InputError, match=cause):
        so.read_network(write("survey.csv", text), directed=True, **options)


def test_rows_and_columns_are_different_users(write):
    network = so.read_network(write("events.csv", "name,ball,fair\nAna,1,\nBen,2,1\nCy,0,0\n"), layout="two_mode")
    assert list(network.labels) == ["Ana", "Ben", "Cy", "ball", "fair"]
    assert ties(network) == both_ways({("Ana", "ball"): 1, ("Ben", "ball"): 2, ("Ben", "fair"): 1})


def test_two_modes_that_share_their_numbers_stay_apart(write):
    network = so.read_network(write("events.csv", ",1,2\n1,0,1\n2,1,1\n"), layout="two_mode")
    assert ties(network) == both_ways({("row 1", "column 2"): 1, ("row 2", "column 1"): 1, ("row 2", "column 2"): 1})
