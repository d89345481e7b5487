"""Whether the multipliers are plainly unique, so that a solver's own will do.

They are if the gradients of the binding sums are independent among the users whom nothing else holds. Those gradients
are taken without what passes through the users who are on a bound, which saves every linear solve. A small
game can afford the solves, so it passes only where the gradients are exact.
"""

import numpy as np
from scipy import sparse

from stackopt.core.prices.binding import Binding
from stackopt.numerics.arrays import Array
from stackopt.numerics.ties import SMALL

# The least eigenvalue of the gradients' correlations, well clear of what the answer's own error could give.
_INDEPENDENT = 1e-6


def has_unique_multipliers(binding: Binding) -> bool:
    form, users, outcome = binding.form, binding.form.users, binding.outcome
    if form.scheme.is_shared or binding.has_surplus:
        return False
    x, rewards, margin = outcome.state.x, outcome.rewards, binding.x_margin
    on_bound = (rewards == 0) if form.max_rewarded is not None else np.zeros(users.size, bool)
    for has_bound, bound in ((form.has_floor, form.r_min), (form.has_ceiling, form.r_max)):
        if has_bound.any():
            on_bound |= abs(rewards - bound) <= binding.reward_margin
    if users.size <= SMALL and (on_bound.any() or binding.each or any(limit.is_on_offers for limit in form.limits)):
        return False
    cornered = x <= users.lower + margin
    if users.has_cap.any():
        cornered |= x >= users.cap - margin
    for block in binding.each:
        assert block.limit is not None
        is_twin = on_bound[block.users] | (cornered[block.users] & (not block.limit.is_spread))
        if is_twin.any() or (block.limit.is_spread and (block.at_lower & block.at_upper).any()):
            return False
        on_bound[block.users] = True
    free = ~(on_bound | cornered)
    # A user on a bound and on the border of a corner has a second multiplier, which the free users must decide too.
    doubled = np.count_nonzero(on_bound & cornered & (abs(outcome.state.wanted - x) <= margin)) if on_bound.any() else 0
    if np.count_nonzero(free) <= len(binding.sums) + doubled:
        return False
    return not binding.sums or _are_independent(binding, free)


def _are_independent(binding: Binding, free: Array) -> bool:
    form, users, outcome = binding.form, binding.form.users, binding.outcome
    gradients = []
    for one in binding.sums:
        if one.limit.kinds == {"x"}:
            gradients.append(one.limit.on_x)
            continue
        on_x, on_r = one.gradient(outcome.state.x, outcome.rewards)
        if users.size > SMALL and one.limit.members is not None and one.limit.kinds == {"payment"}:
            gradients.append(one.limit.matrix(one.limit.own(on_x + users.diagonal * on_r)))
            continue
        is_mirrored = users.ties.symmetric and np.array_equal(on_r, outcome.state.x)
        gradient = (
            on_x + users.diagonal * on_r - (outcome.state.influence if is_mirrored else users.ties.adjoint @ on_r)
        )
        if len(binding.sums) == 1:
            return bool((free & (abs(gradient) > _INDEPENDENT**0.5 * (abs(on_x) + users.diagonal * abs(on_r)))).any())
        gradients.append(sparse.csr_array((users.mass * gradient)[None]))
    matrix = sparse.vstack(gradients, format="csr")
    matrix.data *= (free * form.units.x)[matrix.indices]
    gram = (matrix @ matrix.T).toarray()
    lengths = np.sqrt(gram.diagonal())
    return bool(lengths.all() and np.linalg.eigvalsh(gram / lengths / lengths[:, None])[0] > _INDEPENDENT)
