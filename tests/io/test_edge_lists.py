"""Which columns hold the users, and which cells name one."""

import json

import pandas as pd
import pytest
from network_files import both_ways, ties

import stackopt as so

RING = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1), (1, 4), (2, 5)]
PLAIN = both_ways(dict.fromkeys(RING, 1))
NAMES = dict(enumerate(["Ana", "Ben", "Cy", "Dee", "Eli", "Fay"], 1))
NAMED = {(NAMES[u], NAMES[v]): 1 for u, v in PLAIN}


def rows(pattern, pairs=RING):
    """A line for each tie, with its users u and v, their names U and V, and its number k from 1."""
    return "".join(
        pattern.format(u=u, v=v, U=NAMES[u], V=NAMES[v], k=k, clock=1_600_000_000 + 20 * k) + "\n"
        for k, (u, v) in enumerate(pairs, 1)
    )


READ = {
    "row numbers of R": ('"","from","to"\n' + rows('"{k}",{u},{v}'), PLAIN),
    "write.table of R": ('"a" "b"\n' + rows('"{k}" {u} {v}'), PLAIN),
    "index of pandas": (",a,b\n" + rows("{k},{U},{V}"), NAMED),
    "id is the source": ("id,friend\n" + rows("{u},{v}"), PLAIN),
    "id numbers the ties": ("id,user1,user2\n" + rows("{k},{u},{v}"), PLAIN),
    "unknown header over numbers": ("giver,taker\n" + rows("{u},{v}"), PLAIN),
    "one village": ("village,hhid1,hhid2\n" + rows("31,{u},{v}"), PLAIN),
    "floats beside integers": ("from,to\n" + rows("{u},{v}.0"), PLAIN),
    "exponents of R": ("from,to\n1e+05,7\n7,8\n8,100000\n", both_ways({(100000, 7): 1, (7, 8): 1, (8, 100000): 1})),
    "NA among names": ("from,to\nNA,EU\nEU,007\n", both_ways({("NA", "EU"): 1, ("EU", "007"): 1})),
    "leading zeros": ("from,to\n007,7\n", both_ways({("007", "7"): 1})),
    "thousands commas": ('from,to,weight\na,b,"1,200.5"\nb,c,3\n', both_ways({("a", "b"): 1200.5, ("b", "c"): 3})),
    "thousands points": ("from;to;weight\na;b;1.200,5\nb;c;3\n", both_ways({("a", "b"): 1200.5, ("b", "c"): 3})),
}


@pytest.mark.parametrize("kind", READ)
def test_a_file_with_one_reading_needs_no_option(kind, write):
    assert ties(so.read_network(write("ties.csv", READ[kind][0]))) == READ[kind][1]


LAYERS = rows("1 {u} {v} 1") + rows("2 {u} {v} 1", RING[:3]) + rows("2 {v} {u} 1", [(3, 6), (4, 6)])
VILLAGES = "village,hhid1,hhid2\n" + rows("31,{u},{v}") + rows("32,{u},{v}", [(1, 3), (2, 6)])
OPEN = {
    "time first": (rows("{clock} {u} {v}"), "times", {"source": 2, "target": 3}, PLAIN),
    "dates first": (rows("2020-01-0{k},{U},{V}"), "times", {"source": 2, "target": 3}, NAMED),
    "layer first": (LAYERS, "`source`", {"source": 2, "target": 3, "where": {1: 1}}, PLAIN),
    "villages": (VILLAGES, "31, 32", {"where": {"village": 31}}, PLAIN),
    "waves": (
        "ego,alter,wave\n" + rows("{u},{v},first") + rows("{u},{v},second", RING[:2]),
        "first, second",
        {"where": {"wave": "first"}},
        PLAIN,
    ),
    "year first": ("year,a,z\n" + rows("2019,{U},{V}"), "year", {"source": "a", "target": "z"}, NAMED),
    "unknown header over names": ("Giver,Taker\n" + rows("{U},{V}"), "header", {"header": True}, NAMED),
    "NA among numbers": ("from,to\n" + rows("{u},{v}") + "3,NA\n", "row 10.*`missing`", {"missing": "drop"}, PLAIN),
    "a point among numbers": (rows("{u} {v}") + ". 3\n", "`missing`", {"missing": "drop"}, PLAIN),
    "an empty end": ("from,to\n" + rows("{U},{V}") + "Ana,\n", "empty", {"missing": "drop"}, NAMED),
    "unquoted NA of R": ('"from","to"\n' + rows('"{U}","{V}"') + '"Ana",NA\n', "NA", {"missing": "drop"}, NAMED),
    "NA is a name": ("from,to\n1,NA\n", "NA", {"missing": "label"}, both_ways({("1", "NA"): 1})),
    "two numeric columns": (
        "from,to,calls,texts\na,b,2,3\n",
        "calls, texts",
        {"weight": "texts"},
        both_ways({("a", "b"): 3}),
    ),
}


@pytest.mark.parametrize("kind", OPEN)
def test_what_is_open_is_asked_and_the_option_settles_it(kind, write):
    text, cause, options, expected = OPEN[kind]
    with pytest.raises(so.InputError, match=cause):
        so.read_network(write("ties.txt", text))
    assert ties(so.read_network(write("ties.txt", text), **options)) == expected


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("id,age,income\n1,34,20\n2,51,35\n3,29,18\n4,40,50\n", {}, "table of users"),
        ("name,age,sex\nAna,34,f\nBen,51,m\nCy,29,m\n", {}, "table of users"),
        ("from,to\n1.23457E+17,5\n5,6\n", {}, "lost digits"),
        (VILLAGES, {"where": {"village": 33}}, "33.*31, 32"),
        (VILLAGES, {"where": {"town": 31}}, r"'town'.*1 \(village\)"),
        (VILLAGES, {"where": "31"}, "where must"),
        (VILLAGES, {"source": 0, "target": 2}, "count from 1"),
        (VILLAGES, {"source": 2, "target": "hhid1"}, "same column"),
        (VILLAGES, {"source": 2}, "Set both"),
        (VILLAGES, {"layer": 1}, "`layer` does not apply"),
        (VILLAGES, {"missing": "skip"}, "drop"),
    ],
)
def test_refusals_name_the_cause(text, options, cause, write):
    with pytest.raises(so.InputError, match=cause):
        so.read_network(write("ties.csv", text), **options)


def test_the_other_end_of_a_dropped_tie_stays_and_python_warns(write):
    with pytest.warns(so.InputWarning, match="dropped 1 tie") as caught:
        network = so.read_network(write("ties.csv", "from,to\n1,2\n9,NA\n"), missing="drop")
    assert list(network.labels) == [1, 2, 9]
    assert caught[0].filename == __file__


def test_a_workbook_may_have_a_read_me(tmp_path):
    with pd.ExcelWriter(tmp_path / "ties.xlsx") as book:
        pd.DataFrame({"About": ["Collected in spring."]}).to_excel(book, sheet_name="Sheet1", index=False)
        pd.DataFrame(RING, columns=["from", "to"]).to_excel(book, sheet_name="ties", index=False)
    with pytest.warns(so.InputWarning, match="Sheet1 for notes"):
        assert ties(so.read_network(tmp_path / "ties.xlsx")) == PLAIN


SURVEY = "village,who,whom\n31,1,2\n31,2,3\n31,4,NA\n32,1,3\n"
RELATIONS = '*Vertices 4\n*Edges :1 "work"\n1 4\n*Edges :2 "friends"\n1 2\n2 3\n'


@pytest.mark.parametrize(
    ("name", "text", "keys", "flags"),
    [
        (
            "survey.csv",
            SURVEY,
            'source = 2\ntarget = "whom"\nwhere = {village = 31}\nmissing = "drop"',
            ["--source", "2", "--target", "whom", "--where", "village=31", "--missing", "drop"],
        ),
        ("two.net", RELATIONS, 'layer = "friends"', ["--layer", "friends"]),
        ("two.net", RELATIONS, "layer = 2", ["--layer", "2"]),
        (
            "lists.txt",
            "2 1 3\n4\n",
            'layout = "neighbours"\ndirected = false',
            ["--layout", "neighbours", "--undirected"],
        ),
    ],
)
def test_options_work_in_a_model_file_and_as_flags(name, text, keys, flags, write, cli):
    write(name, text)
    model = f'[network]\nfile = "{name}"\n{keys}\n[users]\na = 2\nb = 2\nc = 1\n[leader]\nmu = 1\ns = 4\nt = 1\n'
    network = so.load(write("model.toml", model)).game.network
    assert (list(network.labels), ties(network)) == ([1, 2, 3, 4], both_ways({(1, 2): 1, (2, 3): 1}))
    code, out, _ = cli("inspect", name, *flags, "--json")
    assert (code, json.loads(out)["users"], json.loads(out)["ties"]) == (0, 4, 2)


def test_inspect_shows_the_columns_and_the_first_ties(write, cli):
    code, out, _ = cli("inspect", write("ties.csv", "calls,to,from\n3,b,a\n4,c,b\n"), "--weight", "calls", "--directed")
    shown = [" ".join(line.split()) for line in out.splitlines()]
    assert code == 0
    assert {"source column 3 (from)", "weight column 1 (calls)", "first ties 'a' -> 'b', weight 3"} <= {*shown}
