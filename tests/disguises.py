"""A small random game, rewritten so that its answer must not change, or extended in a way that brute force follows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import brute_force
import brute_force_variants as variants
import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
from pyomo import gdp, mpec

import stackopt as so
from stackopt.methods.declarations import METHODS

GIANT = 1e8


@dataclass
class Case:
    """The optimum is `money` times the best over the `draws`, at `effort` times their participation."""

    problem: so.Problem
    draws: list
    money: float = 1.0
    effort: np.ndarray | float = 1.0
    price: float = 1.0  # the factor on rewards
    extend: Callable | None = None  # gives the extended model
    methods: tuple = ("auto", *METHODS)
    far_limits_may_bind: bool = False
    limit_units: dict = field(default_factory=dict)  # the factor on each limit
    has_ties: bool = False  # different participations may earn exactly the same
    must_price: bool = True  # auto may not say that it does not know a finite price

    def solve(self, method):
        if self.extend is None:
            return self.problem.solve(method)
        return self.problem.solve_model(self.extend(), method)


def plain(draw, random):
    return Case(draw.problem(), [draw])


def bounded(draw, random):
    """A reward a user, under a ceiling or a spread that makes users choose between corners."""
    limits = {**draw.limits, "scheme": "discriminatory", "groups": None, "max_rewarded": None}
    if random.random() < 0.3:
        draw = replace(draw, spread=random.uniform(0, 2))
    else:
        limits["r_max"] = random.uniform(0.5, 2) * (random.uniform(1, 2, len(draw.G)) if random.random() < 0.3 else 1)
    return plain(replace(draw, limits=limits), random)


def tiers(draw, random):
    limits = {"scheme": "groups", "groups": random.integers(0, 3, len(draw.G)).tolist(), "max_rewarded": None}
    return plain(replace(draw, limits={**draw.limits, **limits}), random)


def few_paid(draw, random):
    limits = {"scheme": "discriminatory", "groups": None, "max_rewarded": int(random.integers(0, len(draw.G)))}
    floor = draw.limits["r_min"] if random.random() < 0.5 else 0.0
    return plain(replace(draw, limits={**draw.limits, **limits, "r_min": floor}), random)


def other_units(draw, random):
    money, effort = 10.0 ** random.choice([-6, -3, 0, 3, 6], 2)
    problem = _in_units(draw, money, effort).problem()
    return Case(problem, [draw], money, effort, money / effort, limit_units=_limit_units(draw, money, effort))


def far_limits(draw, random):
    return Case(_with_far_limits(draw, random).problem(), [draw], far_limits_may_bind=True)


def scaled_rows(draw, random):
    n, factor = len(draw.G), 10.0 ** random.choice([-9, 9])
    draw = replace(draw, quota=draw.quota or _quota(n, random))
    on_x, on_r, least = draw.quota
    rows = [so.Constraint(participation=factor * on_x, rewards=factor * on_r, at_least=factor * least, name="quota")]
    if draw.spread is not None:
        rows.append(so.Constraint(rewards=1 / factor, over="spread", at_most=draw.spread / factor, name="fair"))
    return Case(draw.problem().replace(constraints=rows), [draw], limit_units={"quota": factor, "fair": 1 / factor})


def one_giant(draw, random):
    """User 0 takes part 1e8 times as much, and listens to nobody. The others feel that user as before."""
    n, G, users, limits = len(draw.G), draw.G.copy(), dict(draw.users), dict(draw.limits)
    G[0], size = 0, np.where(np.arange(n) == 0, GIANT, 1.0)
    if not users["nonnegative"] or draw.leader["payment_weight"] == 0 or limits["budget"] is not None:
        users["nonnegative"], limits["budget"], draw = (
            True,
            None,
            replace(draw, leader={**draw.leader, "payment_weight": 1}),
        )
    draw = replace(draw, G=G, users=users, limits=limits, mass=size / GIANT)
    small = draw.problem()
    caps = None if users["x_max"] is None else users["x_max"] * size
    game = small.game.replace(G=G / size, b=users["b"] / size, q=users["q"] / size, x_max=caps)
    rows = [
        row.replace(participation=row.participation / size) if row.name == "quota" else row for row in small.constraints
    ]
    if limits["min_total"] is not None:
        rows.append(so.Constraint(participation=1 / size, at_least=limits["min_total"], name="total"))
    leader = small.leader.replace(t=draw.leader["t"] / size)
    problem = small.replace(game=game, leader=leader, constraints=rows, min_total=None)
    # Within the tolerance on the giant's revenue, the others' rewards are anything, and no multipliers fit those.
    return Case(problem, [draw], GIANT, size, must_price=False)


def in_pyomo(draw, random):
    """The budget and the rows move into the model, which gains a choice between two more rows."""
    n, (written, money, effort) = len(draw.G), _rewritten(draw, random)
    (i, j), (level, reward) = random.integers(0, n, 2), (random.uniform(0, 1.5), random.uniform(-1, 2))
    factor, kind, price = 10.0 ** random.choice([-9, 0, 9]), random.integers(4), money / effort
    problem = _without_rows(written)

    def extend():
        m = problem.to_pyomo()
        x, r = list(m.participation.values()), list(m.rewards.values())
        m.rows = pyo.ConstraintList()
        if _has_budget_on_payment(written):
            m.rows.add(factor * m.payment <= factor * written.limits["budget"])
        if written.quota is not None:
            on_x, on_r, least = written.quota
            m.rows.add((2 * least, sum(float(on_x[k]) * x[k] + float(on_r[k]) * r[k] for k in range(n)) + least, None))
        for first, second in zip(*np.triu_indices(n if written.spread is not None else 0, 1), strict=True):
            m.rows.add(abs(r[first] - r[second]) <= written.spread)
        low, high = x[i] <= level * effort, r[j] >= reward * price
        if kind == 1:
            m.either = gdp.Disjunction(expr=[[low], [high]])
        if kind == 2:
            m.low, m.not_low, m.high, m.not_high = (gdp.Disjunct() for _ in range(4))
            m.low.row, m.high.row = pyo.Constraint(expr=low), pyo.Constraint(expr=high)
            m.first, m.second = gdp.Disjunction(expr=[m.low, m.not_low]), gdp.Disjunction(expr=[m.high, m.not_high])
            m.either = pyo.LogicalConstraint(expr=pyo.lor(m.low.indicator_var, m.high.indicator_var))
        if kind == 3:
            m.either = mpec.Complementarity(expr=mpec.complements(low, high))
        return m

    nothing, unit = np.zeros(n), np.eye(n)
    under, over = (-unit[i], nothing, -level), (nothing, unit[j], reward)
    at_level, at_reward = (unit[i], nothing, level), (nothing, -unit[j], -reward)
    choices = [[()], *[[(under,), (over,)]] * 2, [(under, over, at_level), (under, over, at_reward)]][kind]
    draws = [replace(draw, more_quotas=rows) for rows in choices]
    return _extended(problem, draws, money, effort, extend, ("auto", "kkt"))


def in_cvxpy(draw, random):
    """The budget and the rows move into the model."""
    written, money, effort = _rewritten(replace(draw, limits={**draw.limits, "max_rewarded": None}), random)
    draw = replace(draw, limits={**draw.limits, "max_rewarded": None})
    factor, problem = 10.0 ** random.choice([-9, 0, 9]), _without_rows(written)

    def extend():
        m = problem.to_cvxpy()
        if _has_budget_on_payment(written):
            if m.payment is None:
                raise so.NotApplicableError("The payment is not convex.")
            m.constraints.append(factor * m.payment <= factor * written.limits["budget"])
        if written.quota is not None:
            on_x, on_r, least = written.quota
            m.constraints.append(factor * (on_x @ m.participation + on_r @ m.rewards) >= factor * least)
        if written.spread is not None:
            m.constraints.append(cp.max(m.rewards) - cp.min(m.rewards) <= written.spread)
        return m

    return _extended(problem, [draw], money, effort, extend, ("qp",))


def _extended(problem, draws, money, effort, extend, methods):
    units = _limit_units(draws[0], money, effort)
    return Case(problem, draws, money, effort, money / effort, extend, methods, True, units, must_price=False)


def no_budget(draw, random):
    """A budget of 0, where the multipliers are seldom unique and the slope may be infinite."""
    draw = _for_a_planner(draw, random) if random.random() < 0.3 else draw
    floor = 0.0 if random.random() < 0.7 else draw.limits["r_min"]
    return plain(replace(draw, limits={**draw.limits, "budget": 0.0, "r_min": floor}), random)


def round_numbers(draw, random):
    """Equal users and small whole numbers, so that terms cancel exactly and limits bind together."""
    n, pick = len(draw.G), random.choice

    def whole(given, *choices):
        return None if given is None else float(pick(choices))

    G = (1 - np.eye(n) if random.random() < 0.6 else np.triu(np.ones((n, n)), 1)) * pick([0, 0.5, 1, -0.5])
    b = max(pick([0.5, 1]), abs(G).sum(axis=1).max())
    a = np.full(n, pick([1, 2, 3, 4])) if random.random() < 0.6 else random.integers(0, 5, n)
    caps = None if draw.users["x_max"] is None else np.full(n, pick([0.5, 1.0]))
    users = {**draw.users, "a": a * 1.0, "b": np.full(n, b), "c": 2.0, "q": 0.0, "x_max": caps}
    leader = {"mu": 1.0, "s": float(pick([0, 1, 2, 4])), "t": float(pick([0, 0, 0.5, 1]))}
    leader |= {"payment_weight": float(pick([0, 1, 1])), "welfare_weight": float(pick([0, 0, 0, 1, 2]))}
    limits = {**draw.limits, "budget_on": str(pick(["payment", "payment", "rewards", "squared_rewards"]))}
    for name, choices in {
        "budget": (0, 1, n),
        "r_min": (0, -1),
        "r_max": (0, 1, 2),
        "min_total": (0, 1, n / 2),
    }.items():
        limits[name] = whole(limits[name], *choices)
    quota = (np.ones(n) * pick([1, -1]), np.zeros(n), float(pick([-1, 0, 1]))) if random.random() < 0.3 else None
    quota = (np.zeros(n), -np.ones(n), float(pick([-1, 0]))) if random.random() < 0.1 else quota
    draw = replace(draw, G=G, users=users, leader=leader, limits=limits, quota=quota, spread=whole(draw.spread, 0, 1))
    # Different optima tie here, and stackopt then says that it does not know some prices.
    return replace(plain(draw, random), has_ties=True, must_price=False)


def planner(draw, random):
    """Welfare counts, or the budget is on what is offered, or both."""
    return plain(_for_a_planner(draw, random), random)


def simple_planner(draw, random):
    """With few other limits, so that native's own bounds decide."""
    limits = {"min_total": None, "max_rewarded": None, "r_max": draw.limits["r_max"] if random.random() < 0.5 else None}
    users = {**draw.users, "a": draw.users["a"] + random.choice([0, 3, 9])}
    return planner(replace(draw, users=users, limits={**draw.limits, **limits}, quota=None, spread=None), random)


def disguised_planner(draw, random):
    disguise = random.choice([bounded, tiers, few_paid, other_units, far_limits, one_giant, in_pyomo, in_cvxpy])
    return disguise(_for_a_planner(draw, random), random)


def new_terms(draw, random):
    """Limits on payments and utility, benefits, congestion and unequal weights, in any of several other disguises."""
    if len(draw.G) > 3:
        draw = brute_force.random_game(int(random.integers(10**6)), most_users=3)
    if random.random() < 0.4:
        # With few other limits, so that the proofs for convex problems decide.
        simple = {"scheme": "discriminatory", "groups": None, "r_max": None, "max_rewarded": None, "min_total": None}
        draw = replace(draw, limits=draw.limits | simple, quota=None, spread=None)
    draw = variants.with_new_terms(_for_a_planner(draw, random) if random.random() < 0.15 else draw, random)
    return _written_in_any_way(draw, random)


def schemes(draw, random):
    """Menus, levels, traits and fixed costs, alone or with the terms above, in any of several other disguises."""
    while len(draw.G) > 3 or (len(draw.G) < 3 and random.random() < 0.7):
        draw = brute_force.random_game(int(random.integers(10**6)), most_users=3)
    if random.random() < 0.5:
        simple = {"scheme": "discriminatory", "groups": None, "max_rewarded": None, "min_total": None}
        draw = replace(draw, limits=draw.limits | simple, quota=None, spread=None)
    draw = _for_a_planner(draw, random) if random.random() < 0.15 else draw
    draw = variants.with_a_scheme(variants.with_new_terms(draw, random) if random.random() < 0.3 else draw, random)
    case = _written_in_any_way(draw, random)
    # Where levels or a formula could be used in several ways, a price that is not unique is not known.
    return replace(case, must_price=case.must_price and not draw.limits.keys() & {"levels", "traits"})


def _written_in_any_way(draw, random):
    way = random.choice(["plain", "units", "types", "far", "pyomo", "cvxpy"], p=[0.45, 0.25, 0.12, 0.06, 0.06, 0.06])
    draw = variants.among_types(draw, random) if way == "types" else draw
    money, effort = 10.0 ** random.choice([-6, -3, 0, 3, 6], 2) if way == "units" else (1.0, 1.0)
    written = variants.in_units(_in_units(draw, money, effort), money, effort)
    problem = (_with_far_limits(draw, random) if way == "far" else written).problem()
    units = _limit_units(draw, money, effort)
    case = Case(problem, [draw], money, effort, money / effort, far_limits_may_bind=way == "far", limit_units=units)
    if way in ("pyomo", "cvxpy"):
        export, methods = (problem.to_pyomo, ("auto", "kkt")) if way == "pyomo" else (problem.to_cvxpy, ("qp",))
        case = replace(case, extend=export, methods=methods)
    # Beside a kink or a surplus, or where welfare bends the objective upwards, a price that is not unique is not known.
    has_kinks = any(one["over"] == "least" or one["shape"] in ("capped", "sqrt") for one in draw.benefits)
    has_surplus = draw.users["x_max"] is not None and any(rule.keys() & {"utility", "payment"} for rule in draw.rules)
    return replace(
        case,
        has_ties=True,
        must_price=case.extend is None and not (has_kinks or has_surplus or draw.leader.get("welfare_weight")),
    )


DISGUISES = (
    *(plain, bounded, tiers, few_paid, other_units, far_limits, scaled_rows, one_giant, in_pyomo, in_cvxpy),
    *(planner, simple_planner, disguised_planner, no_budget, round_numbers),
)


def _for_a_planner(draw, random):
    kind = str(random.choice(["payment", "rewards", "squared_rewards"]))
    leader, limits = dict(draw.leader), {**draw.limits, "budget_on": kind}
    if kind != "payment" or random.random() < 0.4:
        limits["budget"] = float(
            random.choice([0, 0.01, 1, 4], p=[0.05, 0.1, 0.55, 0.3]) * random.uniform(0, len(draw.G))
        )
        leader["payment_weight"] = float(random.choice([0, 1]))
    if kind == "rewards" and random.random() < 0.7:
        limits["r_min"] = float(random.choice([0, 0, -0.5]))
    if kind == "payment" or random.random() < 0.7:
        leader["welfare_weight"] = float(random.choice([0.2, 0.6, 1, 1.5]))
        leader["mu"] *= float(random.random() < 0.6)
    return replace(draw, leader=leader, limits=limits)


def _has_budget_on_payment(draw):
    return draw.limits["budget"] is not None and draw.limits.get("budget_on", "payment") == "payment"


def _quota(n, random):
    return np.ones(n), random.uniform(-1, 1, n) * (random.random() < 0.4), random.uniform(0, 2)


def _times(value, factor):
    return None if value is None else value * factor


def _limit_units(draw, money, effort):
    price = money / effort
    spent = {"payment": money, "rewards": price, "squared_rewards": price**2}[draw.limits.get("budget_on", "payment")]
    return {"budget": spent, "min_total": effort, "quota": effort, "fair": price}


def _in_units(draw, money, effort):
    price, square = money / effort, money / effort**2
    factors = {"a": price, "c": price, "b": square, "q": square, "x_max": effort, "s": price, "t": square}
    factors |= {"r_min": price, "r_max": price, "menu": price, "fixed_cost": money, **_limit_units(draw, money, effort)}
    users, leader, limits = (
        {name: _times(value, factors[name]) if name in factors else value for name, value in given.items()}
        for given in (draw.users, draw.leader, draw.limits)
    )
    quota = draw.quota and (draw.quota[0], draw.quota[1] * effort / price, draw.quota[2] * effort)
    spread = _times(draw.spread, price)
    return replace(draw, G=draw.G * square, users=users, leader=leader, limits=limits, quota=quota, spread=spread)


def _with_far_limits(draw, random):
    def far(given, sign=1):
        distant = sign * 10.0 ** random.choice([6, 9, 12, 15, 20])
        if random.random() < 0.4:
            return given
        return distant if given is None else np.where(np.isfinite(given), given, distant)[()]

    limits = {name: far(draw.limits[name], sign) for name, sign in (("budget", 1), ("r_max", 1), ("r_min", -1))}
    users = {**draw.users, "x_max": far(draw.users["x_max"])}
    return replace(draw, users=users, limits={**draw.limits, **limits}, spread=far(draw.spread))


def _rewritten(draw, random):
    """As it is, with far limits, or in other units."""
    way, (money, effort) = random.integers(3), 10.0 ** random.choice([-6, 0, 6], 2)
    if way == 2:
        return _in_units(draw, money, effort), money, effort
    return _with_far_limits(draw, random) if way else draw, 1.0, 1.0


def _without_rows(draw):
    """A leader who does not mind paying keeps the budget, which is then all that sets the problem's scale."""
    budget = draw.limits["budget"] if draw.leader["payment_weight"] == 0 or not _has_budget_on_payment(draw) else None
    return draw.problem().replace(budget=budget, constraints=())
