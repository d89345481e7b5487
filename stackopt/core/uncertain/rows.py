"""The objective's terms, and the rows of a limit or a benefit, over all scenarios."""

from dataclasses import dataclass

import numpy as np

from stackopt.core.form import Form
from stackopt.core.limit import Limit
from stackopt.core.terms import Terms
from stackopt.core.uncertain.response import Response
from stackopt.games.stack import Stack
from stackopt.numerics.arrays import Array


def objective_terms(form: Form, stack: Stack) -> Terms:
    """But for the benefits and the fixed costs. Utility is diagonal x^2 / 2 plus the surplus, in the mean too."""
    terms = Terms(x=form.value, payment=-1.0 * form.payment_weight, x_squared=-form.leader_saturation)
    return (
        terms + Terms(x_squared=stack.diagonal / 2, surplus=1.0) * form.welfare_weight if form.welfare_weight else terms
    )


@dataclass(frozen=True, eq=False)
class ScenarioRows:
    """Its levels and prices have a line for each scenario, or one line for their mean if it has `probabilities`."""

    limit: Limit
    terms: Terms
    probabilities: Array | None

    @staticmethod
    def of(form: Form, limit: Limit) -> "ScenarioRows":
        parts, shape = limit.by_scenario or (limit,), limit.users.shape
        kinds = frozenset().union(*(one.kinds for one in parts))
        terms = {kind: np.array([np.broadcast_to(getattr(one.terms, kind), shape) for one in parts]) for kind in kinds}
        is_mean = form.hold == "on_average" or all(one.is_on_offers_alone for one in parts)
        return ScenarioRows(limit, Terms(**terms), form.probabilities if is_mean else None)

    def levels(self, response: Response) -> Array:
        values = response.values(self.terms, self.limit.places)
        levels = (values * self.limit.mass).sum(axis=1, keepdims=True) if self.limit.is_sum else values
        return levels if self.probabilities is None else (self.probabilities @ levels)[None]

    def charges(self, prices: Array) -> Terms:
        """The sum of each level times its price, as terms of all users for each unit of mass."""
        limit = self.limit
        prices = prices if self.probabilities is None else self.probabilities[:, None] * prices
        own = self.terms * (prices if limit.is_sum else prices / limit.mass)
        if limit.members is None:
            return own
        spread_out = {kind: np.zeros((len(prices), limit.size)) for kind in own.present}
        for kind, value in own.present.items():
            spread_out[kind][:, limit.members] = value
        return Terms(**spread_out)
