"""
Where should a planner spend a budget?
======================================

On the network's principal components.

A. Galeotti, B. Golub and S. Goyal, "Targeting Interventions in Networks", Econometrica 88(6), 2020, 2445-2471.

Users play x = a + r + beta G x. The planner maximizes their welfare, and pays the sum of the squares of r. By
Theorem 1, the share of r in each eigenvector of G follows from its eigenvalue. By Proposition 1, a large budget
goes to the top eigenvector if actions are complements (beta > 0), and to the bottom one if they are substitutes.

Run it as ``python targeting.py [PICTURE.png]``.
"""

import sys

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import stackopt as so

G = nx.to_numpy_array(nx.karate_club_graph(), weight=None)
A = np.random.default_rng(0).normal(0, 1, len(G))
BETAS = {"complements": 0.1, "substitutes": -0.1}
BUDGETS = np.logspace(-2, 4, 25)


def intervention(beta: float, budget: float) -> so.Solution:
    game = so.NetworkGame(beta * G, a=A, b=0.5, nonnegative=False)
    planner = so.Leader(payment_weight=0, welfare_weight=1)
    return so.Problem(game, planner, budget=budget, budget_on="squared_rewards").solve()


def budget_shares(beta: float) -> np.ndarray:
    """For each budget, the share that goes to each eigenvector, from the lowest eigenvalue to the highest."""
    vectors = np.linalg.eigh(G)[1]
    return np.array([(intervention(beta, budget).rewards @ vectors) ** 2 / budget for budget in BUDGETS])


def main(picture: str | None = None) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.4), sharey=True, layout="constrained")
    for ax, (name, beta) in zip(axes, BETAS.items(), strict=True):
        shares = budget_shares(beta)
        print(f"With {name}, the largest budget puts {shares[-1, -1]:.1%} on the top eigenvector", end="")
        print(f" and {shares[-1, 0]:.1%} on the bottom one.")
        ax.semilogx(BUDGETS, shares[:, -1], label="top eigenvector")
        ax.semilogx(BUDGETS, shares[:, 0], "--", label="bottom eigenvector")
        ax.semilogx(BUDGETS, shares[:, 1:-1].sum(axis=1), ":", color="0.4", label="all the others")
        ax.set(title=f"{name} (beta = {beta})", xlabel="budget")
    axes[0].set_ylabel("share of the budget")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    if picture:
        so.plots.save(figure, picture, dpi=110)
    else:
        plt.show()


if __name__ == "__main__":
    main(*sys.argv[1:])
