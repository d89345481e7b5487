"""stackopt marginal"""

from argparse import Namespace
from typing import Any

from stackopt.cli import inputs, outputs
from stackopt.errors import NotApplicableError
from stackopt.games import values
from stackopt.studies.derivatives.marginal import marginal_values
from stackopt.text import printable


def run(arguments: Namespace) -> int:
    problem, count = inputs.problem(arguments), values.whole(arguments.ties, "--ties")
    found = marginal_values(problem, problem.solve(arguments.method, arguments.tol, arguments.time_limit))
    frame, ties, notes = found.users.reset_index(), None, [found.reason]
    try:
        ties = found.best_ties(count) if count else None
    except NotApplicableError as error:
        notes.append(str(error))
    parts = [outputs.table(frame, most=20)]
    parts += [] if ties is None or ties.empty else [f"The best absent ties:\n{outputs.table(ties)}"]

    def record() -> dict[str, Any]:
        best = None if ties is None else ties.to_dict("records")
        return {"users": frame.to_dict("records"), "best_ties": best, "at_kink": found.at_kink, "reason": found.reason}

    outputs.deliver(arguments, "\n\n".join([*parts, *(printable(note) for note in notes if note)]), frame, record)
    if arguments.plot is not None:
        from stackopt import plots

        outputs.save_plot(arguments.plot, lambda ax: plots.marginal_values(found, best_ties=count, ax=ax))
    return 0
