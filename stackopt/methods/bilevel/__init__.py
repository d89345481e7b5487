"""The methods "kkt" (Ipopt) and "global" (SCIP), on the users' KKT system in Pyomo.

`model` builds the system, `program` scales it into arrays, and `ipopt` and `scip` each make one call of their solver.
It may import `methods.shared` but no other method, so that `global` is an independent check on `native`.
"""
