"""Times `surveyblend.estimate` beside release 0.2.0, which is installed from this repository's history."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from earlier_versions import installed
from in_process import Row

RELEASE = "a252ddb"
HERE = Path(__file__).parent
_TIME = """
from in_process import best_of, estimating
print(*best_of(3, estimating(20_000, 200_000, 0, 4, 5), estimating(20_000, 200_000, 400, 4, 5)))
"""


def release() -> Iterator[Row]:
    with installed(RELEASE) as earlier_python:
        turns = [[_seconds(python) for python in (sys.executable, earlier_python)] for _ in range(3)]
    for case, (what, limit) in enumerate([("no domains", 1.0), ("400 domains", 0.4)]):
        now, then = (min(turn[version][case] for turn in turns) for version in (0, 1))
        yield f"5 outcomes, {what}, against 0.2.0", f"{now:.2f} s / {then:.2f} s", now / then, limit


def _seconds(python: str | Path) -> list[float]:
    return [float(each) for each in subprocess.check_output([python, "-c", _TIME], cwd=HERE, text=True).split()]
