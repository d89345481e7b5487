"""An independent optimum for small games: try every regime, each with SciPy's SLSQP on the raw definitions.

It shares nothing with the package, and uses no substitution. Within a regime x is affine in the rewards.
Every point that it returns is feasible, so no valid bound may be under its revenue.
"""

import itertools
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

import stackopt as so

FAR = 1e4


@dataclass
class Draw:
    G: np.ndarray
    users: dict
    leader: dict
    limits: dict
    quota: tuple | None = None  # coefficients on x and on r, and the least sum
    spread: float | None = None
    more_quotas: tuple = ()  # like `quota`, but left to the caller to impose
    mass: np.ndarray | float = 1.0  # each user's weight in the benefit and the payment

    def problem(self):
        constraints = []
        if self.quota is not None:
            on_x, on_r, least = self.quota
            constraints.append(so.Constraint(participation=on_x, rewards=on_r, at_least=least, name="quota"))
        if self.spread is not None:
            constraints.append(so.Constraint(rewards=1, over="spread", at_most=self.spread, name="fair"))
        game = so.NetworkGame(self.G, **self.users)
        return so.Problem(game, so.Leader(**self.leader), **self.limits, constraints=constraints)

    def meets_rules(self, r, x, tol):
        return True


def random_game(seed, most_users=4):
    """A well-posed game with each option on or off at random."""
    random = np.random.default_rng(seed)
    n = int(random.integers(1, most_users + 1))

    def maybe(chance, value):
        return value if random.random() < chance else None

    G = random.uniform(-1 if random.random() < 0.4 else 0, 1, (n, n)) * (random.random((n, n)) < 0.7)
    np.fill_diagonal(G, 0)
    if random.random() < 0.5:
        G = (G + G.T) / 2
    b, q = random.uniform(0.6, 1.4, n), maybe(0.2, 0.3) or 0.0
    radius = abs(np.linalg.eigvals(abs(G) / (2 * b + 2 * q)[:, None])).max()
    G = G * (random.uniform(0.2, 0.95) / radius if radius > 1e-6 else random.choice([1, 6]))
    caps = np.where(random.random(n) < 0.8, random.uniform(0.2, 2.5, n), random.choice([0, np.inf, np.inf], n))
    users = {"a": random.normal(5, 3, n), "b": b, "c": 6.0, "q": q, "x_max": maybe(0.4, caps)}
    users["nonnegative"] = bool(random.random() < 0.9)
    budget = maybe(
        0.4, float(random.choice([0.0, random.uniform(0, 2 * n), random.uniform(0, n / 2)], p=[0.1, 0.5, 0.4]))
    )
    weight = 0.0 if budget is not None and random.random() < 0.25 else 1.0
    leader = {"mu": 0.5, "s": random.uniform(2, 14), "t": maybe(0.8, 0.4) or 0.0, "payment_weight": weight}
    scheme = str(random.choice(["discriminatory", "uniform", "groups"], p=[0.55, 0.25, 0.2]))
    limits = {
        "scheme": scheme,
        "groups": random.integers(0, 2, n).tolist() if scheme == "groups" else None,
        "budget": budget,
        "r_min": maybe(0.4, float(random.choice([0.0, random.uniform(-1, 0.5)]))),
        "r_max": maybe(0.35, random.uniform(0.5, 3)),
        "min_total": maybe(0.2, random.uniform(0, 1.2 * n)),
        "max_rewarded": maybe(0.15, int(random.integers(0, n + 1))),
    }
    on_x = np.maximum(random.integers(0, 2, n), np.arange(n) == 0)
    quota = maybe(0.15, (on_x, random.uniform(-1, 1, n) * (random.random() < 0.4), random.uniform(0, 2)))
    return Draw(G, users, leader, limits, quota, maybe(0.1, random.uniform(0, 2)))


def meets_limits(draw, r, x, tol=1e-5):
    """Whether x is the equilibrium at r, within every limit, each to its own size."""
    users, limits = draw.users, draw.limits
    wanted = (users["a"] - users["c"] + r + draw.G @ x) / (2 * users["b"] + 2 * users["q"])
    response = np.clip(wanted, 0 if users["nonnegative"] else -np.inf, users["x_max"])
    spent = {"payment": r @ (draw.mass * x), "rewards": np.sum(draw.mass * r), "squared_rewards": r @ (draw.mass * r)}
    ordered = [(response, x), (x, response), (limits["r_min"], r), (r, limits["r_max"]), (np.ptp(r), draw.spread)]
    ordered += [(spent[limits.get("budget_on", "payment")], limits["budget"]), (limits["min_total"], x.sum())]
    ordered += [(np.count_nonzero(r), limits["max_rewarded"]), (len(set(r)), limits.get("levels"))]
    if limits.get("menu") is not None:
        ordered += [(abs(r[:, None] - limits["menu"]).min(axis=1), 0)]
    if limits["scheme"] == "traits":
        ordered += [(abs(limits["traits"] @ np.linalg.lstsq(limits["traits"], r)[0] - r) / max(1, abs(r).max()), 0)]
    ordered += [(least, on_x @ x + on_r @ r) for on_x, on_r, least in filter(None, [draw.quota, *draw.more_quotas])]
    pairs = (pair for pair in ordered if pair[0] is not None and pair[1] is not None)
    return draw.meets_rules(r, x, tol) and all(
        np.all(low <= high + tol * np.maximum(1, abs(low))) for low, high in pairs
    )


def best_revenue(draw, far=FAR):
    """The highest objective found with every reward within `far` of 0, or -inf if no point is feasible."""
    return optimum(draw, far)[0]


def optimum(draw, far=FAR):
    """That objective, and the participation that earns it."""
    n = len(draw.G)
    caps = np.full(n, np.inf) if draw.users["x_max"] is None else draw.users["x_max"]
    corners = [["free"] + ["idle"] * draw.users["nonnegative"] + ["capped"] * bool(np.isfinite(cap)) for cap in caps]
    regimes = itertools.product(itertools.product(*corners), _cases(draw))
    peaks = (_regime_peak(draw, np.array(regime), rewards, caps, far) for regime, rewards in regimes)
    return max(peaks, key=lambda peak: peak[0], default=(-np.inf, None))


def _cases(draw):
    """Each way to make the scheme's choices, as the matrix that gives the rewards from (some free numbers, 1)."""
    n, limits, has_cost = len(draw.G), draw.limits, np.any(draw.leader.get("fixed_cost"))
    groups = {"uniform": [0] * n, "groups": limits["groups"]}.get(limits["scheme"], range(n))
    members = np.array([[group == name for name in sorted(set(groups))] for group in groups], float)
    count, most_levels = members.shape[1], limits.get("levels") or n
    most_paid = np.inf if limits["max_rewarded"] is None else limits["max_rewarded"]
    if limits.get("menu") is not None:
        every = (members @ entries for entries in itertools.product(limits["menu"], repeat=count))
        allowed = (r for r in every if len(set(r)) <= most_levels and np.count_nonzero(r) <= most_paid)
        return [np.column_stack([0 * r, r]) for r in allowed]
    # Each group takes one of the free numbers, or as number 0 is unpaid. The numbers first appear in their order.
    every = itertools.product(range(0 if has_cost or most_paid < n else 1, count + 1), repeat=count)
    takes = [np.array(one) for one in every if all(k <= max((0, *one[:i])) + 1 for i, k in enumerate(one))]
    takes = [one for one in takes if len(set(one)) <= most_levels and (members @ (one > 0)).sum() <= most_paid]
    if most_levels >= count:
        takes = [one for one in takes if one.max() == np.count_nonzero(one)]
        if not has_cost:
            takes = [
                one
                for one in takes
                if not any(((other > 0) >= (one > 0)).all() and other.max() > one.max() for other in takes)
            ]
    cases = [members @ (one[:, None] == np.arange(1, max(one.max(), 1) + 1)) for one in takes]
    if limits["scheme"] == "traits":
        cases = [_formulas(limits["traits"], case.any(axis=1)) for case in cases]
    return [np.column_stack([case, np.zeros(n)]) for case in cases]


def _formulas(traits, paid):
    """A basis of the rewards that are linear in the traits, and 0 for the unpaid."""
    span = linalg.orth(traits)
    basis = span if paid.all() else span @ linalg.null_space(span[~paid], 1e-9) if span[~paid].round(9).any() else span
    return basis * paid[:, None] if basis.size else np.zeros((paid.size, 1))


def _regime_peak(draw, regime, r, caps, far):
    n, users, leader, limits = len(draw.G), draw.users, draw.leader, draw.limits
    # Each quantity is a matrix on (the free numbers, 1).
    one = np.eye(r.shape[1])[-1]
    M = np.diag(2 * users["b"] + 2 * users["q"]) - draw.G
    push = r + np.outer(users["a"] - users["c"], one)
    free, capped, idle = regime == "free", regime == "capped", regime == "idle"
    x = np.outer(np.where(capped, caps, 0.0), one)
    x[free] = np.linalg.solve(M[np.ix_(free, free)], (push - M @ x)[free])
    marginal = push - M @ x
    limited = free & np.isfinite(caps)
    rows = [
        -marginal[idle],
        marginal[capped],
        np.outer(caps[limited], one) - x[limited],
        x[free & users["nonnegative"]],
    ]
    if limits["r_min"] is not None:
        rows.append(r - limits["r_min"] * one)
    if limits["r_max"] is not None:
        rows.append(np.outer(np.broadcast_to(limits["r_max"], n), one) - r)
    if limits["min_total"] is not None:
        rows.append([x.sum(axis=0) - limits["min_total"] * one])
    for on_x, on_r, least in filter(None, [draw.quota, *draw.more_quotas]):
        rows.append([on_x @ x + on_r @ r - least * one])
    if draw.spread is not None:
        rows.append([draw.spread * one - r[i] + r[j] for i in range(n) for j in range(n)])
    rows = np.vstack([*rows, one])
    weighted = (x.T * draw.mass).T
    payment = r.T @ weighted
    revenue = leader["mu"] * (leader["s"] * np.outer(weighted.sum(axis=0), one) - leader["t"] * x.T @ weighted)
    welfare = weighted.T @ (push + draw.G @ x - ((users["b"] + users["q"]) * x.T).T)
    objective = revenue - (r.T * leader["payment_weight"]) @ weighted + leader.get("welfare_weight", 0) * welfare
    offered = (r.T * draw.mass).T
    spent = {"payment": payment, "rewards": np.outer(offered.sum(axis=0), one), "squared_rewards": r.T @ offered}
    spent, budget = spent[limits.get("budget_on", "payment")], limits["budget"]
    if hasattr(draw, "maximize"):
        spare = None if budget is None else budget * np.outer(one, one) - spent
        best, rewards = draw.maximize(objective, rows, spare, far, x, r, marginal)
    else:
        best, rewards = _maximize(objective, rows, spent, budget, far)
    return best, None if rewards is None else x @ np.append(rewards, 1)


def _maximize(revenue, rows, payment, budget, far):
    """The most of z' revenue z with rows z >= 0 and z' payment z <= budget, where z ends in 1, and that z."""
    size, random = len(revenue) - 1, np.random.default_rng(0)

    def vertex(direction, reach):
        return optimize.linprog(direction, -rows[:, :-1], rows[:, -1], bounds=(-reach, reach)).x

    if vertex(np.zeros(size), far) is None:
        return -np.inf, None

    def quadratic(matrix):
        return (lambda v: np.append(v, 1) @ matrix @ np.append(v, 1)), (
            lambda v: ((matrix + matrix.T) @ np.append(v, 1))[:-1]
        )

    loss, slope = quadratic(-revenue)
    saved, rate = quadratic(-payment)

    linear = {"type": "ineq", "fun": lambda v: rows @ np.append(v, 1), "jac": lambda v: rows[:, :-1]}

    def descend(start, margin):
        constraints = [linear]
        if budget is not None:
            constraints.append({"type": "ineq", "fun": lambda v: budget - margin + saved(v), "jac": rate})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            options, bounds = {"ftol": 1e-13, "maxiter": 200}, [(-far, far)] * size
            return optimize.minimize(loss, start, jac=slope, bounds=bounds, constraints=constraints, options=options).x

    def cheapest(start):
        cost, rise = quadratic(payment)
        return optimize.minimize(cost, start, jac=rise, bounds=[(-far, far)] * size, constraints=[linear]).x

    def is_feasible(v):
        # A budget met only to rounding would buy its square root in revenue, so it has the tighter test.
        return (rows @ np.append(v, 1)).min() >= -1e-9 and (budget is None or budget + saved(v) >= -1e-13)

    curvatures = [-revenue] + [payment] * (budget is not None)
    convex = all(np.linalg.eigvalsh((matrix + matrix.T)[:-1, :-1])[0] > -1e-12 for matrix in curvatures)
    starts = [np.zeros(size), vertex(random.normal(size=size), 20)]
    starts += (
        []
        if convex
        else [vertex(random.normal(size=size), reach) for reach in (20, 20, 20, 20, 100, 100, far, far, far)]
    )
    # A convex objective has a peak in many directions, and a budget can hold them all near 0.
    starts += [] if convex else [*(2 * np.eye(size)), *(-2 * np.eye(size))]
    best = -np.inf, None
    for start in (start for start in starts if start is not None):
        points = [start, descend(start, 0.0)]
        # SLSQP can end a little outside a curved limit, so then it aims a little inside.
        for margin in (1e-9, 1e-7) if budget is not None else ():
            points += [] if is_feasible(points[-1]) else [descend(points[-1], margin)]
        if not is_feasible(points[-1]) and budget is not None:
            # Where it cannot get back inside, walk from its end towards the cheapest point.
            inside = cheapest(points[-1])
            points += [points[-1] + share * (inside - points[-1]) for share in 10.0 ** np.arange(-10, 0.1, 0.25)]
        best = max([best, *((-loss(point), point) for point in points if is_feasible(point))], key=lambda peak: peak[0])
    return best
