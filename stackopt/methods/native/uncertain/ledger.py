"""What the search and the branching share: the best verified point, and the bounds at any point's prices."""

import math
from dataclasses import replace

from stackopt.core.form import Form
from stackopt.core.terms import Terms
from stackopt.core.uncertain.response import Response
from stackopt.core.verify import FEASIBILITY, verify
from stackopt.games.stack import Stack
from stackopt.methods.interface import Settings
from stackopt.methods.native.search.incumbent import Incumbent
from stackopt.methods.native.uncertain.augmented import AugmentedLagrangian, PricedPoint, with_charges_scaled
from stackopt.methods.native.uncertain.bound import Bends
from stackopt.methods.native.uncertain.tighten import BoundEffort, bounds
from stackopt.numerics.arrays import Array

# The share of the tolerance that the bounds aim for.
_TOL_SHARE = 0.5


class Ledger:
    def __init__(self, form: Form, settings: Settings) -> None:
        self.form, self.settings, self.incumbent = form, settings, Incumbent(form, settings, FEASIBILITY)
        self.stack = Stack.of([one.users for one in form.scenarios])
        self._bends = Bends(self.stack)
        low, high = form.scheme.range
        unchosen = form.in_same_units(r_min=low, r_max=high, menu=None, levels=None, fixed_cost=0.0, max_rewarded=None)
        self.lagrangian = AugmentedLagrangian(unchosen, self.stack)

    @property
    def is_done(self) -> bool:
        return self.incumbent.best is not None and self.incumbent.bound <= self.enough()

    def enough(self) -> float:
        return self.incumbent.enough(_TOL_SHARE)

    def offer(self, response: Response, is_peak: bool = False) -> None:
        form, incumbent = self.form, self.incumbent
        outcome = verify(form, form.allowed(response.rewards), response.x if form.has_scenarios else response.x[0])
        (incumbent.offer_peak if is_peak else incumbent.offer)(outcome)

    def bound(self, point: PricedPoint, ends: tuple[Array, Array], effort: BoundEffort) -> float:
        """That of the rewards between these ends, at the point's prices. It stops as soon as one is low enough."""
        least = math.inf
        for bound in bounds(self.form, point.terms, point.response, ends, self._bends, effort, self.settings):
            if (least := min(least, bound + point.constant)) <= self.enough():
                break
        # Some prices leave a problem with no maximum, where the one without the limits has one.
        if least == math.inf and point.charges.present:
            return self.bound(replace(with_charges_scaled(point, 0.0), charges=Terms()), ends, effort)
        return least

    def has_conflict(self, point: PricedPoint, ends: tuple[Array, Array], effort: BoundEffort) -> bool:
        """Whether all rewards between these ends leave the limits' charges over what their prices allow."""
        form, charges, response = self.lagrangian.form, point.charges, point.response
        if not charges.present or point.violation <= FEASIBILITY:
            return False
        margin = FEASIBILITY * ((abs(response.values(abs(charges))) @ form.users.mass).sum() + form.units.revenue)
        found = bounds(form, charges, response, ends, self._bends, effort, self.settings)
        return any(bound + point.allowance < -margin for bound in found)
