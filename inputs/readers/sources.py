"""Input files, each read once into memory, so that what is hashed is what is parsed."""

from __future__ import annotations

import hashlib
import stat
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from surveyblend.errors import Finding, InputError, collecting, refuse_errors, suggestion
from surveyblend.inputs import limits
from surveyblend.inputs.readers import partitioned_files as parts
from surveyblend.inputs.readers.file_patterns import deliveries, find
from surveyblend.inputs.study.keys import SIDES, Study
from surveyblend.inputs.values.categories import natural_order
from surveyblend.locations import Location, files_in

NEWEST = "is the newest of"


@dataclass(frozen=True)
class Source:
    name: str
    content: bytes = field(repr=False)
    location: str = ""
    remark: str = ""  # on how it was chosen

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()


def named_files(study: Study) -> Iterator[tuple[str, str]]:
    """Each file that the study names: its role, and its path as written."""
    paths: list[tuple[str, str | None]] = [(side, study.sample(side).path) for side in SIDES]
    paths += [(f"{side}.catalog", study.sample(side).catalog) for side in SIDES]
    paths.append(("joint_probabilities", study.probability.joint_probabilities))
    paths += [(sizes_role(number), domains.sizes) for number, domains in enumerate(study.domains, 1)]
    if population := study.population:
        paths += [("population", population.cells or population.margins), ("population.catalog", population.catalog)]
        for number, survey in enumerate(population.surveys, 1):
            paths += [(survey_role(number), survey.path), (f"{survey_role(number)}.catalog", survey.catalog)]
    return ((role, path) for role, path in paths if path is not None)


def sizes_role(number: int) -> str:
    return f"domains[{number}].sizes"


def survey_role(number: int) -> str:
    return f"population.surveys[{number}]"


def is_stacked(study: Study, role: str) -> bool:
    """Each file of a stacked sample has a role of its own: the sample's, a colon, and what the pattern matched."""
    return role in SIDES and bool(getattr(study, role).stack)


def read_sources(study: Study, folder: Path, skip: tuple[str, ...] = ()) -> dict[str, Source]:
    sources: dict[str, Source] = {}
    problems: list[Finding] = []
    for role, written in named_files(study):
        if role not in skip:
            with collecting(problems):
                if is_stacked(study, role):
                    sources |= {
                        f"{role}:{name}": read_source(path) for name, path in deliveries(folder, written).items()
                    }
                else:
                    sources[role] = find_source(folder, written)
    refuse_errors(problems)
    return sources


def read_source(path: Location) -> Source:
    """A file, or a folder of parts."""
    if path.is_dir():
        sizes = {each.name: each.size for each in files_in(path) if parts.is_data(each.name)}
        if not sizes or not (parts.are_parts(sizes) or all(name.endswith((".parquet", ".pq")) for name in sizes)):
            raise InputError(f"{path} is not a file, nor a folder of one data set's parts. Name the file in it.")
        return _of_parts(path, sizes, path)
    return Source(path.name, read_bytes(path, limits.FILE_BYTES), str(path.absolute()))


def _of_parts(folder: Location, sizes: dict[str, int], location: Location) -> Source:
    limits.require(sum(sizes.values()), limits.FILE_BYTES, f"{location.name}, size in bytes")
    contents = {name: read_bytes(folder / name, limits.FILE_BYTES) for name in sorted(sizes, key=natural_order)}
    return Source(location.absolute().name, parts.packed(contents), str(location.absolute()))


def find_source(folder: Path, written: str) -> Source:
    """A pattern takes all the parts of a data set; of any other matches the newest, and then the last by name."""
    path, matches = find(folder, written)
    if matches is None:
        return read_source(path)
    sizes = {each.name: each.size for each in matches.entries}
    if len(sizes) > 1 and parts.are_parts(sizes) and matches.are_files:
        return _of_parts(matches.root, sizes, path)
    newest = matches.root / max(matches.entries, key=lambda each: (each.modified, each.name)).name
    remark = f'{newest.name} {NEWEST} {len(sizes):,} matches of "{written}". To read all, set stack = true.'
    return replace(read_source(newest), remark=remark * (len(sizes) > 1))


def read_bytes(path: Location, limit: int) -> bytes:
    """Raises `OSError` only for a fault that may pass."""
    try:
        if isinstance(path, Path) and not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path} is not a file.")
        limits.require(
            path.stat().st_size if isinstance(path, Path) else path.size, limit, f"{path.name}, size in bytes"
        )
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        neighbours: list[str] = []
        with suppress(OSError):
            neighbours = [each.name for each in path.parent.iterdir()]
        raise InputError(f"{path} does not exist.{suggestion(path.name, neighbours)}") from None
    except PermissionError:
        raise InputError(f"{path} cannot be read: permission denied.") from None
