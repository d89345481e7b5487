"""Every method against brute force, under uncertainty. `python tests/audit_uncertain.py 0 300` runs many."""

import collections
import sys
import warnings

import brute_force_uncertain
import numpy as np

import stackopt as so


def audit(seed, draw=brute_force_uncertain.random_game):
    """What auto concluded, how far native fell short, and every fault found."""
    case = draw(seed)
    problem = case.problem()
    with warnings.catch_warnings(record=True, action="always", category=RuntimeWarning) as caught:
        results = {method: _attempt(problem, method) for method in ("native", "kkt", "global")}
    faults = [f"a warning at {w.filename}:{w.lineno}: {w.message}" for w in caught if w.category is RuntimeWarning]
    solved = {method: result for method, result in results.items() if isinstance(result, so.Solution)}
    known = case.optimum([result.rewards for result in solved.values()])
    best = max([known, *(result.objective for result in solved.values() if result.constraint_residual < 1e-9)])
    margin = 1e-5 * max(1, abs(best)) if np.isfinite(best) else 0
    for method, result in results.items():
        if isinstance(result, so.InfeasibleError) and best > -np.inf:
            faults.append(f"{method} calls it infeasible, but {best} is earned")
    for method, result in solved.items():
        earned, slack = case.score(result.rewards)
        if abs(earned - result.objective) > 1e-6 * max(1, abs(earned)):
            faults.append(f"{method} reports {result.objective}, but its rewards earn {earned}")
        if slack < -1e-5 * max(1, abs(result.rewards).max()):
            faults.append(f"{method} breaks a limit by {-slack}")
        if result.upper_bound is not None and result.upper_bound < best - margin:
            faults.append(f"{method} proves {result.upper_bound}, but {best} is earned")
    proved = [(method, result) for method, result in solved.items() if result.status == "optimal"]
    faults += _price_faults(case, proved)
    verdicts = {method: getattr(result, "status", type(result).__name__) for method, result in results.items()}
    if best > (solved["native"].objective + 100 * margin if "native" in solved else -np.inf):
        verdicts["native"] += ", and short"
    return verdicts, faults


def _attempt(problem, method):
    try:
        # A limit on nodes keeps SCIP short without making its outcome depend on the machine.
        return problem.solve(method, options={"limits/totalnodes": 20_000} if method == "global" else None)
    except so.StackoptError as error:
        return error


def _price_faults(case, proved):
    budget = case.scenarios[0].limits["budget"]
    for method, result in proved:
        if budget is not None and result.budget_price is not None:
            step = 1e-4 * max(budget, 0.1)
            low, high = (case.with_budget(budget + k * step).optimum([result.rewards]) for k in (0, 1))
            # The enumeration only climbs, so where it falls short of the answer it knows no slope.
            is_reached = low >= result.objective - 1e-5 * max(1, abs(result.objective))
            if is_reached and abs((high - low) / step - result.budget_price) > 0.02 * max(1, result.budget_price):
                yield f"{method} prices the budget at {result.budget_price}, but the slope is {(high - low) / step}"
            return


if __name__ == "__main__":
    tally, failed = collections.Counter(), 0
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            verdicts, faults = audit(seed, *(getattr(brute_force_uncertain, name) for name in sys.argv[3:]))
        except Exception as error:
            verdicts, faults = {"audit": "crash"}, [repr(error)]
        tally.update(map(": ".join, verdicts.items()))
        failed += bool(faults)
        print(f"seed {seed}:", *verdicts.values(), *faults, sep="  ", flush=True)
    print(f"{failed} games with faults;", dict(sorted(tally.items())))
    sys.exit(failed > 0)
