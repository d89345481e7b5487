"""Let `refute` find two faults of the paper by Nie, Luo, Xiong, Niyato and Wang, each on two users."""

import numpy as np

import stackopt as so


def _parts(problem: so.Problem) -> tuple[np.ndarray, np.ndarray, float, float]:
    """K = (2 diag(b) - G)^-1, a - c, mu s and mu t."""
    game, leader = problem.game, problem.leader
    assert isinstance(game, so.NetworkGame)
    K = np.linalg.inv(np.diag(2 * game.b) - game.G.toarray())
    return K, game.a - game.c, leader.mu * leader.s, leader.mu * leader.t


def interior_formula(problem: so.Problem) -> np.ndarray:
    """The paper's rewards for symmetric ties, derived as if every user took part."""
    K, alpha, value, saturation = _parts(problem)
    return np.linalg.solve(2 * np.eye(len(K)) + 2 * saturation * K, value - 2 * saturation * K @ alpha - alpha)


def everyone_takes_part(problem: so.Problem) -> bool:
    K, alpha, _, _ = _parts(problem)
    return bool((K @ (alpha + interior_formula(problem)) > 0).all())


def appendix_formula(problem: so.Problem) -> np.ndarray:
    """The appendix's rewards for asymmetric ties, with K^2 where K'K belongs and K where K' does."""
    K, alpha, value, saturation = _parts(problem)
    square = K @ K + (K @ K).T
    return np.linalg.solve(2 * K + saturation * square, value * K.sum(axis=1) - saturation * square @ alpha - K @ alpha)


LEADER = so.Leader(mu=1, s=4, t=1)
# In the first, a user with a = 0 is better left idle. In the second, everybody takes part.
SYMMETRIC = so.Problem(so.NetworkGame([[0, 1], [1, 0]], a=[0, 10], b=1, c=8), LEADER)
DIRECTED = so.Problem(so.NetworkGame([[0, 1], [0.5, 0]], a=[1, 2], b=1), LEADER)

if __name__ == "__main__":
    print("The interior formula:", so.refute(SYMMETRIC, interior_formula), sep="\n", end="\n\n")
    print("If everyone takes part:", so.refute(SYMMETRIC, interior_formula, assume=everyone_takes_part), sep="\n")
    print("\nThe appendix on asymmetric ties:", so.refute(DIRECTED, appendix_formula), sep="\n")
