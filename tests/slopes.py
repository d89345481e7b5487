"""Slopes against differences of the optimum, on the audit's games. `python tests/slopes.py FIRST LAST` runs many."""

import sys
import warnings

import brute_force
import disguises
import numpy as np

import stackopt as so

KINDS = (
    *(disguises.plain, disguises.bounded, disguises.tiers, disguises.few_paid, disguises.planner),
    *(disguises.no_budget, disguises.round_numbers, disguises.new_terms, disguises.schemes, disguises.other_units),
)
FIGURES = ("objective", "revenue", "payment", "welfare", "participation", "rewards")


def drawn(seed):
    """A problem with its proved optimum and its units of money and of participation, or None."""
    case = KINDS[seed % len(KINDS)](brute_force.random_game(seed), np.random.default_rng([seed, 1]))
    try:
        best = case.problem.solve(tol=1e-8)
    except so.StackoptError:
        return None
    return (case, best) if best.status == "optimal" else None


def moves(problem, user, money, effort):
    """Each parameter by name, with the users whom it is for, its unit, and the problem after a rise."""
    game, leader, one = problem.game, problem.leader, 1.0 * (np.arange(len(problem.game.labels)) == user)
    mine, price = [game.labels[user]], money / effort

    def of_game(name):
        return lambda h: problem.replace(game=game.replace(**{name: getattr(game, name) + h * one}))

    def of_leader(name, factor=1.0):
        return lambda h: problem.replace(leader=leader.replace(**{name: getattr(leader, name) + h * factor}))

    for name, unit in {"a": price, "c": price, "b": price / effort, "x_max": effort}.items():
        if np.isfinite(getattr(game, name)[user]):
            yield name, mine, unit, of_game(name)
    for name, unit in {"s": price, "t": price / effort, "payment_weight": 1}.items():
        yield name, mine, unit, of_leader(name, one)
    yield "welfare_weight", None, 1, of_leader("welfare_weight")
    ties = "G" if isinstance(game, so.NetworkGame) else "gamma"
    yield "ties", None, 1, lambda h: problem.replace(game=game.replace(**{ties: (1 + h) * getattr(game, ties)}))
    spent = {"payment": money, "rewards": price, "squared_rewards": price**2}[problem.budget_on]
    for name, unit in {"budget": spent, "r_min": price, "r_max": price, "min_total": effort}.items():
        if getattr(problem, name) is not None:
            yield name, None, unit, lambda h, name=name: problem.replace(**{name: getattr(problem, name) + h})


def faults(seed):
    """The count of slopes that were compared, and every one that is wrong."""
    if (found := drawn(seed)) is None:
        return 0, []
    (case, best), random, wrong, count = found, np.random.default_rng(seed), [], 0
    problem, user = case.problem, int(random.integers(len(best.labels)))
    table, every = so.marginal_values(problem, best).users, list(moves(problem, user, case.money, case.effort))
    units = dict.fromkeys(FIGURES, case.money) | {"participation": case.effort, "rewards": case.price}
    # Where optima tie, only the objective has one slope, and the docs promise the one at the optimum returned.
    names = FIGURES[:1] if case.has_ties and problem._form.is_flat else FIGURES
    for name, users, unit, move in (every[k] for k in random.permutation(len(every))[:4]):
        slopes = [{} if users is None or np.isnan(table[name].iloc[user]) else {"objective": table[name].iloc[user]}]
        try:
            change = so.comparative_statics(problem, name, users, best)
            slopes.append({figure: getattr(change, figure) for figure in names})
        except so.NotApplicableError:
            if _has_a_slope(best, move, unit, units):
                wrong.append(f"no slope in {name}")
        for claimed in filter(None, slopes):
            count += 1
            if not any(
                _match(claimed, _differences(best, move, step * unit), unit, units, best) for step in (1e-4, 1e-5, 1e-3)
            ):
                wrong.append(f"in {name}: {claimed}, but the differences are {_differences(best, move, 1e-4 * unit)}")
    return count, wrong


def _differences(best, move, step):
    """From two steps, so that the error of the second order cancels."""
    try:
        near, far = (move(own).solve(tol=1e-8, start=best) for own in (step, 2 * step))
    except so.StackoptError:
        return None
    return {
        name: (4 * getattr(near, name) - getattr(far, name) - 3 * getattr(best, name)) / (2 * step) for name in FIGURES
    }


def _match(claimed, differences, unit, units, best):
    def scaled(figures, name):
        return np.atleast_1d(figures[name] * unit / units[name])[best.participation != 0 if name == "rewards" else ...]

    return differences is not None and all(
        np.allclose(scaled(claimed, name), scaled(differences, name), rtol=2e-2, atol=2e-2) for name in claimed
    )


def _has_a_slope(best, move, unit, units):
    first, second = (_differences(best, move, step * unit) for step in (1e-3, 1e-4))
    return first is not None and _match(first, second, unit, units, best)


if __name__ == "__main__":
    warnings.simplefilter("ignore", so.InputWarning)
    total = failed = 0
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        count, wrong = faults(seed)
        total, failed = total + count, failed + bool(wrong)
        for fault in wrong:
            print(f"seed {seed}, {KINDS[seed % len(KINDS)].__name__}: {fault}", flush=True)
    print(f"{failed} games with faults; {total} slopes compared")
    sys.exit(failed > 0)
