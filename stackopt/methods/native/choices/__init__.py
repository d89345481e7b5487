"""Menus, levels, traits, many groups, fixed costs and max_rewarded.

`separated` gives each user a problem of their own, and `offers`, `shared` and `levels` solve those under the scheme.
The same problems serve twice. With the influence held still they guide `search`, whose answers `settle` makes exact.
With the `squares` they give `bound`. Where those do not apply, `intervals` bounds who is paid.
`cases` branches on a tiny game, and `solver` joins them.
"""
