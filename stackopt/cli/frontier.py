"""stackopt frontier"""

from argparse import Namespace

from stackopt.cli import inputs, outputs
from stackopt.studies.baselines import baselines
from stackopt.studies.frontier import PLANNER_FIGURES, frontier
from stackopt.text import printable


def run(arguments: Namespace) -> int:
    problem = inputs.problem(arguments)
    table = frontier(
        problem,
        None if arguments.budgets is None else inputs.listed(arguments.budgets, "--budgets"),
        points=arguments.points,
        method=arguments.method,
        tol=arguments.tol,
        time_limit=arguments.time_limit,
    )
    enough = table.attrs["saturation_budget"]
    aim = "objective" if problem.leader.welfare_weight else "revenue"
    simple = (
        baselines(problem, table.budget, time_limit=arguments.time_limit)
        if arguments.baselines or arguments.plot
        else None
    )
    if simple is not None and arguments.baselines:
        for name, rows in simple.groupby("baseline", sort=False):
            place = len(table.columns) - len(PLANNER_FIGURES)
            table.insert(place, f"{name}_{aim}".replace(" ", "_"), rows[aim].to_numpy())
    closing = (
        "No budget is proved to be enough." if enough is None else f"Beyond {enough:.8g}, more budget buys nothing."
    )
    reasons = "".join(
        f"{status}: {why}\n" for status, why in dict(zip(table.status, table.reason, strict=True)).items() if why
    )
    hidden = ["reason"] if problem.leader.welfare_weight else ["reason", *PLANNER_FIGURES]
    text = f"{outputs.table(table.drop(columns=hidden), most=100)}\n\n{printable(reasons)}{closing}"
    outputs.deliver(arguments, text, table, lambda: {"saturation_budget": enough, "rows": table.to_dict("records")})
    if arguments.plot is not None:
        from stackopt import plots

        outputs.save_plot(arguments.plot, lambda ax: plots.frontier(table, simple, aim, ax))
    return 0
