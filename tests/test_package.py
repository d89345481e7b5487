import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import grimp
import networkx as nx
from examples import ROOT

import stackopt as so

HEAVY = (
    "cvxpy",
    "pyomo",
    "cyipopt",
    "pyscipopt",
    "pandas",
    "matplotlib",
    "networkx",
    "openpyxl",
    "distributed",
    "tqdm",
)
NEED_HEAVY = (
    "difflib",
    "html",
    "scipy.optimize",
    "scipy.special",
    "clarabel",
    "scs",
    "pyarrow",
    "stackopt.plots",
    "stackopt.methods.qp",
    "stackopt.methods.bilevel",
)


def test_imports_point_one_way():
    run = subprocess.run([Path(sys.executable).with_name("lint-imports"), "--no-cache"], cwd=ROOT, capture_output=True)
    assert run.returncode == 0, run.stdout.decode()


def test_an_import_inside_a_function_only_keeps_a_heavy_library_out_of_start_up():
    for path in (ROOT / "stackopt").rglob("*.py"):
        functions = [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.FunctionDef)]
        for node in (inner for function in functions for inner in ast.walk(function)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                name = ".".join(filter(None, [getattr(node, "module", None), node.names[0].name]))
                assert name.startswith(HEAVY + NEED_HEAVY), f"{path} imports {name}"


def test_a_plain_solve_loads_no_solver():
    script = """
import sys, stackopt as so
assert "scipy.optimize" not in sys.modules
so.Problem(so.NetworkGame([[0, 1], [1, 0]], a=1, b=1), so.Leader(1, 5, 1), budget=1).solve()
print(*{"cvxpy", "pyomo", "cyipopt", "pyscipopt", "pandas", "matplotlib", "networkx"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b""


def test_a_missing_solver_gives_its_install_command():
    script = "import sys; sys.modules['cyipopt'] = None; from stackopt.cli import main; main(sys.argv[1:])"
    arguments = ["solve", ROOT / "stackopt/examples/karate.toml", "--method", "kkt"]
    assert (
        b"pip install cyipopt" in subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True).stderr
    )


def test_every_export_exists_and_is_documented():
    assert [name for name in so.__all__ if not getattr(so, name).__doc__] == []


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("stackopt", cache_dir=None)
    edges = [(module, other) for module in graph.modules for other in graph.find_modules_directly_imported_by(module)]
    assert len(edges) > 500 and nx.is_directed_acyclic_graph(nx.DiGraph(edges))


def test_no_two_classes_of_the_solvers_share_a_name():
    paths = [
        path for part in ("numerics", "games", "core", "methods") for path in (ROOT / "stackopt" / part).rglob("*.py")
    ]
    nodes = (node for path in paths for node in ast.parse(path.read_text("utf-8")).body)
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert names and max(names.values()) == 1, names.most_common(3)
