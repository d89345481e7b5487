"""Delimited text and worksheets as columns, whatever those columns mean.

It may import `io.source` and `io.limits`, and knows no network format.
"""
