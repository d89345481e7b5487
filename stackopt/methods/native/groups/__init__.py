"""A reward for each of a few groups: `local` finds the answer, `tree` bounds it, and `solver` joins them.

It may import `methods.shared` and the rest of `native`.
"""
