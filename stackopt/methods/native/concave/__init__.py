"""A reward for each user, where the problem in x alone is concave once the budget is priced.

`solver` finds that price, `trials` solves at one price, and `between` joins two trials. docs/proofs.md gives the
argument.
"""
