"""Matplotlib plots of results. Each takes axes to draw on, or makes its own, and returns them."""

from stackopt.plots.curves import frontier, sweep
from stackopt.plots.saving import save
from stackopt.plots.users import network
from stackopt.plots.values import marginal_values

__all__ = ["frontier", "marginal_values", "network", "save", "sweep"]
