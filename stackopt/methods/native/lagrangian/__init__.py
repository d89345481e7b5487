"""The method of multipliers, which imposes any limit and takes any benefit. It finds a local optimum and its prices.

`blocks` lists what is imposed, `regions` says what each block's levels may be, `newton` takes the steps, `rounds` moves
the prices between them, and `guess` starts it near the answer. docs/proofs.md gives the argument.
"""
