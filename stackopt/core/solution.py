"""The one result type."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from stackopt.core.form import Form
from stackopt.core.prices.duals import Duals
from stackopt.core.verify import Outcome
from stackopt.games.labels import Labels
from stackopt.games.scenario_users import ScenarioUsers
from stackopt.numerics.arrays import Array, ReadOnlyCopies, read_only
from stackopt.text import aligned, without_controls

if TYPE_CHECKING:
    import pandas as pd

RESULT_FORMAT = 1
_MOST_SHOWN, _MOST_PRICES = 12, 25

_SCALARS = (
    "status",
    "method",
    "reason",
    "revenue",
    "objective",
    "payment",
    "total_participation",
    "active_users",
    "upper_bound",
    "gap",
    "budget_price",
    "equilibrium_residual",
    "constraint_residual",
    "setup_time",
    "solve_time",
    "welfare",
    "standard_error",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(ReadOnlyCopies):
    """Verified rewards and what they earn. docs/python.md describes each field.

    `status` is "optimal" (a valid upper bound is within the tolerance), "local", "feasible", or,
    from `Problem.evaluate` only, "violated".
    """

    status: str
    method: str
    labels: Labels
    rewards: Array
    participation: Array
    utilities: Array
    revenue: float
    objective: float
    payment: float
    total_participation: float
    active_users: float
    equilibrium_residual: float
    constraint_residual: float
    welfare: float = math.nan
    reason: str = ""
    upper_bound: float | None = None
    gap: float | None = None
    budget_price: float | None = None
    multipliers: dict[str, Any] = field(default_factory=dict)
    groups: dict[Hashable, dict[str, float]] = field(default_factory=dict)
    paid_users: tuple[Hashable, ...] | None = None
    violations: tuple[str, ...] = ()
    setup_time: float = 0.0
    solve_time: float = 0.0
    coefficients: pd.Series | None = None
    standard_error: float | None = None
    scenario_participation: Array | None = None
    _scenarios: tuple[dict[str, Any], ...] = ()
    _duals: Duals | None = None
    _takers: tuple[tuple[float, float], ...] = ()  # each reward of a menu or of levels, with the mass that gets it

    @property
    def scenarios(self) -> pd.DataFrame | None:
        """One row a scenario: its probability, total participation, payment, revenue, welfare and objective."""
        if not self._scenarios:
            return None
        import pandas as pd

        names = pd.Index([row["name"] for row in self._scenarios], name="scenario", tupleize_cols=False)
        return pd.DataFrame(self._scenarios, index=names).drop(columns="name")

    def to_frame(self) -> pd.DataFrame:
        """One row a user, indexed by label: reward, participation and utility."""
        import pandas as pd

        columns = {"reward": self.rewards, "participation": self.participation, "utility": self.utilities}
        return pd.DataFrame(columns, index=user_index(self.labels))

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain values that JSON can hold."""
        return {
            "format": RESULT_FORMAT,
            **{name: getattr(self, name) for name in _SCALARS},
            "multipliers": {name: _plain_price(price) for name, price in self.multipliers.items()},
            "violations": list(self.violations),
            "groups": [{"name": _plain(name), **figures} for name, figures in self.groups.items()],
            "paid_users": None if self.paid_users is None else [_plain(label) for label in self.paid_users],
            "coefficients": None
            if self.coefficients is None
            else [{"name": _plain(name), "value": value} for name, value in self.coefficients.items()],
            "scenarios": [row | {"name": _plain(row["name"])} for row in self._scenarios],
            "scenario_participation": None if (rows := self.scenario_participation) is None else rows.tolist(),
            "labels": [_plain(label) for label in self.labels],
            **{name: getattr(self, name).tolist() for name in ("rewards", "participation", "utilities")},
        }

    def _with(self, **changes: Any) -> Solution:
        """As `dataclasses.replace`, which would take a tenth of a small solve."""
        changed = object.__new__(Solution)
        vars(changed).update(vars(self), **changes)
        return changed

    def _summary(self) -> list[tuple[str, str]]:
        prices = [(f"price of {name}", price) for name, price in self.multipliers.items() if np.ndim(price) == 0]
        figures = [
            ("objective", None if self.objective == self.revenue else self.objective),
            ("revenue", self.revenue),
            ("standard error", self.standard_error if self.method == "evaluate" else None),
            ("welfare", None if self.objective == self.revenue else self.welfare),
            ("upper bound", self.upper_bound),
            ("payment", self.payment),
            ("budget price", self.budget_price),
            *prices[:_MOST_PRICES],
            ("other prices", len(prices[_MOST_PRICES:]) or None),
            ("total participation", self.total_participation),
            ("active users", self.active_users),
        ]
        return [
            ("status", self.status + ("" if self.gap is None else f" (gap {self.gap:.1e})")),
            ("method", f"{self.method}: {self.reason}" if self.reason else self.method),
            *((name, f"{figure:.8g}") for name, figure in figures if figure is not None),
            *self._who_gets_what(),
            *self._scenario_lines(),
            *(("violation", text) for text in self.violations),
        ]

    def _who_gets_what(self) -> list[tuple[str, str]]:
        line = "reward {reward:.6g}, size {size:,.6g}, participation {participation:.6g}"
        rows = [(f"group {name}", line.format(**figures)) for name, figures in islice(self.groups.items(), _MOST_SHOWN)]
        if len(self.groups) > _MOST_SHOWN:
            rows.append(("other groups", f"{len(self.groups) - _MOST_SHOWN:,}"))
        if self.coefficients is not None:
            rows += [(f"coefficient of {name}", f"{value:.6g}") for name, value in self.coefficients.items()]
        rows += [(f"reward {reward:.6g}", f"size {size:,.6g}") for reward, size in self._takers[:_MOST_SHOWN]]
        if len(self._takers) > _MOST_SHOWN:
            rows.append(("other rewards", f"{len(self._takers) - _MOST_SHOWN:,}"))
        if (paid := self.paid_users) is not None:
            names = ", ".join(map(str, paid[:_MOST_SHOWN])) + ", ..." * (len(paid) > _MOST_SHOWN)
            rows.append(("paid users", f"{len(paid):,}: {names}" if paid else "none"))
        return rows

    def _scenario_lines(self) -> list[tuple[str, str]]:
        if len(self._scenarios) > _MOST_SHOWN:
            revenues = [row["revenue"] for row in self._scenarios]
            return [("scenarios", f"{len(revenues):,}, with revenues from {min(revenues):.6g} to {max(revenues):.6g}")]
        line = "participation {participation:.6g}, payment {payment:.6g}, revenue {revenue:.6g}"
        return [(f"scenario {row['name']}", line.format(**row)) for row in self._scenarios]

    def __str__(self) -> str:
        return aligned(self._summary())

    def __repr__(self) -> str:
        aim = "revenue" if self.objective == self.revenue else "objective"
        return f"<Solution: {self.status}, {aim} {self.objective:.8g}, by {self.method}, {len(self.labels):,} users>"

    def _repr_html_(self) -> str:
        import html

        rows = (f"<tr><th>{html.escape(name)}</th><td>{html.escape(text)}</td></tr>" for name, text in self._summary())
        users = self.to_frame().to_html(max_rows=20, classes="tex2jax_ignore")
        return without_controls(f"<table>{''.join(rows)}</table>{users}")


def user_index(labels: Labels) -> pd.Index:
    import pandas as pd

    return pd.Index(labels if isinstance(labels, range) else list(labels), name="user", tupleize_cols=False)


def describe(form: Form, outcome: Outcome, **claims: Any) -> Solution:
    """A Solution whose figures all come from the verifier, and whose status and bound come from `claims`."""
    users, x = form.users, outcome.state.x
    return Solution(
        labels=users.labels,
        rewards=read_only(outcome.rewards + 0.0),
        participation=read_only(x + 0.0),
        payment=outcome.payment,
        total_participation=users.total(x),
        **(_over_scenarios(form, users, outcome) if isinstance(users, ScenarioUsers) else _in_one_game(form, outcome)),
        equilibrium_residual=outcome.state.residual,
        constraint_residual=outcome.violation,
        groups=_group_figures(form, outcome),
        paid_users=_by_size_of_reward(users.labels, outcome.rewards) if form.chooses_paid else None,
        coefficients=_coefficients(form, outcome.rewards),
        _takers=_takers(form, outcome.rewards) if form.scheme.is_listed else (),
        **{"objective": outcome.objective, **claims},
    )


def _in_one_game(form: Form, outcome: Outcome) -> dict[str, Any]:
    users, state = form.users, outcome.state
    utilities = users.utilities(state.x, outcome.rewards, state.influence)
    is_active = abs(state.x) > form.negligible_participation
    if users.spread is not None:
        is_active = np.where(users.spread > 0, users.chance_of_taking_part(state.wanted), is_active)
    return {
        "utilities": read_only(utilities + 0.0),
        "revenue": form.revenue(state.x, outcome.rewards) + 0.0 if form.welfare_weight else outcome.objective,
        "welfare": users.total(utilities) + 0.0,
        "active_users": users.total(is_active),
    }


def _over_scenarios(form: Form, users: ScenarioUsers, outcome: Outcome) -> dict[str, Any]:
    """The means of those figures, and each scenario's own."""
    chances, parts = users.probabilities, outcome.scenarios
    figures = [_in_one_game(*pair) for pair in zip(form.scenarios, parts, strict=True)]
    columns = {name: np.array([one[name] for one in figures]) for name in figures[0]}
    rows = (
        {
            "name": name,
            "probability": chance,
            "participation": users.total(part.state.x),
            "payment": part.payment,
            "revenue": own["revenue"],
            "welfare": own["welfare"],
            "objective": part.objective,
        }
        for name, chance, part, own in zip(users.names, chances.tolist(), parts, figures, strict=True)
    )
    is_a_sample = chances.size > 1 and np.ptp(chances) == 0
    return {
        "utilities": read_only(chances @ columns["utilities"]),
        **{name: float(chances @ columns[name]) for name in ("revenue", "welfare", "active_users")},
        "standard_error": float(columns["revenue"].std(ddof=1) / math.sqrt(chances.size)) if is_a_sample else None,
        "scenario_participation": read_only(np.array([part.state.x for part in parts]) + 0.0),
        "_scenarios": tuple(rows),
    }


def _group_figures(form: Form, outcome: Outcome) -> dict[Hashable, dict[str, float]]:
    if form.groups is None or not form.group_names:
        return {}
    sizes, totals = form.scheme.masses.tolist(), form.scheme.totals(outcome.state.x).tolist()
    figures = zip(
        form.group_names, (outcome.rewards[form.scheme.first_members] + 0.0).tolist(), sizes, totals, strict=True
    )
    return {name: {"reward": reward, "size": size, "participation": total} for name, reward, size, total in figures}


def _coefficients(form: Form, rewards: Array) -> pd.Series | None:
    if form.traits is None:
        return None
    import pandas as pd

    names = pd.Index(form.traits.names, tupleize_cols=False)
    return pd.Series(form.traits.coefficients(rewards), names, name="coefficient")


def _takers(form: Form, rewards: Array) -> tuple[tuple[float, float], ...]:
    distinct, taken = np.unique(rewards + 0.0, return_inverse=True)
    return tuple(zip(distinct.tolist(), np.bincount(taken, form.users.mass).tolist(), strict=True))


def _by_size_of_reward(labels: Labels, rewards: Array) -> tuple[Hashable, ...]:
    paid = np.flatnonzero(rewards)
    return tuple(labels[i] for i in paid[np.argsort(-abs(rewards[paid]), kind="stable")].tolist())


def _plain_price(price: Any) -> Any:
    """JSON has no NaN, so a price that is not known is None there too."""
    return [None if math.isnan(one) else one for one in price.tolist()] if isinstance(price, np.ndarray) else price


def _plain(label: Hashable) -> int | str:
    return label if type(label) is int else str(label)
