"""The methods "kkt" and "global": one Pyomo model with the users' KKT conditions, and two ways to solve it."""
