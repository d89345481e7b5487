"""This checkout beside an earlier commit, each in a fresh process."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from ratios import Ratio

_HERE = Path(__file__).parent
_TIMING = """
import sys, instance, measure, peers
given = instance.Instance.load(sys.argv[1])
print(measure.fastest(lambda: peers.stackopt(given, sys.argv[2]), seconds=1, least=2)[0][0])
"""


def measure(commit: str, saved: Callable[[int], Path], scratch: Path) -> Iterator[Ratio]:
    (earlier := scratch / "earlier").mkdir()
    archive = subprocess.run(["git", "archive", commit, "stackopt"], cwd=_HERE.parent, capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", earlier], input=archive.stdout, check=True)
    for users, variants, target in ((50, ("plain", "budget"), 1.0), (10**6, ("plain", "budget", "floor"), 1.3)):
        for variant in variants:
            rounds = [[_seconds(root, saved(users), variant) for root in (_HERE.parent, earlier)] for _ in range(2)]
            ours, theirs = map(min, zip(*rounds, strict=True))
            name = f"{users:,} users, {variant}: speed over {commit}"
            yield Ratio(name, theirs / ours, ">=", target, f"{ours:.3g} s; {theirs:.3g} s")


def _seconds(root: Path, instance: Path, variant: str) -> float:
    command, environment = (
        [sys.executable, "-c", _TIMING, str(instance), variant],
        os.environ | {"PYTHONPATH": str(root)},
    )
    return float(subprocess.run(command, cwd=_HERE, env=environment, capture_output=True, check=True).stdout)
