"""Finds any file of a run that was changed, removed or added since the run was archived.

A run's manifest holds the SHA-256 of each of its outputs and inputs, and of the manifests of its ancestors, which are
the runs that a rerun descends from. The manifest's own SHA-256 is the run's digest. The digest is recorded in a file
beside the manifest, called the seal, and in the record of any release of the run.
"""

from __future__ import annotations

import hashlib
from collections.abc import Container, Iterator
from dataclasses import dataclass, field

from surveyblend.errors import InputError, SurveyblendError
from surveyblend.locations import Location, blocks_of, files_in
from surveyblend.outputs.archive import Run
from surveyblend.outputs.audit.erasures import erased_inputs
from surveyblend.outputs.audit.ledger import Record
from surveyblend.outputs.audit.releases import releases
from surveyblend.outputs.digests import MANIFEST, SEAL
from surveyblend.system import is_litter


@dataclass(frozen=True)
class Verification:
    """What the check of one run found."""

    damage: list[str]  # a sentence for each fault; empty if the run is intact
    erasures: dict[str, Record] = field(default_factory=dict)  # by the input's SHA-256; an erasure is no damage


def verify_run(run: Run, cited: str | None = None) -> Verification:
    """Return what is wrong with a run's files. `cited` is a digest, kept elsewhere, that the run should have.

    Storage that fails to answer is no damage, so its `OSError` is raised.
    """
    try:
        return _verify(run, cited)
    except InputError:  # such as a newer format, which is no damage either
        raise
    except SurveyblendError as error:
        return Verification([str(error)])
    except (LookupError, TypeError, AttributeError):  # the manifest is JSON, but not of the right shape
        return Verification([f"{MANIFEST} is damaged"])


def require_intact(run: Run, cited: str | None = None) -> Verification:
    """Return the verification of a run that is intact. Raise an error that lists the damage otherwise."""
    try:
        verification = verify_run(run, cited)
    except PermissionError as error:
        obstacle = f"you may not read {error.filename}" if error.filename else error.strerror
        raise SurveyblendError(
            f"Run {run.folder.name} cannot be checked: {obstacle}. That is no sign of damage. "
            "Ask the archive's owner to share it with your group."
        ) from None
    if verification.damage:
        raise SurveyblendError("\n".join([f"Run {run.folder.name} fails verification:", *verification.damage]))
    return verification


def _verify(run: Run, cited: str | None) -> Verification:
    # Everything else is checked against the manifest, so these two faults end the check.
    if not (run.folder / MANIFEST).is_file():
        return Verification([f"{MANIFEST} is missing"])
    if run.seal_is_broken:
        return Verification([f"{MANIFEST} or {SEAL} was changed"])

    erasures = erased_inputs(run)
    damage = [
        *_damage_to_digest(run, cited),
        *_damage_to_outputs(run),
        *_damage_to_inputs(run, erasures),
        *_damage_to_ancestors(run),
    ]
    return Verification(damage, erasures)


def _damage_to_digest(run: Run, cited: str | None) -> Iterator[str]:
    """Yield a sentence if the seal is gone, and for each record of the digest that the run does not match."""
    if not (run.folder / SEAL).is_file():
        yield f"{SEAL} is missing"
    if cited is not None and cited != run.digest:
        yield f"the run's digest is {run.digest}, not the one cited"
    for release in releases(run.archive):
        is_of_this_run = release["run_id"] in (run.id, run.folder.name)
        if is_of_this_run and release["digest"] != run.digest:
            yield f"{MANIFEST} is not the one that was published as release {release['number']}"


def _damage_to_outputs(run: Run) -> Iterator[str]:
    """Yield a sentence for each file in the run's folder that was added, removed or changed."""
    # The first listing has the subfolders, even empty ones. The second has the files inside them.
    names = {path.name for path in run.folder.iterdir()} | {file.name for file in files_in(run.folder)}
    present = {name for name in names if not is_litter(name.rpartition("/")[2])}

    hash_by_name = run.manifest["outputs"]
    expected = {*hash_by_name, MANIFEST, SEAL}
    for name in sorted(present - expected):
        yield f"{name} was added"

    for name, expected_hash in hash_by_name.items():
        if name in present:
            yield from _damage_to_file(name, run.folder / name, expected_hash)
        else:
            yield f"{name} is missing"


def _damage_to_inputs(run: Run, erased_hashes: Container[str]) -> Iterator[str]:
    """Yield a sentence for each stored input that is changed, or is missing without having been erased."""
    for entry in run.manifest["inputs"].values():
        expected_hash = entry["sha256"]
        if entry["stored"] and expected_hash not in erased_hashes:
            description = f"the archived copy of {entry['name']} (inputs/{expected_hash})"
            yield from _damage_to_file(description, run.archive.input_path(expected_hash), expected_hash)


def _damage_to_ancestors(run: Run) -> Iterator[str]:
    """Yield a sentence for each ancestor in the archive whose manifest differs. An absent ancestor is no damage."""
    digest_by_ancestor = {entry["run_id"]: entry["digest"] for entry in run.manifest["ancestors"]}
    for other_run in run.archive.runs():
        digest = digest_by_ancestor.get(other_run.folder.name)
        if digest:
            description = f"the manifest of its ancestor {other_run.folder.name}"
            yield from _damage_to_file(description, other_run.folder / MANIFEST, digest.removeprefix("sha256:"))


def _damage_to_file(description: str, path: Location, expected_hash: str) -> Iterator[str]:
    """Yield one sentence if the file is missing or has another hash, and none if the file is intact."""
    try:
        if _sha256_of_file(path) != expected_hash:
            yield f"{description} was changed"
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        yield f"{description} is missing"


def _sha256_of_file(path: Location) -> str:
    hasher = hashlib.sha256()
    for block in blocks_of(path):  # an input may be too large to hold in memory
        hasher.update(block)
    return hasher.hexdigest()
