"""What the users of every scenario do at some rewards, and what any terms are then worth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stackopt.core.terms import Terms, is_zero
from stackopt.games.shocks import Moments
from stackopt.games.stack import Stack
from stackopt.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Response:
    stack: Stack
    rewards: Array
    wanted: Array

    @staticmethod
    def to(stack: Stack, rewards: Array, guess: Array | None = None) -> "Response":
        """At the equilibrium."""
        return Response(stack, rewards, stack.wanted(rewards, guess))

    @cached_property
    def moments(self) -> Moments:
        return self.stack.moments(self.wanted)

    @property
    def x(self) -> Array:
        return self.moments.mean

    def moved_to(self, rewards: Array) -> "Response":
        """Each user's response to these rewards, if the others did not react."""
        return Response(self.stack, rewards, self.wanted + (rewards - self.rewards) / self.stack.diagonal)

    def values(self, terms: Terms, places: Array | slice = slice(None)) -> Array:
        """Each user's sum of terms. `places` picks the users whom the terms are for."""
        expected, rewards = self.moments, self.rewards[places]
        total = (terms.x + terms.payment * rewards) * expected.mean[:, places]
        if not is_zero(terms.x_squared):
            total += terms.x_squared * expected.square[:, places]
        if not (is_zero(terms.r) and is_zero(terms.r_squared)):
            total += (terms.r + terms.r_squared * rewards) * rewards
        if not (is_zero(terms.surplus) or is_zero(expected.excess)):
            total += terms.surplus * (self.stack.diagonal * expected.excess)[:, places]
        return total

    def partials(self, terms: Terms) -> tuple[Array, Array]:
        """The derivatives of each user's terms in `wanted` and in r."""
        expected, rewards = self.moments, self.rewards
        in_wanted = (terms.x + terms.payment * rewards) * expected.slope + terms.x_squared * expected.square_slope
        if not is_zero(terms.surplus):
            in_wanted += terms.surplus * self.stack.diagonal * expected.held
        return in_wanted, terms.payment * expected.mean + (terms.r + 2 * terms.r_squared * rewards)

    def adjoint(self, terms: Terms, rtol: float) -> Array:
        return self.stack.adjoint(self.moments.slope, self.partials(terms)[0], rtol)

    def gradient(self, terms: Terms, rtol: float) -> Array:
        """Of the terms' sum over all scenarios, in the rewards and for each unit of mass."""
        in_wanted, in_r = self.partials(terms)
        return np.sum(in_r + self.stack.adjoint(self.moments.slope, in_wanted, rtol), axis=0)
