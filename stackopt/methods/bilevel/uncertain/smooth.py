"""The problem for Ipopt. In each scenario, with the moments of `games.shocks`:

    diagonal wanted = alpha + r + G participation
    participation = mean(wanted),  square = square(wanted),  excess = excess(wanted)

The objective and the limits are then written as they are defined. A user without a shock is given a small one, which
is the usual smoothing of that user's KKT conditions.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from stackopt.core.form import Form
from stackopt.core.limit import Limit
from stackopt.core.verify import Outcome
from stackopt.games import shocks
from stackopt.methods.bilevel import benefits
from stackopt.methods.bilevel.model import assign, linear, products
from stackopt.methods.bilevel.nlp import Nlp
from stackopt.methods.bilevel.program import Program
from stackopt.methods.bilevel.uncertain.frame import Frame
from stackopt.numerics.arrays import Array

_MOMENTS = ("participation", "square", "excess")


class SmoothNlp(Nlp):
    """Pyomo has no normal distribution. So its rows say moment = wanted, and the difference is added here."""

    def __init__(self, form: Form) -> None:
        self._form, self.frame = form, Frame(form)
        model, forms = self.frame.model, form.scenarios
        model.scenarios = pyo.Block(range(len(forms)))
        self._blocks = blocks = list(model.scenarios.values())
        objectives = [self._add_scenario(*pair) for pair in zip(forms, blocks, strict=True)]
        self.frame.add_limits(lambda number, limit: self._levels(forms[number], blocks[number], limit))
        model.objective = pyo.Objective(expr=self.frame.tail_mean(objectives), sense=pyo.maximize)
        super().__init__(program := Program(model, self.frame.units))
        row_of = {id(constraint): row for row, constraint in enumerate(program.constraints, 1)}
        self._rows = np.array(
            [[row_of[id(row)] for block in blocks for row in block.moments[name, :]] for name in _MOMENTS]
        )
        self._columns = np.array([program.column[id(u)] for block in blocks for u in block.wanted.values()])
        width = len(program.variables)
        self._slots = np.searchsorted(self.first[0] * width + self.first[1], self._rows * width + self._columns)
        self._own_second, (rows, columns) = self.second, self.second
        self.second = np.append(rows, self._columns), np.append(columns, self._columns)
        users = [one.users for one in forms]
        self._lower = np.repeat([one.lower for one in users], form.users.size)
        self._cap = np.concatenate([one.cap for one in users])
        self._own = np.concatenate([np.zeros(one.size) if one.spread is None else one.spread for one in users])
        self._spread = self._own

    @property
    def has_kinks(self) -> bool:
        return bool(((self._own == 0) & (np.isfinite(self._lower) | np.isfinite(self._cap))).any())

    def smooth_by(self, share: float) -> None:
        """The spread of a user without a shock, in units."""
        self._spread = np.where(self._own > 0, self._own, share * np.tile(self._form.units.x, len(self._blocks)))

    def point_at(self, outcome: Outcome) -> Array:
        self.frame.load(outcome)
        for form, block, part in zip(self._form.scenarios, self._blocks, outcome.parts, strict=True):
            expected = form.users.moments(part.state.wanted)
            values = (expected.mean, expected.square, expected.excess + 0 * expected.mean)
            for name, value in zip((*_MOMENTS, "wanted"), (*values, part.state.wanted), strict=True):
                assign(block.component(name).values(), value)
            assign(block.means.values(), form.users.ties.gather @ expected.mean)
            if form.benefits:
                assign(block.stackopt_valued.values(), benefits.values_at(form, expected.mean))
        return self.program.point()

    def values(self, z: Array) -> Array:
        found, (wanted, expected) = super().values(z), self._at(z)
        moments = np.array(np.broadcast_arrays(expected.mean, expected.square, expected.excess))
        found[self._rows] += (wanted - moments) / self.program.row_units[self._rows]
        return found

    def first_derivatives(self, z: Array) -> Array:
        found, (_, expected) = super().first_derivatives(z), self._at(z)
        slopes = np.array(np.broadcast_arrays(expected.slope, expected.square_slope, expected.held))
        found[self._slots] += (1 - slopes) * self.program.units[self._columns] / self.program.row_units[self._rows]
        return found

    def second_derivatives(self, z: Array, weights: Array) -> Array:
        (wanted, expected), spread = self._at(z), self._spread
        at_floor, at_cap = (
            shocks.tail(shocks.deviations(wanted - corner, spread)).density / spread
            for corner in (self._lower, self._cap)
        )
        held = np.where(np.isfinite(self._cap), self._cap, 0.0) * at_cap
        bends = np.array([at_floor - at_cap, 2 * (expected.slope - held), held])
        added = -(bends * weights[self._rows] / self.program.row_units[self._rows]).sum(axis=0)
        own = super().second_derivatives(z, weights)[: self._own_second[0].size]
        return np.append(own, added * self.program.units[self._columns] ** 2)

    def _at(self, z: Array) -> tuple[Array, shocks.Moments]:
        wanted = (z * self.program.units)[self._columns]
        return wanted, shocks.moments(wanted, self._spread, self._lower, self._cap)

    def _add_scenario(self, form: Form, block: Any) -> Any:
        """Returns its objective, but for the fixed costs."""
        users, everyone, unit = form.users, range(form.users.size), form.units.x
        for name, units in zip((*_MOMENTS, "wanted"), (unit, unit**2, unit**2, unit), strict=True):
            block.add_component(name, variable := pyo.Var(everyone))
            self.frame.units |= dict(zip(map(id, variable.values()), units.tolist(), strict=True))
        block.moments = pyo.Constraint(_MOMENTS, everyone, rule=lambda b, name, i: b.component(name)[i] == b.wanted[i])
        block.means, block.equilibrium = pyo.Var(range(users.ties.rank)), pyo.ConstraintList()
        x, means = list(block.participation.values()), list(block.means.values())
        for mean, weights in zip(means, users.ties.gather, strict=True):
            block.equilibrium.add(mean == linear(weights, x))
        for i, influence in enumerate(products(users.ties.matrix, x)):
            pull = float(users.alpha[i]) + self.frame.rewards[i] + influence + linear(users.ties.left[i], means)
            block.equilibrium.add(float(users.diagonal[i]) * block.wanted[i] == pull)
        own = self._quantities(form, block)
        objective = linear(users.mass * form.value, x) - linear(users.mass * form.saturation, own["x_squared"])
        objective -= linear(users.mass * form.payment_weight, own["payment"])
        objective += linear(users.mass * form.welfare_weight, own["surplus"])
        if form.benefits:
            objective += benefits.add(form, block, [products(one.rows.on_x, x) for one in form.benefits])
            valued = zip(block.stackopt_valued.values(), benefits.values_at(form, unit).tolist(), strict=True)
            self.frame.units |= {id(variable): size for variable, size in valued}
        return objective

    def _quantities(self, form: Form, block: Any) -> dict[str, list[Any]]:
        x, rewards = list(block.participation.values()), self.frame.rewards
        return {
            "x": x,
            "r": rewards,
            "payment": [reward * own for reward, own in zip(rewards, x, strict=True)],
            "x_squared": list(block.square.values()),
            "r_squared": [reward**2 for reward in rewards],
            "surplus": [d * own for d, own in zip(form.users.diagonal.tolist(), block.excess.values(), strict=True)],
        }

    def _levels(self, form: Form, block: Any, limit: Limit) -> list[Any]:
        own = self._quantities(form, block)
        parts = (products(limit.matrix(value), own[kind]) for kind, value in limit.terms.present.items())
        return [sum(terms) for terms in zip(*parts, strict=True)]
