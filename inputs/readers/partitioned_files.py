"""A data set that was written in parts, packed as one file so that it is hashed and archived like any other."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import PurePosixPath
from urllib.parse import unquote

PACKED = b"the parts of one data set"
# As Spark, Dask, Arrow, Polars and Hive name them.
_PART = re.compile(r"(part|chunk)[-_.]?(\d{5}|\d{1,3})(\D|$)|[0-9a-f]{32}-\d+\.|\d{6}_\d(\D|$)|0\d{7}\.parq", re.I)
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def is_data(name: str) -> bool:
    """Not a folder, nor what tools and operating systems leave beside the data."""
    hidden = any(step.startswith((".", "_")) and "=" not in step for step in PurePosixPath(name).parts)
    return not hidden and not name.endswith(("/", ".crc", "Thumbs.db", "desktop.ini"))


def are_parts(names: Iterable[str]) -> bool:
    """Parts in folders of their own are separate deliveries, unless those folders are partitions."""
    paths = [PurePosixPath(name) for name in names]
    roots = {tuple(step for step in path.parent.parts if "=" not in step) for path in paths}
    return len(roots) == 1 and all(_PART.match(path.name) for path in paths)


def partition_of(name: str) -> dict[str, str | None]:
    """The columns that folders such as `region=North` stand for."""
    steps = (step.partition("=") for step in PurePosixPath(name).parent.parts if "=" in step)
    return {unquote(key): None if value in ("", _NO_VALUE) else unquote(value) for key, _, value in steps}


def packed(parts: Mapping[str, bytes]) -> bytes:
    """The same bytes for the same parts, on any machine and at any time."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.comment = PACKED
        for name, part in parts.items():
            member = zipfile.ZipInfo(name)
            member.create_system = 3
            archive.writestr(member, part)
    return content.getvalue()
