"""How the optimum moves with every user's parameters and with every tie, from one adjoint.

A parameter of user i moves the optimum through that user's equation alone, apart from its direct terms. So a unit of
a_i is worth y_i, a unit of g_ij is worth y_i x_j, and a unit of b_i is worth -2 y_i x_i, plus x_i^2 times what a unit
of utility earns. At a kink y_i is one number for a rise and another for a fall.
"""

import heapq
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stackopt.core import adjoint
from stackopt.core.form import Form
from stackopt.core.limit import charges
from stackopt.core.prices.binding import Binding
from stackopt.core.prices.generic import has_unique_multipliers
from stackopt.core.solution import Solution, user_index
from stackopt.core.terms import Terms
from stackopt.core.verify import Outcome
from stackopt.errors import InputError, NotApplicableError
from stackopt.games import values
from stackopt.games.labels import locate
from stackopt.games.network_game import NetworkGame
from stackopt.numerics.arrays import Array
from stackopt.numerics.ties import SMALL
from stackopt.problem import Problem
from stackopt.progress import showing
from stackopt.studies import parameters
from stackopt.studies.derivatives import optimum
from stackopt.studies.derivatives.differences import Differences, are_same
from stackopt.studies.derivatives.held import Held
from stackopt.studies.derivatives.statics import mover
from stackopt.studies.derivatives.system import System

# The values that multipliers decide. The others are direct terms alone.
_PRICED = ("a", "c", "b", "x_max")
# At a kink each value takes two solves, so this many at most are found, divided by the users on a large network.
_MOST_SOLVED, _SOLVING_WORK = 160, 20_000
_ACCURACY = 1e-7
# The root mean square of the gradient, in units, with multipliers that fit.
_STATIONARY = 1e-3
# In units: two multipliers that give values this near agree, and a value under the second is rounding.
_SAME, _ROUNDING = 1e-5, 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class MarginalValues:
    """The slopes of the optimal objective. `users` has a row for each user, and a column for each of their parameters.

    A slope that is infinite or not known is NaN. `reason` says if they are the slopes for a rise, or only local ones.
    """

    problem: Problem
    solution: Solution
    users: pd.DataFrame
    at_kink: bool
    reason: str

    def tie(self, source: Hashable, target: Hashable) -> float:
        """The slope in g_ij alone, where user i is the `source` and listens to the `target` j. It may be absent."""
        self._network()
        i, j = (int(locate(self.solution.labels, [name], "tie")[0]) for name in (source, target))
        if i == j:
            raise InputError(f"A tie joins two different users, but both of these are {source!r}.")
        return float(self._one_way(np.array([i]), np.array([j]))[0])

    @cached_property
    def ties(self) -> pd.DataFrame:
        """A row for each tie that is present, with its `value`. An undirected tie grows in both directions."""
        ties = self._network().G.tocoo()
        kept = (ties.row < ties.col) | self._network().network.directed
        return self._table(ties.row[kept], ties.col[kept])

    def best_ties(self, count: int = 10) -> pd.DataFrame:
        """The absent ties of the highest value, the best first. They are undirected if the network is."""
        game, count, x = self._network(), values.whole(count, "count", at_least=1), self.solution.participation
        rise, fall, everyone = self.users["a"].to_numpy(), self.users["c"].to_numpy(), np.arange(x.size)
        if np.isnan(rise).any() or (x.min() < 0 and np.isnan(fall).any()):
            raise NotApplicableError(
                "Some users' marginal values are not known at this kink, so ties cannot be ranked."
            )
        # No tie of a user is worth more than it would be with the best partner in each of its two directions.
        most = np.fmax(rise * x.max(), np.fmax(rise * max(x.min(), 0.0), fall * -min(x.min(), 0.0)))
        if not game.network.directed:
            most += np.where(x >= 0, x * rise.max(), -x * np.nan_to_num(fall).max())
        best: list[tuple[float, int, int]] = []
        is_open = np.ones(x.size, bool)
        for user in np.argsort(-most, kind="stable").tolist():
            if len(best) == count and most[user] <= best[0][0]:
                break
            is_open[user] = game.network.directed
            is_absent = is_open & (everyone != user)
            is_absent[game.G.indices[game.G.indptr[user] : game.G.indptr[user + 1]]] = False
            # A partner's own bound holds for the tie too.
            others = np.flatnonzero(
                is_absent if game.network.directed or len(best) < count else is_absent & (most > best[0][0])
            )
            worth = self._values(np.full(others.size, user), others)
            for place in np.argpartition(-worth, count)[:count] if others.size > count else range(others.size):
                (heapq.heappushpop if len(best) == count else heapq.heappush)(
                    best, (worth[place], -user, -others[place])
                )
        pairs = -np.array([pair for _, *pair in sorted(best, reverse=True)], np.intp).reshape(-1, 2)
        return self._table(*(pairs if game.network.directed else np.sort(pairs)).T)

    def __str__(self) -> str:
        return f"{self.users}" + f"\n\nNote: {self.reason}." * bool(self.reason)

    __repr__ = __str__

    def _network(self) -> NetworkGame:
        if not isinstance(game := self.problem.game, NetworkGame):
            raise NotApplicableError('A Bayesian game has no single ties. Use comparative_statics(problem, "gamma").')
        return game

    def _one_way(self, sources: Array, targets: Array) -> Array:
        x, rise, fall = self.solution.participation[targets], self.users["a"].to_numpy(), self.users["c"].to_numpy()
        return np.where(x > 0, rise[sources] * x, np.where(x < 0, fall[sources] * -x, 0.0)) + 0.0

    def _values(self, sources: Array, targets: Array) -> Array:
        there = self._one_way(sources, targets)
        return there if self._network().network.directed else there + self._one_way(targets, sources)

    def _table(self, sources: Array, targets: Array) -> pd.DataFrame:
        labels = self.users.index
        return pd.DataFrame(
            {"source": labels[sources], "target": labels[targets], "value": self._values(sources, targets)}
        )


@showing("marginal values")
def marginal_values(problem: Problem, solution: Solution | None = None) -> MarginalValues:
    """What one more unit of each user's a, b, c, q, x_max, s, t, payment_weight and fixed_cost, or of any tie, earns.

    The leader adapts to each change. `solution` saves a solve.

    >>> import stackopt as so
    >>> problem = so.Problem(so.NetworkGame([[0, 0.5], [0.5, 0]], a=1, b=1), so.Leader(mu=1, s=5, t=0))
    >>> values = marginal_values(problem)
    >>> values.users["a"].round(6).tolist(), round(values.tie(0, 1), 6)
    ([2.0, 2.0], 4.0)
    """
    solution, outcome = optimum.checked(problem, solution)
    form, x, rewards, mu = problem._form, outcome.state.x, outcome.rewards, problem.leader.mu
    # For each unit of mass, in the order of _PRICED.
    units = (
        form.units.revenue
        / form.units.payment
        * np.array([form.units.x, form.units.x, form.units.x**2, form.units.reward])
    )
    priced, is_open = _by_multipliers(form, solution, outcome, units)
    priced = form.users.mass * np.where(abs(priced) > _ROUNDING * units, priced, 0.0)
    at_kink = _fill_in(problem, solution, priced, is_open) if is_open.any() else False
    direct = {"s": mu * x, "t": -mu * x**2, "payment_weight": -rewards * x, "fixed_cost": -1.0 * (rewards != 0)}
    a, c, b, x_max = priced
    columns = {"a": a, "b": b, "c": c, "q": b, "x_max": x_max} | {
        name: form.users.mass * own for name, own in direct.items()
    }
    table = pd.DataFrame(columns, index=user_index(solution.labels)) + 0.0
    return MarginalValues(problem, solution, table, at_kink, optimum.reason(solution, at_kink))


def _by_multipliers(form: Form, solution: Solution, outcome: Outcome, units: Array) -> tuple[Array, Array]:
    """The values in `_PRICED`, and which of them the multipliers leave open."""
    users, x, is_held_out = form.users, outcome.state.x, np.zeros(units.shape, bool)
    is_held_out[-1] = ~users.movable
    if (known := _solvers_multipliers(form, solution, outcome)) is not None:
        terms = (
            form.terms
            + Terms(surplus=float(form.welfare_weight))
            + charges((one, -known[one.name]) for one in form.limits if one.name in known)
        )
        y = adjoint.at_optimum(form, outcome, known, _ACCURACY)
        if _is_stationary(form, outcome, terms, y):
            return _priced(form, terms, np.array([x, outcome.rewards, 0 * x]), y, np.zeros(x.size, bool)), is_held_out
    system = System(held := Held(form, outcome))
    if not system.is_stationary:
        if solution.status == "feasible":
            raise optimum.not_stationary()
        return np.zeros(units.shape), np.array([*np.ones((3, x.size), bool), users.has_cap])
    first, second = (_priced(form, terms, held.point, y, held.is_capped) for terms, y in system.solutions())
    return first, is_held_out | (abs(first - second) > _SAME * units)


def _solvers_multipliers(form: Form, solution: Solution, outcome: Outcome) -> dict[str, Array] | None:
    """On a large network they save the solves of `System`, where they are plainly unique and nobody has a cap."""
    users, duals = form.users, solution._duals
    if duals is None or users.size <= SMALL or users.has_cap.any() or form.benefits or form.choice:
        return None
    binding, (low, high), rewards = Binding(form, outcome, 1e-6), form.scheme.range, outcome.rewards
    is_bound = np.minimum(rewards - low, high - rewards) <= binding.reward_margin
    if (
        binding.each
        or (is_bound & (abs(outcome.state.wanted) <= binding.x_margin)).any()
        or not has_unique_multipliers(binding)
    ):
        return None
    known = {name: own for name, own in duals.multipliers.items() if name in binding.close and own.size == 1}
    return known if len(known) == len(binding.close) and np.isfinite([*known.values()]).all() else None


def _is_stationary(form: Form, outcome: Outcome, terms: Terms, y: Array) -> bool:
    """It is not if the solution and its multipliers are those of a problem with other limits."""
    users, (low, high), rewards, units = form.users, form.scheme.range, outcome.rewards, form.units
    (in_x, in_r), worth = terms.partials(outcome.state.x, rewards), units.revenue / units.payment
    in_x = (in_x + users.ties.adjoint @ y - users.diagonal * y) * (outcome.state.x != users.lower) / units.reward
    is_free = np.minimum(rewards - low, high - rewards) > _SAME * units.reward
    in_r = form.scheme.means((in_r + y) * is_free) / form.scheme.means(units.x)
    return max(float(np.mean(own**2)) for own in (in_x, in_r)) <= (_STATIONARY * worth) ** 2


def _priced(form: Form, terms: Terms, point: Array, y: Array, is_capped: Array) -> Array:
    (x, rewards, nu), users = point, form.users
    of_cap = 0 * x
    if is_capped.any():
        of_cap = is_capped * (
            terms.partials(x, rewards)[0] + terms.surplus * nu + users.ties.adjoint @ y - users.diagonal * y
        )
    of_utility = 2 * (terms.x_squared + form.leader_saturation) / users.diagonal
    return np.array([y, -y, (of_utility * x - 2 * y) * x, of_cap])


def _fill_in(problem: Problem, solution: Solution, priced: Array, is_open: Array) -> bool:
    """Find the open values by solving again, or make them NaN. Returns whether a rise and a fall differ."""
    form, size = problem._form, priced.shape[1]
    unit = form.units.revenue / size
    priced[is_open], differences = np.nan, Differences(problem, solution, lambda one: np.array([one.objective / unit]))
    for user, row in np.argwhere(is_open.T)[: min(_MOST_SOLVED, _SOLVING_WORK // size)].tolist():
        chosen = parameters.parameter(problem, _PRICED[row])
        with suppress(NotApplicableError):
            slope = differences.slopes(mover(problem, chosen, np.arange(size) == user), +1, chosen.name)[0]
            priced[row, user] = slope * unit / chosen.unit
    scale = form.units.x * form.units.revenue / form.units.payment * form.users.mass
    return bool(np.isnan(priced).any() or is_open[2:].any() or not are_same(priced[0] / scale, -priced[1] / scale))
