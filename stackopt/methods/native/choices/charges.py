"""Prices for the limits and the benefits, moved as in the method of multipliers, for a search that takes jumps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.limit import charges
from stackopt.core.terms import Terms
from stackopt.core.verify import Outcome
from stackopt.methods.native.lagrangian.blocks import Blocks, usable_curvature
from stackopt.methods.native.lagrangian.regions import Range
from stackopt.methods.native.lagrangian.rows import Rows
from stackopt.numerics.arrays import Array, dot


@dataclass(frozen=True)
class LimitCharges:
    """The rows of every limit and benefit at one point. Whatever that is, their prices are valid for a bound."""

    form: Form
    rows: tuple[Rows, ...]

    @staticmethod
    def first(form: Form, multipliers: Mapping[str, Array], outcome: Outcome) -> "LimitCharges":
        """At the multipliers that are known, and at each benefit's slope."""
        x, rewards, rows = outcome.state.x, outcome.rewards, []
        slopes = {
            one.name: -one.slopes(one.levels(np.maximum(x, form.negligible_participation))) for one in form.benefits
        }
        for block in Blocks(form, None, list(form.limits)):
            prices = np.nan_to_num({**slopes, **multipliers}.get(block.limit.name, np.zeros(0)), posinf=0, neginf=0)
            prices = prices if prices.size == block.limit.count else np.zeros(block.limit.count)
            levels = block.limit.levels(x, rewards)
            rows.append(Rows(block, x, rewards, np.ones(levels.size), levels, levels, prices))
        return LimitCharges(form, tuple(rows))

    @property
    def terms(self) -> Terms:
        """Those of the objective and the prices together, without the fixed costs."""
        form = self.form
        own = form.terms + Terms(surplus=float(form.welfare_weight) * form.values_caps)
        return own + charges((rows.block.limit, -rows.prices) for rows in self.rows)

    @property
    def allowance(self) -> float:
        """What a bound adds to the most that those terms can earn."""
        return sum(rows.allowance for rows in self.rows)

    @property
    def multipliers(self) -> dict[str, Array]:
        return {rows.block.limit.name: rows.prices for rows in self.rows}

    @property
    def curvature(self) -> Array:
        return usable_curvature(self.form, abs(self.terms))

    def sized(self, stiffness: float, curvature: Array | None = None) -> "LimitCharges":
        """With penalties of this many times what would move each level by one unit if there were no ties."""
        curvature = self.curvature if curvature is None else curvature
        softness = (rows.block.softness(self.form, rows.x, rows.rewards, curvature) for rows in self.rows)
        return replace(
            self,
            rows=tuple(replace(one, penalty=stiffness / own) for one, own in zip(self.rows, softness, strict=True)),
        )

    def at(self, x: Array, rewards: Array, levels: list[Array] | None = None) -> "LimitCharges":
        """With each price raised by its penalty on this point, or on these levels."""
        found = levels or [rows.block.limit.levels(x, rewards) for rows in self.rows]
        pairs = zip(self.rows, found, strict=True)
        return replace(
            self, rows=tuple(Rows.at(one.block, x, rewards, one.prices, one.penalty, own) for one, own in pairs)
        )

    def towards(self, other: "LimitCharges", share: float) -> "LimitCharges":
        """Prices part of the way to the other's. They are valid for a bound only once `at` has moved them."""
        pairs = zip(self.rows, other.rows, strict=True)
        return replace(
            self, rows=tuple(replace(new, prices=old.prices + share * (new.prices - old.prices)) for old, new in pairs)
        )

    def merit(self, outcome: Outcome) -> float:
        """The augmented Lagrangian, up to a constant, for charges that `at` gave for this outcome."""
        penalized = (
            one.block.region.worth(one.nearest) - dot(one.prices / one.penalty, one.prices) / 2 for one in self.rows
        )
        return outcome.objective - self.form.worth(outcome.state.x) + sum(penalized)

    def own_penalty(self) -> Callable[[Array, Array], Array] | None:
        """What the penalties on a user's own rows cost, beyond their prices, if that user alone jumps."""
        chosen = [one for one in self.rows if one.block.limit.over == "each" and isinstance(one.block.region, Range)]

        def penalty(x: Array, rewards: Array) -> Array:
            total = np.zeros(x.size)
            for old in chosen:
                limit = old.block.limit
                shifted = limit.levels(x, rewards) - old.levels + old.nearest + old.prices / old.penalty
                nearest = old.block.region.nearest(shifted, old.penalty)
                change = (shifted - nearest) * old.penalty - old.prices
                total[limit.places] += (
                    change**2 / (2 * old.penalty) + old.prices * (old.nearest - nearest)
                ) / limit.mass
            return total

        return penalty if chosen else None
