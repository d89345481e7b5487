"""The figures beside an optimum, held to the enumeration: prices, who is active, and the numbers in an error."""

import functools
import re
from dataclasses import replace

import brute_force
import numpy as np

# A slope holds if it matches the difference over one of these steps. The first suits all but a price near a kink.
STEPS = (1e-4, 1e-5, 1e-3, 1e-6, 1e-7, 1e-8)


def price_faults(case, solutions, known):
    """Every price of an answer that reaches the optimum must be the one-sided difference of the enumerated optimum."""

    @functools.cache
    def peak(name, step):
        return max((brute_force.optimum(raised(draw, name, step)) for draw in case.draws), key=lambda one: one[0])

    def difference(name, step):
        return (float(peak(name, step)[0]) - float(known)) / step

    def is_that_of_a_tied_optimum(name, price, solution):
        """Where two optima tie, the docs promise the slope at the one returned, which is no more than the best."""
        x = peak(name, STEPS[0])[1]
        has_jumped = x is not None and abs(x - solution.participation / case.effort).max() > 0.1
        return case.has_ties and has_jumped and price <= difference(name, STEPS[0])

    def matches(name, price):
        # The enumeration's own error is divided by the step, so the shortest steps can test only steep prices.
        noise, size = 2e-9 * max(1, abs(known)), max(1, abs(price))
        steps = [step for step in STEPS if step >= STEPS[0] or noise / step <= 1e-2 * size]
        return any(abs(difference(name, step) - price) <= 3e-3 * size + noise / step for step in steps)

    for method, solution in solutions.items():
        if solution.status == "feasible" or solution.objective / case.money < known - 1e-6 * max(1, abs(known)):
            continue
        prices = {"budget": solution.budget_price} if case.problem.budget is not None else {}
        for name, price in _single_prices(prices | solution.multipliers):
            price = price and price * case.limit_units.get(name, 1) / case.money
            if price is not None and not (matches(name, price) or is_that_of_a_tied_optimum(name, price, solution)):
                yield f"{method} prices {name} at {price}, but the optimum moves by {difference(name, STEPS[0])}"
            if price is None and method == "auto" and case.must_price and matches(name, difference(name, 1e-2)):
                yield f"auto has no price for {name}, but the optimum moves by {difference(name, STEPS[0])}"


def _single_prices(prices):
    """Of a price for each user, the largest and the first. Their names are (name, user)."""
    for name, price in prices.items():
        if np.ndim(price) == 0:
            yield name, price
        else:
            for user in {0, int(np.nan_to_num(abs(price)).argmax())}:
                yield (name, user), None if np.isnan(price[user]) else float(price[user])


def raised(draw, name, step):
    name, row = name if isinstance(name, tuple) else (name, None)
    if name.startswith(("rule", "benefit")):
        return draw.raised(name, row, step)
    name = {"total": "min_total"}.get(name, name)
    if name == "fair":
        return draw if draw.spread is None else replace(draw, spread=draw.spread + step)
    if name == "quota":
        return replace(draw, quota=(*draw.quota[:2], draw.quota[2] + step))
    return draw if draw.limits[name] is None else replace(draw, limits={**draw.limits, name: draw.limits[name] + step})


def activity_faults(case, solutions):
    """Methods that reach the same participation must count the same users, and offer the idle the same."""
    proved = {method: found for method, found in solutions.items() if found.status != "feasible"}
    if len(proved) < 2 or np.ndim(case.effort):
        return
    (first, ours), *others = proved.items()
    for method, theirs in others:
        if not np.allclose(ours.participation / case.effort, theirs.participation / case.effort, atol=1e-3):
            continue
        idle = (ours.participation == 0) & case.problem.game.nonnegative
        if ours.active_users != theirs.active_users:
            yield f"{first} has {ours.participation}, but {method} has {theirs.participation}"
        # Which levels are in use, and so open to the idle, may differ between optima.
        elif (
            case.extend is None
            and case.problem.levels is None
            and (abs(ours.rewards - theirs.rewards)[idle] > 1e-2 * case.price).any()
        ):
            yield f"{first} offers the idle {ours.rewards[idle]}, but {method} offers {theirs.rewards[idle]}"


def message_faults(case, error):
    """A little more than the least budget is enough, and a little less is not. So too for the most participation."""
    for name, side, pattern in (
        ("budget", 1, r"a budget of at least (\S*\d)"),
        ("min_total", -1, r"a total participation of (\S*\d)"),
    ):
        for text in re.findall(pattern, str(error)):
            figure, draw = float(text) / case.limit_units.get(name, 1), case.draws[0]
            margin = 1e-4 * max(1, abs(figure))
            enough, short = (
                brute_force.best_revenue(replace(draw, limits={**draw.limits, name: figure + sign * margin})) > -np.inf
                for sign in (side, -side)
            )
            if not enough or short or 0 < abs(figure) < 1e-7:
                yield f"the error's figure for {name} is wrong: {error}"
