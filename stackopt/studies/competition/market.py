"""The result of `compete`."""

import html
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stackopt import methods
from stackopt.core.solution import RESULT_FORMAT, Solution
from stackopt.errors import StackoptError
from stackopt.games.labels import find
from stackopt.methods import Settings
from stackopt.numerics.arrays import Array
from stackopt.progress import showing
from stackopt.studies.competition.owner import owner_form
from stackopt.studies.competition.platforms import Platform
from stackopt.text import aligned, figure, printable, without_controls


@dataclass(frozen=True, repr=False, eq=False)
class Market:
    """`status` is "equilibrium" only if each leader's `regret` is within the tolerance. See docs/competition.md.

    `solutions` has each leader's verified rewards and what they earn, on that leader's own users. A regret is a proved
    upper bound on what the leader could gain alone, and is infinite if none is known.
    """

    status: str
    reason: str
    solutions: dict[str, Solution]
    regret: dict[str, float]
    rounds: int
    _platforms: list[Platform] = field(default_factory=list)
    _substitution: Array = field(default_factory=lambda: np.zeros((0, 0)))
    _tol: float = Settings.tol
    _time_limit: float | None = None

    @property
    def owner(self) -> Solution:
        """The optimum of one leader who owns every platform, on the combined game. It is solved on first use."""
        if isinstance(found := self._owned[0], StackoptError):
            raise found
        return found

    @property
    def utility(self) -> float:
        """The users' total utility, in which what a user loses to substitution counts once."""
        return self._figures(*self._joined())["utility"]

    def to_frame(self) -> pd.DataFrame:
        """A row for each leader, one for the whole "market", and one for its "one owner"."""
        rows: dict[str, dict[str, Any]] = {}
        for name, one in self.solutions.items():
            figures = {"revenue": one.revenue, "payment": one.payment, "participation": one.total_participation}
            rows[f"leader {name}"] = figures | {"regret": self.regret[name], "status": one.status}
        totals = {name: sum(row[name] for row in rows.values()) for name in ("revenue", "payment")}
        rows["market"] = totals | self._figures(*self._joined()) | {"status": self.status}
        if isinstance(owner := self._owned[0], Solution):
            x = owner.participation[None] if owner.scenario_participation is None else owner.scenario_participation
            own = {"revenue": owner.revenue, "payment": owner.payment, "status": owner.status}
            rows["one owner"] = own | self._figures(x, owner.welfare)
        else:
            rows["one owner"] = {"status": "failed"}
        columns = ["revenue", "payment", "participation", "utility", "regret", "status"]
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="who"), columns)

    def to_dict(self) -> dict[str, Any]:
        """As plain values that JSON can hold. A regret that is not known is None."""
        rows = self.to_frame().reset_index().replace([math.inf, math.nan], None).to_dict("records")
        return {
            "format": RESULT_FORMAT,
            "status": self.status,
            "reason": self.reason,
            "rounds": self.rounds,
            "regret": {name: regret if regret < math.inf else None for name, regret in self.regret.items()},
            "table": rows,
            "owner_note": self._owned[1],
            "solutions": {name: one.to_dict() for name, one in self.solutions.items()},
        }

    def __repr__(self) -> str:
        frame = self.to_frame().reset_index()
        styles = [".1e" if name == "regret" else ".7g" for name in frame.columns]
        rows = [[figure(*pair) for pair in zip(row, styles, strict=True)] for row in frame.itertuples(index=False)]
        return f"{aligned([list(frame.columns), *rows])}\n\n{printable(self._notes())}"

    def _repr_html_(self) -> str:
        table = self.to_frame().to_html(na_rep="", classes="tex2jax_ignore")
        return without_controls(f'{table}<p class="tex2jax_ignore">{html.escape(self._notes())}</p>')

    def _notes(self) -> str:
        return "\n".join(filter(None, [f"{self.status}: {self.reason}", self._owned[1]]))

    @cached_property
    @showing("one owner")
    def _owned(self) -> tuple[Solution | StackoptError, str]:
        form, dropped = owner_form(self._platforms)
        try:
            found = methods.run(form, "auto", Settings.checked(self._tol, self._time_limit, False, None))
        except StackoptError as error:
            return error, f"one owner: {error}"
        return found, f"one owner: solved without the platforms' own {', '.join(dropped)}" * bool(dropped)

    def _joined(self) -> tuple[Array, float]:
        """The accounts' participation, with a row for each scenario, and the sum of their utilities."""
        solutions = self.solutions.values()
        rows = [
            one.participation[None] if one.scenario_participation is None else one.scenario_participation
            for one in solutions
        ]
        return np.hstack(rows), sum(one.welfare for one in solutions)

    def _figures(self, x: Array, welfare: float) -> dict[str, float]:
        """Each of two accounts bears the whole loss between them, so it is given back once."""
        first, chances = self._platforms[0], self._platforms[0].form.probabilities
        labels = first.problem.game.labels
        orders = (
            slice(None) if one.problem.game.labels == labels else find(one.problem.game.labels, labels)
            for one in self._platforms
        )
        by_user = np.array([x[:, one.accounts][:, order] for one, order in zip(self._platforms, orders, strict=True)])
        twice = np.einsum("ab,aki,bki,k", self._substitution, by_user, by_user, chances)
        return {"participation": float(chances @ x.sum(axis=1)), "utility": welfare + float(twice) / 2}
