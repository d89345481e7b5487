"""Optimal incentives on networks, verified and proved."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stackopt.core.benefits import Benefit
from stackopt.core.constraints import Constraint
from stackopt.core.leader import Leader
from stackopt.core.solution import Solution
from stackopt.errors import (
    IllPosedError,
    InfeasibleError,
    InputError,
    InputWarning,
    NotApplicableError,
    SolverError,
    StackoptError,
    UnboundedError,
)
from stackopt.games.bayesian import BayesianGame
from stackopt.games.network_game import NetworkGame
from stackopt.problem import Problem

if TYPE_CHECKING:
    from stackopt import plots
    from stackopt.games.calibration import calibrate
    from stackopt.games.combined import combine
    from stackopt.games.scenarios import Scenarios
    from stackopt.io.latex import to_latex
    from stackopt.io.models.model_file import load
    from stackopt.io.networks.reader import read_network
    from stackopt.studies.baselines import baselines
    from stackopt.studies.compare import compare
    from stackopt.studies.competition.compete import compete
    from stackopt.studies.derivatives.marginal import marginal_values
    from stackopt.studies.derivatives.statics import comparative_statics
    from stackopt.studies.frontier import frontier
    from stackopt.studies.information import value_of_information
    from stackopt.studies.key_players import key_players
    from stackopt.studies.refutation.search import refute
    from stackopt.studies.sweep import sweep

__version__ = "0.1.0"

__all__ = [
    "BayesianGame",
    "Benefit",
    "Constraint",
    "IllPosedError",
    "InfeasibleError",
    "InputError",
    "InputWarning",
    "Leader",
    "NetworkGame",
    "NotApplicableError",
    "Problem",
    "Scenarios",
    "Solution",
    "SolverError",
    "StackoptError",
    "UnboundedError",
    "baselines",
    "calibrate",
    "combine",
    "comparative_statics",
    "compare",
    "compete",
    "frontier",
    "key_players",
    "load",
    "marginal_values",
    "plots",
    "read_network",
    "refute",
    "sweep",
    "to_latex",
    "value_of_information",
]

# A plain solve needs none of these. Most need pandas, which takes longer to import than all the rest.
_ON_FIRST_USE = {
    "calibrate": "games.calibration",
    "combine": "games.combined",
    "Scenarios": "games.scenarios",
    "to_latex": "io.latex",
    "load": "io.models.model_file",
    "read_network": "io.networks.reader",
    "baselines": "studies.baselines",
    "compare": "studies.compare",
    "compete": "studies.competition.compete",
    "comparative_statics": "studies.derivatives.statics",
    "marginal_values": "studies.derivatives.marginal",
    "key_players": "studies.key_players",
    "frontier": "studies.frontier",
    "value_of_information": "studies.information",
    "refute": "studies.refutation.search",
    "sweep": "studies.sweep",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("stackopt.plots")
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module 'stackopt' has no attribute {name!r}")
    return getattr(import_module(f"stackopt.{_ON_FIRST_USE[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
