"""stackopt key-players"""

from argparse import Namespace

from stackopt.cli import inputs, outputs
from stackopt.studies.key_players import key_players


def run(arguments: Namespace) -> int:
    problem = inputs.problem(arguments)
    subject = problem.game if arguments.participation else problem
    table = key_players(subject, arguments.count, arguments.size, tol=arguments.tol, time_limit=arguments.time_limit)
    # One user is one cell, so that a label stays a label.
    frame = table.assign(users=[one[0] if len(one) == 1 else ", ".join(map(str, one)) for one in table.users])
    outputs.deliver(arguments, outputs.table(frame), frame, lambda: {"rows": table.to_dict("records")})
    return 0
