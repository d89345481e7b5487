"""The adjoint y of the equilibrium: what one more unit of reward earns through everyone's participation.

For a quantity Q(x, r), y solves M'y = dQ/dx among the users who respond, and is 0 for those held in a corner. The
gradient of Q in the rewards is then dQ/dr + y, and G'y is what a unit of each x earns through the other users.
"""

from collections.abc import Mapping

import numpy as np

from stackopt.core.form import Form
from stackopt.core.verify import Outcome
from stackopt.games.equilibrium import Equilibrium
from stackopt.games.users import Users
from stackopt.numerics import linear
from stackopt.numerics.arrays import Array

# In units. Solving for a reward that is free gives the same y, so this may be generous.
_ON_A_BOUND = 1e-4


def adjoint(
    users: Users, in_x: Array, solved: Array | None, rtol: float, known: Array | None = None, extra: Array | float = 0.0
) -> Array:
    """y for the `solved` users, and `known` or else 0 for the rest. `extra` adds to the diagonal of M."""
    if known is None or not known.any():
        return linear.solve(users.diagonal + extra, users.ties.adjoint, in_x, solved, rtol)
    if solved is not None and not solved.any():
        return known
    return known + adjoint(users, in_x + users.ties.adjoint @ known, solved, rtol, extra=extra)


def responding(users: Users, state: Equilibrium) -> Array:
    """The users who are held in no corner."""
    return (state.wanted >= users.lower) & (state.wanted <= users.cap)


def objective_partials(form: Form, rewards: Array, state: Equilibrium) -> tuple[Array, Array]:
    """The objective's derivatives in x and in r, with the benefits, and the surplus that welfare counts."""
    users = form.users
    in_x, in_r = form.tangent(state.x)[0].terms.partials(state.x, rewards)
    if form.values_caps:
        held = form.welfare_weight * state.x * (state.wanted > users.cap)
        return in_x + users.ties.adjoint @ held, in_r + held
    return in_x, in_r


def reward_gradient(users: Users, state: Equilibrium, in_x: Array, in_r: Array, rtol: float) -> Array:
    """Of a quantity with these partial derivatives, for each unit of mass."""
    return in_r + adjoint(users, in_x, responding(users, state), rtol)


def at_optimum(form: Form, outcome: Outcome, multipliers: Mapping[str, Array], rtol: float) -> Array:
    """y of the Lagrangian at an optimum. A reward that is free to move has no gradient, which gives its y at once."""
    users, (low, high), rewards, state = form.users, form.scheme.range, outcome.rewards, outcome.state
    in_x, in_r = objective_partials(form, rewards, state)
    for limit in (limit for limit in form.limits if limit.name in multipliers):
        charged_x, charged_r = limit.priced(multipliers[limit.name]).partials(state.x, rewards)
        in_x, in_r = in_x - charged_x, in_r - charged_r
    is_pinned = np.minimum(rewards - low, high - rewards) <= _ON_A_BOUND * form.units.reward
    is_pinned |= form.scheme.is_shared | ((rewards == 0) & form.chooses_paid)
    moves = responding(users, state)
    return adjoint(users, in_x, moves & is_pinned, rtol, known=np.where(moves & ~is_pinned, -in_r, 0.0))
