import ast
import subprocess
import sys

from examples import ROOT

import stackopt as so

LAYERS = [
    {"errors", "text"},
    {"numerics"},
    {"games"},
    {"core"},
    {"methods"},
    {"problem"},
    {"io", "plots"},
    {"studies"},
    {"cli", "__main__"},
]


def test_imports_point_one_way():
    level = {name: index for index, names in enumerate(LAYERS) for name in names}
    package = ROOT / "stackopt"
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own, tree = path.relative_to(package).parts[0].removesuffix(".py"), ast.parse(path.read_text("utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("stackopt."):
                assert level[node.module.split(".")[1]] <= level[own], f"{path} imports {node.module}"


def test_a_plain_solve_loads_no_solver():
    script = """
import sys, stackopt as so
so.Problem(so.NetworkGame([[0, 1], [1, 0]], a=1, b=1), so.Leader(1, 5, 1), budget=1).solve()
print(*{"cvxpy", "pyomo", "cyipopt", "pyscipopt", "pandas", "matplotlib", "networkx"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b""


def test_a_missing_solver_gives_its_install_command():
    script = "import sys; sys.modules['cyipopt'] = None; from stackopt.cli import main; main(sys.argv[1:])"
    arguments = ["solve", ROOT / "models/karate.toml", "--method", "kkt"]
    assert (
        b"pip install cyipopt" in subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True).stderr
    )


def test_every_export_exists_and_is_documented():
    assert [name for name in so.__all__ if not getattr(so, name).__doc__] == []
