"""From flags to a model and lists of values."""

import re
import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from stackopt.errors import InputError
from stackopt.games import values
from stackopt.io.destination import check_destination
from stackopt.io.models.model_file import build, notices
from stackopt.io.models.model_text import ModelText, parse_value
from stackopt.io.results import TABLE_SUFFIXES
from stackopt.problem import Problem
from stackopt.text import printable

_MOST_VALUES = 10**6


def problem(arguments: Namespace) -> Problem:
    loaded = build(model_text(arguments))
    notify(notices(loaded.game))
    return loaded


def model_text(arguments: Namespace) -> ModelText:
    """The model, once it is sure that the results can be saved without replacing an input."""
    text = ModelText.read(arguments.model).overridden(overrides(arguments))
    inputs = [arguments.model, *map(text.path, text.file_names), *getattr(arguments, "rewards", ())]
    for path, suffixes in (
        (arguments.out, TABLE_SUFFIXES),
        (getattr(arguments, "plot", None), (".png", ".pdf", ".svg", ".eps")),
    ):
        if path is not None:
            check_destination(path, suffixes)
            if path.resolve() in map(Path.resolve, inputs):
                raise InputError(f"The file {path} is an input, and would be lost. Save the result under another name.")
    return text


def overrides(arguments: Namespace) -> dict[str, Any]:
    return {key: parse_value(text) for key, text in (assignment(given, "--set") for given in arguments.set)}


def assignment(given: str, flag: str, example: str = "constraints.budget=200") -> tuple[str, str]:
    key, sign, text = given.partition("=")
    if not (key.strip() and sign and text.strip()):
        raise InputError(f"{flag} takes KEY=VALUE, as in {example}, not {given!r}.")
    return key.strip(), text


def listed(text: str, flag: str) -> list[Any]:
    """V1,V2,... or FIRST:LAST:COUNT."""
    if re.fullmatch(r"[-+\d.eE ]*(:[-+\d.eE ]*)+", text):
        parts = [parse_value(part) for part in text.split(":")]
        if len(parts) != 3:
            raise InputError(f"A range in {flag} is FIRST:LAST:COUNT, as in 0:100:11, not {text!r}.")
        count = values.whole(parts[2], f"The count in {flag}", at_least=1)
        if count > _MOST_VALUES:
            raise InputError(f"The count in {flag} is over {_MOST_VALUES:,}. Check it.")
        spaced = np.linspace(values.number(parts[0], flag), values.number(parts[1], flag), count)
        return [int(value) if value.is_integer() else float(f"{value:.12g}") for value in spaced.tolist()]
    whole = parse_value(f"[{text}]")
    return whole if isinstance(whole, list) else [parse_value(part) for part in text.split(",") if part.strip()]


def method_names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def notify(notices: Iterable[str]) -> None:
    for notice in notices:
        print(f"note: {printable(notice)}", file=sys.stderr)
