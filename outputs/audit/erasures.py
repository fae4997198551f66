"""Deletes stored inputs, and records that first, so that `verify` can tell an erasure from a loss."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

from surveyblend.locations import files_in
from surveyblend.outputs.archive import Archive, Run
from surveyblend.outputs.audit.ledger import Record, add_record, next_number, read_records
from surveyblend.outputs.digests import cited_digest
from surveyblend.outputs.identity import who_and_when
from surveyblend.outputs.storage import storage_of

_KEYS = ("number", "erased", "erased_by", "reason", "inputs")


@dataclass(frozen=True)
class Stored:
    """An input file, and the runs that keep it. One that a killed run left has none."""

    digest: str
    name: str
    runs: tuple[str, ...]
    last_used: datetime


def stored_inputs(archive: Archive) -> list[Stored]:
    """The files that the archive holds now."""
    keepers = _keepers(archive)
    found = []
    for file in (each for each in files_in(archive.folder / "inputs") if cited_digest(each.name)):
        own = keepers.get(file.name, {})
        times = [datetime.fromisoformat(run.manifest["created"]) for run in own]
        times = times or [datetime.fromtimestamp(file.modified).astimezone()]
        name = next(iter(own.values()), "a file that no run names")
        found.append(Stored(file.name, name, tuple(sorted(run.id for run in own)), max(times)))
    return sorted(found, key=lambda each: (each.last_used, each.name))


def _keepers(archive: Archive) -> dict[str, dict[Run, str]]:
    keepers: dict[str, dict[Run, str]] = {}
    for run in archive.readable_runs():
        for entry in run.manifest["inputs"].values():
            if entry["stored"]:
                keepers.setdefault(entry["sha256"], {})[run] = entry["name"]
    return keepers


def erase(archive: Archive, files: Collection[Stored], reason: str) -> None:
    archive.require_writable("inputs", "erasures")
    recorded = {each.digest: each.runs for each in files}
    _record(archive, recorded, reason)
    storage_of(archive.folder).remove_inputs(recorded)
    # A run that was archived meanwhile found its input there, and has now lost it too.
    late = {
        digest: tuple(sorted(run.id for run in own if run.id not in recorded[digest]))
        for digest, own in _keepers(archive).items()
        if digest in recorded and not archive.input_path(digest).is_file()
    }
    if late := {digest: runs for digest, runs in late.items() if runs}:
        _record(archive, late, reason)


def _record(archive: Archive, inputs: dict[str, tuple[str, ...]], reason: str) -> None:
    user, now = who_and_when()
    while True:
        number = next_number(read_records(archive, "erasures", _KEYS))
        if add_record(archive, "erasures", dict(zip(_KEYS, (number, now, user, reason, inputs), strict=True))):
            return


def erased_inputs(run: Run) -> dict[str, Record]:
    """By hash, the record of each of the run's inputs that is gone by an erasure that names the run."""
    own = {entry["sha256"] for entry in run.manifest["inputs"].values() if entry["stored"]}
    gone = {digest for digest in own if not run.archive.input_path(digest).is_file()}
    records = read_records(run.archive, "erasures", _KEYS) if gone else []
    return {digest: each for each in records for digest in gone if run.id in each["inputs"].get(digest, ())}


def in_words(erasure: Record) -> str:
    reason = f" ({erasure['reason']})" if erasure["reason"] else ""
    return f"erased on {erasure['erased'][:10]} by {erasure['erased_by']}{reason}"
