"""stackopt statics"""

from argparse import Namespace

from stackopt.cli import inputs, outputs
from stackopt.studies.derivatives.statics import comparative_statics, mover
from stackopt.studies.parameters import parameter


def run(arguments: Namespace) -> int:
    problem, users = inputs.problem(arguments), arguments.user or None
    # A wrong name must not wait for a long solve.
    mover(problem, parameter(problem, arguments.parameter), users)
    solution = problem.solve(arguments.method, arguments.tol, arguments.time_limit)
    change = comparative_statics(problem, arguments.parameter, users, solution)
    frame = change.to_frame().reset_index()
    outputs.deliver(arguments, f"{outputs.table(frame, most=20)}\n\n{change}", frame, change.to_dict)
    return 0
