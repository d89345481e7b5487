"""
What does it cost to guard against the worst case?
==================================================

The rewards are fixed before the platform learns which of twelve states of the world holds. A cautious platform
maximizes its mean revenue over the worst ``tail`` of them. It gives up some of the mean for a better worst case.
"""

import matplotlib.pyplot as plt

import stackopt as so

known = so.load("karate.toml").replace(budget=None, r_min=0)
scenarios = so.Scenarios.draw(known.game, 12, keep=0.8, sd={"a": 1}, shared_sd={"a": 0.5})
figure, ax = plt.subplots(figsize=(5, 3.4), layout="constrained")
for tail, style in ((1, "o-"), (0.5, "s--"), (0, "^:")):
    best = known.replace(game=scenarios, leader=known.leader.replace(tail=tail)).solve("native")
    assert best.scenarios is not None
    revenues = best.scenarios.revenue.sort_values().to_numpy()
    print(f"tail {tail:<3}: mean {best.revenue:.1f}, worst {revenues[0]:.1f}, gap {best.gap:.0%}")
    ax.plot(range(1, 13), revenues, style, markersize=4, label=f"tail = {tail}")
ax.set(xlabel="scenarios, from the worst to the best", ylabel="revenue")
ax.legend()
plt.show()
