"""Every method against brute force on one random game. `python tests/audit.py FIRST LAST [DISGUISE]` runs many."""

import collections
import contextlib
import faulthandler
import itertools
import sys
import warnings
from dataclasses import replace

import brute_force
import brute_force_variants as variants
import disguises
import figures
import numpy as np

import stackopt as so
from stackopt.methods.native.choices import cases


def audit(seed, disguise=None):
    """What the first method concluded, and every fault found. The seed chooses the disguise unless one is given."""
    disguise = disguise or disguises.DISGUISES[seed % len(disguises.DISGUISES)]
    draw = brute_force.random_game(seed)
    case = disguise(draw, np.random.default_rng([seed, 1]))
    known, x = max(map(brute_force.optimum, case.draws), key=lambda peak: peak[0])
    is_far = x is not None and max(known, abs(x).max()) > brute_force.FAR / 100
    is_unbounded = is_far and _best_nearer(case) < min(0.9 * known, known - 1)
    if is_unbounded and case.far_limits_may_bind:
        case = disguises.plain(draw, None)
        known = brute_force.best_revenue(draw)
    with warnings.catch_warnings(record=True, action="always", category=RuntimeWarning) as caught:
        results = {method: _attempt(case, method) for method in case.methods}
        if case.problem._form.choice and case.extend is None:
            with without_branching():
                results["native without branching"] = _attempt(case, "native")
    solved = {method: result for method, result in results.items() if isinstance(result, so.Solution)}
    faults = []
    if isinstance(case.draws[0], variants.Variant) and solved:
        faults += _misreported(case, solved)
        case, known = _with_a_hint(case, solved, known)
    best = max([known, *(solution.objective / case.money for solution in solved.values())])
    margin = 1e-5 * max(1, abs(best)) if np.isfinite(best) else 0
    faults += [f"a warning at {w.filename}:{w.lineno}: {w.message}" for w in caught if w.category is RuntimeWarning]
    for method, result in results.items():
        if isinstance(result, so.InfeasibleError) and best > -np.inf:
            faults.append(f"{method} calls it infeasible, but {best} is earned")
        if isinstance(result, so.UnboundedError) and not (is_far and _best_nearer(case) < known - margin):
            faults.append(f"{method} calls it unbounded, but brute force stops at {known}")
    for method, result in solved.items():
        if result.upper_bound is not None and result.upper_bound / case.money < best - margin:
            faults.append(f"{method} proves {result.upper_bound / case.money}, but {best} is earned")
        if result.objective / case.money > known + margin and not is_unbounded:
            faults.append(f"{method} earns {result.objective / case.money}, but brute force only {known}")
        point = result.rewards / case.price, result.participation / case.effort
        if not any(brute_force.meets_limits(option, *point) for option in case.draws):
            faults.append(f"{method} returns a point that is no equilibrium, or breaks a limit")
        if is_unbounded and not case.far_limits_may_bind and abs(result.objective) / case.money > brute_force.FAR**2:
            faults.append(f"{method} returns {result.objective / case.money}, where there is no maximum")
    first = results[case.methods[0]]
    if not is_unbounded:
        faults += [*figures.price_faults(case, solved, known), *figures.activity_faults(case, solved)]
    if isinstance(first, so.InfeasibleError) and case.extend is None:
        faults += figures.message_faults(case, first)
    verdict = first.status if isinstance(first, so.Solution) else type(first).__name__
    if (
        verdict not in ("optimal", "InfeasibleError", "UnboundedError")
        and _must_settle(case)
        and not _has_root_of_0(case, x)
    ):
        faults.append(f"{case.methods[0]} settles nothing: {getattr(first, 'reason', first)}")
    return verdict, faults


@contextlib.contextmanager
def without_branching():
    """Branching on the cases settles tiny games before the squares and the intervals get their turn."""
    usual, cases._MOST_USERS = cases._MOST_USERS, 0
    try:
        yield
    finally:
        cases._MOST_USERS = usual


def _misreported(case, solved):
    for method, result in solved.items():
        earned = case.draws[0].earned(result.rewards / case.price, result.participation / case.effort)
        if abs(earned - result.objective / case.money) > 1e-7 * max(1, abs(earned)):
            yield f"{method} reports {result.objective / case.money}, but its rewards earn {earned}"


def _with_a_hint(case, solved, known):
    """Under curved limits the enumeration may miss a peak, so it also climbs from the best answer, on its own terms."""
    best = max(solved.values(), key=lambda solution: solution.objective)
    draw = replace(case.draws[0], hint=best.rewards / case.price, is_near=True)
    near, margin = brute_force.best_revenue(draw), 2e-9 * max(1, abs(best.objective / case.money))
    return (replace(case, draws=[draw]), near) if near >= known - margin else (case, known)


def _attempt(case, method):
    try:
        return case.solve(method)
    except so.StackoptError as error:
        return error


def _best_nearer(case):
    return max(brute_force.best_revenue(draw, brute_force.FAR / 10) for draw in case.draws)


def _has_root_of_0(case, x):
    """Where limits hold the y of a root at 0, a solver's rounding buys more than the tolerance."""
    roots = [one for one in getattr(case.draws[0], "benefits", ()) if one["shape"] == "sqrt"]
    return x is not None and any(
        (x[one["users"]].sum() if one["over"] == "sum" else x[one["users"]].min()) < 1e-6 for one in roots
    )


def _must_settle(case):
    """A cvxpy model leaves out complementarity, and a Pyomo model may have no box where it is not convex."""
    draw = case.draws[0]
    own = draw.users["b"] + draw.users["q"]
    matrix = np.diag(2 * own) - (draw.G + draw.G.T) / 2
    if isinstance(draw, variants.Variant):
        # Something must bound participation.
        weights, leader = draw.leader["payment_weight"] * np.ones(len(own)), draw.leader
        bent = weights[:, None] * (np.diag(2 * own) - draw.G) + np.diag(
            leader["mu"] * leader["t"] - leader.get("welfare_weight", 0) * own
        )
        bent = np.reshape(draw.mass, (-1, 1)) * bent
        is_concave = np.linalg.eigvalsh(bent + bent.T)[0] > 1e-9 and weights.min() >= leader.get("welfare_weight", 0)
        return is_concave and "auto" in case.methods
    if case.extend is None:
        # Nothing bounds participation along a direction in which welfare and the payment cancel exactly.
        welfare, leader = draw.leader.get("welfare_weight", 0), draw.leader
        curvature = leader["payment_weight"] * matrix + np.diag(leader["mu"] * leader["t"] - welfare * own)
        subsets = (list(s) for size in range(len(own)) for s in itertools.combinations(range(len(own)), size + 1))
        is_flat = welfare and any(abs(np.linalg.eigvalsh(curvature[np.ix_(s, s)])).min() < 1e-12 for s in subsets)
        # Nor does a far cap, where a floor may hold a user at it and the payment is not convex.
        has_far_caps = (
            case.far_limits_may_bind and draw.users["x_max"] is None and case.problem.game.x_max.min() < np.inf
        )
        return not (is_flat or (has_far_caps and case.problem.r_min is not None and np.linalg.eigvalsh(matrix)[0] <= 0))
    return "auto" in case.methods and not draw.leader.get("welfare_weight") and np.linalg.eigvalsh(matrix)[0] > 0


if __name__ == "__main__":
    faulthandler.enable()  # a crash in a solver would otherwise end the audit without a word
    verdicts, failed = collections.Counter(), 0
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            verdict, faults = audit(seed, *(getattr(disguises, name) for name in sys.argv[3:]))
        except Exception as error:
            verdict, faults = "crash", [repr(error)]
        verdicts[verdict] += 1
        failed += bool(faults)
        for fault in faults:
            name = sys.argv[3:] or [disguises.DISGUISES[seed % len(disguises.DISGUISES)].__name__]
            print(f"seed {seed}, {name[0]}: {fault}", flush=True)
    print(f"{failed} games with faults;", dict(verdicts))
    sys.exit(failed > 0)
