"""A label never drives the terminal."""

import pickle
import warnings

import pytest
from network_files import REST_OF_MODEL

import stackopt as so

LABEL = "red\x1b[31m\x07\x9b\u202ex"
IN_TOML = "".join(f"\\u{ord(letter):04X}" for letter in LABEL)
MODEL = (
    '[network]\nfile = "ties.csv"\nscale = 0.1\n'
    + REST_OF_MODEL.format('file = "users.csv"')
    + '[rewards]\nscheme = "groups"\n[constraints]\nbudget = 1\n'
    f'[[constraints.linear]]\nname = "{IN_TOML}"\nusers = ["{IN_TOML}"]\nrewards = 1\nat_most = 0.01\n'
)


def assert_spelled_out(*texts):
    assert not set("\x1b\x07\x9b\u202e") & set("".join(texts))


@pytest.fixture
def model(write):
    write("ties.csv", f"from,to,{LABEL}\n{LABEL},b,x\n")
    write("users.csv", f"user,a,group,{LABEL}\n{LABEL},2,{LABEL},1\nb,3,g,1\n{LABEL}2,3,g,1\n")
    write("mine.csv", f"user,reward\n{LABEL},9\nb,9\n{LABEL}2,9\n")
    return write("model.toml", MODEL)


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (["inspect", "ties.csv"], 0),
        (["inspect", "ties.csv", "--json"], 0),
        (["inspect", "ties.csv", "--weight", "none"], 2),
        (["inspect", LABEL], 2),
        (["solve"], 0),
        (["solve", "--json"], 0),
        (["solve", "--set", f"users.a={LABEL}s"], 2),
        (["solve", "--set", "constraints.r_min=0.1"], 3),
        (["compare", "--verbose", "--rewards", "mine.csv"], 0),
        (["frontier", "--budgets=-100,1"], 0),
        (["sweep", "--workers=1", "--grid", f"constraints.linear.0.name={LABEL},b", "--grid=constraints.r_min=0,1"], 0),
    ],
)
def test_no_command_prints_one(arguments, code, model, cli):
    found, out, err = cli(*arguments)
    assert found == code and "red" in out + err
    assert_spelled_out(out, err)


def test_an_unknown_argument_is_spelled_out(cli, capfd):
    with pytest.raises(SystemExit):
        cli("inspect", "ties.csv", LABEL)
    assert r"red\x1b" in capfd.readouterr().err


def test_no_warning_or_repr_holds_one(model):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        problem = so.load(model)
    shown = [problem, problem.game, problem.game.network, problem.leader, *problem.constraints, problem.solve()]
    shown += [so.compare(problem, ["qp"]), *(warning.message for warning in caught)]
    assert caught and problem.game.labels[0] == LABEL
    assert_spelled_out(*map(str, shown), *map(repr, shown))


def test_no_error_holds_one(model):
    with pytest.raises(so.InputError, match=r"Known: .*red\\x1b") as caught:
        so.load(model, {"users.a": "keenness"})
    assert_spelled_out(str(caught.value), str(pickle.loads(pickle.dumps(caught.value))))


def test_a_label_cannot_start_a_line_of_a_notice(write):
    text = 'graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 kind "a&#10;stackopt: done" ] ]'
    with pytest.raises(so.InputError, match=r"holds a\\nstackopt"):
        so.read_network(write("t.gml", text), where={"kind": "b"})
