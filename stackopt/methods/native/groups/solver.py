"""A reward for each group.

1. Climb from the rewards that the leader would like without ties, from the best uniform reward, and
   from a few seeded starts.
2. Bound revenue by that of a reward a user, which allows more.
3. From the prices of the budget and the rows at the best point, branch on the groups' rewards (`tree.py`).

Limits that are left out or priced only add feasible points or revenue, so each bound is valid.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.verify import Outcome
from stackopt.errors import InfeasibleError, NotApplicableError, SolverError
from stackopt.methods.interface import TIME_LIMIT, Answer, Progress, Settings
from stackopt.methods.native import uniform
from stackopt.methods.native.bounded.couplings import Couplings
from stackopt.methods.native.groups.local import LocalSearch, prices_at, reward_units
from stackopt.methods.native.groups.tree import Tree
from stackopt.methods.native.per_user import relaxed_bound
from stackopt.methods.shared import rays
from stackopt.methods.shared.reach import with_implied_ceilings
from stackopt.methods.shared.relaxation import Relaxation
from stackopt.numerics.arrays import Array

MOST_GROUPS = 500
# The number of boxes grows exponentially with the groups.
_MOST_BRANCHED_GROUPS = 8
# Without a time limit the tree gets this many boxes, divided by the users. Small games are left to global sooner.
_UNTIMED_WORK, _LEAST_BOXES, _SMALL_GAME = 4 * 10**6, 60, 200


def solve(form: Form, settings: Settings) -> Answer:
    low, high = form.reward_range
    if (low > high).any():
        raise InfeasibleError("No one reward is within the bounds of every user in a group.")
    if form.max_rewarded is not None or form.group_count > MOST_GROUPS:
        raise NotApplicableError(f"native takes up to {MOST_GROUPS} groups, and no max_rewarded with them.")
    if Relaxation(form).minorant(form.payment_weight) is None:
        rays.refuse_obvious(form)
    return _Run(form, settings).solve()


class _Run:
    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._settings, self._bound = form, settings, math.inf
        self._progress = Progress(form, settings)
        self._search = LocalSearch(form, settings.share(0.7), self._show)

    def solve(self) -> Answer:
        form, search = self._form, self._search
        self._find_peaks()
        low, high = form.reward_range
        self._bound = relaxed_bound(replace(form, groups=None, r_min=low, r_max=high), self._settings.share(0.5))
        if search.best is None:
            raise SolverError(f"native found no rewards within the limits{' in time' * search.settings.expired}.")
        if self._bound == math.inf:
            # A climb that ran away may have found a ray.
            rays.refuse(form, form.allowed(np.zeros(form.users.size)), search.best.rewards)
        search.settings, why = self._settings, ""
        if not self._is_proved():
            try:
                why = self._branch(search.best)
            except NotApplicableError as error:
                why = (
                    f"{error}, so the bound lets each user have their own reward"
                    if self._bound < math.inf
                    else str(error)
                )
        self._show(last=True)
        best = search.best
        return Answer(
            best.rewards,
            best.state.x,
            self._bound,
            local=search.is_peak,
            exact_corners=True,
            note="" if why == TIME_LIMIT else why,
            stopped=why if why == TIME_LIMIT else "",
        )

    def _find_peaks(self) -> None:
        form, search, users = self._form, self._search, self._form.users
        search.climb(self._untied_rewards())
        with suppress(InfeasibleError, NotApplicableError, SolverError):
            quiet = replace(search.settings, verbose=False)
            one = uniform.solve(replace(form, groups=np.zeros(users.size, np.intp)), quiet).rewards[0]
            self._try_start(np.full(form.group_count, one))
        random, units = np.random.default_rng(0), reward_units(form)
        # Many users smooth revenue out, so it is small groups that make many peaks.
        for _ in range(min(12, int(3000 * form.group_count / users.size)) if users.size > _SMALL_GAME else 3):
            centre = 0.0 if search.best is None else search.best.rewards[form.group_leaders]
            self._try_start(centre + 0.5 * units * random.normal(size=units.size))

    def _try_start(self, shared: Array) -> None:
        """Climb roughly, and finish only if that leads to a new best point."""
        search, before = self._search, self._search.best
        if not search.settings.expired:
            search.climb(shared, accuracy=1e-5)
        if search.best is not None and search.best is not before and not search.settings.expired:
            search.climb(search.best.rewards[self._form.group_leaders])

    def _untied_rewards(self) -> Array:
        """Each group's mean of the rewards that would bring about the unit of participation."""
        form, users = self._form, self._form.users
        assert form.groups is not None
        weights = users.mass * form.units.x
        return np.bincount(form.groups, weights * users.threshold(form.units.x)) / np.bincount(form.groups, weights)

    def _branch(self, best: Outcome) -> str:
        form, search, size = self._form, self._search, self._form.users.size
        if form.group_count > _MOST_BRANCHED_GROUPS:
            raise NotApplicableError(f"more than {_MOST_BRANCHED_GROUPS} groups are too many to branch on")
        if not form.is_diminishing:
            raise NotApplicableError("welfare is not concave in participation")
        if self._settings.expired:
            return TIME_LIMIT
        if form.budget is None and form.payment_weight == 0 and form.saturation.min() == 0:
            raise NotApplicableError("revenue is linear in participation")
        couplings, found = Couplings(with_implied_ceilings(form)), prices_at(form, best)
        tree = Tree(couplings, lambda: (search.best or best).objective, self._settings.share(0.96))
        tree.plant(couplings.scaled(found.budget or 0.0, found.rows), best)
        most = math.inf if self._settings.deadline < math.inf else max(_UNTIMED_WORK / size, _LEAST_BOXES)
        most, next_climb, why = max(4 * size, _LEAST_BOXES) if size <= _SMALL_GAME else most, 0, ""
        while not why:
            self._bound = min(self._bound, max(tree.bound, best.objective))
            self._show()
            if self._is_proved():
                break
            if tree.promising is not None and tree.nodes >= next_climb:
                self._try_start(tree.promising)
                tree.promising, next_climb = None, 2 * tree.nodes + 10
            why = tree.grow(most)
        return why

    def _is_proved(self) -> bool:
        best = self._search.best
        return best is not None and self._form.is_proved(best.objective, self._bound, self._settings.tol)

    def _show(self, last: bool = False) -> None:
        best = self._search.best
        self._progress.show(None if best is None else best.objective, self._bound, last)
