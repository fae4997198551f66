"""Input files, each read once into memory, so that what is hashed is what is parsed."""

from __future__ import annotations

import glob
import hashlib
import re
import stat
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path

from surveyblend.errors import Finding, InputError, collecting, refuse_errors, suggestion
from surveyblend.inputs import limits, parts
from surveyblend.inputs.study import SIDES, Study
from surveyblend.inputs.values import natural_order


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


def read_source(path: Path) -> Source:
    """A file, or a folder of parts."""
    if path.is_dir():
        names = [each.relative_to(path).as_posix() for each in path.rglob("*") if each.is_file()]
        names = [name for name in names if parts.is_data(name)]
        if not names or not (parts.are_parts(names) or all(name.endswith((".parquet", ".pq")) for name in names)):
            raise InputError(f"{path} is not a file, nor a folder of one data set's parts. Name the file in it.")
        return _of_parts(path, names, path)
    return Source(path.name, read_bytes(path, limits.FILE_BYTES), str(path.absolute()))


def _of_parts(folder: Path, names: list[str], location: Path) -> Source:
    size = sum((folder / name).stat().st_size for name in names)
    limits.require(size, limits.FILE_BYTES, f"{location.name}, size in bytes")
    contents = {name: read_bytes(folder / name, limits.FILE_BYTES) for name in sorted(names, key=natural_order)}
    return Source(location.absolute().name, parts.packed(contents), str(location.absolute()))


def find_source(folder: Path, written: str) -> Source:
    """A pattern takes all the parts of a data set; of any other matches the newest, and then the last by name."""
    try:
        path = folder / Path(written).expanduser()
        if not path.exists() and "\\" in written:
            return find_source(folder, written.replace("\\", "/"))
        matches = None if path.exists() or not glob.has_magic(written) else _matches(folder, written)
    except (OSError, ValueError, RuntimeError) as error:
        raise error if isinstance(error, InputError) else InputError(f"{written!r} is not a usable path.") from None
    if matches is None:
        return read_source(path)
    root = Path(*takewhile(lambda step: not glob.has_magic(step), Path(written).expanduser().parts))
    names = [each.relative_to(folder / root).as_posix() for each in matches]
    if len(names) > 1 and parts.are_parts(names) and all(each.is_file() for each in matches):
        return _of_parts(folder / root, names, path)
    newest = max(matches, key=lambda match: (match.stat().st_mtime_ns, match.name))
    remark = f'{newest.name} is the newest of {len(matches):,} matches of "{written}". To read all, set stack = true.'
    return replace(read_source(newest), remark=remark * (len(matches) > 1))


def _matches(folder: Path, written: str) -> list[Path]:
    found = [folder / match for match in glob.glob(str(Path(written).expanduser()), root_dir=folder)]  # noqa: PTH207
    if matches := [each for each in found if each.is_file()] or [each for each in found if each.is_dir()]:
        return matches
    raise InputError(f'No file in {folder} matches "{written}".')


def deliveries(folder: Path, written: str) -> dict[str, Path]:
    """Every match of a pattern, in order, by its text from the first wildcard to the last."""
    pattern = Path(written.replace("\\", "/")).expanduser().as_posix()
    if not (wild := list(re.finditer(r"[*?]|\[[^]]+]", pattern))):
        raise InputError(f'stack = true needs a pattern such as "panel-*.csv", and "{written}" is none.')
    matches = [Path(each).as_posix() for each in glob.glob(pattern, root_dir=folder) if (folder / each).is_file()]  # noqa: PTH207
    if not matches:
        raise InputError(f'No file in {folder} matches "{written}".')
    found = {each[wild[0].start() : len(each) - len(pattern) + wild[-1].end()]: folder / each for each in matches}
    return {name: found[name] for name in sorted(found, key=natural_order)}


def read_bytes(path: Path, limit: int) -> bytes:
    """Raises `OSError` only for a fault that may pass."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not a file.")
        limits.require(status.st_size, limit, f"{path.name}, size in bytes")
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        neighbours = [each.name for each in path.parent.glob("*")] if path.parent.is_dir() else []
        raise InputError(f"{path} does not exist.{suggestion(path.name, neighbours)}") from None
    except PermissionError:
        raise InputError(f"{path} cannot be read: permission denied.") from None
