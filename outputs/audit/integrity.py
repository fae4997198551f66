"""Finds any file of a run that was changed, removed or added since it was archived."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from pathlib import Path

from surveyblend.errors import InputError, SurveyblendError
from surveyblend.outputs.archive import Run
from surveyblend.outputs.audit.releases import releases
from surveyblend.outputs.digests import MANIFEST, SEAL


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
    if problems := damage(run, cited):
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
    present = {path.relative_to(run.folder).as_posix() for path in run.folder.rglob("*")}
    yield from (f"{name} was added" for name in sorted(present - {*manifest["outputs"], MANIFEST, SEAL}))
    for name, digest in manifest["outputs"].items():
        yield from _compare(name, run.folder / name, digest) if name in present else [f"{name} is missing"]
    for entry in manifest["inputs"].values():
        if entry["stored"]:
            name = f"the archived copy of {entry['name']} (inputs/{entry['sha256']})"
            yield from _compare(name, run.archive.input_path(entry["sha256"]), entry["sha256"])
    ancestors = {entry["run_id"]: entry["digest"] for entry in manifest["ancestors"]}
    for other in run.archive.runs():
        if digest := ancestors.get(other.folder.name):
            name = f"the manifest of its ancestor {other.folder.name}"
            yield from _compare(name, other.folder / MANIFEST, digest.removeprefix("sha256:"))


def _compare(name: str, path: Path, digest: str) -> Iterator[str]:
    try:
        with path.open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() != digest:
                yield f"{name} was changed"
    except PermissionError:
        yield f"{name} cannot be checked: only its owner may read it"
    except OSError:
        yield f"{name} is missing"
