"""Published runs. A later release supersedes an earlier one and never replaces it."""

from __future__ import annotations

from itertools import pairwise

from surveyblend.errors import Finding, InputError, SurveyblendError
from surveyblend.outputs.archive import Archive, Run
from surveyblend.outputs.audit.ledger import Record, add_record, next_number, read_records
from surveyblend.outputs.digests import MANIFEST
from surveyblend.outputs.identity import who_and_when

Release = Record
_KEYS = ("number", "study", "run_id", "digest", "published", "published_by", "supersedes")


def releases(archive: Archive) -> list[Release]:
    """Oldest first, each with `superseded_by` added: the number of the next release of its study, if any."""
    found = read_records(archive, "releases", _KEYS)
    successors = {release["supersedes"]: release["number"] for release in found}
    return [release | {"superseded_by": successors.get(release["number"])} for release in found]


def is_held(run: Run, known: list[Release]) -> bool:
    """A rerun has the alerts of the run that it descends from, and shares their acknowledgement."""
    monitoring = run.manifest.get("monitoring") or {}
    accepted = {release["acknowledged"]["run_id"] for release in known if release.get("acknowledged")}
    return bool(monitoring.get("hold") and monitoring["alerts"] and monitoring["run_id"] not in accepted)


def record_release(run: Run, reason: str | None = None) -> Release:
    """`reason` acknowledges the run's alerts. Publishing the current release again changes nothing."""
    archive, study, monitoring = run.archive, run.manifest["study"]["name"], run.manifest.get("monitoring") or {}
    if reason is not None and not reason.strip():
        raise InputError("--acknowledge takes the reason why the change is right. It is recorded with the release.")
    while True:
        earlier = releases(archive)
        current = next((release for release in reversed(earlier) if release["study"] == study), None)
        if current and current["digest"] == run.digest:
            return current
        if reason is None and is_held(run, earlier):
            advice = "Mend the delivery and run again, or if the change is right, publish with --acknowledge REASON."
            raise SurveyblendError("\n".join([f"Run {run.id} is held:", *monitoring["alerts"], advice]))
        user, now = who_and_when()
        values = (next_number(earlier), study, run.id, run.digest, now, user, current["number"] if current else None)
        release: Release = dict(zip(_KEYS, values, strict=True))
        if reason is not None and monitoring.get("alerts"):
            release["acknowledged"] = {"run_id": monitoring["run_id"], "alerts": monitoring["alerts"], "reason": reason}
        archive.require_writable("releases")
        if add_record(archive, "releases", release):
            return release


def loss(archive: Archive, release: Release) -> str:
    """What became of a release's run; empty if its manifest is there as published."""
    run = Run(archive.folder / release["run_id"])
    named = f"Release {release['number']} is run {release['run_id']}"
    if not (run.folder / MANIFEST).is_file():
        return f"{named}, which is missing."
    return f"{named}, which was changed." if run.digest != release["digest"] else ""


def release_status(run: Run, known: list[Release]) -> str:
    own = [release for release in known if release["run_id"] == run.folder.name]
    if not own:
        return ""
    if loss(run.archive, own[-1]):
        return f"changed since release {own[-1]['number']}"
    successor = own[-1]["superseded_by"]
    reason = next(
        (f" (alerts acknowledged: {each['acknowledged']['reason']})" for each in own if each.get("acknowledged")), ""
    )
    return f"release {own[-1]['number']}{reason}" + (f", superseded by {successor}" if successor else "")


def gaps(known: list[Release]) -> list[Finding]:
    """The loss of the newest record cannot be seen, which is one reason to cite digests."""
    numbers = [0, *sorted(release["number"] for release in known)]
    lost = [before + 1 for before, after in pairwise(numbers) if after > before + 1]
    return [Finding("warning", f"The record of release {number} is missing from the archive.") for number in lost]
