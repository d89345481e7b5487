"""The leader's preferences."""

import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, Self

import numpy as np

from stackopt.core.benefits import Benefit
from stackopt.errors import InputError, InputWarning
from stackopt.games import values
from stackopt.games.frozen import Frozen
from stackopt.games.values import PerUser
from stackopt.text import without_controls


class _Default(int):
    """Tells a mu that was left at 0 from one that was set to 0."""


_LEFT_AT_ZERO = _Default(0)


class Leader(Frozen):
    """The leader maximizes revenue + welfare_weight * welfare.

    Revenue is sum_i w_i (mu s_i x_i - mu t_i x_i^2 - payment_weight_i r_i x_i), plus the `benefits`, less
    w_i fixed_cost_i for each user whose reward is not 0. Welfare is the sum of the users' utilities, sum_i w_i u_i.
    `s`, `t`, `payment_weight` and `fixed_cost` may differ by user. A `payment_weight`
    of 0 gets the most from a fixed budget. Giving `s` or `t` without `mu` raises an InputWarning, since they then
    have no effect. Under `Scenarios` the leader maximizes the mean over the worst `tail` of the probability: 1 is the
    plain mean, and 0 the worst case.

    >>> Leader(mu=0.5, s=8, t=0.4).replace(payment_weight=0)
    Leader(mu=0.5, s=8, t=0.4, payment_weight=0.0)
    >>> planner = Leader(payment_weight=0, welfare_weight=1)
    """

    mu: float
    s: PerUser
    t: PerUser
    payment_weight: PerUser
    welfare_weight: float
    benefits: tuple[Benefit, ...] = ()
    fixed_cost: PerUser = 0.0
    tail: float = 1.0
    # Whether mu was never set, and no warning has said so yet.
    _may_lack_mu = False

    def __init__(
        self,
        mu: float = _LEFT_AT_ZERO,
        s: PerUser = 0,
        t: PerUser = 0,
        payment_weight: PerUser = 1,
        welfare_weight: float = 0,
        benefits: Iterable[Benefit] | Benefit = (),
        fixed_cost: PerUser = 0,
        tail: float = 1,
    ) -> None:
        listed = tuple(benefits) if isinstance(benefits, Iterable) else (benefits,)
        if not all(isinstance(given, Benefit) for given in listed):
            raise InputError("benefits must be a list of stackopt.Benefit, as in [Benefit(shape='log', weight=8)].")
        if values.is_single(payment_weight):
            payment_weight = values.number(payment_weight, "payment_weight", at_least=0)
        if values.is_single(fixed_cost):
            fixed_cost = values.number(fixed_cost, "fixed_cost", at_least=0)
        for name, value, least in (("s", s, float("-inf")), ("t", t, 0)):
            if value is None or isinstance(value, int | float | str):
                values.number(value, name, at_least=least)
        if (tail := values.number(tail, "tail", at_least=0)) > 1:
            raise InputError(f"tail is a share of the probability, so it must be at most 1, not {tail:g}.")
        arguments = {
            "mu": values.number(mu, "mu", at_least=0),
            "s": values.snapshot(s, "s"),
            "t": values.snapshot(t, "t"),
            "payment_weight": values.snapshot(payment_weight, "payment_weight"),
            "welfare_weight": values.number(welfare_weight, "welfare_weight", at_least=0),
            "benefits": listed,
            "fixed_cost": values.snapshot(fixed_cost, "fixed_cost"),
            "tail": tail,
        }
        self._set(**arguments, _arguments=arguments)
        if mu is _LEFT_AT_ZERO:
            self._warn_of_idle_terms()

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed, checked like a new leader."""
        leader = super().replace(**changes)
        if self._may_lack_mu and "mu" not in changes:
            leader._warn_of_idle_terms()
        return leader

    def _warn_of_idle_terms(self) -> None:
        idle = [name for name in ("s", "t") if _is_nonzero(self._arguments[name])]
        self._set(_may_lack_mu=not idle)
        if idle:
            warnings.warn(
                f"{' and '.join(idle)} {'has' if len(idle) == 1 else 'have'} no effect, because mu is left at 0. "
                "Set mu above 0, or write mu=0 if that is meant.",
                InputWarning,
                stacklevel=3,
            )

    def __repr__(self) -> str:
        unset = [name for name in ("welfare_weight", "benefits", "fixed_cost") if _is_unset(self._arguments.get(name))]
        unset += ["tail"] * (self.tail == 1)
        shown = (f"{name}={value!r}" for name, value in self._arguments.items() if name not in unset)
        return without_controls(f"Leader({', '.join(shown)})")


def _is_unset(value: Any) -> bool:
    return isinstance(value, float | tuple) and not value


def _is_nonzero(value: PerUser) -> bool:
    """Of a value that is not yet checked, so it may hold anything."""
    if isinstance(value, Mapping):
        value = list(value.values())
    return any(isinstance(entry, Real) and entry for entry in np.array(value, object).flat)
