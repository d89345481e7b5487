"""The leader, the limits, the canonical `Form`, the verifier and `Solution`.

This is what a problem is and what an answer earns, but not how to find one. It may import `games` and `numerics`.
"""
