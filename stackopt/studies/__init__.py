"""Work that takes many solves: comparisons, frontiers, sweeps and the paper's experiments."""
