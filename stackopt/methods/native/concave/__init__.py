"""A reward for each user, where the problem in x alone is concave once its curved limits are priced.

`solver` prices those limits, `trials` solves at given prices with the steps of `newton`, `guess` starts it near the
answer, and `between` joins two trials. docs/proofs.md gives the argument.
"""
