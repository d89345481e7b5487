"""A leader with diminishing returns, 6 sum log(1 + x) - payment, written once in cvxpy and once in Pyomo."""

from pathlib import Path

import cvxpy as cp
import pyomo.environ as pyo

import stackopt as so

problem = so.load(Path(__file__).with_name("regional-quotas.toml")).replace(constraints=())

convex = problem.to_cvxpy()
convex.objective = cp.Maximize(6 * cp.sum(cp.log1p(convex.participation)) - convex.payment)
convex.constraints.append(convex.participation[convex.labels.index("ana")] <= 1)

bilevel = problem.to_pyomo()
bilevel.objective.expr = 6 * sum(pyo.log(1 + x) for x in bilevel.participation.values()) - bilevel.payment
bilevel.rest = pyo.Constraint(expr=bilevel.participation["ana"] <= 1)

solutions = [problem.solve_model(convex), problem.solve_model(bilevel, "kkt"), problem.solve_model(bilevel, "global")]
for solution in solutions:
    print(f"{solution.method:<7} {solution.status:<8} objective {solution.objective:.6f}")
