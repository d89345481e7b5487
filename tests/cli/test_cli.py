import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from examples import MODELS
from pytest import approx

from stackopt.io.destination import write_whole

KARATE = MODELS / "karate.toml"
COMMAND = [sys.executable, "-m", "stackopt"]


def test_init_then_compare(cli):
    assert cli("init")[0] == 0
    code, out, _ = cli("compare")
    assert code == 0 and "verdict: agree (closed_form, native, qp, kkt and global" in out
    Path("model.toml").write_text("mine")
    assert cli("init")[0] == 2 and Path("model.toml").read_text() == "mine"


def test_solve_as_json(cli):
    code, out, err = cli("solve", KARATE, "--json", "--set", "constraints.budget=5", "--method", "kkt")
    record = json.loads(out)
    assert (code, err, record["format"], record["status"], record["payment"]) == (0, "", 1, "local", approx(5))
    assert {"labels", "rewards", "participation", "utilities", "upper_bound", "gap", "budget_price"} <= record.keys()


def test_solver_logs_stay_off_the_json():
    run = subprocess.run([*COMMAND, "compare", KARATE, "--json", "--verbose"], capture_output=True)
    assert json.loads(run.stdout)["verdict"] == "agree"
    assert all(banner in run.stderr for banner in (b"Clarabel", b"Ipopt", b"SCIP"))


@pytest.mark.parametrize("name", ["out.csv", "out.json"])
def test_results_read_back_with_the_same_labels(name, cli, write):
    labels = ["=1+1", "007", "NA", "Zoë, jr", "'@x", "\x1b[31m$a$"]
    pd.DataFrame({"source": labels[:-1], "target": labels[1:]}).to_csv("ties.csv", index=False)
    write("model.toml", '[network]\nfile="ties.csv"\nscale=0.3\n[users]\na=1\nb=1\n[leader]\nmu=1\ns=5\nt=1')
    code, out, _ = cli("solve", "--out", name, "--plot", "network.svg")
    assert code == 0 and "\x1b" not in out and Path("network.svg").exists()
    assert name == "out.json" or '"\'=1+1"' in Path(name).read_text("utf-8-sig")
    mine = json.loads(cli("compare", "--methods", "qp", "--rewards", name, "--json")[1])["results"][-1]
    assert (mine["method"], mine["status"]) == (name, "feasible") and mine["reward_difference"] < 1e-6


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["solve", "lost.toml"], 2, "does not exist"),
        (["solve", KARATE, "--set", "constraints.buget=1"], 2, "Did you mean 'budget'"),
        (["solve", KARATE, "--set", "budget"], 2, "KEY=VALUE"),
        (["solve", KARATE, "--out", "nowhere/out.csv"], 2, "cannot be written"),
        (["solve", KARATE, "--out", MODELS / "karate-users.csv"], 2, "is an input"),
        (["compare", KARATE, "--methods", "qp,ktt"], 2, "Did you mean 'kkt'"),
        (["frontier", KARATE, "--budgets", "1:2"], 2, "FIRST:LAST:COUNT"),
        (["sweep", KARATE, "--grid", "leader.muu=1,2"], 2, "Did you mean 'mu'"),
        (["sweep", KARATE, "--draws", "3"], 2, "Nothing in the model is random"),
        (["solve", KARATE, "--method", "closed_form"], 3, "no equilibrium"),
        (["solve", KARATE, "--set", "constraints.min_total=99"], 3, "this budget buys at most"),
        (["compare", KARATE, "--set", "network.spectral_radius=2"], 3, "too strong"),
    ],
)
def test_errors_are_one_message_and_an_exit_code(arguments, code, message, cli):
    found, out, err = cli(*arguments)
    assert (found, out) == (code, "") and message.lower() in err.lower() and len(err.splitlines()) == 1


def test_a_failed_write_leaves_the_old_file(write):
    def fail(draft):
        draft.write_text("half")
        raise KeyboardInterrupt

    path = write("out.csv", "old")
    with pytest.raises(KeyboardInterrupt):
        write_whole(path, fail)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_inspect(cli, write):
    write("ties.csv", "from,to,weight\na,b,2\nc,c,1\nd,e,1\n")
    facts = json.loads(cli("inspect", "ties.csv", "--json", "--b", "4")[1])
    expected = {"users": 5, "ties": 2, "directed": False, "total_weight": 3, "components": 3, "isolated": 1}
    assert {key: facts[key] for key in expected} == expected
    assert (facts["spectral_radius"], facts["largest_scale"]) == approx((2, 4))
    out = cli("inspect", "ties.csv", "--directed")[1]
    assert "2 directed" in out and "any scale" in out and "dropped 1 self-loop" in out


def test_frontier(cli):
    code, out, _ = cli("frontier", KARATE, "--budgets=-1,5,10", "--baselines", "--out", "f.csv", "--plot", "f.png")
    table = pd.read_csv("f.csv")
    assert code == 0 and "more budget buys nothing" in out and Path("f.png").read_bytes().startswith(b"\x89PNG")
    assert (
        table.status.tolist() == ["infeasible", "optimal", "optimal"] and (table.katz_revenue < table.revenue)[1:].all()
    )


def test_sweep(cli):
    grid = ["--grid", "constraints.budget=5:15:3", "--grid", "rewards.scheme=uniform,discriminatory"]
    arguments = ["sweep", MODELS / "random-network.toml", *grid, "--draws", "2", "--workers", "1"]
    code, out, _ = cli(*arguments, "--out", "s.csv", "--plot", "s.pdf")
    assert code == 0 and "12 optimal" in out and len(pd.read_csv("s.csv")) == 12 and Path("s.pdf").exists()
    code, _, err = cli(*arguments, "--out", "s.csv", "--set", "leader.s=9")
    assert code == 2 and "different sweep" in err


INTERRUPTED = """
import os, signal, sys, threading, time
from stackopt.cli import main
from stackopt.methods.bilevel import scip

def press_ctrl_c_while_scip_runs():
    while not scip._ONE_AT_A_TIME.locked():
        time.sleep(0.05)
    time.sleep(2)
    os.kill(os.getpid(), signal.SIGINT)

threading.Thread(target=press_ctrl_c_while_scip_runs, daemon=True).start()
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_branching_promptly():
    hard = ["constraints.max_rewarded=25", "constraints.r_min=0", "users.a=6", "users.b=1", "constraints.budget=none"]
    arguments = ["solve", MODELS / "random-network.toml", "--method", "global"]
    arguments += [part for key in hard for part in ("--set", key)]
    run = subprocess.run([sys.executable, "-c", INTERRUPTED, *arguments], capture_output=True)
    assert (run.returncode, run.stdout, run.stderr) == (130, b"", b"stackopt: Interrupted.\n")
