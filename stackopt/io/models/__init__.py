"""TOML model files, from their keys to a `Problem`.

It may import `io.networks` and `io.tables`.
"""
