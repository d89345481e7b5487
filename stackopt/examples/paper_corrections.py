"""Each place where the paper must not be followed, shown by computation.

python paper_corrections.py [NAME ...]
"""

import sys

import numpy as np

import stackopt as so
from stackopt.studies.paper import setups


def interior() -> None:
    """The formulas assume that everyone takes part."""
    negative, losses = {"discriminatory": 0, "uniform": 0}, []
    for seed in range(200):
        for scheme in negative:
            problem = setups.random_network(seed).replace(scheme=scheme)
            formula = problem.replace(game=problem.game.replace(nonnegative=False)).solve("closed_form")
            negative[scheme] += bool(formula.participation.min() < 0)
        losses.append(1 - problem.evaluate(formula.rewards).revenue / problem.solve().revenue)
    print(f"Of 200 default draws, these have some x < 0: {negative}")
    print(f"The uniform formula's reward earns a median {np.median(losses):.1%} less than the best uniform reward.")


def exclusion() -> None:
    """The uniform formula can be beaten by pricing a user out."""
    problem = so.Problem(so.NetworkGame(np.zeros((2, 2)), a=[11, 2], b=0.5, c=1), so.Leader(1, 4, 0), "uniform")
    print(f"The formula earns {problem.solve('closed_form').revenue:g}, and the optimum {problem.solve().revenue:g}.")


def assumption() -> None:
    """Assumption 1 needs absolute values."""
    try:
        so.NetworkGame([[0, -2], [-2, 0]], a=1, b=0.5).equilibrium(0)
    except so.IllPosedError:
        print("Ties of -2 pass it as printed, but (1, 0), (0, 1) and (1/3, 1/3) are all equilibria.")
    games = [game for seed in range(200) if isinstance(game := setups.random_network(seed).game, so.NetworkGame)]
    passing = sum((abs(game.G).sum(axis=1) < 2 * game.b).all() for game in games)
    definite = sum(np.linalg.eigvalsh(np.diag(2 * game.b) - game.G.toarray())[0] > 0 for game in games)
    print(f"Of 200 default draws, {passing} pass it with absolute values, and {definite} have M positive definite.")


def asymmetric() -> None:
    """The appendix has K^2 for K'K, and K for K'. Revenue can also be unbounded under Assumption 1."""
    G, alpha = np.array([[0, 0.8, 0], [0, 0, 0.6], [0.1, 0, 0]]), np.array([0.5, 0.2, 0.1])
    mu, s, t, K = 1, 4, 0.5, np.linalg.inv(np.eye(3) - G)
    square = K @ K + (K @ K).T
    printed = np.linalg.solve(2 * K + mu * t * square, mu * (s * K.sum(axis=1) - t * square @ alpha) - K @ alpha)
    problem = so.Problem(so.NetworkGame(G, a=alpha, b=0.5), so.Leader(mu, s, t))
    print(f"Its rewards earn {problem.evaluate(printed).revenue:.3f}, and the optimum {problem.solve().revenue:.3f}.")
    star = np.zeros((11, 11))
    star[1:, 0] = 0.9
    try:
        so.Problem(so.NetworkGame(star, a=1, b=0.5), so.Leader(1, 4, 0.05)).solve()
    except so.UnboundedError:
        print("Ten users who listen to one with strength 0.9 pass Assumption 1, and revenue is unbounded.")


def theorem4() -> None:
    """r(m, n) is right given r-bar and psi, but their equations miss the variance of l."""
    problem = setups.bayesian()
    assert isinstance(problem.game, so.BayesianGame)
    k, l, mass = problem.game.k, problem.game.l, problem.game.masses
    gamma, c, mus, mut, mean, square = 0.01, 15, 200, 0.5, mass @ k, mass @ k**2

    def rewards(r_bar: float, psi: float) -> np.ndarray:
        z = (1 + r_bar - c) / (1 - gamma * mean)
        heard = mus - 2 * mut * (1 - c + gamma * z * square / mean) - (1 + 2 * mut) * psi
        return (mus - (1 + 2 * mut) * (1 - c + gamma * k * z) + gamma * l * heard / (1 - gamma * mean)) / (2 + 2 * mut)

    # r-bar = E[l r] / E[l] and psi = E[k r] / E[k] are two linear equations.
    means = np.array([mass * l, mass * k]) / mean
    constant = means @ rewards(0, 0)
    slopes = np.column_stack([means @ rewards(1, 0) - constant, means @ rewards(0, 1) - constant])
    r_bar, psi = np.linalg.solve(np.eye(2) - slopes, constant)
    apart = abs(rewards(r_bar, psi) - problem.solve().rewards).max()
    print(f"r-bar = {r_bar:.3f} and psi = {psi:.3f} give the optimum to within {apart:.0e}.")


def costs() -> None:
    """Assumption R1 and the Bayesian derivative have c where 2c belongs; here that cost is q."""
    x = so.BayesianGame(0, [1], [1], a=3, b=0.5, q=1).equilibrium(0)[0]
    print(f"With a = 3, b = 0.5 and q = 1, x is {x:g} = a / (2b + 2q), not a / (2b + q) = 1.5.")


def chain() -> None:
    """The "27th" and "51st" users need 51 users, not 50."""
    for users in (50, 51):
        x = setups.chain(users).replace(scheme="uniform").solve().participation
        print(f"With {users} users, these take part most: {(np.flatnonzero(x > x.max() * (1 - 1e-12)) + 1).tolist()}")


def total() -> None:
    """The "total offered reward" of about 50 is the sum of the rewards, not the payment."""
    problem = setups.random_network(0)
    formula = problem.replace(game=problem.game.replace(nonnegative=False)).solve()
    print(f"The rewards sum to {formula.rewards.sum():.1f}, and the payment is {formula.payment:.2f}.")


CORRECTIONS = {f.__name__: f for f in (interior, exclusion, assumption, asymmetric, theorem4, costs, chain, total)}

if __name__ == "__main__":
    if strangers := set(sys.argv[1:]) - set(CORRECTIONS):
        sys.exit(f"Unknown correction {strangers.pop()!r}. Known: {', '.join(CORRECTIONS)}.")
    for name in sys.argv[1:] or CORRECTIONS:
        print(f"\n{name}: {CORRECTIONS[name].__doc__}")
        CORRECTIONS[name]()
