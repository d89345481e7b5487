"""At most `max_rewarded` users have a nonzero reward: `choice` picks them, `bound` bounds revenue, `solver` joins them.

It may import `methods.shared` and the rest of `native`.
"""
