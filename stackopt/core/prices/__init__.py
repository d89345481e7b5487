"""The price of each limit: the slope of the optimum as that limit is raised.

At an optimum the limits that bind have Lagrange multipliers. Where those are unique they are the prices. Where they
are not, raising a limit earns the least of its multipliers. So the prices are worked out here from the verified answer,
whichever method found it. docs/proofs.md gives the argument.

`binding` finds what binds, `ready` settles the rewards that the optimum leaves open, `conditions` states what the
multipliers must meet, `polyhedron` finds the least of them, and `slopes` joins these. `generic` is the test that lets
an answer keep its solver's own multipliers.
"""
