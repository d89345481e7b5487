"""Small games with scenarios or private values, and their optimum. Nothing is shared with the package.

Without shocks, every regime of every scenario is enumerated and searched by SLSQP. With shocks the problem is smooth,
and is searched from many starts. Every point that is returned meets the limits, so no valid bound may be under it.
"""

import itertools
import warnings
from dataclasses import dataclass, replace

import brute_force
import brute_force_variants as variants
import numpy as np
from scipy import optimize
from scipy.special import ndtr

import stackopt as so

FAR = 60.0


@dataclass
class Uncertain:
    scenarios: list  # of Variants, which differ in their ties and users
    probabilities: np.ndarray
    a_sd: np.ndarray
    tail: float = 1.0
    hold: str = "on_average"

    def problem(self):
        problems = [one.problem() for one in self.scenarios]
        games = [one.game.replace(a_sd=self.a_sd) for one in problems]
        if len(games) == 1:
            return problems[0].replace(game=games[0])
        leader = problems[0].leader.replace(tail=self.tail)
        return problems[0].replace(game=so.Scenarios(games, self.probabilities), leader=leader, hold=self.hold)

    def with_budget(self, budget):
        return replace(self, scenarios=[replace(one, limits=one.limits | {"budget": budget}) for one in self.scenarios])

    def score(self, r):
        """The objective, and the least slack of any limit."""
        objectives, slacks = self._judged(r, [respond(one, self.a_sd, r) for one in self.scenarios])
        order = np.argsort(objectives)
        shares = np.diff(np.minimum(np.cumsum(self.probabilities[order]), max(self.tail, 1e-12)), prepend=0)
        return shares @ objectives[order] / shares.sum(), slacks.min()

    def optimum(self, hints=()):
        """The best objective found, or -inf. `hints` are rewards from which to climb as well."""
        first, best = self.scenarios[0], -np.inf
        for matrix in brute_force._cases(first):
            size, random = matrix.shape[1] - 1, np.random.default_rng(0)
            starts = [np.linalg.lstsq(matrix[:, :-1], hint - matrix[:, -1])[0] for hint in hints]
            runs = [(start, None) for start in starts]
            if self.a_sd.any() and matrix[:, :-1].any():
                runs += [(random.normal(1, 3, size), None) for _ in range(6)]
            elif matrix[:, :-1].any():
                runs += [(np.zeros(size), regime) for regime in itertools.product(*map(_regimes, self.scenarios))]
            points = [self._climb(matrix, *run) for run in runs] + [np.zeros(size)]
            for value, slack in (self.score(matrix @ np.append(z, 1)) for z in points if np.isfinite(z).all()):
                best = max(best, value if slack >= -1e-11 else -np.inf)
        return best

    def _climb(self, matrix, start, regime):
        size, count = start.size, len(self.scenarios)
        most, known = self.probabilities / np.maximum(self.probabilities, self.tail), {}

        def at(v):
            if (key := v[:size].tobytes()) not in known:
                r = matrix @ np.append(v[:size], 1)
                if regime is None:
                    states, inside = [respond(one, self.a_sd, r) for one in self.scenarios], []
                else:
                    states, inside = zip(*map(_within, self.scenarios, regime, [r] * count), strict=True)
                objectives, slacks = self._judged(r, states)
                known[key] = objectives, np.concatenate([slacks - 1e-10 * (self._has_limits()), *inside])
            objectives, slacks = known[key]
            return np.concatenate([slacks, objectives - v[size] + v[size + 1 :]])

        with warnings.catch_warnings(action="ignore"):
            found = optimize.minimize(
                lambda v: most @ v[size + 1 :] - v[size],
                np.concatenate([start, np.zeros(count + 1)]),
                method="SLSQP",
                bounds=[(-FAR, FAR)] * size + [(None, None)] + [(0, None)] * count,
                constraints={"type": "ineq", "fun": at},
                options={"ftol": 1e-12, "maxiter": 60},
            )
        return found.x[:size]

    def _has_limits(self):
        return self.scenarios[0].limits["budget"] != 0

    def _judged(self, r, states):
        first = self.scenarios[0]
        limits, mass = first.limits, first.mass * np.ones(r.size)
        objectives, quantities = [], []
        for one, (x, square, utility) in zip(self.scenarios, states, strict=True):
            plain = replace(one, leader=one.leader | {"welfare_weight": 0})
            variance = one.leader["mu"] * one.leader["t"] * mass @ (square - x * x)
            objectives.append(plain.earned(r, x) - variance + one.leader.get("welfare_weight", 0) * mass @ utility)
            quantities.append([x, r, r * x, utility])
        quantities = np.array(quantities)
        slacks = [np.ones(1)]
        for own in quantities if self.hold == "always" else [np.tensordot(self.probabilities, quantities, 1)]:
            x, _, payment, _ = own
            slacks += first._slacks(dict(zip(variants.KINDS, own, strict=True)), 1.0)
            spent = (
                mass @ {"payment": payment, "rewards": r, "squared_rewards": r * r}[limits.get("budget_on", "payment")]
            )
            ordered = [
                (spent, limits["budget"]),
                (limits["min_total"], mass @ x),
                (np.subtract.outer(r, r), first.spread),
            ]
            ordered += [(limits["r_min"], r), (r, limits["r_max"])]
            ordered += [(least, on_x @ x + on_r @ r) for on_x, on_r, least in filter(None, [first.quota])]
            slacks += [np.ravel(high - low) for low, high in ordered if low is not None and high is not None]
        return np.array(objectives), np.concatenate(slacks)


def _parts(draw):
    users = draw.users
    cap = np.full(len(draw.G), np.inf) if users["x_max"] is None else users["x_max"]
    return 2 * users["b"] + 2 * users["q"], users["a"] - users["c"], 0.0 if users["nonnegative"] else -np.inf, cap


def respond(draw, sd, r):
    """The means of x, x^2 and the utility, which includes the user's own shock."""
    d, alpha, lower, cap = _parts(draw)
    x, s = np.zeros(r.size), np.maximum(sd, 1e-13) / d
    for step in range(5000):
        u = (alpha + r + draw.G @ x) / d
        low, high = np.clip((lower - u) / s, -40, 40), np.clip((cap - u) / s, -40, 40)
        at_low, at_high = (np.exp(-k * k / 2) / np.sqrt(2 * np.pi) for k in (low, high))
        inside, held = ndtr(high) - ndtr(low), np.where(np.isfinite(cap), cap, 0)
        mean = u * inside + s * (at_low - at_high) + held * ndtr(-high)
        if abs(mean - x).max() < 1e-13 * max(1, abs(x).max()):
            break
        x = x + (
            np.linalg.solve(np.eye(r.size) - (inside / d)[:, None] * draw.G, mean - x) if step < 20 else (mean - x) / 4
        )
    square = (u * u + s * s) * inside + 2 * u * s * (at_low - at_high) + s * s * (low * at_low - high * at_high)
    square += held**2 * ndtr(-high)
    return mean, square, d * (u * mean + s * s * inside - square / 2)


def _regimes(draw):
    _, _, lower, cap = _parts(draw)
    corners = [["free"] + ["idle"] * (lower == 0) + ["capped"] * bool(np.isfinite(own)) for own in cap]
    return [np.array(one) for one in itertools.product(*corners)]


def _within(draw, regime, r):
    """The state if the users keep to this regime, and the slacks that say whether they do."""
    d, alpha, lower, cap = _parts(draw)
    free, capped, M = regime == "free", regime == "capped", np.diag(d) - draw.G
    x = np.where(capped, cap, 0.0)
    x[free] = np.linalg.solve(M[np.ix_(free, free)], (alpha + r - M @ x)[free])
    marginal = alpha + r - M @ x
    inside = [-marginal[regime == "idle"], marginal[capped], (cap - x)[free & np.isfinite(cap)], x[free & (lower == 0)]]
    return (x, x * x, x * (marginal + d * x / 2)), np.concatenate(inside)


def random_game(seed):
    """Scenarios, private values or both, on a random game of the audit, often with new terms or a scheme."""
    random = np.random.default_rng([seed, 2])
    draw = variants.Variant.of(brute_force.random_game(seed, most_users=3))
    n, kind = len(draw.G), random.choice(["scenarios", "private", "both"], p=[0.55, 0.35, 0.1])
    if random.random() < 0.4:
        draw = variants.with_new_terms(draw, random)
    if random.random() < 0.15:
        draw = variants.with_a_scheme(draw, random)
    if random.random() < 0.1:
        draw = replace(draw, leader=draw.leader | {"welfare_weight": random.uniform(0, 0.8)})
    if draw.limits["budget"] is not None and random.random() < 0.15:
        draw = replace(draw, limits=draw.limits | {"budget_on": str(random.choice(["rewards", "squared_rewards"]))})
    if random.random() < 0.08:
        draw = variants.among_types(draw, random)
    count = 1 if kind == "private" else 2 + (n == 1 or (n == 2 and draw.users["x_max"] is None))
    if kind == "scenarios" and n == 3:
        draw = replace(draw, users=draw.users | {"x_max": None})
    scenarios = [draw]
    for _ in range(count - 1):
        users = draw.users | {"a": draw.users["a"] + random.normal(0, 1.2, n)}
        users["b"] = draw.users["b"] * (random.uniform(1, 1.3, n) if random.random() < 0.3 else 1)
        is_fixed = draw.types is not None or draw.congestion
        scenarios.append(replace(draw, users=users, G=draw.G if is_fixed else draw.G * (random.random((n, n)) < 0.7)))
    sd = random.choice([0.1, 1, 3]) * (random.random(n) * (np.arange(n) != 1) if random.random() < 0.25 else np.ones(n))
    return Uncertain(
        scenarios,
        random.dirichlet(np.full(count, 4)) if random.random() < 0.5 else np.full(count, 1 / count),
        sd * (kind != "scenarios"),
        float(random.choice([1, 1, 0, 0.6])) if count > 1 else 1.0,
        str(random.choice(["on_average", "always"])),
    )


def choosing_whom_to_pay(seed):
    """The same game under max_rewarded or a fixed cost, mostly with the floor and the ties that let ranges contract."""
    case, random = random_game(seed), np.random.default_rng([seed, 3])
    first, kind, is_rising = case.scenarios[0], random.integers(3), random.random() < 0.8
    kind *= first.types is None  # the enumeration counts users, and not their masses
    limits = {"max_rewarded": int(random.integers(1, max(len(first.G), 2))) if kind else None}
    if is_rising:
        limits["r_min"] = float(random.choice([0, -0.5]))
    leader = {"fixed_cost": random.uniform(0, 2)} if kind < 2 else {}
    changed = (
        replace(
            one,
            G=np.maximum(one.G, 0) if is_rising and one.types is None else one.G,
            limits=one.limits | limits,
            leader=one.leader | leader,
        )
        for one in case.scenarios
    )
    return replace(case, scenarios=list(changed))
