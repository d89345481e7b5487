"""The leader's problem: a game, a leader, a reward scheme and limits."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Hashable, Iterable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from stackopt import methods
from stackopt.core import benefits, members, menus
from stackopt.core.budget import BUDGETS, budget_limits
from stackopt.core.constraints import ENDS, Constraint, constraint_limits
from stackopt.core.form import Form
from stackopt.core.kinds import KINDS
from stackopt.core.leader import Leader
from stackopt.core.solution import Solution, describe
from stackopt.core.terms import Coefficient
from stackopt.core.traits import Traits, columns
from stackopt.core.verify import verify
from stackopt.errors import InputError, InputWarning, unknown
from stackopt.games import carried, values
from stackopt.games.frozen import Frozen
from stackopt.games.game import Game
from stackopt.games.labels import Labels, name_users
from stackopt.games.network_game import NetworkGame
from stackopt.games.scenario_users import ScenarioUsers
from stackopt.games.values import PerUser
from stackopt.methods import Settings
from stackopt.numerics.arrays import Array, lock
from stackopt.progress import shown

if TYPE_CHECKING:
    from stackopt.methods.qp.extension import CvxpyModel

SCHEMES = ("discriminatory", "uniform", "groups", "traits")
HOLDS = ("on_average", "always")
# The leader's values that may differ by user.
OF_LEADER = ("s", "t", "payment_weight", "fixed_cost")


class Problem(Frozen):
    """Choose rewards to maximize the leader's objective, given that the users play their equilibrium.

    `scheme` is "discriminatory" (a reward for each user), "uniform" (one for all), "groups" (one for each name in
    the per-user `groups`) or "traits" (linear in the columns of the table `traits`). Each reward may have to be on a
    `menu`, and `levels` limits how many different rewards there are.
    `r_min` and `r_max` limit each reward, `min_total` the total
    participation, and `max_rewarded` the users with a nonzero reward. `budget` limits what `budget_on`
    names: the "payment" (the sum of r x), the sum of "rewards", or the sum of "squared_rewards".
    Under `Scenarios`, `hold` says whether the limits hold "on_average" or "always".

    >>> import stackopt as so
    >>> game = so.NetworkGame([[0, 0.5], [0.5, 0]], a=1, b=1)
    >>> solution = so.Problem(game, so.Leader(mu=1, s=5, t=0), budget=1).solve()
    >>> solution.status, round(solution.revenue, 6), solution.rewards.round(6)
    ('optimal', 9.0, array([0.5, 0.5]))
    """

    game: Game
    leader: Leader
    scheme: str
    groups: PerUser
    budget: float | None
    r_min: PerUser
    r_max: PerUser
    min_total: float | None
    max_rewarded: float | None
    constraints: tuple[Constraint, ...]
    budget_on: str
    menu: tuple[float, ...] | None = None
    levels: int | None = None
    traits: dict[Hashable, PerUser] | None = None
    hold: str = "on_average"
    _form: Form

    def __init__(
        self,
        game: Game,
        leader: Leader,
        scheme: str = "discriminatory",
        groups: PerUser = None,
        budget: float | None = None,
        r_min: PerUser = None,
        r_max: PerUser = None,
        min_total: float | None = None,
        max_rewarded: float | None = None,
        constraints: Iterable[Constraint] | Constraint = (),
        budget_on: str = "payment",
        menu: Iterable[float] | None = None,
        levels: int | None = None,
        traits: Any = None,
        hold: str = "on_average",
    ) -> None:
        if not isinstance(game, Game):
            raise InputError(f"game must be a NetworkGame, a BayesianGame or Scenarios, not {type(game).__name__}.")
        if not isinstance(leader, Leader):
            raise InputError(f"leader must be a Leader, not {type(leader).__name__}.")
        if not isinstance(budget_on, str) or budget_on not in BUDGETS:
            raise unknown("value of `budget_on`", budget_on, BUDGETS)
        if not isinstance(hold, str) or hold not in HOLDS:
            raise unknown("value of `hold`", hold, HOLDS)
        if (
            (leader.tail < 1 or hold == "always")
            and game._users.spread is not None
            and not isinstance(game._users, ScenarioUsers)
        ):
            raise InputError(
                f"{'tail' if leader.tail < 1 else 'hold'} is about scenarios, and this game has none. The private "
                "shocks of a_sd always count by their means. Drop it, or pass Scenarios."
            )
        listed = tuple(constraints) if isinstance(constraints, Iterable) else (constraints,)
        if not all(isinstance(given, Constraint) for given in listed):
            raise InputError("constraints must be a list of stackopt.Constraint. For other kinds, see to_cvxpy().")
        if max_rewarded is not None:
            # Among types it is a share of the population, so it need not be whole.
            check = values.number if game._users.ties.weighted else values.whole
            max_rewarded = check(max_rewarded, "max_rewarded", at_least=0)
        if traits is not None and scheme in SCHEMES and scheme != "traits":
            raise InputError(
                f'traits is given, but the scheme is "{scheme}". Set the scheme to "traits", or drop them.'
            )
        if scheme == "traits" and (menu is not None or levels is not None):
            raise InputError(
                'Under the scheme "traits" a formula decides the rewards, so it takes no menu and no levels. '
                'Drop those, or put users with equal traits in a group and use the scheme "groups".'
            )
        arguments = {
            "game": game,
            "leader": leader,
            "scheme": scheme,
            "groups": values.snapshot(groups, "groups"),
            "budget": _optional_limit(budget, "budget", np.inf),
            "r_min": values.snapshot(r_min, "r_min"),
            "r_max": values.snapshot(r_max, "r_max"),
            "min_total": _optional_limit(min_total, "min_total", -np.inf),
            "max_rewarded": max_rewarded,
            "constraints": listed,
            "budget_on": budget_on,
            "menu": menus.checked(menu),
            "levels": None if levels is None else values.whole(levels, "levels", at_least=1),
            "traits": columns(traits) if scheme == "traits" else None,
            "hold": hold,
        }
        self._set(**arguments, _arguments=arguments)
        self._set(_form=self._canonical_form())
        _warn_of_accounts(game, leader, listed)

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. Values that are listed in user order need a game with the same users."""
        if isinstance(game := changes.get("game"), Game):
            kept = self._kept(("groups", "r_min", "r_max"), changes)
            if "traits" not in changes:
                kept |= {f"the trait {name!r}": column for name, column in (self.traits or {}).items()}
            parts: list[tuple[str, Any, tuple[str, ...]]] = []
            if "leader" not in changes:
                kept |= {f"the leader's {name}": getattr(self.leader, name) for name in OF_LEADER}
                parts += [(f"benefit {i}", one, ("participation",)) for i, one in enumerate(self.leader.benefits, 1)]
            if "constraints" not in changes:
                parts += [(f"constraint {i}", one, (*KINDS, *ENDS)) for i, one in enumerate(self.constraints, 1)]
            for place, given, names in parts:
                names = (*names, "users") if members.is_mask(given.users, self.game.labels) else names
                kept |= {f"{name} in {place}": getattr(given, name) for name in names}
            carried.refuse_shifted(kept, self.game.labels, game.labels)
        return super().replace(**changes)

    def solve(
        self,
        method: str = "auto",
        tol: float = 1e-6,
        time_limit: float | None = None,
        verbose: bool = False,
        options: Mapping[str, Any] | None = None,
        start: PerUser = None,
        progress: bool | None = None,
    ) -> Solution:
        """Find the best rewards, and verify them. Only the status "optimal" is a proof.

        `method` is "auto" (the cheapest proof), "closed_form", "native", "qp", "kkt" or "global".
        `tol` is the relative gap that counts as optimal, and `time_limit` is in seconds. The answer never earns
        less than `start`, which is rewards or a Solution, if that meets the limits. A long solve shows its progress in
        a terminal or a notebook, unless `progress` is False. Raises IllPosedError, InfeasibleError, UnboundedError,
        NotApplicableError or SolverError.
        """
        settings = Settings.checked(tol, time_limit, verbose, options, self._start(start))
        with shown("solving", False if verbose else progress):
            return methods.solve(self._form, method, settings)

    def evaluate(self, rewards: PerUser, tol: float = 1e-6) -> Solution:
        """What any rewards really earn. The status is "violated" if they break a limit by more than `tol`."""
        started = time.perf_counter()
        cleaned = values.per_user(rewards, self.game.labels, "rewards")
        tol = values.positive(tol, "tol")
        self._form.users.require_well_posed()
        outcome = verify(self._form, cleaned)
        broken = outcome.broken(tol)
        status, seconds = "violated" if broken else "feasible", time.perf_counter() - started
        return describe(self._form, outcome, status=status, method="evaluate", violations=broken, solve_time=seconds)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file from which `stackopt.load` gives this problem back exactly.

        Large values go into one NumPy archive beside it, which must travel with it. Either both are
        written whole, or an InputError says why not and any older file stays as it was.
        """
        # Files are a layer above problems, and they need pandas.
        import_module("stackopt.io.models.saving").save(self, path)

    def to_cvxpy(self) -> CvxpyModel:
        """A convex model to extend and hand to `solve_model`. See docs/extending.md."""
        self._form.users.require_certain("to_cvxpy")
        from stackopt.methods.qp.extension import export

        return export(self._form)

    def to_pyomo(self) -> Any:
        """A Pyomo model of the whole bilevel problem, to extend and hand to `solve_model`."""
        self._form.users.require_certain("to_pyomo")
        from stackopt.methods.bilevel.extension import export

        return export(self._form)

    def solve_model(
        self,
        model: Any,
        method: str = "auto",
        tol: float = 1e-6,
        time_limit: float | None = None,
        verbose: bool = False,
        options: Mapping[str, Any] | None = None,
        start: PerUser = None,
    ) -> Solution:
        """Solve and verify a model from this problem's `to_cvxpy` or `to_pyomo`, with your additions.

        A Pyomo model starts from the optimum of this problem, unless `start` gives other rewards.
        """
        settings = Settings.checked(tol, time_limit, verbose, options, self._start(start))
        with shown("solving", False if verbose else None):
            return methods.solve_model(self._form, model, method, settings)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        lock(self._form.r_min, self._form.r_max)

    def __repr__(self) -> str:
        names = ("budget", "r_min", "r_max", "min_total", "max_rewarded", "menu", "levels")
        limits = [name for name in names if getattr(self, name) is not None] + ["constraints"] * bool(self.constraints)
        return f"<Problem: {self.scheme} rewards on {self.game!r}, limits: {', '.join(limits) or 'none'}>"

    def _start(self, start: PerUser) -> Array | None:
        if isinstance(start, Solution):
            start = start.rewards if start.labels == self.game.labels else start.to_frame()["reward"]
        return None if start is None else values.per_user(start, self.game.labels, "start")

    def _canonical_form(self) -> Form:
        users, labels, leader = self.game._users, self.game.labels, self.leader
        t = _at_least_zero(leader.t, labels, "t")
        value, valuations = benefits.valuations(
            leader.benefits, leader.mu * values.per_user(leader.s, labels, "s"), users
        )
        r_min = values.limit_per_user(self.r_min, labels, "r_min", -np.inf)
        r_max = values.limit_per_user(self.r_max, labels, "r_max", np.inf)
        if (r_min > r_max).any():
            raise InputError(f"r_min is above r_max for {name_users(labels, r_min > r_max)}. Swap or mend them.")
        limits_count = self.max_rewarded is not None and self.max_rewarded < users.total_mass * (1 - 1e-12)
        groups, group_names = _group_numbers(self.scheme, self.groups, labels)
        menu = None if self.menu is None else menus.within_bounds(self.menu, r_min, r_max, labels)
        most_levels = min(users.size if groups is None else groups.max() + 1, np.inf if menu is None else menu.size)
        return Form(
            users=users,
            value=value,
            leader_saturation=leader.mu * t,
            payment_weight=_coefficient(leader.payment_weight, labels, "payment_weight"),
            benefits=valuations,
            groups=groups,
            group_names=group_names,
            r_min=r_min,
            r_max=r_max,
            welfare_weight=leader.welfare_weight,
            budget_on=self.budget_on,
            limits=(
                *budget_limits(self.budget_on, self.budget, users),
                *constraint_limits(self.constraints, self.min_total, users, benefits.names(leader.benefits)),
            ),
            max_rewarded=self.max_rewarded if limits_count else None,
            menu=menu,
            levels=self.levels if self.levels is not None and self.levels < most_levels else None,
            traits=None if self.traits is None else Traits.of(self.traits, labels),
            fixed_cost=_coefficient(leader.fixed_cost, labels, "fixed_cost"),
            tail=leader.tail if isinstance(users, ScenarioUsers) else 1.0,
            hold=self.hold,
        )


def _warn_of_accounts(game: Game, leader: Leader, constraints: tuple[Constraint, ...]) -> None:
    first = getattr(game, "games", [game])[0]
    counts_utility = leader.welfare_weight or any(given.utility is not None for given in constraints)
    if counts_utility and isinstance(first, NetworkGame) and first.network.has_substitution:
        warnings.warn(
            "In a combined game, utility is that of each account. Both of a user's accounts bear the whole loss to "
            "substitution, so a sum over accounts counts it twice.",
            InputWarning,
            stacklevel=3,
        )


def _coefficient(given: PerUser, labels: Labels, name: str) -> Coefficient:
    return (
        given if isinstance(given, float) else members.own(_at_least_zero(given, labels, name), np.arange(len(labels)))
    )


def _at_least_zero(given: PerUser, labels: Labels, name: str) -> Array:
    numbers = values.per_user(given, labels, name)
    if (numbers < 0).any():
        raise InputError(f"{name} is negative for {name_users(labels, numbers < 0)}. It must be at least 0.")
    return numbers


def _optional_limit(value: Any, name: str, unlimited: float) -> float | None:
    limit = unlimited if value is None else values.number(value, name, may_be=unlimited)
    return None if limit == unlimited else limit


def _group_numbers(scheme: str, groups: PerUser, labels: Labels) -> tuple[Array | None, tuple[Hashable, ...]]:
    """Each user's group by number, and the groups' names."""
    if scheme not in SCHEMES:
        raise unknown("scheme", scheme, SCHEMES)
    if scheme != "groups":
        if groups is not None:
            raise InputError(
                f'groups is given, but the scheme is "{scheme}". Set the scheme to "groups", or drop them.'
            )
        return np.zeros(len(labels), np.intp) if scheme == "uniform" else None, ()
    if values.is_labelled(groups):
        groups = values.in_user_order(groups, labels, "groups")
    if isinstance(groups, str) or not hasattr(groups, "__len__") or len(groups) != len(labels):
        raise InputError(f'The scheme "groups" needs groups: one name for each of the {len(labels)} users.')
    import pandas as pd

    try:
        numbers, names = pd.factorize(pd.Series(groups))
    except (TypeError, ValueError):
        values.refuse_masked(groups, "groups")
        raise InputError("groups must hold one name for each user, such as a text or a number.") from None
    if (numbers < 0).any():
        raise InputError(f"groups has no name for {name_users(labels, numbers < 0)}. Put every user in a group.")
    return numbers, tuple(names.tolist())
