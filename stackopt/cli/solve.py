"""stackopt solve"""

from argparse import Namespace

from stackopt.cli import inputs, outputs


def run(arguments: Namespace) -> int:
    problem = inputs.problem(arguments)
    with outputs.logs_on_stderr(arguments.verbose):
        solution = problem.solve(arguments.method, arguments.tol, arguments.time_limit, arguments.verbose)
    frame = solution.to_frame().reset_index()
    outputs.deliver(arguments, f"{outputs.table(frame, most=20)}\n\n{solution}", frame, solution.to_dict)
    if arguments.plot is not None:
        from stackopt import plots

        outputs.save_plot(arguments.plot, lambda ax: plots.network(problem, solution, ax))
    return 0
