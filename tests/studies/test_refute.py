import runpy

import examples
import networkx as nx
import numpy as np
import pytest
from examples import MODELS
from scipy import optimize

import stackopt as so

PAPER = runpy.run_path(str(MODELS / "refute_the_paper.py"))
interior, everyone_takes_part = PAPER["interior_formula"], PAPER["everyone_takes_part"]


def karate(directed=False, **limits):
    G = 0.15 * nx.to_numpy_array(nx.karate_club_graph(), weight=None)
    G = np.triu(G) + 0.5 * np.tril(G) if directed else G
    random = np.random.default_rng(0)
    game = so.NetworkGame(G, a=random.uniform(5 if directed else 0, 8, 34), b=random.uniform(0.9, 1.3, 34), c=6)
    return so.Problem(game, so.Leader(0.5, 8, 0.4), **limits)


def earned_by_hand(problem, rewards):
    """By plain best responses, with none of stackopt's solvers."""
    game, leader, G = problem.game, problem.leader, problem.game.G.toarray()
    x = np.zeros(len(G))
    for _ in range(150):
        x = np.maximum(game.a - game.c + rewards + G @ x, 0) / (2 * game.b)
    return leader.mu * (leader.s * x - leader.t * x**2).sum() - rewards @ x


def assert_really_beaten(search, formula):
    game = search.counterexample
    rival = optimize.minimize(lambda r: -earned_by_hand(game, r), formula(game), method="Nelder-Mead", tol=1e-10)
    best = max(-rival.fun, earned_by_hand(game, search.optimum.rewards))
    assert search.shortfall == pytest.approx(1 - earned_by_hand(game, formula(game)) / best, rel=1e-4)
    assert search.shortfall > 1e-6


def test_the_interior_formula_stands_if_everyone_takes_part():
    search = so.refute(karate(), interior, assume=everyone_takes_part)
    assert search.counterexample is None and search.shortfall is None
    assert search.tried > 100 and search.tried + search.skipped == 500 and search.unproved == 0
    assert f"Not refuted in {search.tried} games" in str(search) and "no proof" in str(search)


@pytest.mark.parametrize("seed", range(3))
def test_the_interior_formula_falls_on_two_users_of_whom_one_is_idle(seed):
    search = so.refute(karate(), interior, seed=seed)
    game = search.counterexample.game
    assert len(game.labels) == 2 and search.optimum.active_users == 1
    assert all(np.array_equal(numbers, numbers.round(1)) for numbers in (game.a, game.b))
    assert np.array_equal(game.G.data, game.G.data.round(2))
    assert_really_beaten(search, interior)


@pytest.mark.parametrize("formula", [interior, PAPER["appendix_formula"]])
def test_formulas_for_symmetric_ties_fall_on_one_directed_tie(formula):
    search = so.refute(karate(directed=True), formula, assume=everyone_takes_part)
    assert len(search.counterexample.game.labels) == 2 and search.counterexample.game.G.nnz == 1
    assert_really_beaten(search, formula)


def most_central_is_paid_most(problem, optimum):
    centrality = np.linalg.solve(
        np.eye(len(optimum.rewards)) - problem.game.G.toarray().T / 2, np.ones(len(optimum.rewards))
    )
    return optimum.rewards[centrality >= centrality.max() - 1e-9].max() >= optimum.rewards.max()


def test_the_most_central_user_need_not_be_paid_most():
    template = karate()
    search = so.refute(template.replace(game=template.game.replace(a=7, b=1)), claim=most_central_is_paid_most)
    game = search.counterexample
    assert len(game.game.labels) <= 3 and not most_central_is_paid_most(game, game.solve("qp"))
    assert search.shortfall is None and "claim is false" in str(search)


def test_rounding_between_equal_rewards_refutes_nothing():
    """With symmetric ties and no saturation, equal users get equal rewards on any network."""
    template = karate()
    template = so.Problem(template.game.replace(a=7, b=1), so.Leader(0.5, 8, 0))
    assert so.refute(template, claim=lambda _, best: np.ptp(best.rewards) == 0, tries=100).counterexample is None


def test_a_formula_that_breaks_a_limit_is_refuted_and_travels_as_a_file(tmp_path):
    search = so.refute(karate(budget=0.5), interior, assume=everyone_takes_part)
    assert search.earned.payment > 0.5 and "over the budget" in str(search)
    search.counterexample.save(tmp_path / "sent.toml")
    received = so.load(tmp_path / "sent.toml")
    assert received.evaluate(interior(received)).status == "violated"


def seen_games(template, **options):
    seen = []
    with pytest.warns(so.InputWarning, match="assume rejected"):
        search = so.refute(template, interior, assume=lambda game: bool(seen.append(game)), **options)
    assert search.tried == 0 and "assume rejected" in str(search)
    return seen


@pytest.mark.parametrize("kind", ["symmetric", "directed", "signed", "acyclic"])
def test_the_games_are_like_the_template(kind):
    G, random = karate(directed=kind == "directed").game.G.toarray(), np.random.default_rng(1)
    signs = np.triu(random.choice([1, -1], G.shape))
    G = {"signed": G * (signs + signs.T), "acyclic": np.triu(G)}.get(kind, G)
    game = karate().game.replace(G=G, x_max={user: [1.5, 2.5, np.inf][user % 3] for user in range(34)})
    quota = so.Constraint(participation=1, users=range(5), at_least=0.1, name="core")
    limits = {"budget": 3, "r_min": 0, "r_max": np.linspace(1, 2, 34), "min_total": 0.2, "constraints": quota}
    template = so.Problem(game, so.Leader(0.5, np.linspace(7, 9, 34), 0.4), "groups", ["x", "y"] * 17, **limits)
    seen = seen_games(template, tries=200)
    sizes = [len(problem.game.labels) for problem in seen]
    assert len(seen) == 200 and sizes == sorted(sizes) and {1, 2, 8, 34} <= {*sizes}
    for problem in seen:
        small, ties = problem.game, problem.game.G.toarray()
        assert abs(ties).max() <= 0.15 and small.spectral_radius <= game.spectral_radius + 1e-8
        assert np.array_equal(ties, ties.T) or kind in ("directed", "acyclic")
        for ours, theirs in ((small.a, game.a), (small.b, game.b), (problem.leader.s, [7, 9]), (problem.r_max, [1, 2])):
            assert min(theirs) <= min(ours) <= max(ours) <= max(theirs)
        assert small.x_max.min() >= 1.5 and {*problem.groups} <= {"x", "y"} and problem.leader.t == 0.4
        assert (problem.budget, problem.r_min, problem.min_total, problem.constraints[0].name) == (3, 0, 0.2, "core")
    assert any(problem.game.G.nnz and problem.game.G.min() < 0 for problem in seen) == (kind == "signed")


def test_the_search_is_seeded():
    runs = [[game.game.a.tolist() for game in seen_games(karate(), tries=30, seed=seed)] for seed in (0, 0, 1)]
    assert runs[0] == runs[1] != runs[2]


def test_games_without_a_proved_optimum_refute_no_claim():
    with pytest.warns(so.InputWarning, match="proved optimum"):
        search = so.refute(karate(budget=0.1, min_total=1e4), claim=lambda *_: False, tries=10)
    assert search.counterexample is None and search.without_optimum == search.tried == 10
    # Only a gap that rounds to 0 is as small as this tolerance, so some games stay unproved.
    calls = []
    search = so.refute(karate(budget=0.3, r_min=0), claim=lambda _, best: not calls.append(best), tries=30, tol=1e-300)
    assert search.unproved > 0 and len(calls) == search.tried - search.unproved
    assert all(best.status == "optimal" for best in calls) and "stayed unproved" in str(search)


@pytest.mark.parametrize("argument", ["formula", "claim", "assume"])
def test_an_exception_names_its_game(argument):
    def fragile(problem, *_):
        answer = problem.solve().rewards if argument == "formula" else True
        return answer if len(problem.game.labels) < 3 else 1 / 0

    functions = {"claim": lambda *_: True} if argument == "assume" else {}
    with pytest.raises(so.InputError, match=f"(?s){argument} raised ZeroDivisionError.*listens to") as raised:
        so.refute(karate(), tries=20, **functions | {argument: fragile})
    assert isinstance(raised.value.__cause__, ZeroDivisionError) and len(raised.value.problem.game.labels) == 3
    assert repr(float(raised.value.problem.game.a[0])) in str(raised.value)


def test_progress_is_shown(capsys):
    for progress in (True, False):
        so.refute(karate(), claim=lambda *_: True, tries=5, progress=progress)
        assert ("games" in capsys.readouterr().err) == progress


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "exactly one"),
        ({"formula": interior, "claim": interior}, "exactly one"),
        ({"formula": [1, 2]}, "must be a function"),
        ({"formula": interior, "tries": 0}, "tries"),
        ({"formula": lambda _: [1.0] * 99}, "no usable rewards"),
        ({"claim": lambda *_: None}, "True or False"),
        ({"claim": lambda _, best: best.rewards > 0}, r"\.all\(\)"),
        ({"formula": interior, "vary": {"bb": (1, 2)}}, "bb"),
        ({"formula": interior, "vary": {"b": (2, 1)}}, "b"),
        ({"formula": interior, "vary": {"b": 2}}, "b"),
        ({"formula": interior, "vary": {"b": (-2, 1)}}, "b"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(so.InputError, match=words):
        so.refute(**{"problem": karate()} | options)


def test_a_parameter_varies_only_within_its_range():
    seen = []

    def claim(problem, _):
        seen.append((problem.leader.mu, problem.budget, *problem.game.b[:1]))
        return True

    vary = {"leader.mu": (1, 2), "budget": (0, 3), "b": (2, 4)}
    so.refute(karate().replace(budget=1), claim=claim, vary=vary, tries=60, progress=False)
    for drawn, (low, high) in zip(np.transpose(seen), vary.values(), strict=True):
        assert (drawn.min(), drawn.max()) == (low, high) and np.unique(drawn).size > 5


def test_a_sign_is_tested_in_one_call():
    """Keener users are paid less if the leader's value is linear. Whatever t is, they earn the leader more."""

    def falls(figure):
        return lambda problem, best: np.all(getattr(so.comparative_statics(problem, "a", solution=best), figure) <= 0)

    options = {"vary": {"t": (0, 2)}, "tries": 40, "progress": False}
    assert so.refute(examples.pair(), claim=falls("rewards"), **options).counterexample is None
    assert len(so.refute(examples.pair(), claim=falls("revenue"), **options).counterexample.game.labels) == 1


@pytest.mark.parametrize("degrees", [{"joint": np.eye(4) / 4}, {"out_degree": [0.25] * 4, "in_degree": [0.25] * 4}])
def test_a_bayesian_template(degrees):
    template = so.Problem(so.BayesianGame(0.1, **degrees, a=2), so.Leader(mu=1, s=5, t=1))
    search = so.refute(template, claim=lambda _, best: np.ptp(best.rewards) < 1e-3, progress=False)
    game = search.counterexample.game
    assert isinstance(game, so.BayesianGame) and len(game.labels) <= 4 and "Refuted" in str(search)
    assert np.ptp(search.counterexample.solve("qp").rewards) > 1e-3
    assert so.refute(template, claim=lambda _, best: best.revenue > 0, tries=30, progress=False).counterexample is None


def test_the_worked_example_finds_both_faults_on_two_users(capsys):
    runpy.run_path(str(MODELS / "refute_the_paper.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed.count("Refuted") == 2 and "Not refuted" in printed
    assert printed.count("reward of user 1") == 2 and "user 2" not in printed
