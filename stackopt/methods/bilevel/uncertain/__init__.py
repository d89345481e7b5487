"""`kkt` and `global` for private values and scenarios: a block for each scenario, around the one set of rewards."""
