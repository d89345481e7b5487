"""Products, threads, linear solves and eigenvalues.

Nothing here knows about games or rewards. It may import only `errors`.
"""
