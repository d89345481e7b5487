"""Concave problems large enough for sweeps and factorizations, against Clarabel."""

import re

import numpy as np
import pytest
from scipy import sparse

import stackopt as so
from stackopt.core.priced import Priced
from stackopt.core.relaxation import Relaxation
from stackopt.games import equilibrium
from stackopt.methods.interface import Settings
from stackopt.methods.native.lagrangian.blocks import Blocks
from stackopt.methods.native.lagrangian.guess import interior_point
from stackopt.methods.native.lagrangian.guess.sweeps import Sweeps
from stackopt.methods.native.lagrangian.guess.task import Guess, Task

SIDE = 14
SIZE = SIDE**2


def line(size):
    return sparse.diags_array([np.ones(size - 1)] * 2, offsets=[1, -1])


def network(kind, random):
    if kind == "chain":
        return line(SIZE).tocsr()
    if kind == "grid":
        return sparse.kronsum(line(SIDE), line(SIDE), format="csr")
    ties = np.triu(random.random((SIZE, SIZE)) < 0.03, 1) * random.uniform(0.5, 1.5, (SIZE, SIZE))
    if kind == "signed":
        ties *= random.choice([1, 1, 1, -1], ties.shape)
    return sparse.csr_array(ties + ties.T * (random.random(ties.shape) < 0.5 if kind == "directed" else 1))


def drawn(seed):
    random = np.random.default_rng(seed)
    G = network(["social", "directed", "signed", "chain", "grid"][seed % 5], random)
    users = {"a": random.normal(5, random.choice([0.3, 3]), SIZE), "b": random.uniform(0.9, 1.1, SIZE), "c": 5.5}
    users |= [{}, {}, {"nonnegative": False}, {"x_max": random.uniform(1, 4, SIZE)}][random.integers(4)]
    G *= random.choice([0.5, 0.9, 0.99]) / so.NetworkGame(abs(G + G.T) / 2, **users).spectral_radius
    leader = so.Leader(0.5, 8, random.choice([0.0, 0.4, 0.4]))
    floor = None if "x_max" in users or random.random() < 0.3 else random.choice([0.0, 0.2])
    problem = so.Problem(so.NetworkGame(G, **users), leader, r_min=floor)
    free = problem.solve()
    if random.random() < 0.7:
        problem = problem.replace(budget=free.payment - random.uniform(-0.1, 0.6) * abs(free.payment))
        problem = problem.replace(leader=so.Leader(0.5, 8, 0.4, payment_weight=random.choice([0, 1, 1])))
    quotas = []
    for region in range(random.choice([0, 1, 5])):
        members = range(region, SIZE, 5)
        on_rewards = users.get("nonnegative") is False and random.random() < 0.5
        level = (free.rewards if on_rewards else free.participation)[members].sum() * random.uniform(0.6, 1.05)
        sides = [["at_least"], ["at_least"], ["at_most"], ["at_least", "at_most"]][random.integers(4)]
        terms = {"rewards" if on_rewards else "participation": 1}
        quotas.append(so.Constraint(users=members, name=f"region {region}", **terms, **dict.fromkeys(sides, level)))
    return problem.replace(constraints=quotas)


def compare_with_clarabel(problem):
    try:
        theirs = problem.solve("qp")
    except so.InfeasibleError:
        with pytest.raises(so.InfeasibleError):
            problem.solve("native")
        return
    ours = problem.solve("native")
    assert ours.status == "optimal"
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)
    assert ours.participation == pytest.approx(theirs.participation, abs=2e-3 * abs(theirs.participation).max())
    assert (ours.budget_price is None) == (problem.budget is None) and None not in ours.multipliers.values()
    assert ours.budget_price == (
        None if problem.budget is None else pytest.approx(theirs.budget_price, rel=2e-3, abs=1e-4)
    )
    assert ours.multipliers == pytest.approx(theirs.multipliers, rel=1e-2, abs=1e-3)


@pytest.mark.parametrize("seed", range(30))
def test_native_agrees_with_clarabel_on_optimum_prices_and_infeasibility(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr("stackopt.numerics.kernel._STAGED_FROM", 1)
    compare_with_clarabel(drawn(seed))


def quota_problem(kind, radius):
    random = np.random.default_rng(0)
    game = so.NetworkGame(network(kind, random), a=random.normal(5, 3, SIZE), b=1, c=6)
    game = game.replace(G=game.G * radius / game.spectral_radius)
    problem = so.Problem(game, so.Leader(0.5, 8, 0.4), r_min=0)
    problem = problem.replace(budget=0.5 * problem.solve("qp").payment)
    level = problem.solve("qp").participation[::3].sum()
    return problem.replace(constraints=so.Constraint(participation=1, users=range(0, SIZE, 3), at_least=1.03 * level))


@pytest.mark.parametrize(
    ("kind", "radius", "method"),
    [
        ("social", 0.7, lambda task: Sweeps(task).quickly()),
        ("directed", 0.7, lambda task: Sweeps(task).quickly()),
        ("grid", 0.95, lambda task: Sweeps(task).patiently()),
        ("chain", 0.999, interior_point.guess),
        ("social", 0.99, interior_point.guess),
    ],
)
def test_each_guess_alone_finds_the_optimum_and_its_prices(kind, radius, method):
    """A broken guess would only make `solve` slow, since Newton steps would mend it."""
    problem = quota_problem(kind, radius)
    form, expected = problem._form, problem.solve("qp")
    relaxation = Relaxation(form)
    limits = Blocks.convex(relaxation)
    start = Guess(np.ones(SIZE), limits.no_prices())
    guess = method(Task(Priced.of(form), limits, start, form.budget, relaxation.minorant(1.0), 1e-8, None, Settings()))
    assert guess.converged
    assert guess.x == pytest.approx(expected.participation, abs=2e-3)
    assert guess.price == pytest.approx(expected.budget_price, rel=1e-3)
    assert guess.prices[-1][0] == pytest.approx(expected.multipliers["constraint 1"], rel=1e-3)


@pytest.mark.parametrize("kind", ["social", "chain"])
def test_the_price_of_a_budget_of_0_is_what_the_first_unit_earns(kind):
    problem = quota_problem(kind, 0.5)
    problem = problem.replace(game=problem.game.replace(a=6.5), constraints=(), budget=0)
    nothing, little = problem.solve(), problem.replace(budget=1e-4).solve(tol=1e-8)
    assert nothing.budget_price == pytest.approx((little.revenue - nothing.revenue) / 1e-4, rel=0.05)


def test_sweeps_in_stages_do_not_depend_on_the_number_of_threads(monkeypatch):
    random = np.random.default_rng(0)
    ties = sparse.triu(sparse.random_array((20_000, 20_000), density=2e-3, random_state=random), 1)
    a, rewards = random.normal(0, 1, 20_000), []
    for threads in ("1", "3"):
        monkeypatch.setenv("STACKOPT_THREADS", threads)
        game = so.NetworkGame((ties + ties.T) / 15, a=a, b=1)
        solution = so.Problem(game, so.Leader(0.5, 8, 0.4), budget=2000, r_min=0).solve()
        assert solution.status == "optimal" and len(game._users.ties.stages) > 1
        rewards.append(solution.rewards)
    assert np.array_equal(*rewards)


@pytest.mark.parametrize("seed", range(12))
def test_one_reward_from_rough_equilibria_is_no_worse_than_any_on_a_grid(seed, monkeypatch):
    random = np.random.default_rng(seed)
    G = network(["social", "directed", "signed"][seed % 3], random)
    users = {"a": random.normal(5, 3, SIZE), "b": 1, "c": 6, "x_max": [None, 2.5][seed // 3 % 2]}
    G *= 0.7 / so.NetworkGame(G, **users).spectral_radius
    limits = {"scheme": "uniform", "budget": [None, 40][seed // 6]}
    exact = so.Problem(so.NetworkGame(G, **users), so.Leader(0.5, 8, 0.4), **limits)
    tried = [exact.evaluate(reward) for reward in np.linspace(-2, 4, 100)]
    best = max([exact.solve().revenue, *(result.revenue for result in tried if result.status == "feasible")])
    monkeypatch.setattr("stackopt.numerics.kernel._STAGED_FROM", 1)
    staged = exact.replace(game=exact.game.replace(G=G))
    assert equilibrium.suits_sweeps(staged.game._users)
    for tol in (1e-6, 1e-2):
        solution = staged.solve("native", tol=tol)
        assert solution.status == "optimal"
        assert solution.upper_bound >= best * (1 - 1e-10)
        assert solution.revenue == pytest.approx(best, rel=tol)


def regions(problem, factors, side="at_least"):
    free = problem.solve().participation
    members = [range(region, SIZE, len(factors)) for region in range(len(factors))]
    return [
        so.Constraint(participation=1, users=users, name=f"region {region}", **{side: factor * free[users].sum()})
        for region, (users, factor) in enumerate(zip(members, factors, strict=True))
    ]


def blamed(problem):
    with pytest.raises(so.InfeasibleError) as raised:
        problem.solve()
    return re.findall(r"region \d+|budget(?=[,.])|r_min|r_max|total", str(raised.value)), str(raised.value)


@pytest.mark.parametrize("factors", [[0.5, 1.5] * 10, [1.0] * 7 + [9.0] + [1.0] * 12])
def test_the_limits_named_for_a_small_budget_conflict_by_themselves(factors):
    problem = quota_problem("social", 0.7).replace(constraints=())
    problem = problem.replace(constraints=regions(problem, factors))
    names, message = blamed(problem)
    named = [quota for quota in problem.constraints if quota.name in names]
    assert "budget" in names and 0 < len(named) <= sum(factor > 1 for factor in factors)
    with pytest.raises(so.InfeasibleError):
        problem.replace(constraints=named, r_min=0 if "r_min" in names else None).solve("qp")
    thrifty = problem.replace(leader=so.Leader(), budget=None).solve("qp")
    assert float(re.search(r"at least (\S+)\.", message)[1]) == pytest.approx(thrifty.payment, rel=1e-5)


def test_quotas_that_no_budget_would_meet_are_named():
    problem = quota_problem("social", 0.7).replace(constraints=(), budget=None)
    low = regions(problem, [2, 2, 0.01, 2], "at_most")
    assert blamed(problem.replace(constraints=low))[0] == ["r_min", "region 2"]
    total = so.Constraint(participation=1, at_most=problem.solve().total_participation, name="total")
    high = [*regions(problem, [1.1] * 3), total]
    assert blamed(problem.replace(constraints=high))[0] == ["region 0", "region 1", "region 2", "total"]
    assert problem.replace(constraints=[*regions(problem, [1.0] * 3), total]).solve().status == "optimal"
