"""Private values and scenarios. docs/uncertainty.md states the models, and docs/proofs.md the bounds.

`rounds`, `climb` and `choices` find rewards. `bound` bounds the priced problem user by user, with the help of `curves`
and `boxes`, and `tighten` lowers that bound. `solver` joins them, and `tree` branches.
"""
