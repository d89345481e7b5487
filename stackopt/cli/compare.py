"""stackopt compare"""

from argparse import Namespace

from stackopt.cli import inputs, outputs
from stackopt.io.results import read_rewards
from stackopt.studies.compare import compare


def run(arguments: Namespace) -> int:
    problem = inputs.problem(arguments)
    distinct = len({path.name for path in arguments.rewards}) == len(arguments.rewards)
    candidates = {path.name if distinct else str(path): read_rewards(path) for path in arguments.rewards}
    with outputs.logs_on_stderr(arguments.verbose):
        comparison = compare(
            problem,
            inputs.method_names(arguments.methods),
            candidates,
            tol=arguments.tol,
            time_limit=arguments.time_limit,
            verbose=arguments.verbose,
        )
    outputs.deliver(arguments, str(comparison), comparison.to_frame(), comparison.to_dict)
    return 1 if comparison.verdict == "contradiction" else 0
