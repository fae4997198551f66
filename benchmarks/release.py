"""Times `surveyblend.estimate` beside release 0.2.0, which is installed from this repository's history."""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from in_process import Row

RELEASE = "a252ddb"
HERE = Path(__file__).parent
_TIME = """
from in_process import best_of, estimating
print(*best_of(3, estimating(20_000, 200_000, 0, 4, 5), estimating(20_000, 200_000, 400, 4, 5)))
"""


def release() -> Iterator[Row]:
    uv = shutil.which("uv") or str(HERE.parent / ".tools" / "bin" / "uv")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "--quiet", HERE.parent, folder], check=True)
        subprocess.run(["git", "checkout", "--quiet", RELEASE], cwd=folder, check=True)
        subprocess.run([uv, "sync", "--frozen", "--quiet", "--no-active"], cwd=folder, check=True)
        pythons = (sys.executable, Path(folder) / ".venv" / "bin" / "python")
        turns = [[_seconds(python) for python in pythons] for _ in range(3)]
    for case, (what, limit) in enumerate([("no domains", 1.0), ("400 domains", 0.4)]):
        now, then = (min(turn[version][case] for turn in turns) for version in (0, 1))
        yield f"5 outcomes, {what}, against 0.2.0", f"{now:.2f} s / {then:.2f} s", now / then, limit


def _seconds(python: str | Path) -> list[float]:
    return [float(each) for each in subprocess.check_output([python, "-c", _TIME], cwd=HERE, text=True).split()]
