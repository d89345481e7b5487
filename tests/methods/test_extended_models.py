"""Whatever a researcher adds to a model is imposed as written, or refused by name."""

import io
import math

import cvxpy as cp
import examples
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp, mpec, network
from pyomo.core.expr.numeric_expr import MaxExpression
from pytest import approx

import stackopt as so

# By hand: with both users, revenue is 3 x + 4 y - 2.2 (x^2 + y^2) + x y. The second alone earns 16 / 8.8.
PAIR = so.Problem(so.NetworkGame([[0, 0.5], [0.5, 0]], a=[5, 6], b=1, c=6), examples.LEADER)
ONE_ALONE, BOTH = 16 / 8.8, 67 / 18.36


def edited(edit, problem=PAIR):
    model = problem.to_pyomo()
    edit(model, model.participation, model.rewards)
    return model


def complementarity(m, x, r):
    m.either = mpec.Complementarity(expr=mpec.complements(x[0] >= 0, x[1] >= 0))


def disjunction(m, x, r):
    m.either = gdp.Disjunction(expr=[[x[0] <= 0], [x[1] == 0]])


def nested_disjunction(m, x, r):
    m.few, m.many = gdp.Disjunct(), gdp.Disjunct()
    m.few.who = gdp.Disjunction(expr=[[x[0] <= 0], [x[1] <= 0]])
    m.many.all = pyo.Constraint(expr=x[0] + x[1] >= 9)
    m.either = gdp.Disjunction(expr=[m.few, m.many])


def logic(m, x, r):
    m.chosen, m.on = pyo.BooleanVar(m.users), pyo.Var(m.users, domain=pyo.Binary)
    for user in m.users:
        m.chosen[user].associate_binary_var(m.on[user])
    m.link = pyo.Constraint(m.users, rule=lambda m, user: x[user] <= 10 * m.on[user])
    m.one = pyo.LogicalConstraint(expr=pyo.atmost(1, m.chosen))


def logic_in_a_disjunct(m, x, r):
    m.on = gdp.Disjunct(m.users)
    m.off = gdp.Disjunct(m.users, rule=lambda d, user: d.add_component("row", pyo.Constraint(expr=x[user] <= 0)))
    m.state = gdp.Disjunction(m.users, rule=lambda m, user: [m.on[user], m.off[user]])
    m.on[0].alone = pyo.LogicalConstraint(expr=m.off[1].indicator_var)


def arc(m, x, r):
    m.nothing = pyo.Var(bounds=(0, 0))
    m.inlet, m.outlet = network.Port(initialize={"flow": x[0]}), network.Port(initialize={"flow": m.nothing})
    m.pipe = network.Arc(source=m.inlet, destination=m.outlet)


def special_set(m, x, r):
    m.either = pyo.SOSConstraint(var=x, sos=1)


def between_two_bounds(m, x, r):
    """The body is positive, so x[0] must be at its lower bound."""
    m.either = mpec.Complementarity(expr=mpec.complements(pyo.inequality(0, x[0], 5), x[1] + 1))


@pytest.mark.parametrize("cap", [None, 1e20])
@pytest.mark.parametrize(
    "edit",
    [
        complementarity,
        disjunction,
        nested_disjunction,
        logic,
        logic_in_a_disjunct,
        arc,
        special_set,
        between_two_bounds,
    ],
)
def test_each_way_to_keep_one_user_out(edit, cap):
    problem = PAIR.replace(game=PAIR.game.replace(x_max=cap))
    solution = problem.solve_model(edited(edit, problem))
    assert (solution.status, solution.objective) == ("optimal", approx(ONE_ALONE))
    assert solution.participation == approx([0, 4 / 4.4], abs=1e-5)


def test_the_callers_model_gets_values_and_nothing_else():
    def structure():
        return [(part.name, part.active) for part in model.component_objects(descend_into=(pyo.Block, gdp.Disjunct))]

    model = edited(lambda *parts: (logic(*parts), disjunction(*parts)))
    before = structure()
    solution = PAIR.solve_model(model)
    assert structure() == before and [x.value for x in model.participation.values()] == approx(solution.participation)
    assert [chosen.value for chosen in model.chosen.values()] == [False, True]
    assert [part.indicator_var.value for part in model.either.disjuncts] == [True, False]


@pytest.mark.parametrize(("low", "high"), [(5, 10), (4, 5)])
def test_a_range_with_a_constant_in_its_body(low, high):
    def edit(m, x, r):
        m.whole = pyo.Var(m.users, domain=pyo.Integers, bounds=(-20, 20))
        m.tie = pyo.Constraint(m.users, rule=lambda m, user: r[user] == m.whole[user])
        m.range = pyo.Constraint(expr=(low, r[0] + 2, high))

    problem = examples.star()
    solution = problem.solve_model(edited(edit, problem))
    assert (solution.status, solution.objective) == ("optimal", approx(21.498855))


@pytest.mark.parametrize(
    ("row", "right"),
    [
        (lambda m, x, r: abs(r[0] - r[1]) <= 0.1, 3.607981),
        (lambda m, x, r: 1e-9 * m.payment <= 1e-9, 2.499635),
        (lambda m, x, r: 1e9 * m.payment <= 1e9, 2.499635),
        (lambda m, x, r: m.payment <= 1e20, BOTH),
        (lambda m, x, r: pyo.tanh(m.payment) <= math.tanh(1), 2.499635),
        (lambda m, x, r: 2**m.payment <= 2, 2.499635),
    ],
)
def test_rows_that_global_proves(row, right):
    solution = PAIR.solve_model(edited(lambda m, *rest: m.add_component("row", pyo.Constraint(expr=row(m, *rest)))))
    assert (solution.status, solution.objective) == ("optimal", approx(right))


def test_a_function_that_only_ipopt_takes():
    model = PAIR.to_pyomo()
    model.row = pyo.Constraint(expr=pyo.atan(model.payment) <= math.pi / 4)
    solution = PAIR.solve_model(model)
    assert (solution.status, solution.method, solution.objective) == ("local", "kkt", approx(2.499635))
    with pytest.raises(so.NotApplicableError, match=r"'row' uses atan.*tan\(y\) == u"):
        PAIR.solve_model(model, "global")


def constraint(row):
    return lambda m, x, r: m.add_component("row", pyo.Constraint(expr=row(m, x)))


def stray_variable():
    variable = pyo.Var(name="stray")
    variable.construct()
    return variable


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (constraint(lambda m, x: pyo.Expr_if(x[0] >= 1, x[1], 0) <= 1), "'row' uses Expr_if.*Disjunction"),
        (constraint(lambda m, x: MaxExpression((x[0], x[1])) <= 1), "'row' uses max.*new variable"),
        (constraint(lambda m, x: pyo.floor(x[0]) <= 1), "'row' uses floor.*integer"),
        (constraint(lambda m, x: x[0] <= stray_variable()), "stray, which belongs to no block"),
        (constraint(lambda m, x: pyo.inequality(x[1], x[0], 3)), "two constraints"),
        (lambda m, x, r: m.add_component("time", dae.ContinuousSet(bounds=(0, 1))), "'time' is of the kind Contin"),
        (lambda m, x, r: m.add_component("sosno", pyo.Suffix()), "SOSConstraint"),
        (lambda m, x, r: m.add_component("alone", gdp.Disjunct()), "'alone' is in no active Disjunction"),
        (lambda m, x, r: m.add_component("odd", pyo.Var(domain=pyo.RangeSet(0, 1, 0.5))), "domain of odd"),
        (lambda m, x, r: m.add_component("or", gdp.Disjunction(expr=[[pyo.log(r[0]) >= 0], [x[0] <= 0]])), "uses log"),
        (lambda m, x, r: m.complementarity.deactivate(), "model.complementarity is part of the problem"),
        (lambda m, x, r: x[0].setlb(-1), r"participation\[0\] are wider"),
        (lambda m, x, r: r[0].fix(), "fixed, but has no value"),
    ],
)
@pytest.mark.parametrize("method", ["auto", "kkt"])
def test_refusals_name_the_part_and_leave_the_model_alone(edit, words, method):
    model, before, after = edited(edit), io.StringIO(), io.StringIO()
    model.pprint(before)
    with pytest.raises((so.InputError, so.NotApplicableError), match=words):
        PAIR.solve_model(model, method)
    model.pprint(after)
    assert before.getvalue() == after.getvalue()


def test_an_unbounded_objective_is_confirmed_and_a_far_bound_is_kept():
    model = PAIR.to_pyomo()
    model.bonus = pyo.Var()
    model.objective.expr = model.revenue + model.bonus
    with pytest.raises(so.UnboundedError):
        PAIR.solve_model(model)
    model.bonus.setub(1e8)
    solution = PAIR.solve_model(model)
    assert (solution.status, solution.objective) == ("optimal", approx(1e8 + BOTH))


def test_a_cvxpy_objective_of_shape_one():
    model = PAIR.to_cvxpy()
    model.objective = cp.Maximize(model.revenue + 0 * model.participation[:1])
    assert PAIR.solve_model(model).objective == approx(BOTH)


@pytest.mark.parametrize("effort", [1e-6, 1, 1e6])
def test_cones_in_any_units(effort):
    """By hand: the disc holds each x to 1, where revenue 12 x - 3 x^2 is 9."""
    plain = examples.pair()
    game = plain.game.replace(G=plain.game.G / effort**2, a=1 / effort, b=1 / effort**2)
    problem = so.Problem(game, so.Leader(1, 5 / effort, 0))
    for disc in (lambda x: cp.sum_squares(x) <= 2 * effort**2, lambda x: cp.norm(x) <= np.sqrt(2) * effort):
        model = problem.to_cvxpy()
        model.constraints.append(disc(model.participation))
        solution = problem.solve_model(model)
        assert (solution.status, solution.objective) == ("optimal", approx(9))


def test_a_replaced_cvxpy_revenue_is_not_ignored():
    model = PAIR.to_cvxpy()
    model.revenue = model.revenue - cp.sum(model.participation)
    with pytest.raises(so.InputError, match="model.revenue was replaced"):
        PAIR.solve_model(model)
    model.objective = cp.Maximize(model.revenue)
    assert PAIR.solve_model(model).objective == approx(34.6 / 18.36)
