"""Finds the files that a path in a study stands for, on disk or in an S3 bucket.

A path with wildcards, such as `panel-*.csv`, is a pattern, unless a file has exactly that name. A relative path starts
from the study file's folder. A delivery is one of a pattern's files, such as one month of a panel.
"""

from __future__ import annotations

import glob
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from surveyblend.errors import InputError
from surveyblend.inputs.values.categories import natural_order
from surveyblend.locations import Entry, Location, Remote, locate

_WILDCARD = re.compile(r"[*?]|\[[^]]+]")


@dataclass(frozen=True)
class Matches:
    """What a pattern matches. There is at least one match."""

    root: Location  # the folder before the pattern's first wildcard
    entries: list[Entry]  # each named by its path below `root`
    are_files: bool  # if not, they are folders, which count only where no file matches


class Lookup(NamedTuple):
    """A path from the study, and what it matches."""

    path: Location  # with any wildcards still in it
    matches: Matches | None  # None if the path is no pattern


def look_up(folder: Path, written: str) -> Lookup:
    """Return the location of a path as written in the study, and its matches if it is a pattern.

    Raise `InputError` for a pattern that matches nothing. A plain path need not exist.
    """
    location = locate(written)
    if isinstance(location, Remote):
        is_pattern = glob.has_magic(written) and not location.exists()
        return Lookup(location, _matches_in_bucket(location) if is_pattern else None)

    try:
        return _look_up_on_disk(folder, written)
    except InputError:  # it is a ValueError too, and already has a better message
        raise
    except (OSError, ValueError, RuntimeError):
        raise InputError(f"{written!r} is not a usable path.") from None


def _look_up_on_disk(folder: Path, written: str) -> Lookup:
    path = folder / Path(written).expanduser()
    if path.exists():
        return Lookup(path, matches=None)
    if "\\" in written:  # the study may have been written on Windows
        return look_up(folder, written.replace("\\", "/"))
    if glob.has_magic(written):
        return Lookup(path, _matches_on_disk(folder, written))
    return Lookup(path, matches=None)


def deliveries(folder: Path, written: str) -> dict[str, Location]:
    """Return every file that a pattern matches, in natural order, by the name of the delivery.

    That name is the file's path from the first wildcard to the last: `2026-03` for `panel-*.csv`.
    """
    path, matches = look_up(folder, written)
    if matches is None:
        raise InputError(f'stack = true needs a pattern such as "panel-*.csv", and "{written}" is none.')
    if not matches.are_files:
        raise InputError(f'No file in {folder} matches "{written}".')

    pattern_steps = path.url.split("/") if isinstance(path, Remote) else path.parts
    depth_below_root = len(matches.entries[0].name.split("/"))
    pattern_below_root = "/".join(pattern_steps[-depth_below_root:])

    files = {}
    for entry in matches.entries:
        files[_text_under_wildcards(entry.name, pattern_below_root)] = matches.root / entry.name
    return {delivery: files[delivery] for delivery in sorted(files, key=natural_order)}


def _text_under_wildcards(name: str, pattern: str) -> str:
    """Return a matching name without the fixed text before the pattern's first wildcard and after its last."""
    wildcards = list(_WILDCARD.finditer(pattern))
    if not wildcards:
        return name

    prefix_length = wildcards[0].start()
    suffix_length = len(pattern) - wildcards[-1].end()
    return name[prefix_length : len(name) - suffix_length]


def _steps_before_wildcards(steps: Sequence[str]) -> list[str]:
    return list(takewhile(lambda step: not glob.has_magic(step), steps))


def _matches_on_disk(folder: Path, written: str) -> Matches:
    pattern = Path(written).expanduser()
    root = folder.joinpath(*_steps_before_wildcards(pattern.parts))
    paths = [folder / match for match in glob.glob(str(pattern), root_dir=folder)]  # noqa: PTH207

    files = [path for path in paths if path.is_file()]
    chosen = files or [path for path in paths if path.is_dir()]
    if not chosen:
        raise InputError(f'No file in {folder} matches "{written}".')

    entries = []
    for path in chosen:
        status = path.stat()
        entries.append(Entry(path.relative_to(root).as_posix(), size=status.st_size, modified=status.st_mtime))
    return Matches(root, entries, are_files=bool(files))


def _matches_in_bucket(pattern: Remote) -> Matches:
    """Return a pattern's matches in a bucket, which lists only files: a folder is the start of some files' names."""
    steps = pattern.url.split("/")
    root_steps = _steps_before_wildcards(steps)
    root = Remote("/".join(root_steps))
    pattern_steps = steps[len(root_steps) :]

    files = []
    folders = {}
    # The oldest file comes first, so a folder ends up with the time of its newest.
    for entry in sorted(root.files(), key=lambda entry: entry.modified):
        leading_steps = entry.name.split("/")[: len(pattern_steps)]
        if len(leading_steps) < len(pattern_steps) or not all(map(_step_matches, leading_steps, pattern_steps)):
            continue

        matched_name = "/".join(leading_steps)
        if matched_name == entry.name:
            files.append(entry)
        else:
            folders[matched_name] = Entry(matched_name, size=0, modified=entry.modified)

    if not files and not folders:
        raise InputError(f'No file matches "{pattern}".')
    return Matches(root, files or list(folders.values()), are_files=bool(files))


def _step_matches(name: str, pattern: str) -> bool:
    """Return whether one step of a path matches. As on disk, a wildcard passes over hidden files."""
    if name.startswith(".") and not pattern.startswith("."):
        return False
    return fnmatchcase(name, pattern)
