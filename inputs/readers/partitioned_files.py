"""Data sets that were written in parts, as Spark and similar tools write them.

A part is a file such as `part-00000.parquet`, which holds some of the rows. A partition is a folder such as
`region=North`, which gives the value of one column for all the parts in it. The parts are packed into one zip, so
that the data set is hashed and archived like any other file.

Every path here is relative to the data set's folder or zip, and has forward slashes.
"""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import PurePosixPath
from urllib.parse import unquote

from surveyblend.system import is_litter

PACKED_COMMENT = b"the parts of one data set"  # the comment by which a zip made by `packed` is known
PARQUET_SUFFIXES = (".parquet", ".pq")

# The start of a part's name, as Spark, Dask, Arrow, Polars and Hive write it.
_PART_NAME = re.compile(
    r"""
      (part|chunk)[-_.]?(\d{5}|\d{1,3})(\D|$)   # part-00000, part.0, chunk_12; but part-2026 has a year
    | [0-9a-f]{32}-\d+\.                        # a random identifier and a number
    | \d{6}_\d(\D|$)                            # 000000_0
    | 0\d{7}\.parq                              # 00000000.parquet
    """,
    re.IGNORECASE | re.VERBOSE,
)
_MISSING_PARTITION_VALUES = ("", "__HIVE_DEFAULT_PARTITION__")
_UNIX = 3  # in a zip's record of the system that wrote it


def is_data(path: str) -> bool:
    """Return whether a path may hold data: it is no folder, nor what tools and operating systems leave behind."""
    is_folder = path.endswith("/")
    is_checksum = path.endswith(".crc")
    is_hidden = any(_is_hidden(step) for step in PurePosixPath(path).parts)
    return not (is_folder or is_checksum or is_hidden or is_litter(PurePosixPath(path).name))


def _is_hidden(step: str) -> bool:
    """Return whether a file or folder is hidden, as `_SUCCESS` is. A partition's column may begin with anything."""
    return step.startswith((".", "_")) and not _is_partition(step)


def _is_partition(step: str) -> bool:
    return "=" in step


def are_parts(paths: Iterable[str]) -> bool:
    """Return whether the files are all named like parts, and belong to one data set.

    Parts in folders of their own are separate deliveries, unless those folders are partitions.
    """
    data_set_folders = set()
    for path in map(PurePosixPath, paths):
        if not _PART_NAME.match(path.name):
            return False
        data_set_folders.add(tuple(step for step in path.parent.parts if not _is_partition(step)))
    return len(data_set_folders) == 1


def partition_of(path: str) -> dict[str, str | None]:
    """Return the value that a part's folders give to each column; None where a folder says that it is missing."""
    values: dict[str, str | None] = {}
    for step in PurePosixPath(path).parent.parts:
        if _is_partition(step):
            column, _, value = step.partition("=")
            values[unquote(column)] = None if value in _MISSING_PARTITION_VALUES else unquote(value)
    return values


def packed(contents: Mapping[str, bytes]) -> bytes:
    """Return a zip of these files, by path. The same files give the same bytes, on any machine and at any time."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.comment = PACKED_COMMENT
        for path, content in contents.items():
            member = zipfile.ZipInfo(path)  # its date is a fixed one
            member.create_system = _UNIX
            archive.writestr(member, content)
    return buffer.getvalue()
