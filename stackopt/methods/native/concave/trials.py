"""The priced problem, where it is concave in x. `core.relaxation` defines the symbols.

Problem: maximize f(x) = <value - saturation x - weight threshold(x), x> over 0 <= x <= cap, subject to linear limits.

Each trial starts from each user's own optimum or from a nearby point, and improves that by a `guess`. That is usually
accurate enough for the bound of `lagrangian/rounds.py` to meet f(x) at once. Otherwise its rounds go on from there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from stackopt.core.form import Form
from stackopt.core.priced import Priced
from stackopt.methods.interface import Settings
from stackopt.methods.native.lagrangian.blocks import FEASIBILITY, Blocks
from stackopt.methods.native.lagrangian.guess.choice import Guesser
from stackopt.methods.native.lagrangian.guess.task import Guess, Task, allowed_gain, spendable
from stackopt.methods.native.lagrangian.newton import Lagrangian
from stackopt.methods.native.lagrangian.rounds import EXACT, GOOD_ENOUGH, converge
from stackopt.numerics.arrays import Array
from stackopt.numerics.ties import SMALL


@dataclass(frozen=True)
class Solved:
    """A near maximum of the priced problem."""

    x: Array
    threshold: Array
    wanted: Array  # each user's best x if the others stay as they are, before the corners
    softness: float  # that of the priced problem, which a frontier would otherwise work out again for each budget
    multipliers: tuple[Array, ...]  # of each block of the linear limits
    value: float  # f(x)
    error: float  # the bound less f(x)
    is_within: bool  # it meets the linear limits
    stopped: str


class Trials:
    """A trial with a goal wider than `final_goal` only guides a search, so it may break the limits a little."""

    def __init__(
        self, form: Form, limits: Blocks, settings: Settings, final_goal: float, check_conflict: Callable[..., None]
    ) -> None:
        """`check_conflict` is called when the linear limits seem to conflict, and raises if they do."""
        self._form, self._limits, self._settings, self._final_goal = form, limits, settings, final_goal
        self._guesser, self._check_conflict = Guesser(limits, check_conflict), check_conflict

    def solve(self, priced: Priced, start: Guess | None, goal: float) -> Solved:
        """To a relative gap of `goal`. The problem must have a minorant."""
        goal, guess = min(goal, EXACT) if self._form.users.size <= SMALL else goal, start or self._alone(priced)
        # From a nearby point, and with no limit to meet, one Newton step does it.
        if self._guesser.pays(seeks_price=False) and (start is None or self._limits):
            guess = self._guess(priced, replace(guess, price=0.0), priced.minorant, None, goal, lambda: None)
        return self.completed(priced, guess, goal)

    def spending(
        self, priced: Priced, start: Guess | None, price: float, goal: float, check: Callable[[], None]
    ) -> Guess | None:
        """The fast path for the budget, which has this price in `priced`: a guess that finds its price too, or None.

        `check` is called if the budget seems too small.
        """
        form = self._form
        if not (self._guesser.pays(seeks_price=True) and form.is_diminishing):
            return None
        start = replace(start or self._alone(priced), price=price)
        guess = self._guess(Priced.of(form), start, priced.minorant, spendable(form, goal), goal, check)
        return guess if guess.converged else None

    def completed(self, priced: Priced, guess: Guess, goal: float) -> Solved:
        users, settings, feasibility = self._form.users, self._settings, self._feasibility(goal)
        if guess.converged and users.size > SMALL and goal >= self._final_goal:
            # The guess has accurate rewards already. Newton steps would only tighten a bound that is tight enough.
            goal = max(goal, GOOD_ENOUGH * settings.tol)
        start = guess.x, users.threshold(guess.x) if guess.threshold is None else guess.threshold
        lagrangian = Lagrangian(priced, self._limits, guess.prices, start)
        end = converge(
            lagrangian, lagrangian.at(*start), priced.minorant, goal, feasibility, settings, self._check_conflict
        )
        point, error = end.point, end.slackness + end.gain
        wanted = point.x + point.ascent / priced.curvature
        return Solved(
            point.x, point.rewards, wanted, priced.softness, point.prices, end.value, error, end.is_within, end.stopped
        )

    def _alone(self, priced: Priced) -> Guess:
        users = self._form.users
        x = users.clip((priced.value + priced.weight * users.alpha) / priced.curvature)
        return Guess(x, self._limits.no_prices())

    def _guess(
        self,
        priced: Priced,
        start: Guess,
        minorant: Array | None,
        budget: float | None,
        goal: float,
        check: Callable[[], None],
    ) -> Guess:
        assert minorant is not None
        feasibility = self._feasibility(goal) if goal > self._final_goal or self._form.users.size <= SMALL else None
        gain = allowed_gain(self._limits, goal, self._settings) * self._form.units.revenue
        return self._guesser.guess(
            Task(priced, self._limits, start, budget, minorant, gain, feasibility, self._settings), check
        )

    def _feasibility(self, goal: float) -> float:
        """How far the limits may be broken, relative to their sizes."""
        # With bounds alone, a reward can be moved onto its bound afterwards, and the equilibrium adapts.
        is_mended_later = not self._form.limits and self._form.users.size > SMALL
        return max(goal**0.5, FEASIBILITY) if is_mended_later or goal > self._final_goal else FEASIBILITY
