"""Finds a study's input files, and reads each one into memory once, so that what is hashed is what is parsed.

A file's role says what it is to the study, such as "probability" or "domains[2].sizes". The archive lists a run's
files by role. A stacked sample (`stack = true`) has a file for each delivery, and each file has a role of its own:
the sample's, a colon, and the text that the pattern's wildcards matched, as in "nonprobability:2026-03".
"""

from __future__ import annotations

import hashlib
import stat
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from surveyblend.errors import Finding, InputError, collecting, refuse_errors, suggestion
from surveyblend.inputs import limits
from surveyblend.inputs.readers.file_patterns import deliveries, look_up
from surveyblend.inputs.readers.partitioned_files import PARQUET_SUFFIXES, are_parts, is_data, packed
from surveyblend.inputs.study.keys import SIDES, Study
from surveyblend.inputs.values.categories import natural_order
from surveyblend.locations import Location, files_in


@dataclass(frozen=True)
class Source:
    """The bytes of one input file. A data set in several parts is held as one zip of them."""

    name: str  # as messages call the file
    content: bytes = field(repr=False)
    location: str = ""  # the absolute path or address that it was read from
    newest_match_note: str = ""  # for the user, if the file was chosen from several matches of a pattern

    @cached_property
    def sha256(self) -> str:
        """Return the hash of the content, in hexadecimal."""
        return hashlib.sha256(self.content).hexdigest()


class NamedFile(NamedTuple):
    """A file that the study names."""

    role: str
    path: str  # as written in the study; it may be a pattern


def named_files(study: Study) -> Iterator[NamedFile]:
    """Yield each file that the study names. A stacked sample counts once, with its pattern."""
    paths: dict[str, str | None] = {}
    for side in SIDES:
        paths[side] = study.sample(side).path
    for side in SIDES:
        paths[f"{side}.catalog"] = study.sample(side).catalog
    paths["joint_probabilities"] = study.probability.joint_probabilities

    for number, domains in enumerate(study.domains, start=1):
        paths[sizes_role(number)] = domains.sizes
        paths[standard_role(number)] = domains.standardise.file if domains.standardise else None

    if study.population is not None:
        paths["population"] = study.population.cells or study.population.margins
        paths["population.catalog"] = study.population.catalog
        for number, survey in enumerate(study.population.surveys, start=1):
            paths[survey_role(number)] = survey.path
            paths[f"{survey_role(number)}.catalog"] = survey.catalog

    if study.areas is not None:
        paths["areas"] = study.areas.path
        paths["areas.catalog"] = study.areas.catalog
        paths["areas.shapes"] = study.areas.shapes

    for role, path in paths.items():
        if path is not None:
            yield NamedFile(role, path)


def sizes_role(number: int) -> str:
    """Return the role of the file of known sizes for an entry of `[[domains]]`, numbered from 1."""
    return f"domains[{number}].sizes"


def standard_role(number: int) -> str:
    """Return the role of the standard population's file for an entry of `[[domains]]`, numbered from 1."""
    return f"domains[{number}].standardise"


def survey_role(number: int) -> str:
    """Return the role of the file for an entry of `[[population.surveys]]`, numbered from 1."""
    return f"population.surveys[{number}]"


def is_stacked(study: Study, role: str) -> bool:
    """Return whether the role is that of a sample which reads every match of its pattern, and not only the newest."""
    return role in SIDES and bool(getattr(study, role).stack)


def read_sources(study: Study, folder: Path, skip: tuple[str, ...] = ()) -> dict[str, Source]:
    """Return the study's files by role, except for the roles in `skip`. Relative paths start from `folder`.

    Raise one `InputError` that lists every file that could not be read.
    """
    sources: dict[str, Source] = {}
    problems: list[Finding] = []
    for role, written in named_files(study):
        if role in skip:
            continue
        with collecting(problems):
            if is_stacked(study, role):
                for delivery, path in deliveries(folder, written).items():
                    sources[f"{role}:{delivery}"] = read_source(path)
            else:
                sources[role] = find_source(folder, written)

    refuse_errors(problems)
    return sources


def find_source(folder: Path, written: str) -> Source:
    """Return the file that a path in the study stands for.

    A pattern that matches the parts of one data set takes them all. Of any other matches it takes the newest, and
    among equally new ones the last by name.
    """
    path, matches = look_up(folder, written)
    if matches is None:
        return read_source(path)

    sizes = {entry.name: entry.size for entry in matches.entries}
    if len(sizes) > 1 and matches.are_files and are_parts(sizes):
        return _read_parts(matches.root, sizes, known_as=path)

    newest_entry = max(matches.entries, key=lambda entry: (entry.modified, entry.name))
    newest = matches.root / newest_entry.name
    source = read_source(newest)
    if len(sizes) == 1:
        return source

    note = (
        f'{newest.name} is the newest of {len(sizes):,} matches of "{written}". If they are separate deliveries, '
        "and not versions of one file, set stack = true."
    )
    return replace(source, newest_match_note=note)


def read_source(path: Location) -> Source:
    """Return a file, or a folder that holds the parts of one data set."""
    if not path.is_dir():
        return Source(path.name, read_bytes(path, limits.FILE_BYTES), location=str(path.absolute()))

    sizes = {entry.name: entry.size for entry in files_in(path) if is_data(entry.name)}
    all_parquet = all(name.endswith(PARQUET_SUFFIXES) for name in sizes)
    if not sizes or not (all_parquet or are_parts(sizes)):
        raise InputError(f"{path} is not a file, nor a folder of one data set's parts. Name the file in it.")
    return _read_parts(path, sizes, known_as=path)


def _read_parts(folder: Location, sizes: dict[str, int], known_as: Location) -> Source:
    """Return the parts as one zip. `sizes` has each part's bytes by its path below `folder`.

    The result is named after `known_as`: the folder or the pattern that the study gave.
    """
    limits.require(sum(sizes.values()), limits.FILE_BYTES, f"{known_as.name}, size in bytes")

    contents = {name: read_bytes(folder / name, limits.FILE_BYTES) for name in sorted(sizes, key=natural_order)}
    location = known_as.absolute()
    return Source(location.name, packed(contents), location=str(location))


def read_bytes(path: Location, limit: int) -> bytes:
    """Return the content of a file of at most `limit` bytes.

    A fault that the user must mend raises `InputError`. Only a fault that may pass, and so is worth another attempt,
    raises `OSError`.
    """
    try:
        limits.require(_size_of_file(path), limit, f"{path.name}, size in bytes")
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path} does not exist.{suggestion(path.name, _names_beside(path))}") from None
    except PermissionError:
        raise InputError(f"{path} cannot be read: permission denied.") from None


def _size_of_file(path: Location) -> int:
    """Return a file's size in bytes. On disk, a folder, pipe or device is refused."""
    if not isinstance(path, Path):
        return path.size

    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is not a file.")
    return status.st_size


def _names_beside(path: Location) -> list[str]:
    """Return the names in the same folder; none if it cannot be listed."""
    try:
        return [neighbour.name for neighbour in path.parent.iterdir()]
    except OSError:
        return []
