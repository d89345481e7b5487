import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from examples import MODELS
from pytest import approx

import stackopt as so

RANDOM = MODELS / "random-network.toml"
GRID = {"constraints.budget": [5, 10], "network.spectral_radius": [0.5, 2]}


def sweep(model=RANDOM, grid=GRID, **options):
    return so.sweep(model, grid, progress=False, **{"draws": 3, **options})


def test_rows_are_separate_solves_and_failures_are_rows():
    table = sweep(workers=1)
    assert len(table) == 12 and table.revenue.nunique() == 6
    for point, row in zip(table[[*GRID, "seed"]].to_dict("records"), table.itertuples(), strict=True):
        if point["network.spectral_radius"] == 2:
            assert row.status == "error" and row.error.startswith("IllPosedError")
        else:
            assert (row.status, row.revenue) == ("optimal", approx(so.load(RANDOM, point).solve().revenue))


def test_results_do_not_depend_on_the_workers():
    pd.testing.assert_frame_equal(sweep(workers=1), sweep(workers=3), check_exact=True)


def test_formulas_are_validated_at_each_point():
    formulas = {"right": lambda problem: problem.solve().rewards, "nothing": lambda problem: 0}
    table = sweep(grid={}, compare=["native", "qp"], candidates=formulas, workers=2)
    assert set(table.verdict) == {"agree"} and table["right.shortfall"].max() < 1e-6 < table["nothing.shortfall"].min()


DIES_AT_THE_NINTH_POINT = """
import itertools, os, sys
import stackopt as so
from stackopt.cli import main

solve, calls = so.Problem.solve, itertools.count(1)
so.Problem.solve = lambda *given, **named: os._exit(9) if next(calls) == 9 else solve(*given, **named)
main(sys.argv[1:])
"""


def test_a_killed_sweep_resumes_and_equals_one_left_alone(tmp_path):
    checkpoint = tmp_path / "points.jsonl"
    command = [sys.executable, "-c", DIES_AT_THE_NINTH_POINT, "sweep", RANDOM, "--draws", "150", "--workers", "1"]
    assert subprocess.run([*command, "--checkpoint", checkpoint]).returncode == 9
    saved = checkpoint.read_bytes()
    assert 6 <= saved.count(b"\n") < 151
    checkpoint.write_bytes(saved + b'{"files": {}, "poi')
    resumed = sweep(grid={}, draws=150, workers=1, checkpoint=checkpoint)
    assert checkpoint.read_bytes().startswith(saved) and checkpoint.read_bytes().count(b"\n") == 151
    pd.testing.assert_frame_equal(resumed, sweep(grid={}, draws=150, workers=1), check_exact=True)


def test_a_checkpoint_refuses_another_model(tmp_path):
    for file in MODELS.glob("karate*"):
        shutil.copy(file, tmp_path)
    options = {"model": tmp_path / "karate.toml", "draws": None, "workers": 1, "checkpoint": tmp_path / "c.jsonl"}
    sweep(**options)
    with pytest.raises(so.InputError, match="its model changed"):
        sweep(**options, overrides={"leader.s": 9})
    with pytest.raises(so.InputError, match="is not from a sweep"):
        sweep(**{**options, "checkpoint": tmp_path / "karate-ties.csv"})
    with (tmp_path / "karate-ties.csv").open("a") as ties:
        ties.write("1,34\n")
    with pytest.raises(so.InputError, match="karate-ties.csv changed"):
        sweep(**options)


def test_a_point_that_kills_its_worker_is_a_row():
    deadly = {"formula": lambda problem: os._exit(1) if problem.budget == 3 else 0}
    table = sweep(grid={"constraints.budget": range(6)}, draws=None, compare=["native"], candidates=deadly, workers=2)
    assert table.status.tolist() == ["optimal"] * 3 + ["error"] + ["optimal"] * 2 and "worker died" in table.error[3]


def test_dask_gives_the_same_rows_despite_losing_a_worker(tmp_path, cli):
    distributed = pytest.importorskip("distributed")
    death = tmp_path / "died"

    def dies_once(problem):
        if problem.budget == 10 and not death.exists():
            death.touch()
            os._exit(1)
        return 0

    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    options = {"compare": ["native"], "candidates": {"formula": dies_once}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        table = sweep(client=client, **options)
        grid = ["--grid", "constraints.budget=1,2"]
        code, out, _ = cli("sweep", MODELS / "karate.toml", *grid, "--scheduler", cluster.scheduler_address)
    assert death.exists() and code == 0 and "2 optimal" in out
    pd.testing.assert_frame_equal(table, sweep(workers=1, **options), check_exact=True)
