"""A reward for each of a few groups: `solver` finds the answer, and `tree` bounds it.

It may import `methods.shared` and the rest of `native`.
"""
