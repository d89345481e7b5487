"""Files: `tables`, `networks`, `models`, results and checkpoints.

`source` is the one place where a file is opened. This package may import `problem` and the layers under it.
"""
