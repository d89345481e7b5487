"""stackopt leaves the researcher's process as it found it."""

import multiprocessing
import os
import platform
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import examples
import pyscipopt
import pytest
from examples import MODELS, ROOT
from pytest import approx

import stackopt as so
from stackopt.methods import Settings, own_process

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def python(script, *folders):
    """The arguments for a new process that can import `examples`, and what is in the folders."""
    path = os.pathsep.join(map(str, [*folders, ROOT, ROOT / "tests"]))
    return {"args": [sys.executable, "-c", script], "env": {**os.environ, "PYTHONPATH": path}, "text": True}


def on_each_call(name, action, work):
    """Does the work, with the action at the start of each call of a function of that name."""

    def watch(frame, event, _):
        if frame.f_code.co_name == name:
            action()

    previous = sys.gettrace()
    sys.settrace(watch)
    try:
        return work()
    finally:
        sys.settrace(previous)


def overlapping(name, work):
    """Two threads do the work. Both are inside the named function at once, and the first to come leaves first."""
    first_inside, second_inside, first_done = (threading.Event() for _ in range(3))

    def meet(arrived, awaited):
        arrived.set()
        awaited.wait()

    with ThreadPoolExecutor(2) as threads:
        first = threads.submit(on_each_call, name, lambda: meet(first_inside, second_inside), work)
        first.add_done_callback(lambda _: (first_inside.set(), first_done.set()))
        first_inside.wait()
        second = threads.submit(on_each_call, name, lambda: meet(second_inside, first_done), work)
        second.add_done_callback(lambda _: second_inside.set())
    return first.result(), second.result()


def test_threads_leave_the_warning_filters_alone():
    examples.pair().solve("qp")
    before = list(warnings.filters)
    overlapping("solve_via_data", lambda: examples.pair().solve("qp"))
    assert warnings.filters == before


def small_sweep(workers=1):
    return so.sweep(MODELS / "random-network.toml", draws=2, workers=workers, progress=False).revenue.tolist()


def test_a_sweep_runs_inside_a_daemonic_worker():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(small_sweep, [2]) == small_sweep()


@pytest.mark.parametrize("verbose", [False, True])
def test_what_other_threads_print_while_scip_runs_is_kept(verbose, capfd):
    threads = []

    def speak():
        print("printed", flush=True)
        os.write(1, b"result\n")
        os.write(2, b"Cannot set the table\n[notes] Cannot")

    def let_another_thread_speak():
        threads.append(threading.Thread(target=speak))
        threads[-1].start()
        threads[-1].join()

    solution = on_each_call(
        "_build", let_another_thread_speak, lambda: examples.pair().solve("global", verbose=verbose)
    )
    out, err = capfd.readouterr()
    assert solution.status == "optimal" and threads and out == "printed\nresult\n" * len(threads)
    spoken = "Cannot set the table\n[notes] Cannot"
    assert (spoken in err and "SCIP Status" in err) if verbose else err == spoken * len(threads)


def test_the_warnings_of_scips_lp_solver_are_still_dropped(capfd):
    def provoke():
        model = pyscipopt.Model()
        model.hideOutput()
        model.setParams({"numerics/feastol": 1e-12, "numerics/dualfeastol": 1e-12, "presolving/maxrounds": 0})
        x, y = model.addVar(obj=-1), model.addVar(obj=-1)
        model.addCons(x + 2 * y <= 3)
        model.addCons(2 * x + y <= 3)
        model.optimize()

    provoke()
    if "without GMP" not in capfd.readouterr().err:
        pytest.skip("this build of SCIP has no such warning")
    on_each_call("_build", provoke, lambda: examples.pair().solve("global"))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("entry", [lambda folder: folder, lambda folder: ""])
def test_the_solvers_process_imports_as_the_parent_does(entry, tmp_path, monkeypatch, write):
    examples.pair().solve("qp")
    for name in ("pickle", "random", "numpy", "cvxpy", "stackopt", "sitecustomize"):
        write(f"{name}.py", "raise SystemExit(7)")
    monkeypatch.chdir(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "path", [entry(tmp_path), *sys.path])
        assert own_process.run(examples.pair(budget=1)._form, "qp", Settings()).revenue == approx(9)


# Unpickling the option puts the solver's process into C code that holds the GIL for good.
STUCK = """
import examples
from stackopt.methods import Settings, own_process

class Stuck:
    def __reduce__(self):
        return exec, ("import ctypes, os; os.write(2, b'%d\\\\n' % os.getpid()); ctypes.PyDLL(None).pause()",)

own_process.run(examples.pair()._form, "qp", Settings(verbose=True, options={"stuck": Stuck()}))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere it ends only between a solver's steps")
def test_the_solvers_process_ends_when_the_parent_is_killed():
    with subprocess.Popen(**python(STUCK), stderr=subprocess.PIPE) as parent:
        child = int(parent.stderr.readline())
        parent.kill()
        try:
            # The pipe ends once both have.
            assert parent.communicate(timeout=120)[1] == ""
        except BaseException:
            with suppress(ProcessLookupError):
                os.kill(child, signal.SIGKILL)
            raise


@posix
def test_ctrl_c_that_numpy_drops_still_ends_qp():
    def press_within_numpy():
        if sys._getframe(2).f_back.f_code.co_name in ("hstack", "vstack", "_block"):
            signal.raise_signal(signal.SIGINT)

    examples.pair().solve("qp")
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            on_each_call("__len__", press_within_numpy, lambda: examples.problem(budget=2, r_min=0).solve("qp"))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)


INTERRUPTED_IMPORT = """
import signal, sys, examples

def press_while_an_extension_loads(frame, *_):
    caller = frame.f_back
    loading = caller and caller.f_code.co_name == "_call_with_frames_removed" and caller.f_locals["args"]
    if loading and getattr(loading[0], "name", getattr(loading[0], "__name__", "")).endswith("_cvxcore"):
        sys.settrace(None)
        signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.settrace(press_while_an_extension_loads)
try:
    examples.pair().solve("qp")
except KeyboardInterrupt:
    print("interrupted")
"""


@posix
def test_ctrl_c_while_cvxpy_loads_ends_qp():
    assert subprocess.check_output(**python(INTERRUPTED_IMPORT)) == "interrupted\n"


WITHOUT_IPOPT = """
import examples, stackopt as so
problem = examples.star(max_rewarded=1)
assert problem.solve("global").status == problem.solve().status == "optimal"
comparison = so.compare(examples.pair())
assert comparison.verdict == "agree" and comparison["kkt"].status == "failed"
print(comparison["kkt"].reason)
"""


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("raise ImportError('libipopt.so.3: cannot open shared object file')", "ImportError: libipopt.so.3"),
        ("raise OSError('DLL load failed')", "OSError: DLL load failed"),
        ("raise ValueError('numpy.dtype size changed')", "ValueError: numpy.dtype size changed"),
        ("import its_lost_part", "No module named 'its_lost_part'"),
    ],
)
def test_a_broken_cyipopt_is_named_and_the_other_methods_work(source, cause, tmp_path, write):
    (tmp_path / "cyipopt").mkdir()
    write("cyipopt/__init__.py", source)
    reason = subprocess.check_output(**python(WITHOUT_IPOPT, tmp_path))
    assert "cyipopt, which is installed but fails to load" in reason and cause in reason and "pip uninstall" in reason


@pytest.mark.parametrize(
    ("version", "libc", "advice"),
    [
        ((3, 13), "glibc", {"cyipopt-wheels==", "conda install"}),
        ((3, 14), "glibc", {"`pip install cyipopt`", "conda install"}),
        ((3, 13), "", {"`pip install cyipopt`"}),
    ],
)
def test_the_advice_names_only_builds_that_exist(version, libc, advice, monkeypatch):
    examples.pair().solve("global")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "cyipopt", None)
        patch.delitem(sys.modules, "stackopt.methods.bilevel.kkt", raising=False)
        patch.setattr(sys, "platform", "linux")
        patch.setattr(sys, "version_info", version)
        patch.setattr(platform, "machine", lambda: "x86_64")
        patch.setattr(platform, "libc_ver", lambda: (libc, ""))
        with pytest.raises(so.SolverError, match="cyipopt, which is missing") as caught:
            examples.pair().solve("kkt")
    ways = ("cyipopt-wheels==", "conda install", "`pip install cyipopt`")
    assert {way for way in ways if way in str(caught.value)} == advice
