"""The method "global" for scenarios: SCIP branches on the complementary pairs of every scenario at once.

Each scenario is a copy of the model in `bilevel.model`, whose rewards are tied to the shared ones. A point that beats
the cutoff earns a certain amount in each scenario, since no other scenario can earn more than its own bound. That
gives a box around each scenario's participation. No other bound is placed on any variable, so SCIP's dual bound, or
else the cutoff, bounds the objective.
"""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stackopt.core import risk
from stackopt.core.form import LOOSE, Form
from stackopt.core.limit import BUDGET, Limit
from stackopt.core.verify import Outcome, verify
from stackopt.errors import InfeasibleError, SolverError
from stackopt.methods.bilevel import benefits, bounds, scip
from stackopt.methods.bilevel.branching import CUTOFF_MARGIN, SCIP_SHARE, TOL_SHARE, narrow, separate
from stackopt.methods.bilevel.model import add_pairs, aim, build, known_units, limit_levels, relax_far_caps
from stackopt.methods.bilevel.program import Program
from stackopt.methods.bilevel.uncertain.frame import Frame
from stackopt.methods.interface import Answer, Settings
from stackopt.methods.packages import load, trouble_with
from stackopt.methods.shared.quick_bound import quick_bound
from stackopt.numerics.arrays import Array

# With no box around the participation, SCIP's search for a first point may never end, so it gets so many nodes.
_NODES_WITHOUT_A_BOX = 20_000
# SCIP's point may owe this share of its objective to rounding. Within that, Ipopt's more accurate one is kept.
_SCIP_ROUNDING = 2e-8


def solve(form: Form, settings: Settings) -> Answer:
    return _ScenarioBranching(form, settings).solve()


class _ScenarioBranching:
    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._settings, self._setup_time = form, settings.share(SCIP_SHARE), 0.0
        self._best: Outcome | None = None
        self._local: Any = None
        if not form.choice and not trouble_with("cyipopt"):
            quiet = Settings(settings.tol, settings.deadline, start=settings.start)
            self._local = load("stackopt.methods.bilevel.uncertain.local").SmoothSearch(form, quiet)

    def solve(self) -> Answer:
        form, tol, known = self._form, self._settings.tol, self._first_point()
        cutoff = known.objective - CUTOFF_MARGIN * form.gap_scale(known.objective)
        if not np.isfinite(boxes := self._boxes(cutoff)).all():
            return Answer(
                known.rewards, note="participation could not be bounded, so there may be no maximum: set x_max or r_max"
            )
        run = partial(self._run, boxes, cutoff, TOL_SHARE * tol)
        bound, stopped = scip.proof(form, run, lambda: (self._best or known).objective, tol)
        return Answer((self._best or known).rewards, upper_bound=bound, stopped=stopped, setup_time=self._setup_time)

    def _first_point(self) -> Outcome:
        form, start = self._form, self._settings.start
        self._offer(form.allowed(np.zeros(form.users.size) if start is None else start))
        if self._local is not None:
            self._local.from_starts(1, seed=0)
            self._keep(self._local.best)
        if self._best is None:
            boxes = self._boxes(-math.inf)
            result = self._run(
                boxes, None, 1.0, {} if np.isfinite(boxes).all() else {"limits/totalnodes": _NODES_WITHOUT_A_BOX}
            )
            if result.ending == "infeasible":
                raise InfeasibleError("No equilibria of the scenarios meet the constraints.")
            if self._best is None:
                cause = f"before it {result.stopped}" if result.stopped else "that passes verification"
                raise SolverError(f"SCIP found no feasible point {cause}. Allow more time, or loosen the limits.")
        return self._best

    def _offer(self, rewards: Array) -> None:
        self._keep(verify(self._form, rewards))

    def _keep(self, outcome: Outcome | None, handicap: float = 0.0) -> None:
        if outcome is not None and outcome.feasible:
            earned = outcome.objective + handicap * self._form.gap_scale(outcome.objective)
            self._best = outcome if self._best is None or earned > self._best.objective else self._best

    def _boxes(self, cutoff: float) -> Array:
        """The lower and the upper ends of x, by scenario."""
        form, chances = self._form, self._form.probabilities
        alone = [self._alone(one, chance) for one, chance in zip(form.scenarios, chances, strict=True)]
        highest = np.array([quick_bound(one, form.units.x) for one in alone])
        boxes = []
        for number, one in enumerate(alone):
            # Any weights that the tail allows give at least the objective. These put all that they may on this
            # scenario.
            weights = risk.weights(np.where(np.arange(chances.size) == number, -np.inf, highest), chances, form.tail)
            is_other = (weights > 0) & (np.arange(chances.size) != number)
            boxes.append(bounds.box(one, (cutoff - float(weights[is_other] @ highest[is_other])) / weights[number]))
        return np.array(boxes)

    def _alone(self, scenario: Form, chance: float) -> Form:
        """With free rewards, and only the limits that are sure to hold in this scenario."""
        form, (low, high) = self._form, self._form.scheme.range
        free = scenario.in_same_units(r_min=low, r_max=high, **LOOSE)
        if form.hold == "always":
            return free
        kept = [limit for limit in free.limits if limit.is_on_offers_alone]
        if form.budget is not None and form.users.nonnegative and low.min() >= 0:
            # No other scenario has a negative payment to make up for this one's.
            kept += [replace(limit, upper=limit.upper / chance) for limit in free.limits if limit.name == BUDGET]
        return free.in_same_units(limits=tuple(kept))

    def _run(self, boxes: Array, cutoff: float | None, gap: float, options: Mapping[str, Any]) -> scip.Result:
        """Without a cutoff any point will do."""
        started = time.perf_counter()
        frame = self._model(boxes, cutoff)
        program = Program(frame.model, frame.units)
        self._setup_time += time.perf_counter() - started
        result = scip.run(program, self._settings, (gap, gap * self._form.gap_scale(0.0)), options)
        if result.point is not None and result.ending != "unbounded":
            program.load(result.point)
            self._offer(rewards := frame.read())
            if self._local is not None:
                self._local.polish(rewards)
                self._keep(self._local.best, _SCIP_ROUNDING)
        return result

    def _model(self, boxes: Array, cutoff: float | None) -> Frame:
        form, frame, blocks, forms = self._form, Frame(self._form), [], []
        model, unlimited = frame.model, np.full(form.users.size, np.inf)
        model.earned = pyo.Var(range(len(boxes)))
        for number, scenario in enumerate(form.scenarios):
            one = scenario.in_same_units(limits=(), r_min=-unlimited, r_max=unlimited, **LOOSE)
            block = build(one, np.full(one.users.size, one.users.nonnegative), one.users.has_cap)
            relax_far_caps(one, block)
            block.objective.deactivate()
            block.stackopt_roots = pyo.Block()
            add_pairs(block.stackopt_roots, benefits.idle_pairs(one, block))
            if one.users.size <= bounds.LARGEST_DENSE:
                separate(one, block, with_payment=form.budget is not None)
            model.add_component(f"scenario_{number}", block)
            for own, shared, x, low, high in zip(
                block.rewards.values(), frame.rewards, block.participation.values(), *boxes[number], strict=True
            ):
                model.rows.add(own == shared)
                narrow(x, low, high)
            if cutoff is not None:
                model.rows.add(model.earned[number] <= aim(block))
            frame.units |= known_units(one, block) | {id(model.earned[number]): form.units.revenue}
            blocks.append(block)
            forms.append(one)

        def levels(number: int, limit: Limit) -> list[Any]:
            block = blocks[number]
            if limit.name == BUDGET and form.budget is not None:
                return [block.payment]
            return limit_levels(forms[number], block, limit, list(block.participation.values()), frame.rewards)

        frame.add_limits(levels)
        model.score = pyo.Var(bounds=(0, 0) if cutoff is None else (cutoff, None))
        frame.units[id(model.score)] = form.units.revenue
        model.rows.add(model.score <= frame.tail_mean(list(model.earned.values())))
        model.objective = pyo.Objective(expr=model.score, sense=pyo.maximize)
        return frame
