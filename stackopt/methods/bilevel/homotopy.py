"""Local optima of the model in `model.py`. They prove nothing.

1. Replace each complementary pair (u, v) by u v <= slack, in scaled variables, and solve with Ipopt.
2. Shrink the slack by steps, each from the last solution, until it is 1e-8 or no longer pays.
3. Fix the smaller variable of each pair at 0. That is a *regime*, a smooth problem: solve it, and verify.

The relaxation is that of Scholtes, "Convergence Properties of a Regularization Scheme for Mathematical
Programs with Complementarity Constraints" (SIAM Journal on Optimization, 2001).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from stackopt.core.form import Form
from stackopt.core.limit import BUDGET
from stackopt.core.prices.duals import Duals
from stackopt.core.relaxation import Relaxation
from stackopt.core.verify import verify
from stackopt.errors import SolverError
from stackopt.games import equilibrium
from stackopt.methods.bilevel import ipopt
from stackopt.methods.bilevel.model import known_units, load, read
from stackopt.methods.bilevel.nlp import Nlp
from stackopt.methods.bilevel.program import Program, all_variables
from stackopt.methods.interface import Answer, Judge, Settings
from stackopt.numerics.arrays import Array
from stackopt.numerics.dependence import dependent_rows, least_squares

# A loose first step sees the whole problem; a tight one stays near its start. Starts take turns.
_FIRST_SLACKS = (1.0, 1e-2, 1e-1, 1e-3)
# The slack shrinks by this factor, and by its square once it is small, until it is the last.
_SHRINKING, _SMALL_SLACK, _LAST_SLACK = 0.1, 2e-3, 1e-8
# A relaxed problem only guides the next, so it gets this accuracy. From a warm start it takes few steps, and its
# barrier starts at this share of the slack.
_ROUGH, _WARM_STEPS, _BARRIER_SHARE = 1e-8, 200, 0.1
# A regime is solved from next to its optimum, and Ipopt is told to move the start by no more than this.
_NEAR_START = 1e-5
# In units, a variable is at its corner and a row binds within these distances.
_AT_CORNER, _BINDING = 1e-6, 1e-5
# Shares of revenue: what the slack earns if it earns nothing, two scores that are the same, and how much less a
# converged point may earn than one that a solver left a little outside the limits.
_NO_PRESSURE, _SAME, _WORTH_A_PEAK = 1e-6, 1e-9, 2e-7


@dataclass(frozen=True)
class Candidate:
    """A verified feasible point, with the values of all the model's variables there."""

    score: float
    answer: Answer
    point: Array


def current_candidate(form: Form, model: Any, judge: Judge | None) -> Candidate | None:
    """What the rewards in the model's variables really earn, or None if they break a limit."""
    rewards, x = read(form, model)
    if not (np.isfinite(rewards).all() and np.isfinite(x).all()):
        return None
    try:
        outcome = verify(form, rewards, x)
    except SolverError:
        return None
    score = None if not outcome.feasible else outcome.objective if judge is None else judge(outcome)
    if score is None:
        return None
    point = np.array([variable.value or 0.0 for variable in all_variables(model)])
    return Candidate(score, Answer(rewards, outcome.state.x, judge=judge), point)


def better(form: Form, first: Candidate | None, second: Candidate | None) -> Candidate | None:
    """The first, unless the second earns more by more than a solver's rounding."""
    if first is None or second is None:
        return first or second
    margin = (_WORTH_A_PEAK if first.answer.local and not second.answer.local else _SAME) * form.gap_scale(first.score)
    if second.answer.local and not first.answer.local:
        margin = -_WORTH_A_PEAK * form.gap_scale(first.score)
    return second if second.score > first.score + margin else first


def settled(relaxation: Relaxation, answer: Answer) -> Answer:
    """A local optimum with the rewards of its rarest types made exact."""
    if not answer.local or answer.participation is None:
        return answer
    weight = relaxation.form.payment_weight + (answer.duals.price_of(BUDGET) if answer.duals else 0.0)
    return replace(answer, rewards=relaxation.settle_light_users(answer.participation, answer.rewards, weight))


class LocalSearch:
    def __init__(self, form: Form, model: Any, settings: Settings, judge: Judge | None = None) -> None:
        self._form, self._model, self._settings, self._judge = form, model, settings, judge
        self._program = Program(model, known_units(form, model))
        self._nlp = Nlp(self._program)
        self._initial, self._bounds = self._program.point(), self._nlp.bounds()
        self.failure = ""  # Ipopt's words for the last run that did not converge

    def best(self, starts: int, seed: int) -> Candidate | None:
        """From the settings' start, if there is one, and from so many others."""
        random, best = np.random.default_rng(seed), self._from_the_given_start()
        for index in range(starts):
            if self._settings.expired and (index or best):
                break
            found = self._descend(self._start(index, random), _FIRST_SLACKS[index % len(_FIRST_SLACKS)])
            self._settings.say(f"start {index + 1}: {'no feasible point' if found is None else found.score}")
            best = better(self._form, best, found)
        return best

    def polish(self, point: Array) -> Candidate | None:
        """Solve the regime of a point that is complementary to within a solver's tolerance."""
        point = point / self._program.units
        self._program.load(point)
        self._bounds = self._nlp.bounds()
        return self._solve_regime(point, self._smaller_is_first(point))

    def _from_the_given_start(self) -> Candidate | None:
        """The start itself, the best point of its regime, or the end of a descent from it."""
        if self._settings.start is None:
            return None
        form, start = self._form, self._loaded(self._settings.start)
        best = current_candidate(form, self._model, self._judge)
        best = better(form, best, self._solve_regime(start, self._smaller_is_first(start)))
        return better(form, best, self._descend(start, min(_FIRST_SLACKS)))

    def _start(self, index: int, random: np.random.Generator) -> Array:
        form, users = self._form, self._form.users
        wanted = users.clip(form.units.x * (random.uniform(0, 2, users.size) if index else np.ones(users.size)))
        rewards = users.threshold(wanted)
        if index:
            rewards = rewards + form.units.shared_reward * form.scheme.expand(random.normal(0, 1, form.scheme.count))
        return self._loaded(rewards)

    def _loaded(self, rewards: Array) -> Array:
        rewards = self._form.allowed(rewards)
        self._program.load(self._initial)
        load(self._form, self._model, rewards, equilibrium.solve(self._form.users, rewards).x)
        return np.clip(self._program.point(), *self._bounds)

    def _descend(self, start: Array, slack: float) -> Candidate | None:
        """Shrink the slack from this start, and solve the regime in which it ends."""
        nlp, settings = self._nlp, self._settings
        run = ipopt.run(nlp, start, self._bounds, slack, settings, tol=_ROUGH)
        best = None
        while run.converged and slack > _LAST_SLACK:
            pressure = abs(run.multipliers[len(self._program.constraints) :]).sum() * slack * self._program.row_units[0]
            if pressure <= _NO_PRESSURE * self._form.gap_scale(run.objective) and best is None:
                # The slack earns nothing, so the regime may be plain already.
                best = self._solve_regime(run.point, abs(run.point[nlp.pairs[:, 0]]) < _AT_CORNER)
                if best is not None and best.score >= run.objective - _ROUGH * self._form.gap_scale(best.score):
                    return best
            slack = max(slack * (_SHRINKING if slack > _SMALL_SLACK else _SHRINKING**2), _LAST_SLACK)
            following = ipopt.run(
                nlp,
                run,
                self._bounds,
                slack,
                settings,
                tol=_ROUGH,
                mu_init=_BARRIER_SHARE * slack,
                max_iter=_WARM_STEPS,
            )
            if not following.converged:
                break
            run = following
        if not np.isfinite(run.point).all():
            return best
        return better(self._form, best, self._solve_regime(run.point, self._smaller_is_first(run.point)))

    def _smaller_is_first(self, point: Array) -> Array:
        first, second = abs(point[self._nlp.pairs.T])
        return first <= second

    def _solve_regime(self, point: Array, first_is_zero: Array) -> Candidate | None:
        """Fix one variable of each pair at 0, unless its bounds forbid that."""
        nlp, (lower, upper) = self._nlp, (bound.copy() for bound in self._bounds)
        first_may, second_may = ((lower <= 0) & (upper >= 0))[nlp.pairs.T]
        first_is, second_is = ((lower == 0) & (upper == 0))[nlp.pairs.T]
        first_is_zero = first_is | ((first_is_zero | ~second_may) & first_may & ~second_is)
        zeros = np.where(first_is_zero, *nlp.pairs.T)
        lower[zeros] = upper[zeros] = 0
        near = dict.fromkeys(("mu_init", "bound_push", "bound_frac"), _NEAR_START)
        run = ipopt.run(nlp, np.clip(point, lower, upper), (lower, upper), np.inf, self._settings, **near)
        self._program.load(run.point)
        found = current_candidate(self._form, self._model, self._judge)
        if not run.converged:
            self.failure = f"Ipopt ended with code {run.code}: {run.message}"
        if found is None:
            return None
        if not run.converged:
            return replace(
                found, answer=replace(found.answer, stopped=run.stopped, note="" if run.stopped else self.failure)
            )
        return replace(found, answer=replace(found.answer, local=True, duals=self._duals(run, (lower, upper))))

    def _duals(self, run: ipopt.Run, bounds: tuple[Array, Array]) -> Duals:
        constraints, units = self._program.constraints, self._program.row_units
        multipliers = run.multipliers[: len(constraints)]
        if self._judge is not None and self._form.limits:
            # Only the model knows a researcher's own limits, so whether a multiplier is unique is decided here.
            multipliers = self._unique_multipliers(run.point, bounds)
        price = dict(zip(map(id, constraints), multipliers * units[0] / units[1:], strict=True))
        form, model = self._form, self._model
        rows = iter([*([model.budget] if form.any_budget is not None else []), *model.limits.values()])
        return Duals(
            {
                limit.name: np.array([price.get(id(next(rows)), 0.0) for _ in range(limit.count)])
                for limit in form.limits
            }
        )

    def _unique_multipliers(self, point: Array, bounds: tuple[Array, Array]) -> Array:
        """NaN for the rows whose gradients depend on each other, among the variables that are on no bound.

        They are fitted anew, since Ipopt gives only zeros where the equations alone fix every variable.
        """
        program, count = self._program, len(self._program.constraints)
        levels = program.values(point)[1:]
        binding = np.flatnonzero(np.minimum(levels - program.lower, program.upper - levels) <= _BINDING)
        free = np.minimum(point - bounds[0], bounds[1] - point) > _BINDING
        shape = (1 + count + len(self._nlp.pairs), point.size)
        jacobian = sparse.csr_array((self._nlp.first_derivatives(point), self._nlp.first), shape)
        jacobian = jacobian[:, np.flatnonzero(free)]
        normals, multipliers = jacobian[1 + binding], np.zeros(count)
        if normals.nnz:
            multipliers[binding] = least_squares(normals.T, -jacobian[[0]].toarray()[0])
        multipliers[binding[dependent_rows(normals)]] = np.nan
        return multipliers
