"""Alternating best responses, and the regrets at each point that they visit.

A leader's regret is the upper bound of its best response, less what it earns. So it holds however the point was found.
Where rewards are continuous, Anderson mixing chooses the next point, for as long as that lowers the regret.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stackopt import methods
from stackopt.core.solution import Solution
from stackopt.core.verify import FEASIBILITY, Outcome, verify
from stackopt.errors import InfeasibleError, NotApplicableError, SolverError, UnboundedError
from stackopt.methods import Settings
from stackopt.methods.declarations import BRANCHING_SIZE
from stackopt.numerics.arrays import Array, largest
from stackopt.studies.competition.platforms import Platform

# A response is asked for this share of the least regret so far, but for no less than that share of the tolerance,
# and for no more than the last gap.
_REGRET_SHARE, _TOL_SHARE, _LOOSEST = 0.01, 0.3, 1e-3
# Mixing remembers so many rounds.
_MEMORY = 4
# In units. Two points this near are the same, and a small market goes on until its rewards move less than the second.
_SAME_POINT, _POLISHED = 1e-7, 1e-6
# The search gives up after so many rounds in a row that do not cut the least gain to this share.
_PATIENCE, _PROGRESS = 8, 0.9
# After a cycle, the leaders move only this share of the way to their responses.
_DAMPING = 0.4
# With a time limit, one response gets this share of the time that is left, divided by the number of leaders.
_RESPONSE_SHARE = 0.4


@dataclass(frozen=True)
class Standing:
    """One leader at one point."""

    outcome: Outcome
    response: Solution | None  # None if no rewards were found that meet its limits
    scale: float
    is_within: bool

    @property
    def regret(self) -> float:
        bound = None if self.response is None or not self.is_within else self.response.upper_bound
        return math.inf if bound is None else max(bound - self.outcome.objective, 0.0)

    @property
    def gain(self) -> float:
        """What the response that was found earns more, relative to the scale."""
        if self.response is None or not self.is_within:
            return math.inf
        return max(self.response.objective - self.outcome.objective, 0.0) / self.scale


@dataclass(frozen=True)
class Visit:
    rewards: Array
    standings: list[Standing]

    @property
    def regret(self) -> float:
        """The largest, relative to that leader's objective."""
        return max(one.regret / one.scale for one in self.standings)

    @property
    def gain(self) -> float:
        return max(one.gain for one in self.standings)

    @property
    def rank(self) -> tuple[float, float, float]:
        return self.regret, self.gain, max(one.outcome.violation for one in self.standings)


class Responses:
    """Each leader's latest best response, which is solved again only when a rival has moved."""

    def __init__(self, platforms: list[Platform], settings: Settings) -> None:
        self._platforms, self._settings = platforms, settings
        self._latest: dict[str, tuple[Array, tuple[str, float], Solution | None]] = {}
        self._memories: dict[str, dict[str, Any]] = {one.name: {} for one in platforms}
        self._x: Array | None = None
        self.method, self.tol, self.trouble = "native", _LOOSEST, ""

    def of(self, platform: Platform, rewards: Array) -> Solution | None:
        of_rivals, effort = rewards - platform.alone(rewards), (self.method, self.tol)
        known = self._latest.get(platform.name)
        if known is None or not np.array_equal(known[0], of_rivals) or not self._is_enough(*known[1:]):
            self._latest[platform.name] = known = of_rivals, effort, self._solved(platform, rewards)
        return known[2]

    def visit(self, rewards: Array) -> Visit:
        standings = []
        for platform in self._platforms:
            response, form = self.of(platform, rewards), platform.facing(rewards)
            outcome = verify(form, platform.alone(rewards), self._x)
            self._x = outcome.full_x
            is_within = outcome.violation <= max(self._settings.tol, FEASIBILITY)
            standings.append(Standing(outcome, response, form.gap_scale(outcome.objective), is_within))
        return Visit(rewards, standings)

    def _is_enough(self, effort: tuple[str, float], response: Solution | None) -> bool:
        is_tight = response is not None and response.gap is not None and response.gap <= self.tol
        return is_tight or (effort[0] == self.method and effort[1] <= self.tol)

    def _solved(self, platform: Platform, rewards: Array) -> Solution | None:
        form, share = platform.facing(rewards), self._settings.share(_RESPONSE_SHARE / len(self._platforms))
        settings = replace(share, tol=self.tol, memory=self._memories[platform.name], start=platform.alone(rewards))
        for method in dict.fromkeys([self.method, "auto"]):
            try:
                return methods.run(form, method, settings)
            except UnboundedError as error:
                raise UnboundedError(f"For the leader {platform.name!r}: {error}") from None
            except (InfeasibleError, NotApplicableError, SolverError) as error:
                self.trouble = f"the leader {platform.name!r} has no response: {error}"
                if isinstance(error, InfeasibleError):
                    break
        return None


class Alternation:
    def __init__(self, platforms: list[Platform], settings: Settings, report: Callable[[int, float], None]) -> None:
        self._platforms, self._settings, self._report = platforms, settings, report
        self.responses, self.rounds = Responses(platforms, settings), 0
        self._unit = np.concatenate([one.form.units.reward[one.accounts] for one in platforms])
        self._is_small = platforms[0].form.responses <= BRANCHING_SIZE
        self._is_continuous = not any(one.form.choice for one in platforms)
        self.best: Visit | None = None

    def run(self, start: Array, max_rounds: int) -> str:
        """How it ended: "equilibrium", "unproved", "cycled", "unsettled" or "timed out"."""
        ending = self._until_an_end(start, max_rounds, 1.0)
        if ending in ("cycled", "unsettled") and self._is_continuous and self.best is not None:
            again = self._until_an_end(self.best.rewards, max_rounds, _DAMPING)
            ending = ending if again == "unsettled" else again
        if ending not in ("equilibrium", "timed out") and self._is_small and self.best is not None:
            # Branching is slow, so it is kept for the end. It may prove the point, or find a better response.
            self.responses.method = "auto"
            again = self._until_an_end(self.best.rewards, max_rounds + (self.rounds == max_rounds), 1.0)
            ending = ending if again == "unsettled" and ending != "unproved" else again
        assert self.best is not None
        return "equilibrium" if self.best.regret <= self._settings.tol else ending

    def _until_an_end(self, rewards: Array, max_rounds: int, damping: float) -> str:
        first, *others = self._platforms
        tol, least, stalls = self._settings.tol, math.inf, 0
        points: list[Array] = []
        history: list[tuple[Array, Array]] = []
        while self.rounds < max_rounds and stalls < _PATIENCE:
            self.rounds += 1
            point = moved = self._after(first, rewards)
            visit = self._visited(point)
            for platform in others:
                moved = self._after(platform, moved)
            if not self._is_continuous:
                # Without mixing, this point's responses are those of the next round.
                self._visited(moved)
            step = largest((moved - point) / self._unit)
            # A regret is of second order in the rewards' error, so on a small market they are polished further.
            if visit.regret <= tol and (step <= _POLISHED or not self._is_small or stalls):
                self.best = visit
                return "equilibrium"
            if self._settings.expired:
                return "timed out"
            is_at_rest = visit.gain <= _TOL_SHARE * tol and self.responses.tol <= _TOL_SHARE * tol
            if is_at_rest and visit.regret > tol and visit.regret - visit.gain > (1 - _TOL_SHARE) * tol:
                return "unproved"
            if step > _SAME_POINT and any(
                largest((point - old) / self._unit) <= _SAME_POINT * min(step, 1.0) for old in points[:-1]
            ):
                return "cycled"
            merit = max(visit.gain if visit.gain < math.inf else visit.rank[2], step**2 * self._is_small)
            least, stalls = (merit, 0) if merit < _PROGRESS * least else (least, stalls + 1)
            self.responses.tol = min(
                self.responses.tol, max(_REGRET_SHARE * min(visit.gain, step**2), _TOL_SHARE * tol)
            )
            points = [*points[-_PATIENCE:], point]
            # Mixing is safe only while it helps, and after a setback it begins anew.
            history = [*history[-_MEMORY:], (point, moved)] if self._is_continuous and not stalls else []
            if len(history) > 1:
                rewards = self._mixed(history)
            else:
                rewards = moved if damping == 1 else self._allowed(point + damping * (moved - point))
        return "unsettled"

    def _visited(self, point: Array) -> Visit:
        visit = self.responses.visit(point)
        if self.best is None or visit.rank < self.best.rank:
            self.best = visit
        self._report(self.rounds, self.best.regret)
        return visit

    def _after(self, platform: Platform, rewards: Array) -> Array:
        """The rewards once this leader has responded. One that has no response stands still."""
        response, moved = self.responses.of(platform, rewards), rewards.copy()
        if response is not None:
            moved[platform.accounts] = platform.allowed(response.rewards)
        return moved

    def _mixed(self, history: list[tuple[Array, Array]]) -> Array:
        """The combination of the last responses whose steps cancel best."""
        points, moved = (np.array(column) for column in zip(*history, strict=True))
        steps = (moved - points) / self._unit
        weights = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1], rcond=1e-8)[0]
        return self._allowed(moved[-1] - weights @ np.diff(moved, axis=0))

    def _allowed(self, rewards: Array) -> Array:
        return np.concatenate([one.allowed(rewards) for one in self._platforms])
