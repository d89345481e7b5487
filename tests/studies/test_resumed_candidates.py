import json
import os
import subprocess
import sys
import threading

import pandas as pd
import pytest
from examples import MODELS

import stackopt as so

# Each defines `f`, whose body is the same whatever the AMOUNT.
CANDIDATES = {
    "closure": "f = (lambda amount: lambda problem: amount)(AMOUNT)",
    "default": "f = lambda problem, amount=AMOUNT: amount",
    "keyword default": "f = lambda problem, *, amount=AMOUNT: amount",
    "partial": "f = functools.partial(lambda problem, amount: amount, amount=AMOUNT)",
    "partial's function": "f = functools.partial(lambda problem: AMOUNT)",
    "global": "amount = AMOUNT\nf = lambda problem: max(amount for _ in 'ab')",
    "helper": "def g(n): return g(n - 1) if n else AMOUNT\nf = lambda problem: g(2)",
    "cached helper": "g = functools.cache(lambda: AMOUNT)\nf = lambda problem: g()",
    "attribute": "f = lambda problem: f.amount\nf.amount = AMOUNT",
    "array": "held = np.zeros(9999)\nheld[5000] = AMOUNT\nf = lambda problem: np.sum(held)",
    "series": "held = pd.Series({'x': AMOUNT})\nf = lambda problem: held['x']",
    "set": "held = {'a', 'b', 'c', AMOUNT}\nf = lambda problem: min(held, key=str)",
    "leader": "held = so.Leader(mu=AMOUNT)\nf = lambda problem: held.mu",
    "method": "@dataclasses.dataclass\nclass C:\n x: float\n def m(self, problem): return self.x\nf = C(AMOUNT).m",
    "callable": "class C:\n @property\n def x(self): return AMOUNT\n def __call__(self, _): return self.x\nf = C()",
    "base class": "class B: x = AMOUNT\nclass C(B): pass\nf = lambda problem: C.x",
    "module": "m = types.ModuleType('settings')\nm.x = AMOUNT\nf = lambda problem: getattr(m, 'x')",
    "vectorized": "g = np.vectorize(lambda x: AMOUNT)\nf = lambda problem: g(problem.game.a)",
}
IMPORTS = "import dataclasses, functools, os, types, numpy as np, pandas as pd, stackopt as so\n"


def candidate(source, amount):
    scope = {"__name__": "__main__"}
    exec(IMPORTS + source.replace("AMOUNT", str(amount)), scope)
    return scope["f"]


@pytest.fixture
def sweep(tmp_path):
    def run(formula, draws=1):
        options = {"compare": ["native"], "workers": 1, "progress": False, "checkpoint": tmp_path / "c.jsonl"}
        return so.sweep(MODELS / "random-network.toml", draws=draws, candidates={"f": formula}, **options)

    return run


def edit_records(path, edit):
    header, *records = map(json.loads, path.read_text().splitlines())
    for record in records:
        edit(record)
    path.write_text("".join(json.dumps(line) + "\n" for line in (header, *records)))


@pytest.mark.parametrize("kind", CANDIDATES)
def test_a_changed_candidate_is_refused(kind, sweep):
    sweep(candidate(CANDIDATES[kind], 0.25))
    with pytest.raises(so.InputError, match="its candidates changed, so that f.revenue"):
        sweep(candidate(CANDIDATES[kind], 0.5))


def test_a_change_in_an_imported_module_is_seen(sweep, write, tmp_path, monkeypatch):
    write("my_rates.py", "RATE = 0.25")
    monkeypatch.syspath_prepend(tmp_path)
    formula = candidate("def f(problem):\n from my_rates import RATE\n return RATE", 0)
    sweep(formula)
    write("my_rates.py", "RATE = 0.125")
    del sys.modules["my_rates"]
    with pytest.raises(so.InputError, match="its candidates changed"):
        sweep(formula)


def test_a_change_in_a_file_that_the_candidate_reads_is_seen(sweep, write):
    rate = write("rate.txt", "0.25")
    formula = lambda problem: float(rate.read_text())  # noqa: E731
    pd.testing.assert_frame_equal(sweep(formula), sweep(formula))
    rate.write_text("0.5")
    with pytest.raises(so.InputError, match="its candidates changed"):
        sweep(formula)


RESUME = """
import json, sys, stackopt as so
from test_resumed_candidates import CANDIDATES, MODELS, candidate
formulas = {kind: candidate(source, 0.25) for kind, source in CANDIDATES.items()}
options = {"compare": ["native"], "workers": 1, "progress": False, "checkpoint": sys.argv[1]}
print(so.sweep(MODELS / "random-network.toml", draws=1, candidates=formulas, **options)["closure.revenue"][0])
"""


def test_unchanged_candidates_resume_in_a_new_process_without_being_called(tmp_path):
    def run(seed):
        environment = {**os.environ, "PYTHONHASHSEED": seed, "PYTHONPATH": os.pathsep.join(sys.path)}
        return float(subprocess.check_output([sys.executable, "-c", RESUME, tmp_path / "c.jsonl"], env=environment))

    assert run("1") != 123
    edit_records(tmp_path / "c.jsonl", lambda record: record["row"].update({"closure.revenue": 123.0}))
    assert run("2") == 123


def test_a_candidate_that_keeps_notes_or_holds_a_lock_resumes(sweep):
    calls, lock = [], threading.Lock()

    def formula(problem):
        with lock:
            calls.append(1)
        return 0.25

    first = sweep(formula)
    pd.testing.assert_frame_equal(sweep(formula, draws=2).head(1), first)


def test_a_point_where_the_candidate_failed_is_solved_once_it_is_mended(sweep):
    assert sweep(candidate(CANDIDATES["global"], None)).status[0] == "error"
    assert sweep(candidate(CANDIDATES["global"], 0.25)).status[0] == "optimal"


def test_rows_of_the_first_release_are_kept_only_if_the_candidate_earns_the_same(sweep, tmp_path):
    def as_first_released(record):
        del record["candidates"], record["row"]["f.objective"]
        record["row"]["payment"] = 123.0

    sweep(candidate(CANDIDATES["closure"], 0.25), draws=2)
    edit_records(tmp_path / "c.jsonl", as_first_released)
    assert sweep(candidate(CANDIDATES["closure"], 0.25), draws=2).payment.tolist() == [123, 123]
    with pytest.raises(so.InputError, match="its candidates changed"):
        sweep(candidate(CANDIDATES["closure"], 0.5), draws=2)
