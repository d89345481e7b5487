"""Welfare, and budgets on what is offered. `solver.py` gives the steps.

These solvers work in the rewards, where such a budget is a ball or a half-space.
"""
