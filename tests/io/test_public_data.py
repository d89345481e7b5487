"""Independently solved cases and public networks, if a folder `shared` lies beside the checkout."""

import json
import subprocess
import sys

import pytest
from examples import SHARED

import stackopt as so

pytestmark = pytest.mark.skipif(not (SHARED / "check-cases").exists(), reason="needs the shared cases and networks")
COUNTS = SHARED / "networks" / "expected.json"
EXPECTED = json.loads(COUNTS.read_text()) if COUNTS.exists() else {}


def test_solved_cases():
    run = subprocess.run([sys.executable, SHARED / "check-cases"], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize("name", EXPECTED)
def test_public_networks_are_read_and_solved(name, cli, write):
    path, undeclared = SHARED / "networks" / name, "bitcoinalpha" in name
    facts = json.loads(cli("inspect", path, "--json", *["--directed"] * undeclared)[1])
    assert {key: facts[key] for key in EXPECTED[name]} == EXPECTED[name]
    model = write("m.toml", "[network]\nspectral_radius=0.5\n[users]\na=5\nb=1\nc=6\n[leader]\nmu=0.5\ns=8\nt=0.4")
    problem = so.load(model, {"network.file": str(path), "network.directed": undeclared or None})
    assert problem.solve().status == "optimal"
