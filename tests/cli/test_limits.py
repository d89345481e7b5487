"""Small inputs that ask for huge amounts of memory, and labels that could drive a terminal."""

import os
import subprocess
import sys

import openpyxl
import pytest

import stackopt as so

REST = "[users]\na = 2\nb = 2\nc = 1\n[leader]\nmu = 1\ns = 4\nt = 1\n"
THOUSAND = ",".join(map(str, range(1, 1001)))
CAPPED = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
from stackopt.cli import main
raise SystemExit(main())
"""
HUGE = {
    "random.toml": (
        '[network]\nrandom = {kind = "erdos_renyi", users = 90000000, mean_degree = 4}\n' + REST,
        ["solve"],
        "GB of memory",
    ),
    "grid.toml": (
        "[network]\nmatrix = [[0, 1], [1, 0]]\n" + REST,
        ["sweep", *(f"--grid=leader.{key}={THOUSAND}" for key in ("mu", "s", "t"))],
        "1,000,000,000 points",
    ),
    "users.net": ("*Vertices 99000000\n*Edges\n1 2\n", ["inspect"], "users who have no ties"),
    "users.dl": ("DL N=99000000 FORMAT=EDGELIST1\nDATA:\n1 2\n2 1\n", ["inspect"], "users who have no ties"),
    "users.mtx": (
        "%%MatrixMarket matrix coordinate real general\n99000000 99000000 1\n1 2 1\n",
        ["inspect"],
        "users who have no ties",
    ),
    "dotted.toml": ("a" + ".a" * 50_000 + " = 1\n", ["solve"], "levels of nesting"),
}


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
@pytest.mark.parametrize("name", HUGE)
def test_what_cannot_fit_is_refused_with_its_cause(name, write):
    text, (command, *flags), cause = HUGE[name]
    # Each thread of BLAS reserves address space, so many cores alone would reach the cap.
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    arguments = [sys.executable, "-c", CAPPED, command, write(name, text), *flags]
    run = subprocess.run(arguments, capture_output=True, text=True, env=os.environ | threads, check=False)
    assert run.returncode == 2 and cause in run.stderr and "Traceback" not in run.stderr


def test_a_cell_in_the_far_corner_of_a_workbook(tmp_path, cli):
    book = openpyxl.Workbook()
    book.active.append(["a", "b"])
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    code, _, err = cli("inspect", "far.xlsx")
    assert code == 2 and "stray cells" in err


def test_control_characters_in_labels_are_spelled_out(write, cli, tmp_path):
    write("ties.csv", "from,to\nred\x1b[31m,bell\x07x\n")
    model = write("model.toml", '[network]\nfile = "ties.csv"\n' + REST)
    runs = [cli("inspect", "ties.csv"), cli("solve", model), cli("solve", model, "--out", "rewards.csv")]
    runs.append(cli("compare", model, "--methods", "native,closed_form", "--rewards", "rewards.csv"))
    assert [run[0] for run in runs] == [0] * 4
    pages = [(tmp_path / "rewards.csv").read_text(), so.load(model).solve()._repr_html_()]
    assert all(r"red\x1b[31m" in page for page in pages)
    assert not {"\x1b", "\x07"} & {*"".join([*pages, *(text for run in runs for text in run[1:])])}
