"""The commands and their flags."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any, NoReturn

from stackopt import __version__
from stackopt.methods.declarations import METHODS
from stackopt.text import printable

_METHODS = ", ".join(METHODS)
_VALUES = "V1,V2,... or FIRST:LAST:COUNT"


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """argparse repeats an unknown argument as it is, which may be a label."""
        super().error(printable(message))


def parser() -> ArgumentParser:
    top = _Parser(
        "stackopt",
        description="Optimal incentives on networks, verified and proved. Start with `stackopt init`.",
        epilog="Exit codes: 0 done, 1 contradiction, 2 bad input, 3 no answer.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"stackopt {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add in (
        _init,
        _solve,
        _compare,
        _inspect,
        _frontier,
        _sweep,
        _marginal,
        _statics,
        _key_players,
        _compete,
        _paper,
    ):
        add(lambda name, text: commands.add_parser(name, help=text, description=text, allow_abbrev=False))
    return top


def _init(new: Any) -> None:
    command = new("init", "write a commented starter model, or one of the examples")
    command.add_argument("model", nargs="?", type=Path, help="default: model.toml; for an example, its folder")
    command.add_argument("--example", nargs="?", const="", metavar="NAME", help="write this example, with its data")
    command.add_argument("--list", action="store_true", help="list the examples")


def _solve(new: Any) -> None:
    command = _on_model(new("solve", "find the best rewards"), plot="the network, by reward and participation")
    _method(command)
    command.add_argument("--verbose", action="store_true", help="show the solvers' logs")


def _compare(new: Any) -> None:
    command = _on_model(new("compare", "solve by every method, and check that they agree"))
    command.add_argument("--methods", metavar="M,M", help=f"some of {_METHODS} (default: all that suit the size)")
    command.add_argument(
        "--rewards",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="your own rewards to check; repeatable",
    )
    command.add_argument("--verbose", action="store_true", help="show the solvers' logs")


def _inspect(new: Any) -> None:
    command = new("inspect", "show what is read from a network file")
    command.add_argument("network", type=Path)
    for name, values, text in (
        ("directed", ("--directed", "--undirected"), "take the ties as {}"),
        ("header", ("--header", "--no-header"), "the first row: {}"),
    ):
        pair = command.add_mutually_exclusive_group()
        for flag, value in zip(values, (True, False), strict=True):
            pair.add_argument(flag, dest=name, action="store_const", const=value, help=text.format(flag[2:]))
    command.add_argument("--reverse", action="store_true", help="flip every tie")
    command.add_argument("--duplicates", choices=("error", "sum", "max"), default="error", help="for repeated ties")
    command.add_argument("--layout", choices=("matrix", "edges", "neighbours", "two_mode"), help="what a table holds")
    command.add_argument("--source", metavar="COLUMN", help="the column of those who listen, by name or number from 1")
    command.add_argument("--target", metavar="COLUMN", help="the column of those who are listened to")
    command.add_argument("--where", action="append", metavar="COLUMN=VALUE", help="keep these rows only; repeatable")
    command.add_argument(
        "--missing", choices=("error", "drop", "label"), default="error", help="for an empty end or NA"
    )
    command.add_argument("--layer", help="the relation of a Pajek or UCINET file, by name or number from 1")
    command.add_argument("--weight", metavar="COLUMN", help="the weights' name or number, or false for none")
    command.add_argument("--sheet", help="the sheet of a workbook")
    command.add_argument("--variable", help="the variable of a .mat or .npz file")
    command.add_argument("--encoding", help="such as cp1250")
    command.add_argument("--b", type=float, default=1.0, help="b + q, for the largest well-posed scale (default: 1)")
    _json(command)


def _frontier(new: Any) -> None:
    command = _on_model(new("frontier", "solve at many budgets"), plot="the frontier with its baselines")
    _method(command)
    command.add_argument(
        "--budgets", metavar="VALUES", help=f"{_VALUES} (default: to just past the most worth spending)"
    )
    command.add_argument("--points", type=int, default=25, help="how many budgets, if none are given (default: 25)")
    command.add_argument("--baselines", action="store_true", help="add columns for what simple rules earn")


def _sweep(new: Any) -> None:
    command = _on_model(new("sweep", "solve over a grid of keys and random draws"), plot="--y against the first key")
    _method(command)
    command.add_argument("--grid", action="append", default=[], metavar="KEY=VALUES", help=f"{_VALUES}; repeatable")
    command.add_argument("--draws", type=int, metavar="N", help="repeat the grid for N seeds")
    command.add_argument("--compare", action="store_true", help="compare the methods at each point")
    command.add_argument("--methods", metavar="M,M", help="compare these methods at each point")
    command.add_argument("--y", default="revenue", metavar="COLUMN", help="the column to plot (default: revenue)")
    command.add_argument("--checkpoint", type=Path, metavar="FILE", help="for finished points (default: beside --out)")
    place = command.add_mutually_exclusive_group()
    place.add_argument("--workers", type=int, metavar="N", help="local processes (default: all cores)")
    place.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _marginal(new: Any) -> None:
    command = _on_model(new("marginal", "show what each user's parameters and each tie are worth"), plot="the values")
    _method(command)
    command.add_argument("--ties", type=int, default=5, metavar="N", help="how many absent ties to list (default: 5)")


def _statics(new: Any) -> None:
    command = _on_model(new("statics", "show how the optimum moves with one parameter"))
    _method(command)
    command.add_argument("--parameter", required=True, metavar="NAME", help="such as a, mu, budget or ties")
    command.add_argument(
        "--user", action="append", metavar="LABEL", help="whose value rises; repeatable (default: all)"
    )


def _key_players(new: Any) -> None:
    command = _on_model(new("key-players", "find the users whose removal costs most"), timed="the whole search")
    command.add_argument("--count", type=int, default=10, metavar="N", help="how many rows (default: 10)")
    command.add_argument("--size", type=int, default=1, metavar="N", help="how many users go together (default: 1)")
    command.add_argument("--participation", action="store_true", help="count total participation, without rewards")


def _compete(new: Any) -> None:
    command = _on_model(new("compete", "look for an equilibrium among competing leaders"), timed="the whole search")
    command.add_argument("--rounds", type=int, default=100, metavar="N", help="the most rounds (default: 100)")


def _paper(new: Any) -> None:
    command = new("paper", "reproduce the paper's figures and test its claims")
    command.add_argument("folder", type=Path, help="for the figures and their data")
    command.add_argument("--draws", type=int, default=100, metavar="N", help="networks at each point (default: 100)")
    command.add_argument("--seed", type=int, default=0, help="default: 0")
    _json(command)


def _on_model(command: ArgumentParser, plot: str = "", timed: str = "each solve") -> ArgumentParser:
    command.add_argument("model", nargs="?", type=Path, default=Path("model.toml"), help="default: model.toml")
    command.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="as in constraints.budget=200; none unsets"
    )
    command.add_argument("--tol", type=float, default=1e-6, help="the relative gap that counts as optimal (1e-6)")
    command.add_argument("--time-limit", type=float, metavar="SECONDS", help=f"for {timed}")
    command.add_argument("--out", type=Path, metavar="FILE", help="save the result as .csv, .json or .tex")
    if plot:
        command.add_argument("--plot", type=Path, metavar="FILE", help=f"draw {plot}, as .png, .pdf, .svg or .eps")
    _json(command)
    return command


def _method(command: ArgumentParser) -> None:
    command.add_argument("--method", default="auto", metavar="M", help=f"auto (default), {_METHODS}")


def _json(command: ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
