"""What identifies a run: its code, its study and its data, and who made it when."""

from __future__ import annotations

import getpass
import hashlib
import json
import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.study.keys import Study
from surveyblend.outputs.digests import sha256
from surveyblend.system import is_litter

# The libraries whose versions a manifest records.
_LIBRARIES = (
    "numpy",
    "scipy",
    "pandas",
    "pyarrow",
    "formulaic",
    "pyreadstat",
    "python-calamine",
    "prefect",
    "great-expectations",
    "scikit-learn",
    "statsmodels",
)
_SOURCE_SUFFIXES = (".py", ".html", ".css")


@cache
def code_identity() -> dict[str, Any]:
    """Return surveyblend's version and the hash of its source, with the versions of Python and the libraries."""
    return {
        "version": metadata.version("surveyblend"),
        "sha256": _hash_of_source(),
        "python": platform.python_version(),
        "libraries": {name: metadata.version(name) for name in _LIBRARIES},
    }


def fingerprint(study: Study, sources: Mapping[str, Source]) -> str:
    """Return a hash that is equal for runs of the same study, data and code. `sources` are the input files."""
    input_hashes = {role: source.sha256 for role, source in sources.items()}
    return sha256(json.dumps([study.resolved(), input_hashes, code_identity()]).encode())


def who_and_when() -> tuple[str, str]:
    """Return the name of the system's user, and the time in UTC."""
    try:
        user = getpass.getuser()
    except (OSError, KeyError):  # as in a container whose user id has no name
        user = "unknown"
    return user, datetime.now(UTC).isoformat(timespec="seconds")


def _hash_of_source() -> str:
    """Return the SHA-256 of the names and contents of the package's source files."""
    package = Path(__file__).parent.parent
    paths = [path for path in package.rglob("*") if path.suffix in _SOURCE_SUFFIXES and not is_litter(path.name)]

    # Neither a platform's order of paths nor a checkout's line ends is part of the code.
    digest = hashlib.sha256()
    for path in sorted(paths, key=lambda path: path.parts):
        name = path.relative_to(package).as_posix().encode()
        content = path.read_bytes().replace(b"\r\n", b"\n")
        digest.update(name + b"\0" + content)
    return digest.hexdigest()
