"""How an optimum moves with the parameters.

`held` finds what binds at it, and `system` differentiates the conditions for an optimum with all of that held. At a
kink that is not enough, and `differences` solves again. `statics` and `marginal` give the two kinds of result.
"""
