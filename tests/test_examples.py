"""The models and the code in the docs run as written."""

import re
import runpy
import shlex
import shutil

import doc_pages
import matplotlib.pyplot as plt
import numpy as np
import pytest
from doc_pages import PAGES
from examples import MODELS
from pytest import approx

import stackopt as so

GALLERY = [path for path in sorted(MODELS.glob("*.py")) if "\n====" in path.read_text("utf-8")]


@pytest.mark.parametrize(
    "path",
    sorted({*MODELS.glob("*.toml")} - {MODELS / "few-paid.toml", MODELS / "market.toml"}),
    ids=lambda path: path.stem,
)
def test_each_model_is_proved(path):
    assert so.load(path).solve().status == "optimal"


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("path", GALLERY, ids=lambda path: path.stem)
def test_each_example_of_the_gallery_prints_and_draws(path, cli, capfd, monkeypatch):
    assert cli("init", "--example", path.stem)[0] == 0
    plt.close("all")
    monkeypatch.setattr("sys.argv", [path.name])
    question = runpy.run_path(path.name, run_name="__main__")["__doc__"].strip().splitlines()[0]
    assert question.endswith("?") and capfd.readouterr().out and plt.gcf().axes[0].lines
    plt.close("all")


def test_karate_has_a_binding_budget_and_idle_users():
    comparison = so.compare(so.load(MODELS / "karate.toml"))
    solution = comparison["native"].solution
    assert comparison.verdict == "agree" and solution.budget_price > 0.1 and 0 < solution.active_users < 34


def test_monopoly_prices_ignore_an_undirected_network():
    problem = so.load(MODELS / "monopoly-pricing.toml")
    assert problem.solve().rewards.argmax() == 0
    undirected = problem.replace(game=problem.game.replace(G=(problem.game.G + problem.game.G.T) / 2))
    assert undirected.solve().rewards == approx(np.full(4, -(10 + 2) / 2))


def test_custom_objective():
    solutions = runpy.run_path(str(MODELS / "custom_objective.py"))["solutions"]
    assert [solution.status for solution in solutions] == ["optimal", "local", "optimal"]
    assert [solution.objective for solution in solutions] == approx([solutions[0].objective] * 3)


def test_paper_corrections(capsys):
    for correction in runpy.run_path(str(MODELS / "paper_corrections.py"))["CORRECTIONS"].values():
        correction()
    out = capsys.readouterr().out
    expected = ("45.125, and the optimum 49", "10.027, and the optimum 13.835", "unbounded", "71.341", "most: [27]")
    assert [text for text in expected if text not in out] == []


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda p: p.name
)
def test_python_in_the_docs_prints_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = doc_pages.run(page)
    assert len(results) == page.read_text("utf-8").count("```python")
    for shown, printed in results:
        (words, numbers), (true_words, true_numbers) = map(doc_pages.words_and_numbers, (shown or "", printed))
        assert words == true_words
        assert numbers == approx(true_numbers, rel=1e-4, abs=1e-6)


def test_commands_in_the_docs(cli, tmp_path):
    shutil.copytree(MODELS, tmp_path, dirs_exist_ok=True)
    text = "\n".join(page.read_text("utf-8") for page in PAGES).replace("\\\n", " ")
    commands = re.findall(r"^stackopt (?!paper)(\S+ \S+\.(?:toml|csv)(?: .*)?)$", text, re.MULTILINE)
    assert len(commands) > 3
    for command in commands:
        assert cli(*shlex.split(command, comments=True))[0] == 0, command
