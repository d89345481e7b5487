"""Runs the Python of one page of the manual, in the current folder."""

import re
import sys
from pathlib import Path

scope: dict[str, object] = {}
blocks = re.findall(r"```python\n(.*?)```", Path(sys.argv[1]).read_text("utf-8"), re.DOTALL)
for block in blocks:
    exec(block, scope)
sys.exit(not blocks)
