"""Work that takes many solves: comparisons, frontiers, sweeps and the paper's experiments.

It may import `io`, `plots` and every layer under them, but not `cli`.
"""
