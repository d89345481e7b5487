"""Fast guesses at the optimum of a concave problem and at all of its prices. No bound relies on them."""
