"""
How large should the budget be?
===============================

A platform pays the members of Zachary's karate club for their data. The frontier shows what each budget earns, and the
baselines what simple rules would earn from it. The budget's price is the slope of the top curve.
"""

import matplotlib.pyplot as plt

import stackopt as so

problem = so.load("karate.toml")
table = so.frontier(problem, [0, 5, 10, 20, 40, 60, 80])
print(table[["budget", "revenue", "budget_price", "status"]].round(2))
print(f"More than {table.attrs['saturation_budget']:.1f} is never spent.")
so.plots.frontier(table, so.baselines(problem, table.budget))
plt.show()
