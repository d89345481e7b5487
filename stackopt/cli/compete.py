"""stackopt compete"""

from argparse import Namespace

from stackopt.cli import inputs, outputs
from stackopt.io.models.market_file import build_market, market_notices
from stackopt.studies.competition.compete import compete


def run(arguments: Namespace) -> int:
    problems, substitution = build_market(inputs.model_text(arguments))
    inputs.notify(market_notices(problems))
    market = compete(problems, substitution, arguments.time_limit, tol=arguments.tol, max_rounds=arguments.rounds)
    outputs.deliver(arguments, str(market), market.to_frame().reset_index(), market.to_dict)
    return 0
