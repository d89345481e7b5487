"""From a model file with a table [market] to the competing leaders' problems."""

import os
from collections.abc import Mapping
from typing import Any

from stackopt.errors import InputError
from stackopt.io.models import variations
from stackopt.io.models.model_file import OF_A_GAME, build, notices
from stackopt.io.models.model_text import ModelText
from stackopt.io.networks import reader
from stackopt.problem import Problem

_PLACE = "market.leaders"


def load_market(path: str | os.PathLike[str], overrides: Mapping[str, Any]) -> tuple[dict[str, Problem], Any]:
    problems, substitution = build_market(ModelText.read(path).overridden(overrides))
    reader.warn(market_notices(problems))
    return problems, substitution


def build_market(model: ModelText) -> tuple[dict[str, Problem], Any]:
    """The problems by their leaders' names, and the substitution."""
    if "market" not in model.tables:
        raise InputError(f"The model has no leaders who compete. List them as [[{_PLACE}]], or use `stackopt solve`.")
    if "substitution" not in model.tables["market"]:
        raise InputError("The model has no substitution. Set it in [market].")
    model, problems = model.with_arrays(), {}
    for entry in variations.named(model, _PLACE, (*OF_A_GAME, "leader", "rewards", "constraints")):
        with variations.about(_PLACE, entry.name):
            problems[str(entry.name)] = build(entry.model)
    return problems, model.tables["market"]["substitution"]


def market_notices(problems: Mapping[str, Problem]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(text for problem in problems.values() for text in notices(problem.game)))
