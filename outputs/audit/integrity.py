"""Finds any file of a run that was changed, removed or added since it was archived."""

from __future__ import annotations

from collections.abc import Iterator

from surveyblend.errors import InputError, SurveyblendError
from surveyblend.locations import Location, files_in
from surveyblend.outputs.archive import Run
from surveyblend.outputs.audit.erasures import erased_inputs
from surveyblend.outputs.audit.releases import releases
from surveyblend.outputs.digests import MANIFEST, SEAL, sha256
from surveyblend.system import is_litter


def damage(run: Run, cited: str | None = None) -> list[str]:
    try:
        return list(_damage(run, cited))
    except InputError:
        raise
    except SurveyblendError as error:
        return [str(error)]
    except (LookupError, TypeError, AttributeError):
        return [f"{MANIFEST} is damaged"]


def require_intact(run: Run, cited: str | None = None) -> None:
    try:
        problems = damage(run, cited)
    except PermissionError as error:
        closed = f"you may not read {error.filename}" if error.filename else error.strerror
        raise SurveyblendError(
            f"Run {run.folder.name} cannot be checked: {closed}. That is no sign of damage. "
            "Ask the archive's owner to share it with your group."
        ) from None
    if problems:
        raise SurveyblendError("\n".join([f"Run {run.folder.name} fails verification:", *problems]))


def _damage(run: Run, cited: str | None) -> Iterator[str]:
    if not (run.folder / MANIFEST).is_file():
        raise SurveyblendError(f"{MANIFEST} is missing")
    if not (run.folder / SEAL).is_file():
        yield f"{SEAL} is missing"
    if run.seal_is_broken:
        raise SurveyblendError(f"{MANIFEST} or {SEAL} was changed")
    manifest = run.manifest
    if cited is not None and cited != run.digest:
        yield f"the run's digest is {run.digest}, not the one cited"
    for release in releases(run.archive):
        if release["run_id"] in (run.id, run.folder.name) and release["digest"] != run.digest:
            yield f"{MANIFEST} is not the one that was published as release {release['number']}"
    present = {each.name for each in (*run.folder.iterdir(), *files_in(run.folder))}
    present = {name for name in present if not is_litter(name.rpartition("/")[2])}
    yield from (f"{name} was added" for name in sorted(present - {*manifest["outputs"], MANIFEST, SEAL}))
    for name, digest in manifest["outputs"].items():
        yield from _compare(name, run.folder / name, digest) if name in present else [f"{name} is missing"]
    erased = erased_inputs(run)
    for entry in manifest["inputs"].values():
        if entry["stored"] and entry["sha256"] not in erased:
            name = f"the archived copy of {entry['name']} (inputs/{entry['sha256']})"
            yield from _compare(name, run.archive.input_path(entry["sha256"]), entry["sha256"])
    ancestors = {entry["run_id"]: entry["digest"] for entry in manifest["ancestors"]}
    for other in run.archive.runs():
        if digest := ancestors.get(other.folder.name):
            name = f"the manifest of its ancestor {other.folder.name}"
            yield from _compare(name, other.folder / MANIFEST, digest.removeprefix("sha256:"))


def _compare(name: str, path: Location, digest: str) -> Iterator[str]:
    """Storage that fails to answer is no damage, so its error goes up."""
    try:
        if sha256(path.read_bytes()) != digest:
            yield f"{name} was changed"
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        yield f"{name} is missing"
