"""stackopt frontier"""

import sys
from argparse import Namespace

from stackopt.cli import inputs, outputs
from stackopt.studies.baselines import baselines
from stackopt.studies.frontier import frontier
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
        progress=sys.stderr.isatty(),
    )
    enough = table.attrs["saturation_budget"]
    simple = baselines(problem, table.budget) if arguments.baselines or arguments.plot else None
    if simple is not None and arguments.baselines:
        for name, rows in simple.groupby("baseline", sort=False):
            table[f"{name}_revenue".replace(" ", "_")] = rows.revenue.to_numpy()
    closing = (
        "No budget is proved to be enough." if enough is None else f"Beyond {enough:.8g}, more budget buys nothing."
    )
    reasons = "".join(
        f"{status}: {why}\n" for status, why in dict(zip(table.status, table.reason, strict=True)).items() if why
    )
    text = f"{outputs.table(table.drop(columns='reason'), most=100)}\n\n{printable(reasons)}{closing}"
    outputs.deliver(arguments, text, table, lambda: {"saturation_budget": enough, "rows": table.to_dict("records")})
    if arguments.plot is not None:
        from stackopt import plots

        outputs.save_plot(arguments.plot, lambda ax: plots.frontier(table, simple, ax=ax))
    return 0
