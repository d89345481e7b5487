"""Limits on payments or utility that even the lowest rewards break, or that even the highest cannot meet.

With no negative tie, everyone's participation and utility rise with every reward. So does a payment, as long as its
reward cannot be negative.
"""

from stackopt.core.form import Form
from stackopt.core.terms import least
from stackopt.core.verify import room
from stackopt.games import equilibrium

# The limit must be missed by more than the verifier would let pass.
_MARGIN = 1e-6


def find(form: Form) -> list[str]:
    """The names of limits that conflict, or none if this test shows nothing."""
    users, (low, high) = form.users, form.scheme.range
    rising = [
        limit
        for limit in form.constraints
        if not (limit.is_linear or limit.is_spread or "r_squared" in limit.kinds)
        and min(map(least, limit.terms.present.values())) >= 0
        and ("payment" not in limit.kinds or limit.own(low).min() >= 0)
    ]
    if not (rising and users.nonnegative and users.ties.nonnegative):
        return []
    shared = ["the scheme's shared rewards"] * (form.groups is not None)
    for name, rewards, is_set, side in (("r_min", low, form.has_floor, 1), ("r_max", high, form.has_ceiling, 0)):
        if is_set.all():
            x = equilibrium.solve(users, rewards).x
            for limit in rising:
                if room(form, limit, rewards, x)[side].min() < -_MARGIN:
                    return ["r_min"] * ("payment" in limit.kinds) + [name, limit.name, *shared]
    return []
