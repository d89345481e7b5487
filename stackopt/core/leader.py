"""The leader's preferences."""

from stackopt.games import values
from stackopt.games.frozen import Frozen
from stackopt.games.values import PerUser


class Leader(Frozen):
    """The leader maximizes mu * sum_i w_i (s_i x_i - t_i x_i^2) - payment_weight * sum_i w_i r_i x_i.

    `s` and `t` may differ by user. A `payment_weight` of 0 gets the most from a fixed budget.

    >>> Leader(mu=0.5, s=8, t=0.4).replace(payment_weight=0)
    Leader(mu=0.5, s=8, t=0.4, payment_weight=0.0)
    """

    mu: float
    s: PerUser
    t: PerUser
    payment_weight: float

    def __init__(self, mu: float, s: PerUser, t: PerUser, payment_weight: float = 1) -> None:
        for name, value, least in (("s", s, float("-inf")), ("t", t, 0)):
            if value is None or isinstance(value, int | float | str):
                values.number(value, name, at_least=least)
        arguments = {
            "mu": values.number(mu, "mu", at_least=0),
            "s": values.snapshot(s),
            "t": values.snapshot(t),
            "payment_weight": values.number(payment_weight, "payment_weight", at_least=0),
        }
        self._set(**arguments, _arguments=arguments)

    def __repr__(self) -> str:
        return f"Leader({', '.join(f'{name}={value!r}' for name, value in self._arguments.items())})"
