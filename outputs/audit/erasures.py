"""Chooses stored inputs and deletes them for good.

An archive keeps each input file once, under `inputs/<its SHA-256>`, however many runs read it. An erasure is recorded
before anything is deleted, with the runs that lose each file, so that `verify` can tell an erasure from a loss.

To erase, enter `sole_writer`, make a `Selection` with `inputs_of_run` or `inputs_unused_since`, and pass it to `erase`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime

from surveyblend.errors import InputError, SurveyblendError, first_few
from surveyblend.locations import Entry, files_in
from surveyblend.outputs.archive import Archive, Run
from surveyblend.outputs.audit.ledger import Record, add_record, next_number, read_records
from surveyblend.outputs.digests import cited_digest
from surveyblend.outputs.identity import who_and_when
from surveyblend.outputs.storage import storage_of

_LEDGER = "erasures"  # the archive's folder of numbered records
_RECORD_KEYS = ("number", "erased", "erased_by", "reason", "inputs")


@dataclass(frozen=True)
class StoredInput:
    """An input file in the archive, and the runs that keep it."""

    digest: str  # its SHA-256, which is also its name in the archive
    name: str  # the name under which the newest of those runs read it
    run_ids: tuple[str, ...]  # oldest first; empty for a file that a killed run left
    last_used: datetime


@dataclass(frozen=True)
class Selection:
    """Some of an archive's stored inputs, and what was learned of the runs while choosing them."""

    inputs: list[StoredInput]  # the least recently used first
    readable_runs: frozenset[str]  # the folders' names of the runs whose manifests were read
    unreadable_runs: list[str]  # and of the others, which may keep any input
    spared: Sequence[StoredInput] = ()  # old inputs that are left out because a younger run uses them too


@contextmanager
def sole_writer(archive: Archive) -> Iterator[None]:
    """Check that the archive has runs and can be written to, and keep other writers out during the block.

    A bucket has no lock, so there `erase` allows for runs that arrive meanwhile.
    """
    if not archive.runs():
        raise InputError(archive.why_empty)
    archive.require_writable("inputs", _LEDGER)
    with storage_of(archive.folder).alone():
        yield


def inputs_of_run(run: Run) -> Selection:
    """Return the stored inputs that a run keeps, whether or not other runs share them."""
    everything = _every_stored_input(run.archive)
    return replace(everything, inputs=[stored for stored in everything.inputs if run.id in stored.run_ids])


def inputs_unused_since(archive: Archive, cutoff: datetime) -> Selection:
    """Return the stored inputs that no run has used after `cutoff`, and that no run is writing at this moment."""
    # This is asked first. A run that finishes in between is then seen here, or among the manifests, or both.
    being_written = storage_of(archive.folder).inputs_in_use()
    everything = _every_stored_input(archive)
    if everything.unreadable_runs:
        unreadable = first_few(everything.unreadable_runs)
        raise SurveyblendError(f"{unreadable} cannot be read, and may need an old input. Erase run by run.")

    cutoff_as_run_id = f"{cutoff:%Y%m%dT%H%M%S}"  # a run's id starts with its time
    unused = []
    spared = []
    for stored in everything.inputs:
        if stored.last_used <= cutoff:
            if stored.digest not in being_written:
                unused.append(stored)
        elif stored.run_ids and stored.run_ids[0] < cutoff_as_run_id:
            spared.append(stored)
    return replace(everything, inputs=unused, spared=spared)


def erase(archive: Archive, selection: Selection, reason: str) -> None:
    """Record the erasure of the selected inputs, and then delete them. Call this inside `sole_writer`."""
    run_ids_by_digest = {stored.digest: stored.run_ids for stored in selection.inputs}
    _record_erasure(archive, run_ids_by_digest, reason)
    storage_of(archive.folder).remove_inputs(run_ids_by_digest)

    # A run that was archived meanwhile found its input there, and has lost it too.
    late_runs = [run for run in archive.runs() if run.folder.name not in selection.readable_runs and _is_readable(run)]
    late_losses = {}
    for digest, runs in _runs_by_digest(late_runs).items():
        if digest in run_ids_by_digest and not archive.input_path(digest).is_file():
            late_losses[digest] = tuple(sorted(run.id for run in runs))
    if late_losses:
        _record_erasure(archive, late_losses, reason)


def erased_inputs(run: Run) -> dict[str, Record]:
    """Return, by SHA-256, the erasure's record for each input that the run has lost to an erasure.

    The record must name the run: the erasure of an earlier copy of the same file excuses no later loss.
    """
    missing = [digest for digest in _stored_names(run) if not run.archive.input_path(digest).is_file()]
    if not missing:
        return {}

    record_by_digest = {}
    for record in read_records(run.archive, _LEDGER, _RECORD_KEYS):
        for digest in missing:
            if run.id in record["inputs"].get(digest, ()):
                record_by_digest[digest] = record
    return record_by_digest


def in_words(erasure: Record) -> str:
    """Return an erasure's record as a phrase, such as "erased on 2026-03-01 by ann (consent withdrawn)"."""
    date = erasure["erased"][: len("YYYY-MM-DD")]
    reason = f" ({erasure['reason']})" if erasure["reason"] else ""
    return f"erased on {date} by {erasure['erased_by']}{reason}"


def _every_stored_input(archive: Archive) -> Selection:
    """Return all the inputs that the archive holds. This reads each manifest once."""
    runs = archive.runs()
    readable_runs = [run for run in runs if _is_readable(run)]
    runs_by_digest = _runs_by_digest(readable_runs)

    inputs = []
    for file in files_in(archive.folder / "inputs"):
        if cited_digest(file.name):  # a file that is not named by a hash is no input
            inputs.append(_describe(file, runs_by_digest.get(file.name, [])))
    inputs.sort(key=lambda stored: (stored.last_used, stored.name))

    readable_names = frozenset(run.folder.name for run in readable_runs)
    unreadable_names = [run.folder.name for run in runs if run.folder.name not in readable_names]
    return Selection(inputs, readable_names, unreadable_names)


def _describe(file: Entry, runs: Sequence[Run]) -> StoredInput:
    """Return a file of `inputs/` as a stored input. `runs` are those that keep the file, oldest first."""
    if not runs:
        written = datetime.fromtimestamp(file.modified).astimezone()
        return StoredInput(digest=file.name, name="a file that no run names", run_ids=(), last_used=written)
    return StoredInput(
        digest=file.name,
        name=_stored_names(runs[-1])[file.name],
        run_ids=tuple(sorted(run.id for run in runs)),
        last_used=max(datetime.fromisoformat(run.manifest["created"]) for run in runs),
    )


def _is_readable(run: Run) -> bool:
    """Return whether the run's manifest can be read. The run then remembers the manifest."""
    try:
        return bool(run.manifest)
    except (SurveyblendError, PermissionError):
        return False


def _stored_names(run: Run) -> dict[str, str]:
    """Return, by SHA-256, the file name of each input that the run stored."""
    return {entry["sha256"]: entry["name"] for entry in run.manifest["inputs"].values() if entry["stored"]}


def _runs_by_digest(runs: Iterable[Run]) -> dict[str, list[Run]]:
    """Return, by SHA-256, the runs that keep each input, in the order given."""
    runs_by_digest: dict[str, list[Run]] = {}
    for run in runs:
        for digest in _stored_names(run):
            runs_by_digest.setdefault(digest, []).append(run)
    return runs_by_digest


def _record_erasure(archive: Archive, run_ids_by_digest: Mapping[str, tuple[str, ...]], reason: str) -> None:
    """Add a record to the ledger. If another writer takes the next number first, try the number after."""
    user, now = who_and_when()
    while True:
        number = next_number(read_records(archive, _LEDGER, _RECORD_KEYS))
        record = {"number": number, "erased": now, "erased_by": user, "reason": reason, "inputs": run_ids_by_digest}
        if add_record(archive, _LEDGER, record):
            return
