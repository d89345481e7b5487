"""Proofs that the limits conflict. Each returns an error that names the limits which it used, or None."""
