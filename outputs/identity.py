"""What identifies a run: its code, study and data, and who made it when."""

from __future__ import annotations

import getpass
import hashlib
import json
import platform
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.study.keys import Study
from surveyblend.outputs.digests import sha256
from surveyblend.system import is_litter

_LIBRARIES = (
    *("numpy", "scipy", "pandas", "pyarrow", "formulaic"),
    *("pyreadstat", "python-calamine", "prefect", "great-expectations", "scikit-learn", "statsmodels"),
)


@cache
def code_identity() -> dict[str, Any]:
    package, digest = Path(__file__).parent.parent, hashlib.sha256()
    files = (
        each for each in package.rglob("*") if each.suffix in (".py", ".html", ".css") and not is_litter(each.name)
    )
    # Neither a checkout's line ends nor a platform's order of paths is part of the code.
    for path in sorted(files, key=lambda each: each.parts):
        digest.update(path.relative_to(package).as_posix().encode() + b"\0" + path.read_bytes().replace(b"\r\n", b"\n"))
    return {
        "version": metadata.version("surveyblend"),
        "sha256": digest.hexdigest(),
        "python": platform.python_version(),
        "libraries": {name: metadata.version(name) for name in _LIBRARIES},
    }


def fingerprint(study: Study, sources: Mapping[str, Source]) -> str:
    """Equal for runs of the same study, data and code."""
    inputs = {role: source.sha256 for role, source in sources.items()}
    return sha256(json.dumps([study.resolved(), inputs, code_identity()]).encode())


def who_and_when() -> tuple[str, str]:
    user = "unknown"
    with suppress(OSError, KeyError):
        user = getpass.getuser()
    return user, datetime.now(UTC).isoformat(timespec="seconds")
