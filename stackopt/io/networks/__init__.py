"""Network files. Each format is one module that turns a file into a `Listing` of ties.

`formats` is the registry, and `assembly` applies the rules that all formats share. It may import `io.tables`.
"""
