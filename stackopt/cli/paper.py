"""stackopt paper"""

from argparse import Namespace

from stackopt.cli import outputs
from stackopt.io.results import json_text
from stackopt.studies.paper import reproduce
from stackopt.text import printable


def run(arguments: Namespace) -> int:
    claims = reproduce(arguments.folder, arguments.draws, arguments.seed, progress=None)
    if arguments.json:
        print(json_text({"claims": claims.to_dict("records")}))
    else:
        print(outputs.table(claims, most=len(claims)))
        print(printable(f"\nThe figures, their data and this table are in {arguments.folder}."))
    return 0
