"""A reward for each of a few groups.

1. Climb from the rewards that the leader would like without ties, from the best uniform reward, and
   from a few seeded starts.
2. Bound revenue by that of a reward a user, which allows more, and on a network by the squares of `choices`.
3. From the prices of the limits at the best point, branch on the groups' rewards (`tree.py`).

Limits that are left out or priced only add feasible points or revenue, so each bound is valid.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stackopt.core.form import Form
from stackopt.core.prices import slopes
from stackopt.core.verify import Outcome
from stackopt.errors import InfeasibleError, NotApplicableError, SolverError
from stackopt.methods.interface import TIME_LIMIT, Answer, Settings
from stackopt.methods.native import uniform
from stackopt.methods.native.choices import bound
from stackopt.methods.native.choices.charges import LimitCharges
from stackopt.methods.native.choices.search import Choice
from stackopt.methods.native.groups.tree import BoxTree
from stackopt.methods.native.relaxed_answer import relaxed_bound
from stackopt.methods.native.search.climb import SharedClimb
from stackopt.methods.native.search.incumbent import FEASIBILITY, Incumbent
from stackopt.methods.native.search.shared_limits import SharedLimits
from stackopt.methods.shared import rays
from stackopt.methods.shared.implied_bounds import with_implied_ceilings
from stackopt.numerics.arrays import Array

# Without a time limit the tree gets this many boxes, divided by the users. Small games are left to global sooner.
_UNTIMED_WORK, _LEAST_BOXES, _SMALL_GAME, _BOXES_A_USER = 4 * 10**6, 60, 200, 4
# The shares of the remaining time for the climbs, for the first two bounds and for the tree.
_CLIMBING_SHARE, _RELAXED_SHARE, _SQUARES_SHARE, _TREE_SHARE = 0.7, 0.5, 0.7, 0.96
# In units of revenue, the gains that end a rough climb and a last one.
_ROUGH, _FINE = 1e-5, 1e-11
# Many users smooth revenue out, so it is small groups that make many peaks. A group of this size gets one seeded
# start, and smaller ones more, up to the most. A small game gets the least, since global is to follow.
_SMOOTH_GROUP, _MOST_STARTS, _LEAST_STARTS = 3000, 12, 3
# The tree asks for a climb each time that its boxes have doubled, and this many more.
_BOXES_BETWEEN_CLIMBS = 10


def solve(form: Form, settings: Settings) -> Answer:
    return _GroupProof(form, settings).solve()


class _GroupProof:
    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._settings, self._incumbent = form, settings, Incumbent(form, settings, FEASIBILITY)
        self._search = SharedClimb(form, settings.share(_CLIMBING_SHARE), self._incumbent)

    def solve(self) -> Answer:
        form, search, incumbent = self._form, self._search, self._incumbent
        self._find_peaks()
        incumbent.tighten(relaxed_bound(form.loosened, self._settings.share(_RELAXED_SHARE)))
        best = incumbent.required(search.settings)
        if incumbent.bound == math.inf:
            rays.refuse_towards(form, best.rewards)
        search.settings, why = self._settings, ""
        if not incumbent.is_proved and form.users.size > _SMALL_GAME:
            charges = LimitCharges.first(form, slopes.estimated(form, best, self._settings.tol).multipliers, best)
            bound.tighten(form, Choice.at(best, charges), incumbent, self._settings.share(_SQUARES_SHARE))
        if not incumbent.is_proved:
            try:
                why = self._branch(best)
            except NotApplicableError as error:
                why = str(error) + ", so there is no branching on the groups' rewards"
        return incumbent.answer(note=why * (why != TIME_LIMIT), stopped=why * (why == TIME_LIMIT))

    def _find_peaks(self) -> None:
        form, search, users, scheme = self._form, self._search, self._form.users, self._form.scheme
        # Each group's mean of the rewards that would bring about the unit of participation.
        search.climb(scheme.totals(form.units.x * users.threshold(form.units.x)) / scheme.totals(form.units.x), _FINE)
        with suppress(InfeasibleError, NotApplicableError, SolverError):
            quiet = replace(search.settings, verbose=False)
            one = uniform.solve(replace(form, groups=np.zeros(users.size, np.intp)), quiet).rewards[0]
            self._try_start(np.full(scheme.count, one))
        if (start := self._settings.start) is not None:
            self._try_start(scheme.coordinates(form.allowed(start)))
        random, units = np.random.default_rng(0), form.units.shared_reward[scheme.first_members]
        starts = (
            min(_MOST_STARTS, _SMOOTH_GROUP * scheme.count // users.size) if users.size > _SMALL_GAME else _LEAST_STARTS
        )
        for _ in range(starts):
            centre = 0.0 if (best := self._incumbent.best) is None else best.rewards[scheme.first_members]
            self._try_start(centre + units / 2 * random.normal(size=units.size))

    def _try_start(self, shared: Array) -> None:
        """Climb roughly, and finish only if that leads to a new best point."""
        search, before = self._search, self._incumbent.best
        if not search.settings.expired:
            search.climb(shared, _ROUGH)
        if (best := self._incumbent.best) is not None and best is not before and not search.settings.expired:
            search.climb(best.rewards[self._form.scheme.first_members], _FINE)

    def _branch(self, best: Outcome) -> str:
        form, settings, incumbent, size = self._form, self._settings, self._incumbent, self._form.users.size
        if not form.is_diminishing:
            raise NotApplicableError("welfare is not concave in participation")
        if settings.expired:
            return TIME_LIMIT
        if form.is_linear:
            raise NotApplicableError("revenue is linear in participation")
        limits = SharedLimits(with_implied_ceilings(form), form.limits)
        tree = BoxTree(limits, incumbent, settings.share(_TREE_SHARE))
        tree.plant(limits.scaled(slopes.estimated(form, best, settings.tol).multipliers), best)
        most = math.inf if settings.deadline < math.inf else max(_UNTIMED_WORK / size, _LEAST_BOXES)
        most, next_climb = max(_BOXES_A_USER * size, _LEAST_BOXES) if size <= _SMALL_GAME else most, 0

        def objection() -> str:
            nonlocal next_climb
            incumbent.tighten(max(tree.boxes.bound, incumbent.objective))
            if tree.promising is not None and tree.nodes >= next_climb:
                self._try_start(tree.promising)
                tree.promising, next_climb = None, 2 * tree.nodes + _BOXES_BETWEEN_CLIMBS
            return "full" * (tree.nodes >= most or tree.is_full)

        why = tree.boxes.search(tree.split, incumbent.enough, objection)
        incumbent.tighten(max(tree.boxes.bound, incumbent.objective))
        if why == TIME_LIMIT or incumbent.is_proved:
            return why * (not incumbent.is_proved)
        return f"branching on the groups' rewards stopped after {tree.nodes:,} boxes"
