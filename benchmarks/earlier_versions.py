"""Installs an earlier commit of this repository, to compare with."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

HERE = Path(__file__).parent


@contextmanager
def installed(commit: str) -> Iterator[Path]:
    """Yield the Python of a temporary environment that holds this repository at `commit`."""
    uv = shutil.which("uv") or str(HERE.parent / ".tools" / "bin" / "uv")
    full_hash = subprocess.check_output(["git", "rev-parse", commit], cwd=HERE, text=True).strip()
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "--quiet", HERE.parent, folder], check=True)
        subprocess.run(["git", "checkout", "--quiet", full_hash], cwd=folder, check=True)
        subprocess.run([uv, "sync", "--frozen", "--quiet", "--no-active"], cwd=folder, check=True)
        yield Path(folder) / ".venv" / "bin" / "python"
