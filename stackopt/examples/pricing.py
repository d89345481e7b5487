"""
Should a monopolist give central customers a discount?
======================================================

Not if influence is mutual.

O. Candogan, K. Bimpikis and A. Ozdaglar, "Optimal Pricing in Networks with Externalities", Operations Research
60(4), 2012, 883-905.

A customer's utility is a x - b x^2 + x G x - p x, and the seller earns (p - cost) x. A price is a negative reward.
With symmetric ties each optimal price is (a + cost) / 2, whatever the network. With one-way ties, those who
influence others get a discount, and those who are influenced pay a markup.

Run it as ``python pricing.py``.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import stackopt as so

A, B, COST = np.array([10.0, 8, 9, 11, 12]), 2.0, 2.0
STAR = nx.to_numpy_array(nx.star_graph(4))
NETWORKS = {
    "no ties": 0 * STAR,
    "star": STAR,
    "ring": nx.to_numpy_array(nx.cycle_graph(5)),
    "all listen to user 0": np.tril(STAR),
}


def prices(G: np.ndarray) -> np.ndarray:
    seller = so.Leader(mu=1, s=-COST)
    return -so.Problem(so.NetworkGame(G, a=A, b=B), seller).solve().rewards


def main() -> None:
    _, ax = plt.subplots(figsize=(5, 3.4), layout="constrained")
    for (name, G), marker in zip(NETWORKS.items(), "+x1o", strict=True):
        print(f"{name:22}", *(f"{price:5.2f}" for price in prices(G)))
        ax.plot(prices(G), marker, markersize=9, fillstyle="none", label=name)
    ax.set(xlabel="user", ylabel="optimal price", xticks=range(len(A)))
    ax.legend()
    plt.show()


if __name__ == "__main__":
    main()
