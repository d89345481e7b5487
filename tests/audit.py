"""Every method against brute force on one random game. `python tests/audit.py FIRST LAST` runs many."""

import collections
import sys

import brute_force
import numpy as np

import stackopt as so

METHODS = ("auto", "closed_form", "native", "qp", "kkt", "global")


def audit(seed):
    """What `auto` concluded, and every fault found."""
    draw = brute_force.random_game(seed)
    problem, known = draw.problem(), brute_force.best_revenue(draw)
    results = {}
    for method in METHODS:
        try:
            results[method] = problem.solve(method, time_limit=20)
        except so.StackoptError as error:
            results[method] = error
    solved = {method: result for method, result in results.items() if isinstance(result, so.Solution)}
    best = max([known, *(solution.revenue for solution in solved.values())])
    margin = 1e-5 * max(1, abs(best)) if np.isfinite(best) else 0
    faults = []
    for method, result in results.items():
        if isinstance(result, so.InfeasibleError) and best > -np.inf:
            faults.append(f"{method} calls it infeasible, but {best} is earned")
        if isinstance(result, so.UnboundedError) and known < brute_force.FAR / 100:
            faults.append(f"{method} calls it unbounded, but brute force stops at {known}")
        if method in solved and result.upper_bound is not None and result.upper_bound < best - margin:
            faults.append(f"{method} proves {result.upper_bound}, but {best} is earned")
    auto = results["auto"]
    if "auto" in solved and auto.status == "optimal" and auto.revenue > known + margin:
        faults.append(f"auto earns {auto.revenue}, but brute force only {known}")
    verdict = auto.status if "auto" in solved else type(auto).__name__
    if verdict not in ("optimal", "InfeasibleError", "UnboundedError"):
        faults.append(f"auto settles nothing: {auto.reason if 'auto' in solved else auto}")
    return verdict, faults


if __name__ == "__main__":
    verdicts = collections.Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            verdict, faults = audit(seed)
        except Exception as error:
            verdict, faults = "crash", [repr(error)]
        verdicts[verdict] += 1
        for fault in faults:
            print(f"seed {seed}: {fault}", flush=True)
    print(dict(verdicts))
