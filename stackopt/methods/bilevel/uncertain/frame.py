"""What the scenarios of a Pyomo model share: the rewards, the limits and the mean over the tail.

That mean is the most of  edge - sum of most_weight_k shortfall_k,  where shortfall_k >= max(edge - objective_k, 0).
See Rockafellar and Uryasev, "Optimization of Conditional Value-at-Risk" (Journal of Risk, 2000).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stackopt.core import risk
from stackopt.core.form import Form
from stackopt.core.limit import Limit
from stackopt.core.verify import Outcome
from stackopt.methods.bilevel import choices
from stackopt.methods.bilevel.model import add_pairs, add_rewards, assign, held_values, linear, reward_variables
from stackopt.numerics.arrays import Array


class Frame:
    def __init__(self, form: Form) -> None:
        self.form, self.model = form, pyo.ConcreteModel("stackopt")
        model, names = self.model, list(range(form.users.size))
        model.users = pyo.Set(initialize=names)
        self.rewards = add_rewards(form, model, names)
        model.complementarity, model.rows, model.offsets = pyo.Block(), pyo.ConstraintList(), pyo.VarList()
        add_pairs(model.complementarity, choices.add(form, model, reward_variables(model)))
        shared = form.units.shared_reward[form.scheme.first_members].tolist()
        self.units = dict(zip(map(id, reward_variables(model)), shared, strict=True)) | choices.units(form, model)

    def add_limits(self, levels: Callable[[int, Limit], list[Any]]) -> None:
        """`levels` gives those of a scenario, by its number, for its own form of a limit."""
        form = self.form
        for index, limit in enumerate(form.limits):
            lines = [levels(number, one.limits[index]) for number, one in enumerate(form.scenarios)]
            if form.hold == "on_average" or limit.is_on_offers_alone:
                lines = [[linear(form.probabilities, row) for row in zip(*lines, strict=True)]]
            lowers, uppers = (np.broadcast_to(end, limit.count).tolist() for end in (limit.lower, limit.upper))
            for line in lines:
                # The zero term keeps a row with no coefficients a constraint.
                offset = self.model.offsets.add() if limit.is_spread else 0 * self.rewards[0]
                for lower, level, upper in zip(lowers, line, uppers, strict=True):
                    self.model.rows.add((lower, level - offset, upper))

    def tail_mean(self, objectives: list[Any]) -> Any:
        form, model = self.form, self.model
        fixed_costs = choices.fixed_costs(form, model)
        if form.tail == 1:
            return linear(form.probabilities, objectives) - fixed_costs
        model.edge, model.shortfalls = pyo.Var(), pyo.Var(range(len(objectives)), bounds=(0, None))
        self.units |= {id(variable): form.units.revenue for variable in (model.edge, *model.shortfalls.values())}
        for shortfall, objective in zip(model.shortfalls.values(), objectives, strict=True):
            model.rows.add(model.edge - shortfall <= objective)
        weights = risk.most_weights(form.probabilities, form.tail)
        return model.edge - linear(weights, list(model.shortfalls.values())) - fixed_costs

    def load(self, outcome: Outcome) -> None:
        form, model = self.form, self.model
        assign(reward_variables(model), outcome.rewards[form.scheme.first_members])
        for variable, values in choices.values_at(form, model, outcome.rewards):
            assign(variable.values(), values)
        if form.tail < 1:
            objectives = np.array([part.objective for part in outcome.scenarios])
            model.edge.value = float(objectives[risk.weights(objectives, form.probabilities, form.tail) > 0].max())
            assign(model.shortfalls.values(), np.maximum(model.edge.value - objectives, 0.0))

    def read(self) -> Array:
        """The rewards that the variables hold."""
        shared = choices.exact(self.form, self.model, held_values(reward_variables(self.model)))
        return self.form.allowed(self.form.scheme.expand(shared))
