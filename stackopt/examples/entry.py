"""
Who gains when two platforms compete?
=====================================

Two platforms bid for the same users, whose work for one puts them off working for the other. At each strength of that
substitution, the market's equilibrium is set against one owner of both platforms.
"""

import matplotlib.pyplot as plt

import stackopt as so

strengths = [0, 0.2, 0.4, 0.6, 0.8]
markets = [so.compete("market.toml", substitution) for substitution in strengths]
tables = [market.to_frame() for market in markets]
print(tables[-1].drop(columns="regret").round(1))
figure, axes = plt.subplots(1, 2, figsize=(7, 3), layout="constrained")
for ax, column, title in zip(axes, ("revenue", "utility"), ("platforms' revenue", "users' utility"), strict=True):
    for who, style in (("market", "o-"), ("one owner", "s--")):
        ax.plot(strengths, [table[column][who] for table in tables], style, label=who)
    ax.set(xlabel="substitution", ylabel=title)
axes[0].legend()
plt.show()
