"""Quick steps on priced terms, in which each user takes the influence g and the spillover h = G'y as given."""

from collections.abc import Iterable, Iterator

import numpy as np

from stackopt.core.form import Form
from stackopt.core.terms import Terms
from stackopt.core.uncertain.response import Response
from stackopt.methods.interface import Settings
from stackopt.numerics.anderson import Effort, fixed_point
from stackopt.numerics.arrays import Array, clip, dot

# The rounds end once a step would earn about this share of what the tolerance allows.
_AIM = 1e-3
_ROUNDS = Effort(memory=4, patience=6, rounds=200)
# Users jump to the peak of one of at most this many scenarios.
_MOST_PEAKS = 8
# Where the terms may be flat, steps are scaled as if they had this share of a usual curvature.
_LEAST_CURVATURE = 1e-3
# The most that one step may move a reward, in units.
_LONGEST_STEP = 2.0


def curvature(form: Form, terms: Terms, response: Response, least_slope: float) -> Array:
    """About how much the terms bend along each group's reward, if there were no ties."""
    diagonal, units = response.stack.diagonal, form.units
    least = _LEAST_CURVATURE * form.probabilities[:, None] * diagonal * units.revenue / units.payment
    own = np.maximum(abs(terms.x_squared) + diagonal * abs(terms.payment), least) / diagonal**2
    own = own * np.maximum(response.moments.slope, least_slope) + abs(terms.r_squared)
    return 2 * form.scheme.totals(own.sum(axis=0))


def settle(form: Form, terms: Terms, start: Response, heard: Array, settings: Settings) -> tuple[Response, Array]:
    """Every user takes a Newton step at once, and g and h follow. The response is only near an equilibrium."""
    stack, scheme, shape = start.stack, form.scheme, heard.shape
    low, high = (ends[scheme.first_members] for ends in scheme.range)
    longest = _LONGEST_STEP * form.units.shared_reward[scheme.first_members]
    # In these scales a step's square is about what it earns.
    root = np.sqrt(curvature(form, terms, start, 1.0))
    of_influence = np.sqrt(form.probabilities[:, None] * scheme.expand(root**2 / scheme.masses) * form.users.mass)
    of_heard = of_influence / form.probabilities[:, None] * form.units.payment / form.units.revenue

    def packed(shared: Array, influence: Array, heard: Array) -> Array:
        return np.concatenate([shared * root, (influence * of_influence).ravel(), (heard * of_heard).ravel()])

    def unpacked(state: Array) -> tuple[Response, Array]:
        rewards = scheme.expand(clip(state[: root.size] / root, low, high))
        influence, heard = state[root.size :].reshape(2, *shape)
        wanted = (stack.alpha + rewards + influence / of_influence) / stack.diagonal
        return Response(stack, rewards, wanted), heard / of_heard

    def one_round(state: Array) -> Array:
        now, heard = unpacked(state)
        (in_wanted, in_r), slope = now.partials(terms), now.moments.slope
        y, shared = (in_wanted + slope * heard) / stack.diagonal, now.rewards[scheme.first_members]
        gradient, bend = scheme.totals((y + in_r).sum(axis=0)), curvature(form, terms, now, np.finfo(float).tiny ** 0.5)
        moved = clip(shared + clip(gradient / np.maximum(bend, np.finfo(float).tiny), -longest, longest), low, high)
        # x and y follow the step to first order.
        shift = slope * scheme.expand(moved - shared) / stack.diagonal
        y += shift * (terms.payment + 2 * terms.x_squared / stack.diagonal)
        return packed(moved, stack.influence(now.x + shift), stack.heard(y))

    influence = stack.diagonal * start.wanted - stack.alpha - start.rewards
    first, goal = (
        packed(start.rewards[scheme.first_members], influence, heard),
        _AIM * settings.tol * form.units.revenue,
    )
    with np.errstate(all="ignore"):
        state, error = fixed_point(
            one_round, first, goal**0.5, lambda: settings.expired, lambda step: dot(step, step) ** 0.5, _ROUNDS
        )
    return unpacked(state) if np.isfinite(error) else (start, heard)


def own_peaks(form: Form, terms: Terms, response: Response, heard: Array) -> Iterator[Array]:
    """Allowed rewards near those that a leader would give who knew the scenario, and saw no shocks."""
    stack, scheme = response.stack, form.scheme
    base = stack.diagonal * response.wanted - response.rewards
    bend = -2 * (terms.x_squared + terms.payment * stack.diagonal) + np.zeros(base.shape)
    pull = terms.x + heard - terms.payment * base
    x = clip(np.divide(pull, bend, out=form.units.x + 0 * base, where=bend > 0), stack.lower, stack.cap)
    ranked = np.sort(stack.diagonal * x - base, axis=0)
    for rank in np.unique(np.linspace(0, len(ranked) - 1, _MOST_PEAKS).round().astype(int)):
        yield clip(scheme.means(ranked[rank]), *scheme.range)


def earnings(form: Form, terms: Terms, response: Response, heard: Array, rewards: Array) -> Array:
    """What each group adds at these rewards, given g and h. It is -inf where the reward is out of range."""
    scheme, moved = form.scheme, response.moved_to(rewards)
    own = (moved.values(terms) + heard * moved.x).sum(axis=0) - form.fixed_cost * (rewards != 0)
    is_allowed = (scheme.range[0] <= rewards) & (rewards <= scheme.range[1])
    return np.where(is_allowed[scheme.first_members], scheme.totals(own), -np.inf)


def best_among(
    form: Form, terms: Terms, response: Response, heard: Array, candidates: Iterable[Array]
) -> tuple[Array, Array]:
    """Each user's best candidate, the first among equals, and what each group then adds."""
    rewards, best = response.rewards, np.full(form.scheme.count, -np.inf)
    for candidate in candidates:
        earned = earnings(form, terms, response, heard, candidate)
        rewards, best = np.where(form.scheme.expand(earned > best), candidate, rewards), np.maximum(earned, best)
    return rewards, best
