"""Branch and bound on who is paid and on the entries of a menu, for a game so small that this beats the squares.

A node gives each user a range of rewards, and marks some as paid. Its bound is that of free rewards within the ranges,
less the fixed costs of those who are marked. A reward that is off the menu splits its range at that gap. One that is
not 0 and not marked is marked in one part, and held at 0 in the other. Once no more may be paid, all others are held.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stackopt.core import menus
from stackopt.core.form import Form
from stackopt.errors import InfeasibleError
from stackopt.methods.declarations import METHODS
from stackopt.methods.interface import Settings
from stackopt.methods.native.choices.offers import must_be_paid
from stackopt.methods.native.relaxed_answer import relaxed_answer
from stackopt.methods.native.search.branching import BranchAndBound
from stackopt.methods.native.search.incumbent import Incumbent
from stackopt.numerics.arrays import Array

_MOST_USERS, _MOST_SOLVES = 8, 100
# Each part is solved to this share of the tolerance, and the search ends at the second.
_PART_SHARE, _GAP_SHARE = 0.3, 0.8
# In units, a reward this near to 0 or to an entry is on it.
_NEAR = 1e-9


@dataclass(frozen=True)
class _Case:
    low: Array
    high: Array
    is_paid: Array
    bound: float = math.inf  # but for the fixed costs
    rewards: Array | None = None  # those of the bound, once the node is solved


def applies(form: Form) -> bool:
    return form.users.size <= _MOST_USERS and not form.scheme.is_shared and form.levels is None


class Cases:
    def __init__(self, form: Form, settings: Settings, incumbent: Incumbent, offer: Callable[[Array], object]) -> None:
        """`offer` moves rewards into the scheme, and offers them to the incumbent."""
        self._form, self._incumbent, self._offer, self._solves = form, incumbent, offer, 0
        self._settings = replace(settings, tol=_PART_SHARE * settings.tol)
        self._cases = BranchAndBound[_Case](settings)

    def search(self, rewards: Array) -> None:
        """From the rewards of the loosened problem, whose bound the incumbent has."""
        form, incumbent = self._form, self._incumbent
        self._add(_Case(*form.scheme.range, must_be_paid(form), incumbent.bound, rewards))
        self._cases.search(
            self._split, lambda: incumbent.enough(_GAP_SHARE), lambda: "spent" * (self._solves >= _MOST_SOLVES)
        )
        if incumbent.best is not None:
            incumbent.tighten(max(self._cases.bound, incumbent.objective))

    def _add(self, node: _Case, is_open: bool = True) -> None:
        form, mass = self._form, self._form.users.mass
        node = replace(node, is_paid=node.is_paid | (node.low > 0) | (node.high < 0))
        if (spare := form.most_paid - float(mass @ node.is_paid)) < 0:
            return
        if (is_held := ~node.is_paid & (mass > spare) & (node.low < node.high)).any():
            is_kept = node.rewards is not None and not node.rewards[is_held].any()
            low, high = (np.where(is_held, 0.0, ends) for ends in (node.low, node.high))
            node = replace(node, low=low, high=high, rewards=node.rewards if is_kept else None)
        self._cases.add(node.bound - form.fixed_costs(node.is_paid), node if is_open else None)

    def _split(self, node: _Case) -> None:
        form, rewards = self._form, node.rewards
        if rewards is None:
            self._solve(node)
            return
        near, everyone = _NEAR * form.units.reward, np.arange(rewards.size)
        unmarked = abs(rewards) * (~node.is_paid & (abs(rewards) > near) & form.chooses_paid)
        missed = abs(
            rewards - (rewards if form.menu is None else menus.rounded(form.menu, rewards, node.low, node.high))
        )
        if unmarked.any():
            user = everyone == unmarked.argmax()
            self._add(replace(node, is_paid=node.is_paid | user))
            self._add(_Case(np.where(user, 0.0, node.low), np.where(user, 0.0, node.high), node.is_paid, node.bound))
        elif form.menu is not None and (missed > near).any():
            user = everyone == (missed - near).argmax()
            self._add(
                replace(node, high=np.where(user, menus.rounded_down(form.menu, rewards), node.high), rewards=None)
            )
            self._add(replace(node, low=np.where(user, menus.rounded_up(form.menu, rewards), node.low), rewards=None))
        else:
            self._offer(rewards * (abs(rewards) > near))
            self._add(node, is_open=False)

    def _solve(self, node: _Case) -> None:
        self._solves += 1
        part = self._form.loosened.in_same_units(r_min=node.low, r_max=node.high)
        try:
            answer = relaxed_answer(part, METHODS["native"], self._settings)
        except InfeasibleError:
            return
        if answer is None or answer.upper_bound is None:
            self._add(node, is_open=False)
        else:
            self._add(replace(node, bound=min(node.bound, answer.upper_bound), rewards=part.allowed(answer.rewards)))
