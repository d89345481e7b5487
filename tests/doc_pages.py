"""Runs the Python in the docs. `python tests/doc_pages.py` renews what the pages show of it: output and pictures."""

import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path

from examples import MODELS, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block of code, and the block of output that follows it at once, if there is one.
_EXAMPLE = re.compile(r"(```python\n((?:(?!```).)*)```\n)(?:\n```text\n((?:(?!```).)*)```\n)?", re.DOTALL)
_NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")


def run(page):
    """For each block of code, what the page says that it prints, or None, and what it does print.

    The first pages that a reader meets must run in an empty folder, and the others beside the examples.
    """
    if page.name not in ("README.md", "tutorial.md"):
        shutil.copytree(MODELS, ".", dirs_exist_ok=True)
    scope, results = {}, []
    for example in _EXAMPLE.finditer(page.read_text("utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(example[2], scope)
        results.append((example[3], printed.getvalue()))
    return results


def words_and_numbers(text):
    """The last digits of a number may differ from one machine to the next, and with them the width of a column."""
    parts = _NUMBER.split(text)
    return " ".join(" # ".join(parts[::2]).split()), [float(number) for number in parts[1::2]]


def renew(page):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        outputs = iter([re.sub(r" +\n", "\n", printed) for _, printed in run(page)])
        for picture in Path().glob("*.png"):
            shutil.copy(picture, ROOT / "docs/images")

    def with_output(example):
        printed = next(outputs)
        return example[1] + f"\n```text\n{printed}```\n" * bool(printed)

    page.write_text(_EXAMPLE.sub(with_output, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    for page in PAGES:
        renew(page)
