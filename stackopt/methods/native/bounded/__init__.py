"""Proofs under bounds on rewards, where each user is a disjunction: idle, or paid at most r_max.

`boxes` states the problem, `stationary` and `prices` find a good point, `enclosure` traps every optimum
in intervals, `secants` turns those into a bound, `tree` branches, and `solver` joins them.
docs/proofs.md gives the whole argument. It may import `methods.shared` and the rest of `native`.
"""
