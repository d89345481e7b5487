"""Benefits, and the limits that no other solver of native imposes.

`local` finds a local optimum and its prices, `lagrangian_bound` proves it where the priced problem is concave,
`relaxed` writes the problems that the other solvers can bound, and `solver` joins them.
"""
