"""
What does it cost a platform to care for its users?
===================================================

The leader maximizes revenue + weight * welfare on Zachary's karate club. Each weight gives a point from which
welfare cannot rise unless revenue falls, and there one unit of welfare costs ``weight`` units of revenue. At the
weight 1 payments cancel, and the leader maximizes the total surplus.

The model is that of J. Nie, J. Luo, Z. Xiong, D. Niyato and P. Wang, "A Stackelberg Game Approach Toward
Socially-Aware Incentive Mechanisms for Mobile Crowdsensing", IEEE Transactions on Wireless Communications 18(1),
2019, 724-738, with welfare added. The network is from W. W. Zachary, "An Information Flow Model for Conflict and
Fission in Small Groups", Journal of Anthropological Research 33(4), 1977, 452-473.

Run it as ``python trade_off.py [PICTURE.png]``.
"""

import sys

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import stackopt as so

G = 0.1 * nx.to_numpy_array(nx.karate_club_graph(), weight=None)
GAME = so.NetworkGame(G, a=np.random.default_rng(0).uniform(1, 3, len(G)), b=1, c=1)
LEADER = so.Leader(mu=1, s=4, t=0.5)
WEIGHTS = np.linspace(0, 1, 11)


def optimum(weight: float) -> so.Solution:
    return so.Problem(GAME, LEADER.replace(welfare_weight=weight)).solve()


def main(picture: str | None = None) -> None:
    solutions = [optimum(weight) for weight in WEIGHTS]
    figure, ax = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
    ax.plot([found.welfare for found in solutions], [found.revenue for found in solutions], "o-", markersize=4)
    for weight, found in list(zip(WEIGHTS, solutions, strict=True))[::5]:
        print(f"weight {weight:.1f}: revenue {found.revenue:6.1f}, welfare {found.welfare:6.1f}")
        ax.annotate(f"weight {weight:g}", (found.welfare, found.revenue), xytext=(5, 5), textcoords="offset points")
    ax.set(xlabel="users' welfare", ylabel="leader's revenue")
    ax.margins(0.22, 0.1)
    if picture:
        so.plots.save(figure, picture, dpi=110)
    else:
        plt.show()


if __name__ == "__main__":
    main(*sys.argv[1:])
