"""The files that a path in a study stands for, on disk or in a bucket."""

from __future__ import annotations

import glob
import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import takewhile
from pathlib import Path

from surveyblend.errors import InputError
from surveyblend.inputs.values.categories import natural_order
from surveyblend.locations import Entry, Location, Remote, locate


@dataclass(frozen=True)
class Matches:
    root: Location  # the pattern up to its first wildcard
    entries: list[Entry]
    are_files: bool  # folders count only where no file matches


def find(folder: Path, written: str) -> tuple[Location, Matches | None]:
    """The path, and its matches if it is a pattern."""
    if isinstance(remote := locate(written), Remote):
        return remote, _in_bucket(remote) if glob.has_magic(written) and not remote.exists() else None
    try:
        path = folder / Path(written).expanduser()
        if not path.exists() and "\\" in written:
            return find(folder, written.replace("\\", "/"))
        return path, None if path.exists() or not glob.has_magic(written) else _on_disk(folder, written)
    except (OSError, ValueError, RuntimeError) as error:
        raise error if isinstance(error, InputError) else InputError(f"{written!r} is not a usable path.") from None


def deliveries(folder: Path, written: str) -> dict[str, Location]:
    """Every match of a pattern, in order, by its text from the first wildcard to the last."""
    path, matches = find(folder, written)
    if matches is None:
        raise InputError(f'stack = true needs a pattern such as "panel-*.csv", and "{written}" is none.')
    if not matches.are_files:
        raise InputError(f'No file in {folder} matches "{written}".')
    below = len(matches.entries[0].name.split("/"))
    pattern = "/".join((path.url.split("/") if isinstance(path, Remote) else path.parts)[-below:])
    wild = list(re.finditer(r"[*?]|\[[^]]+]", pattern))
    start, tail = (wild[0].start(), len(pattern) - wild[-1].end()) if wild else (0, 0)
    found = {each.name[start : len(each.name) - tail]: matches.root / each.name for each in matches.entries}
    return {name: found[name] for name in sorted(found, key=natural_order)}


def _on_disk(folder: Path, written: str) -> Matches:
    pattern = Path(written).expanduser()
    root = folder.joinpath(*takewhile(lambda step: not glob.has_magic(step), pattern.parts))
    found = [folder / match for match in glob.glob(str(pattern), root_dir=folder)]  # noqa: PTH207
    files = [each for each in found if each.is_file()]
    if not (chosen := files or [each for each in found if each.is_dir()]):
        raise InputError(f'No file in {folder} matches "{written}".')
    entries = [Entry(each.relative_to(root).as_posix(), each.stat().st_size, each.stat().st_mtime) for each in chosen]
    return Matches(root, entries, bool(files))


def _in_bucket(pattern: Remote) -> Matches:
    steps = pattern.url.split("/")
    fixed = list(takewhile(lambda step: not glob.has_magic(step), steps))
    root, wanted = Remote("/".join(fixed)), steps[len(fixed) :]
    files, folders = [], {}
    for entry in sorted(root.files(), key=lambda each: each.modified):
        own = entry.name.split("/")
        if len(own) >= len(wanted) and all(map(_fits, own, wanted)):
            name = "/".join(own[: len(wanted)])
            files += [entry] * (name == entry.name)
            folders[name] = Entry(name, 0, entry.modified)
    if not folders:
        raise InputError(f'No file matches "{pattern}".')
    return Matches(root, files or list(folders.values()), bool(files))


def _fits(name: str, pattern: str) -> bool:
    """As on disk, a wildcard passes over hidden files."""
    return fnmatchcase(name, pattern) and (pattern.startswith(".") or not name.startswith("."))
