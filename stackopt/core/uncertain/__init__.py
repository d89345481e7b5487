"""The terms, the gradients and the prices of a form with private values or scenarios.

Arrays here have a row for each scenario, and a game with private values alone is one scenario. Each term stands for
its mean over the private shocks, which depends on the user's `wanted` participation alone.
"""
