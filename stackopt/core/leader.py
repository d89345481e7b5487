"""The leader's preferences."""

from stackopt.games import values
from stackopt.games.frozen import Frozen
from stackopt.games.values import PerUser


class Leader(Frozen):
    """The leader maximizes revenue + welfare_weight * welfare.

    Revenue is mu * sum_i w_i (s_i x_i - t_i x_i^2) - payment_weight * sum_i w_i r_i x_i, and welfare is the
    sum of the users' utilities, sum_i w_i u_i. `s` and `t` may differ by user. A `payment_weight` of 0 gets
    the most from a fixed budget.

    >>> Leader(mu=0.5, s=8, t=0.4).replace(payment_weight=0)
    Leader(mu=0.5, s=8, t=0.4, payment_weight=0.0)
    >>> planner = Leader(payment_weight=0, welfare_weight=1)
    """

    mu: float
    s: PerUser
    t: PerUser
    payment_weight: float
    welfare_weight: float

    def __init__(
        self, mu: float = 0, s: PerUser = 0, t: PerUser = 0, payment_weight: float = 1, welfare_weight: float = 0
    ) -> None:
        for name, value, least in (("s", s, float("-inf")), ("t", t, 0)):
            if value is None or isinstance(value, int | float | str):
                values.number(value, name, at_least=least)
        arguments = {
            "mu": values.number(mu, "mu", at_least=0),
            "s": values.snapshot(s),
            "t": values.snapshot(t),
            "payment_weight": values.number(payment_weight, "payment_weight", at_least=0),
            "welfare_weight": values.number(welfare_weight, "welfare_weight", at_least=0),
        }
        self._set(**arguments, _arguments=arguments)

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in self._arguments.items() if name != "welfare_weight" or value)
        return f"Leader({', '.join(shown)})"
