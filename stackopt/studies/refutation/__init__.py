"""The search for a small counterexample to a formula or a claim."""
