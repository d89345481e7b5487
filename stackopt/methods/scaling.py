"""The same problem in units where participation, rewards and one user's revenue are near 1.

General solvers have absolute tolerances, so they see only this form.
"""

from dataclasses import replace

from stackopt.constraints import Rows
from stackopt.form import Form
from stackopt.games.arrays import largest
from stackopt.methods.interface import Answer


class Scaled:
    def __init__(self, form: Form) -> None:
        users = form.users
        self._x, self._reward = x, reward = form.units.x, form.units.reward
        self._revenue = revenue = form.units.revenue / users.total_mass * float(users.mass.max())
        self._row_units = [max(largest(rows.on_x.data) * x, largest(rows.on_r.data) * reward) for rows in form.rows]
        self.form = replace(
            form,
            users=replace(
                users,
                ties=users.ties.scaled(x / reward),
                diagonal=users.diagonal * (x / reward),
                alpha=users.alpha / reward,
                cap=users.cap / x,
            ),
            value=form.value * (x / revenue),
            saturation=form.saturation * (x * x / revenue),
            payment_weight=form.payment_weight * x * reward / revenue,
            r_min=form.r_min / reward,
            r_max=form.r_max / reward,
            budget=None if form.budget is None else form.budget / (x * reward),
            rows=tuple(map(self._scaled_rows, form.rows, self._row_units)),
        )

    def restore(self, answer: Answer) -> Answer:
        """An answer to the scaled form, in the original units."""
        revenue, prices = self._revenue, answer.row_prices
        return replace(
            answer,
            rewards=answer.rewards * self._reward,
            participation=None if answer.participation is None else answer.participation * self._x,
            upper_bound=None if answer.upper_bound is None else answer.upper_bound * revenue,
            budget_price=answer.budget_price and answer.budget_price * revenue / (self._x * self._reward),
            row_prices=prices and tuple(p * revenue / unit for p, unit in zip(prices, self._row_units, strict=True)),
        )

    def _scaled_rows(self, rows: Rows, unit: float) -> Rows:
        on_x, on_r = rows.on_x * (self._x / unit), rows.on_r * (self._reward / unit)
        return replace(rows, on_x=on_x, on_r=on_r, lower=rows.lower / unit, upper=rows.upper / unit)
