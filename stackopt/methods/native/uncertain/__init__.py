"""Private values and scenarios. docs/uncertainty.md states the models, and docs/proofs.md the bounds.

`climb` and `rounds` find rewards, `bound` bounds the priced problem user by user with the help of `curves` and
`boxes`, and `solver` joins them and branches.
"""
