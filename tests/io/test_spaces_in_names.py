"""A no-break space within a name is a space, in every file that names users."""

import json

import pandas as pd
import pytest
from network_files import REST_OF_MODEL, both_ways, ties

import stackopt as so

SPACES = ["\xa0", "\u202f", "\u2007"]
FILES = {
    "t.csv": "from,to\nAna_Li,Ben\nAna Li,Cy\n",
    "t.txt": 'Ana_Li Ben\n"Ana Li" Cy\n',
    "matrix.csv": ",Ana_Li,Ben,Cy\nAna Li,0,1,1\nBen,1,0,0\nCy,1,0,0\n",
    "t.adjlist": "Ana_Li,Ben\nCy,Ana Li\n",
    "t.net": '*Vertices 3\n1 "Ana_Li"\n2 "Ben"\n3 "Cy"\n*Edges\n1 2\n1 3\n',
    "t.dl": 'dl n=3 format=edgelist1\nlabels embedded\ndata:\n"Ana_Li" Ben\n"Ana Li" Cy\n',
    "t.graphml": '<graphml><graph><node id="Ana_Li"/><node id="Ben"/><node id="Cy"/>'
    '<edge source="Ana_Li" target="Ben"/><edge source="Ana Li" target="Cy"/></graph></graphml>',
    "t.json": '{"links": [{"source": "Ana_Li", "target": "Ben"}, {"source": "Ana Li", "target": "Cy"}]}',
}


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("name", FILES)
def test_in_network_files(name, space, write):
    network = so.read_network(write(name, FILES[name].replace("_", space)), directed=False)
    assert ties(network) == both_ways({("Ana Li", "Ben"): 1, ("Ana Li", "Cy"): 1})


def test_in_a_value_of_where(write):
    text = 'graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 kind "old&nbsp;friend" ] ]'
    for kind in ("old friend", "old\xa0friend"):
        assert so.read_network(write("t.gml", text), where={"kind": kind}).matrix.nnz == 2


def test_within_a_number_it_marks_the_thousands(write):
    assert so.read_network(write("t.csv", "from;to;weight\na;b;1\xa0200,5\n")).matrix.max() == 1200.5


@pytest.mark.parametrize(
    "network", ['file = "my\xa0ties.csv"', 'matrix = [[0, 1], [1, 0]]\nlabels = ["Ana{}Li", "Ben"]']
)
@pytest.mark.parametrize("users", ['file = "users.csv"', 'a = {{"Ana{}Li" = 5, Ben = 6}}'])
@pytest.mark.parametrize(("here", "there"), [("\xa0", " "), (" ", "\xa0"), ("\xa0", "\u202f")])
def test_across_the_files_of_a_model(network, users, here, there, write):
    write("my\xa0ties.csv", f"from,to\nAna{here}Li,Ben\n")
    write("users.csv", f"user,a\nBen,6\nAna{there}Li,5\n")
    model = f"[network]\n{network.format(here)}\n" + REST_OF_MODEL.format(users.format(there))
    model += f'[rewards]\nscheme = "groups"\ngroups = ["a{here}team", "a{there}team"]\n'
    model += f'[[constraints.linear]]\nusers = ["Ana{there}Li"]\nrewards = 1\nat_most = -2\n'
    problem = so.load(write("model.toml", model))
    assert (problem.game.labels, problem.game.a.tolist()) == (("Ana Li", "Ben"), [5, 6])
    assert problem.solve().rewards.tolist() == pytest.approx([-2, -2])


def test_two_spellings_of_one_name_are_not_two_entries(write):
    model = '[network]\nmatrix = [[0]]\nlabels = ["A B"]\n' + REST_OF_MODEL.format('a = {"A B" = 5, "A\\u00A0B" = 6}')
    with pytest.raises(so.InputError, match="names user 'A B' twice"):
        so.load(write("model.toml", model))


def saved(labels, path):
    matrix = [[0, 0.1], [0.2, 0]]
    game = so.NetworkGame(pd.DataFrame(matrix, labels, labels), a=dict(zip(labels, [5, 6], strict=True)), b=2, c=1)
    limit = so.Constraint(users=labels[:1], rewards=1, at_most=0.25)
    problem = so.Problem(game, so.Leader(1, 4, 1), scheme="groups", groups=labels, constraints=[limit])
    problem.save(path)
    return problem


def test_a_saved_problem_keeps_its_names_exactly(tmp_path):
    labels = ["Ana\xa0Li", "Ana Li"]
    problem, loaded = saved(labels, tmp_path / "model.toml"), so.load(tmp_path / "model.toml")
    assert (list(loaded.game.labels), list(loaded.groups), loaded.game.a.tolist()) == (labels, labels, [5, 6])
    assert loaded.solve().rewards.tolist() == problem.solve().rewards.tolist()


def test_the_rewards_of_a_saved_problem_are_read_back(cli, tmp_path):
    saved(["Ana\xa0Li", "Ben"], tmp_path / "model.toml")
    assert cli("solve", "--out", "rewards.csv")[0] == 0
    assert "Ana\xa0Li" in (tmp_path / "rewards.csv").read_text("utf-8")
    code, out, _ = cli("compare", "--methods", "qp", "--rewards", "rewards.csv", "--json")
    assert (code, json.loads(out)["results"][-1]["status"]) == (0, "feasible")
