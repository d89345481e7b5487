"""The file that docs/contributing.md shows, and one line, give every method a limit that none of them knows."""

import re

import examples
import numpy as np
import pytest
from examples import ROOT
from pytest import approx
from scipy import optimize

import stackopt as so
from stackopt.core.kinds import KINDS


@pytest.fixture(autouse=True)
def new_kind(monkeypatch):
    module = {}
    exec(re.search(r"```py\n(.*?)```", (ROOT / "docs/contributing.md").read_text("utf-8"), re.DOTALL)[1], module)
    monkeypatch.setitem(KINDS, "load", module["terms"])


def loaded(at_most=1.0):
    return examples.ring(r_min=0, constraints=so.Constraint(load=1, users=[0, 1], at_most=at_most, name="load"))


@pytest.mark.parametrize("method", ["native", "qp", "kkt", "global"])
def test_every_method_imposes_it_and_prices_it(method):
    problem = loaded()
    limit = optimize.NonlinearConstraint(lambda r: (problem.game.equilibrium(r)[:2] ** 2).sum(), -np.inf, 1)
    free = problem.replace(constraints=())
    found = optimize.minimize(lambda r: -free.evaluate(r).revenue, [2, 1, 5, 1], bounds=[(0, 9)] * 4, constraints=limit)
    solution = problem.solve(method)
    assert solution.revenue == approx(-found.fun, rel=1e-5)
    assert solution.multipliers["load"] == approx((loaded(1.0001).solve().revenue + found.fun) / 1e-4, rel=2e-2)


def test_it_is_saved_and_named_in_errors(tmp_path):
    loaded().save(tmp_path / "model.toml")
    assert so.load(tmp_path / "model.toml").solve().revenue == approx(loaded().solve().revenue)
    assert "load is not met" in loaded().evaluate(3).violations[0]
    with pytest.raises(so.InfeasibleError, match="load"):
        loaded().replace(r_min=2).solve()


def test_a_keyword_that_is_no_kind_is_refused():
    with pytest.raises(TypeError, match="happiness"):
        so.Constraint(happiness=1, at_most=1)
