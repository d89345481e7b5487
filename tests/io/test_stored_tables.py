"""Parquet files, and the value labels of Stata."""

import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from network_files import REST_OF_MODEL, both_ways, ties

import stackopt as so

TIES = pd.DataFrame({"from": [1, 2, 3], "to": [2, 3, 4], "weight": [0.1, 2, 3]})
PATH = both_ways({(1, 2): 0.1, (2, 3): 2, (3, 4): 3})
MATRIX = [[0, 0.1, 0, 0], [0.1, 0, 2, 0], [0, 2, 0, 3], [0, 0, 3, 0]]
LONG = 2**55 + 1


@pytest.fixture
def saved(tmp_path):
    def saved(table, name="t.parquet"):
        pq.write_table(pa.table(table), tmp_path / name)
        return tmp_path / name

    return saved


@pytest.mark.parametrize(
    "table",
    [
        TIES,
        TIES.astype({"from": "uint64", "to": "float64", "weight": "float32"}),
        TIES.astype({"from": "category", "to": "Int8", "weight": str}),
        TIES.astype(str).astype("category"),
        TIES.set_index(["from", "to"]),
        TIES.set_index(pd.RangeIndex(1, 4, name="from")).drop(columns="from"),
        TIES.set_axis(["who", "whom", "calls"], axis=1).set_axis([7, 3, 5]),
        TIES.assign(day=datetime.date(2020, 1, 1), kin=[True, False, None], tags=[["a"], [], None], empty=None),
        pd.DataFrame(MATRIX, index=[1, 2, 3, 4], columns=list("1234")),
    ],
)
def test_one_network_in_many_parquet_files(table, saved):
    assert ties(so.read_network(saved(table))) == PATH
    assert ties(so.read_network(saved(table, "part-0"))) == PATH


@pytest.mark.parametrize(
    ("table", "cause", "options", "expected"),
    [
        ({"from": [LONG, 1], "to": [1, None]}, r"row 2, column 2 \(to\) is empty", {"missing": "drop"}, {(LONG, 1): 1}),
        ({"from": [1], "to": [2], "married": [0]}, "0 and 1", {"weight": False}, {(1, 2): 1}),
        ({"village": [1, 2], "id1": [1, 1], "id2": [2, 3]}, "`where`", {"where": {"village": 2}}, {(1, 3): 1}),
        ({"0": [0, 0], "1": [5, 0]}, "`layout`", {"layout": "matrix"}, {(0, 1): 5}),
        (
            {"id": [1, 2], "f1": [2.0, 3.0], "f2": [3, None], "f3": [None, None]},
            "neighbours",
            {"layout": "neighbours"},
            {(1, 2): 1, (1, 3): 1, (2, 3): 1},
        ),
    ],
)
def test_parquet_takes_the_options_of_any_table(table, cause, options, expected, saved):
    with pytest.raises(so.InputError, match=cause):
        so.read_network(saved(table))
    assert ties(so.read_network(saved(table), directed=True, **options)) == expected


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (TIES.assign(weight=[1, np.nan, 2]), r"row 2, column 3 \(weight\) is empty"),
        ({"name": ["a", "b", "c"], "age": [30, 40, 50]}, "table of users"),
        ({"from": [1, 2], "to": [[2, 3], [3]]}, "column to holds list"),
        ({"from": [1.2345678901234568e17], "to": [1.0]}, "lost digits"),
        (TIES[:0], "no users"),
    ],
)
def test_parquet_has_the_refusals_of_any_table(table, cause, saved):
    with pytest.raises(so.InputError, match=cause):
        so.read_network(saved(table))


def test_the_size_of_a_parquet_file_is_checked_first(saved, monkeypatch):
    monkeypatch.setenv("STACKOPT_MAX_MEMORY", "1e5")
    with pytest.raises(so.InputError, match="STACKOPT_MAX_MEMORY"):
        so.read_network(saved({"from": [1] * 10**5, "to": [2] * 10**5}))


def test_text_may_start_like_parquet(write):
    assert so.read_network(write("genes.txt", "PAR1 PAR2\n")).labels == ("PAR1", "PAR2")


def test_users_and_rewards_from_parquet(saved, write, cli):
    saved(TIES)
    saved(pd.DataFrame({"user": [4, 3, 2, 1], "a": [5.5, 6, 7, 8]}).set_index("user"), "users.parquet")
    saved({"user": [1, 2, 3, 4], "reward": [0.5] * 4}, "mine.parquet")
    model = '[network]\nfile = "t.parquet"\nscale = 0.1\n' + REST_OF_MODEL.format('file = "users.parquet"')
    assert so.load(write("model.toml", model)).game.a.tolist() == [8, 7, 6, 5.5]
    code, out, _ = cli("compare", "--methods", "native", "--rewards", "mine.parquet")
    assert code == 0 and "mine.parquet" in out


def test_without_pyarrow_the_extra_is_named(saved):
    script = "import sys; sys.modules['pyarrow'] = None; from stackopt.cli import main; sys.exit(main(sys.argv[1:]))"
    run = subprocess.run([sys.executable, "-c", script, "inspect", saved(TIES)], capture_output=True, text=True)
    assert run.returncode == 2 and "stackopt[parquet]" in run.stderr


def labelled(tmp_path, **labels):
    table = pd.DataFrame({"source": [1, 2, 3], "target": [1, 2, 3], "kind": [1, 2, 2]})
    usual = {"source": {1: "ana", 2: "ben", 3: "cai"}, "target": {1: "ben", 2: "cai", 3: "dev"}}
    table.to_stata(tmp_path / "t.dta", write_index=False, value_labels=usual | labels)
    return tmp_path / "t.dta"


@pytest.mark.parametrize("twin", ["ben", "ben "])
@pytest.mark.parametrize("options", [{}, {"layout": "neighbours"}])
def test_a_stata_label_that_two_users_share_is_refused(twin, options, tmp_path):
    with pytest.raises(so.InputError, match="two values of target share the label 'ben'"):
        so.read_network(labelled(tmp_path, target={1: "ben", 2: "cai", 3: twin}), **options)


def test_a_shared_stata_label_that_names_no_user_does_no_harm(tmp_path):
    path = labelled(tmp_path, kind={1: "kin", 2: "kin"}, source={1: "ana", 2: "ben", 3: "cai", 4: "ana"})
    assert ties(so.read_network(path)) == both_ways({("ana", "ben"): 1, ("ben", "cai"): 1, ("cai", "dev"): 1})
