"""An upper bound from a square for each user. docs/proofs.md gives the argument in full.

Price the limits and the benefits. The objective is then a quadratic in x and the thresholds t = M x - alpha, plus terms
of single users. Around any centre it is its tangent less Q(dx), and `squares.py` gives squares whose sum is at most
Q(dx). So the tangent less the squares is at least the objective. Put any price y on the equation for t, and the users
are `Separated`. The most that they can then earn under the scheme is the bound.

Nothing else has to succeed for it to be valid. Each round fits the squares to the forces that made users stray in the
last, takes subgradient steps in the centre and in y, and moves the limits' prices.
"""

import math
from dataclasses import dataclass

import numpy as np

from stackopt.core.form import Form
from stackopt.core.priced import minorant
from stackopt.core.terms import Terms, least
from stackopt.methods.interface import Settings
from stackopt.methods.native.choices import levels, shared
from stackopt.methods.native.choices.charges import LimitCharges
from stackopt.methods.native.choices.offers import best_offers
from stackopt.methods.native.choices.search import Choice, centre_at, levels_in_use
from stackopt.methods.native.choices.separated import Centre, Separated, Squares
from stackopt.methods.native.choices.squares import Fit
from stackopt.methods.native.search.incumbent import Incumbent
from stackopt.numerics.arrays import Array

# A round takes the first number of steps on a large network, and the second up to the size at which they are cheap.
_MOST_ROUNDS, _STEPS, _CHEAP_STEPS, CHEAP_SIZE = 10, 30, 60, 5000
# A round takes seconds on a large network, so without a time limit this gap will do there.
_SMALL_GAP = 5e-3
# Rounds end once this many in a row have each left more than the share of the gap.
_PATIENCE, _STALLED = 2, 0.9
# The first step's length, and after how many steps it has fallen to half.
_FIRST_STEP, _HALF_LIFE = 0.5, 5
# A step that raises the bound by this share of its gap has overshot.
_OVERSHOT = 1.0
# An active user is at first taken to be pulled along the threshold, and an idle one along x, with this share of the
# other force. Later forces keep the second share of the first, since a user who has not strayed yet still may.
_OTHER_FORCE, _FIRST_FORCES = 0.1, 0.05
# The prices move by this share of a Newton step without ties.
_PRICE_STEP = 0.5
# The rest of the time is for the bound itself.
_STEPS_SHARE = 0.7
# Of the magnitudes in the bound. It is far more than the rounding of their sum and of two products with G.
_ROUNDING = 1e-10


def applies(form: Form, terms: Terms) -> bool:
    """Whether Q is positive definite, and no price makes a square of a reward a gain."""
    plain, saturation = form.in_same_units(welfare_weight=0.0), np.zeros(form.users.size) - terms.x_squared
    return least(-terms.r_squared) >= 0 and minorant(plain, saturation, -terms.payment) is not None


def tighten(form: Form, found: Choice, incumbent: Incumbent, settings: Settings) -> Array | None:
    """Lower the incumbent's bound. Returns the rewards that the last bound took, or None if there was none."""
    charges, fit, centre = found.charges, Fit(form.users, settings), centre_at(found)
    rewards, forces, stalls, own_bound, taken = found.outcome.rewards, None, 0, math.inf, None
    enough = (
        settings.tol if form.users.size <= CHEAP_SIZE or settings.deadline < math.inf else max(settings.tol, _SMALL_GAP)
    )
    for _ in range(_MOST_ROUNDS):
        is_done = stalls == _PATIENCE or form.is_proved(found.outcome.objective, incumbent.bound, enough)
        if settings.expired or is_done or not applies(form, terms := charges.terms):
            break
        first = _first_forces(form, terms, centre.x)
        if (squares := fit.squares(terms, forces := first if forces is None else forces)) is None:
            break
        dual, earned = _Dual(form, charges, squares, rewards), found.outcome.objective
        run = dual.descend(centre, earned, settings.share(_STEPS_SHARE))
        if not (value := dual.bound(run.centre)) < math.inf:
            break
        incumbent.tighten(value)
        stalls = stalls + 1 if value - earned > _STALLED * (own_bound - earned) else 0
        own_bound, centre, taken = min(own_bound, value), run.centre, dual.rewards
        forces = _blended(form, forces, run.forces, first)
        charges = charges.sized(_PRICE_STEP).at(centre.x, taken, run.levels)
    return taken


@dataclass(frozen=True)
class _Descent:
    centre: Centre  # that of the least bound
    forces: Array  # the means over the later steps
    levels: list[Array]


class _Dual:
    def __init__(self, form: Form, charges: LimitCharges, squares: Squares, rewards: Array) -> None:
        self._form, self._users, self._charges, self._squares = form, form.users, charges, squares
        self._terms, self._allowance, self._random = charges.terms, charges.allowance, np.random.default_rng(0)
        # The steps follow the levels of the known answer, and only `bound` looks at all others.
        self._entries = levels_in_use(form, rewards)
        self.rewards = rewards

    def bound(self, centre: Centre) -> float:
        form, users = self._form, Separated(self._users, self._terms, self._squares, centre)
        value = best_offers(form, users, self.rewards, None).most().value
        if form.levels is not None and (form.menu is None or form.menu.size <= levels.LONGEST_MENU):
            price = best_offers(form, users, self.rewards, None, self._entries).most().margin
            price = price if price < math.inf else 0.0
            value = min(value, levels.best(form, users, price, is_a_bound=True)[0] + (price and price * form.most_paid))
        x, threshold, y = map(np.abs, centre)
        sizes = self._users.total(abs(self._terms).at(x, threshold) + y * (threshold + self._users.diagonal * x))
        return value + self._allowance + _ROUNDING * (abs(value) + abs(self._allowance) + sizes)

    def descend(self, centre: Centre, earned: float, settings: Settings) -> _Descent:
        """The centre moves towards the users' picks, and y against the amount by which those miss the equation."""
        users, (on_x, cross, on_t) = self._users, self._squares
        determinant = on_x * on_t - cross**2
        # How far a user's own miss moves with their y, through their pick and their neighbours'.
        give = (on_x + (2 * cross + on_t * users.diagonal) * users.diagonal) / determinant
        give += users.ties.row_squares(determinant / on_t)
        best, least_value, length, counted = centre, math.inf, _FIRST_STEP, 0
        forces, totals = np.zeros((3, users.size)), [np.zeros(rows.levels.size) for rows in self._charges.rows]
        steps = _CHEAP_STEPS if users.size <= CHEAP_SIZE else _STEPS
        for step in range(steps):
            value, x, threshold = self._picks(centre)
            if value < least_value:
                best, least_value = centre, value
            elif not value <= least_value + _OVERSHOT * abs(least_value - earned):
                centre, length = best, length / 2
                continue
            dx, dt = x - centre.x, threshold - centre.threshold
            if step >= steps // 3 or not counted:
                pull_x, pull_t, counted = on_x * dx + cross * dt, cross * dx + on_t * dt, counted + 1
                forces += [pull_x**2, pull_x * pull_t, pull_t**2]
                totals = [
                    own + rows.block.limit.levels(x, self.rewards)
                    for own, rows in zip(totals, self._charges.rows, strict=True)
                ]
            if settings.expired:
                break
            share, true = length / (1 + step / _HALF_LIFE), users.threshold(x)
            y = centre.y + share * (true - threshold) / give
            centre = Centre(centre.x + share * dx, centre.threshold + share * (true - centre.threshold), y)
        counted = max(counted, 1)
        return _Descent(
            best._replace(threshold=users.threshold(best.x)), forces / counted, [own / counted for own in totals]
        )

    def _picks(self, centre: Centre) -> tuple[float, Array, Array]:
        """About the bound at this centre, and the x and thresholds that reach it."""
        form, users = self._form, Separated(self._users, self._terms, self._squares, centre)
        offers = best_offers(form, users, self.rewards, self._random, self._entries)
        value, parts, _ = offers.most()
        self.rewards = form.scheme.expand(np.where(parts > 0.5, offers.rewards, 0.0))
        if self._entries is not None and form.menu is None:
            self._entries = np.unique(shared.climbed(form.within_case(self.rewards).scheme, users, self.rewards))
        return value + self._allowance, *users.at(self.rewards)[1:]


def _first_forces(form: Form, terms: Terms, x: Array) -> Squares:
    users = form.users
    force = ((terms.x_squared + terms.payment * users.diagonal) * form.units.x) ** 2
    is_active = (x > users.lower) & (x < users.cap)
    along_x, along_t = np.where(is_active, _OTHER_FORCE, 1.0), np.where(is_active, 1.0, _OTHER_FORCE)
    return Squares(force * along_x, np.zeros(users.size), force * along_t / users.diagonal**2)


def _blended(form: Form, old: Squares, seen: Array, first: Squares) -> Squares:
    """Half of the old forces, and half of those that were seen, at the size of the first."""
    users = form.users
    size, usual = (users.total(own[0] + users.diagonal**2 * own[2]) for own in (seen, first))
    if not 0 < size < math.inf:
        return old
    return Squares(*((np.array(old) + seen * (usual / size) + _FIRST_FORCES * np.array(first)) / 2))
