"""
How much does the advice depend on the users who were never seen at work?
=========================================================================

Observed participation fixes the keenness of the active users. Of the idle ones it shows only that they were not keen
enough. So calibrate under several margins, and see which conclusions survive them all.
"""

import matplotlib.pyplot as plt
import numpy as np

import stackopt as so

truth = so.load("karate.toml")
seen = truth.game.equilibrium(rewards=1)  # stands in for your own data
print(f"{np.count_nonzero(seen == 0)} of {seen.size} users were idle at a reward of 1.")
margins = [0, 0.5, 1, 2, 3, 4]
problems = [truth.replace(game=so.calibrate(truth.game, seen, rewards=1, idle_margin=margin)) for margin in margins]
solutions = [problem.solve() for problem in problems]
figure, ax = plt.subplots(figsize=(5, 3.4), layout="constrained")
ax.plot(margins, [best.revenue for best in solutions], "o-", label="what the calibrated game promises")
ax.plot(margins, [truth.evaluate(best.rewards).revenue for best in solutions], "s--", label="what its rewards earn")
ax.set(xlabel="assumed idle_margin", ylabel="revenue")
ax.legend()
plt.show()
