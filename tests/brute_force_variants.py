"""Small games with limits on payments and utility, benefits, congestion and unequal weights, and their optimum.

As in `brute_force`, every regime is searched on the raw definitions, and nothing is shared with the package.
"""

import warnings
from dataclasses import dataclass, field, fields, replace

import brute_force
import numpy as np
from scipy import optimize

import stackopt as so

SHAPES = {
    "linear": lambda y: y,
    "log": np.log1p,
    "sqrt": lambda y: np.sqrt(np.maximum(y, 0)),
    "saturating": lambda y: -np.expm1(-y),
    "capped": lambda y: np.minimum(y, 1),
}
# SLSQP climbs on a variable t under each y, or under its root. These are the value and the slope in t.
_IN_T = {"log": (np.log1p, lambda t: 1 / (1 + t)), "saturating": (SHAPES["saturating"], lambda t: np.exp(-t))}
_PLAIN_T = (lambda t: t, np.ones_like)
KINDS = ("participation", "rewards", "payment", "utility")


@dataclass
class Variant(brute_force.Draw):
    """`G` has the congestion in it already. Each rule and each benefit holds the arguments of its class."""

    congestion: float = 0.0
    rules: tuple = ()
    benefits: tuple = ()
    types: dict | None = None  # the arguments of a Bayesian game with these ties and masses
    shifts: tuple = ()  # (benefit, row, amount) adds to one y, to test its price
    hint: np.ndarray | None = None  # rewards from which to climb as well
    is_near: bool = field(default=False, repr=False)  # the optimum is next to the hint, so that start will do

    @staticmethod
    def of(draw, **more):
        return Variant(**{part.name: getattr(draw, part.name) for part in fields(brute_force.Draw)}, **more)

    def problem(self):
        ties = self.G + self.congestion * (1 - np.eye(len(self.G)))
        plain = brute_force.Draw.problem(replace(self, G=0 * ties if self.types else ties))
        game = (
            so.BayesianGame(**self.types, **self.users)
            if self.types
            else plain.game.replace(congestion=self.congestion)
        )
        leader = so.Leader(**self.leader, benefits=[so.Benefit(**one) for one in self.benefits])
        constraints = [*plain.constraints, *(so.Constraint(**rule) for rule in self.rules)]
        return so.Problem(game, leader, **self.limits, constraints=constraints)

    def earned(self, r, x, rounding=0.0):
        """Under a root, a y within `rounding` counts as 0."""
        leader, mass = self.leader, self.mass * np.ones(x.size)
        own = leader["mu"] * (leader["s"] * x - leader["t"] * x**2) - leader["payment_weight"] * r * x
        own = own - leader.get("fixed_cost", 0) * (r != 0)
        total = mass @ (own + leader.get("welfare_weight", 0) * self._utility(r, x))
        for index, one in enumerate(self.benefits):
            rows, shifts, weights = self._rows(index)
            y = rows @ x + shifts
            y = np.where((y < rounding) & (one["shape"] == "sqrt"), 0.0, y)
            total += weights @ SHAPES[one["shape"]](y.min(keepdims=True) if one["over"] == "least" else y)
        return total

    def meets_rules(self, r, x, tol):
        quantities = dict(zip(KINDS, (x, r, r * x, self._utility(r, x)), strict=True))
        return all((slack >= -tol * max(1, abs(r * x).max())).all() for slack in self._slacks(quantities, 1.0))

    def raised(self, name, row, step):
        if name.startswith("benefit"):
            return replace(self, shifts=((int(name.split()[1]) - 1, row, step),))
        step = step if row is None else step * (np.arange(len(self.G)) == row)
        rules = (
            rule | {end: rule[end] + step for end in ("at_least", "at_most") if end in rule and rule["name"] == name}
            for rule in self.rules
        )
        return replace(self, rules=tuple(rules))

    def maximize(self, objective, rows, budget, far, x, r, marginal):
        """Each argument is a matrix on (the groups' rewards, 1), and `budget` a quadratic form that must be >= 0."""
        one = np.eye(x.shape[1])[-1]
        own = (self.users["b"] + self.users["q"])[:, None] * x
        factors = ((x, one + 0 * x), (r, one + 0 * x), (r, x), (marginal + own, x))
        quantities = {kind: np.einsum("ij,ik->ijk", *pair) for kind, pair in zip(KINDS, factors, strict=True)}
        forms = [*self._slacks(quantities, np.outer(one, one)), *([] if budget is None else [budget[None]])]
        return _Regime(
            self, objective, rows, np.concatenate([np.zeros((0, *objective.shape)), *forms]), x, r, far
        ).peak()

    def _utility(self, r, x):
        users = self.users
        return x * (users["a"] - users["c"] + r + self.G @ x - (users["b"] + users["q"]) * x)

    def _slacks(self, quantities, one):
        """What must be at least 0, for numbers or for quadratic forms."""
        mass = self.mass * np.ones(len(self.G))
        for rule in self.rules:
            chosen = np.flatnonzero(rule["users"])
            terms = sum((quantities[kind].T * rule[kind]).T for kind in KINDS if kind in rule)[chosen]
            if rule["over"] == "sum":
                terms = np.tensordot(mass[chosen], terms, 1)[None]
            if rule["over"] == "spread":
                terms = np.concatenate([terms - term for term in terms])
            for sign, end in ((1, rule.get("at_least")), (-1, rule.get("at_most"))):
                if end is not None:
                    ends = np.broadcast_to(end[chosen] if np.ndim(end) else end, len(terms))
                    yield sign * (terms[np.isfinite(ends)] - np.multiply.outer(ends[np.isfinite(ends)], one))

    def _rows(self, index):
        """A benefit's levels are rows @ x + shifts, and each f(y) has a weight."""
        one, mass = self.benefits[index], self.mass * np.ones(len(self.G))
        chosen = np.flatnonzero(one["users"])
        rows = np.diag(one["participation"] * np.ones(mass.size))[chosen]
        rows = (mass[chosen] @ rows)[None] if one["over"] == "sum" else rows
        shifts = np.zeros(len(rows))
        for _, row, amount in (shift for shift in self.shifts if shift[0] == index):
            shifts += amount * (1 if row is None else chosen == row)
        return rows, shifts, one["weight"] * (mass[chosen] if one["over"] == "each" else np.ones(1))


class _Regime:
    """The variables are the groups' rewards, and then a t for each f(y)."""

    def __init__(self, draw, objective, rows, forms, x, r, far):
        self._draw, self._objective, self._rows, self._x, self._r, self._far = draw, objective, rows, x, r, far
        self._forms, self._size = forms + forms.transpose(0, 2, 1), len(objective) - 1
        self._parts, self._bounds = [], [(-far, far)] * self._size
        for index, one in enumerate(draw.benefits):
            levels, shifts, weights = draw._rows(index)
            levels = levels @ x + np.outer(shifts, np.eye(self._size + 1)[-1])
            places = len(self._bounds) + np.arange(len(levels)) % len(weights)
            self._parts.append((one["shape"], levels, places, weights))
            least = 0 if draw.users["nonnegative"] else -30 if one["shape"] == "saturating" else None
            self._bounds += [(least, 1 if one["shape"] == "capped" else None)] * len(weights)

    def peak(self):
        size, random, rows = self._size, np.random.default_rng(0), self._rows

        def vertex(direction, reach):
            return optimize.linprog(direction, -rows[:, :-1], rows[:, -1], bounds=(-reach, reach)).x

        if (inside := vertex(np.zeros(size), self._far)) is None:
            return -np.inf, None
        starts = (
            [] if self._draw.hint is None else [np.linalg.lstsq(self._r[:, :-1], self._draw.hint - self._r[:, -1])[0]]
        )
        if not self._r[:, :-1].any():
            starts = [inside]
        elif not self._draw.is_near:
            starts += [inside, np.zeros(size), *random.normal(0, 3, (3, size))]
            starts += [vertex(random.normal(size=size), reach) for reach in (20, self._far, self._far)]
        best = -np.inf, None
        for start in (start for start in starts if start is not None):
            # SLSQP can end a little outside a curved limit, so then it aims a little inside.
            for margin in (0.0, 1e-10, 1e-8, 1e-7):
                z = np.append(start := self._climb(start, margin), 1)
                if (rows @ z).min() >= -1e-9 and (self._forms @ z @ z).min(initial=0) >= -1e-12 * max(1, z @ z / 100):
                    best = max(
                        best, (self._draw.earned(self._r @ z, self._x @ z, 5e-6), start), key=lambda peak: peak[0]
                    )
                    break
                if min((rows @ z).min(), (self._forms @ z @ z).min(initial=0)) < -1e-3 * max(1, z @ z):
                    break
        return best

    def _climb(self, start, margin):
        ts = [np.zeros(len(weights)) + 0.5 for *_, weights in self._parts]
        limits = {"type": "ineq", "fun": lambda v: self._slacks(v, margin)[0], "jac": lambda v: self._slacks(v, 0)[1]}
        with warnings.catch_warnings(action="ignore"):
            found = optimize.minimize(
                self._loss,
                np.concatenate([start, *ts]),
                jac=True,
                bounds=self._bounds,
                constraints=limits,
                options={"ftol": 1e-13, "maxiter": 100},
            )
        return self._restored(np.nan_to_num(found.x[: self._size]), margin)

    def _restored(self, rewards, margin):
        """Far from 0 SLSQP stops short of the limits, so Newton steps bring the point back onto those that bind."""
        for _ in range(3 if margin else 0):
            z = np.append(rewards, 1)
            slacks = np.append(self._rows @ z, self._forms @ z @ z / 2 - margin)
            slopes, near = np.vstack([self._rows, self._forms @ z])[:, :-1], slacks < 1e-7
            rewards = rewards + np.linalg.lstsq(slopes[near], np.maximum(-slacks[near], 0))[0]
        return rewards

    def _loss(self, v):
        z, slope = np.append(v[: self._size], 1), np.zeros(v.size)
        value, slope[: self._size] = z @ self._objective @ z, ((self._objective + self._objective.T) @ z)[:-1]
        for shape, _, places, weights in self._parts:
            own, (function, derivative) = places[: len(weights)], _IN_T.get(shape, _PLAIN_T)
            value, slope[own] = value + weights @ function(v[own]), weights * derivative(v[own])
        return -value, -slope

    def _slacks(self, v, margin):
        z = np.append(v[: self._size], 1)
        slacks, slopes = [self._rows @ z, self._forms @ z @ z / 2 - margin], [self._rows, self._forms @ z]
        slopes = [np.hstack([slope[:, :-1], np.zeros((len(slope), v.size - self._size))]) for slope in slopes]
        for shape, levels, places, _ in self._parts:
            power, slope = 1 + (shape == "sqrt"), np.zeros((len(levels), v.size))
            slope[:, : self._size] = levels[:, :-1]
            slope[np.arange(len(levels)), places] = -power * v[places] ** (power - 1)
            slacks.append(levels @ z - v[places] ** power)
            slopes.append(slope)
        return np.concatenate(slacks), np.vstack(slopes)


def with_new_terms(draw, random):
    """At least one of them, and often several."""
    n, variant = len(draw.G), Variant.of(draw)
    chosen = random.random(8) < 0.15
    chosen[random.integers(8)] = True
    rules = [_rule(n, random, f"rule {index}") for index in range(chosen[:3].sum())]
    benefits = [_benefit(n, random, draw.users["nonnegative"]) for _ in range(chosen[3:6].sum())]
    variant = replace(variant, rules=tuple(rules), benefits=tuple(benefits))
    if chosen[6]:
        weights = random.choice([0, 0.5, 1, 1, 2, 3], n) * random.uniform(0.8, 1.2, n)
        variant = replace(variant, leader={**draw.leader, "payment_weight": weights})
    if chosen[7]:
        congestion = random.uniform(0, 1)
        G, diagonal = draw.G - congestion * (1 - np.eye(n)), 2 * draw.users["b"] + 2 * draw.users["q"]
        if np.linalg.eigvalsh(np.diag(diagonal) - (G + G.T) / 2)[0] > 0.05:
            variant = replace(variant, G=G, congestion=congestion)
    return variant


def with_a_scheme(draw, random):
    """A menu, levels, traits or a fixed cost, and often two of them."""
    n, limits, leader = len(draw.G), dict(draw.limits), dict(draw.leader)
    chosen = random.random(4) < 0.15
    chosen[random.integers(4)] = True
    if chosen[0]:
        low, high = (limits[name] if limits[name] is not None else far for name, far in (("r_min", -1), ("r_max", 3)))
        limits["menu"] = np.unique(
            [*random.uniform(low, high, random.integers(1, 3)), *[np.clip(0, low, high)] * int(random.random() < 0.7)]
        )
    if chosen[1]:
        limits["levels"] = int(random.choice([1, 2, 2, 2]))
    if chosen[2] and not chosen[:2].any():
        traits = np.column_stack([np.ones(n), random.normal(size=n), random.integers(0, 2, n) + np.eye(n)[0]])
        limits |= {
            "scheme": "traits",
            "groups": None,
            "traits": traits[:, random.permutation(3)[: random.integers(1, 3)]],
        }
    if chosen[3]:
        leader["fixed_cost"] = random.uniform(0, 2) * (random.choice([0, 1, 2], n) if random.random() < 0.3 else 1.0)
    return replace(draw if isinstance(draw, Variant) else Variant.of(draw), limits=limits, leader=leader)


def among_types(variant, random):
    """The Bayesian game with as many types, whose masses weigh every sum."""
    n = len(variant.G)
    degrees, mass, gamma = np.arange(1, n + 1), random.dirichlet(np.full(n, 3)), random.uniform(0, 0.3)
    types = {"gamma": gamma, "joint": np.diag(np.append(0, mass))}
    G = gamma * np.outer(degrees, degrees * mass) / (degrees @ mass)
    limits = {**variant.limits, "min_total": None, "max_rewarded": None}
    return replace(variant, G=G, congestion=0.0, types=types, mass=mass, limits=limits, quota=None)


def in_units(variant, money, effort):
    """Its own terms, for a game whose other terms are in those units already."""
    units = dict(zip(KINDS, (effort, money / effort, money, money), strict=True))
    rules = (rule | {kind: rule[kind] / units[kind] for kind in KINDS if kind in rule} for rule in variant.rules)
    benefits = (
        one | {"weight": one["weight"] * money, "participation": one["participation"] / effort}
        for one in variant.benefits
    )
    square = money / effort**2
    return replace(variant, rules=tuple(rules), benefits=tuple(benefits), congestion=variant.congestion * square)


def _members(n, random):
    return (random.random(n) < random.choice([0.5, 1])) | (np.arange(n) == random.integers(n))


def _rule(n, random, name):
    kind = str(random.choice(KINDS, p=[0.08, 0.12, 0.45, 0.35]))
    over = str(random.choice(["sum", "each", "spread"], p=[0.45, 0.45, 0.1]))
    rule = {kind: random.uniform(0.5, 2, n) if random.random() < 0.2 else 1.0, "over": over}
    if random.random() < 0.1:
        rule[str(random.choice([other for other in KINDS if other != kind]))] = random.uniform(-1, 1)
    users, level = _members(n, random), random.uniform(0, 2) * (random.random() < 0.92)
    if over == "each" and random.random() < 0.4:
        level = random.uniform(0, 2, n)
    is_floor = over != "spread" and random.random() < (0.8 if kind == "utility" else 0.15)
    rule |= {"at_least" if is_floor else "at_most": level}
    if is_floor and random.random() < 0.15:
        rule["at_most"] = level + random.uniform(0, 2)
    return rule | {"users": users, "name": name}


def _benefit(n, random, nonnegative):
    shapes = list(SHAPES) if nonnegative else ["linear", "saturating", "capped"]
    return {
        "shape": str(random.choice(shapes)),
        "weight": random.uniform(0.5, 8),
        "participation": random.uniform(0.2, 2, n) if random.random() < 0.4 else 1.0,
        "users": _members(n, random),
        "over": str(random.choice(["sum", "each", "least"])),
    }
