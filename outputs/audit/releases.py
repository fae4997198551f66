"""Releases: the numbered records of which runs were published.

A later release of a study supersedes the earlier one, and never replaces it. A run whose inputs or figures differ
alarmingly from the last run's has alerts, and may be held: it is then published only with a reason that acknowledges
them.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

from surveyblend.errors import Finding, InputError, SurveyblendError
from surveyblend.outputs.archive import Archive, Run
from surveyblend.outputs.audit.ledger import Record, add_record, next_number, read_records
from surveyblend.outputs.digests import MANIFEST
from surveyblend.outputs.identity import who_and_when

Release = Record
_REQUIRED_KEYS = ("number", "study", "run_id", "digest", "published", "published_by", "supersedes")


def releases(archive: Archive) -> list[Release]:
    """Return the releases, oldest first. Each gains `superseded_by`: the number of its study's next release, if any."""
    recorded = read_records(archive, "releases", _REQUIRED_KEYS)
    successors = {release["supersedes"]: release["number"] for release in recorded}
    return [release | {"superseded_by": successors.get(release["number"])} for release in recorded]


def is_held(run: Run, known: list[Release]) -> bool:
    """Return whether the run is held for alerts that none of the `known` releases acknowledged.

    A rerun has the alerts of the run that it descends from, and shares their acknowledgement.
    """
    monitoring = _monitoring(run)
    if not monitoring.get("hold") or not monitoring["alerts"]:
        return False
    acknowledged_runs = {release["acknowledged"]["run_id"] for release in known if release.get("acknowledged")}
    return monitoring["run_id"] not in acknowledged_runs


def record_release(run: Run, reason: str | None = None) -> Release:
    """Publish the run, and return its release. `reason` acknowledges its alerts.

    Publishing the current release again changes nothing.
    """
    study_name = run.manifest["study"]["name"]
    if reason is not None and not reason.strip():
        raise InputError("--acknowledge takes the reason why the change is right. It is recorded with the release.")

    while True:  # until no other writer takes the number first
        earlier = releases(run.archive)
        current = next((release for release in reversed(earlier) if release["study"] == study_name), None)
        if current and current["digest"] == run.digest:
            return current
        if reason is None and is_held(run, earlier):
            advice = "Mend the delivery and run again, or if the change is right, publish with --acknowledge REASON."
            raise SurveyblendError("\n".join([f"Run {run.id} is held:", *_monitoring(run)["alerts"], advice]))

        release = _new_release(run, number=next_number(earlier), superseded=current, reason=reason)
        run.archive.require_writable("releases")
        if add_record(run.archive, "releases", release):
            return release


def _new_release(run: Run, number: int, superseded: Release | None, reason: str | None) -> Release:
    user, now = who_and_when()
    release: Release = {
        "number": number,
        "study": run.manifest["study"]["name"],
        "run_id": run.id,
        "digest": run.digest,
        "published": now,
        "published_by": user,
        "supersedes": superseded["number"] if superseded else None,
    }
    monitoring = _monitoring(run)
    if reason is not None and monitoring.get("alerts"):
        release["acknowledged"] = {"run_id": monitoring["run_id"], "alerts": monitoring["alerts"], "reason": reason}
    return release


def _monitoring(run: Run) -> dict[str, Any]:
    """Return what the comparison with the last run found. Runs by 0.2.0 and earlier made none."""
    return run.manifest.get("monitoring") or {}


def loss(archive: Archive, release: Release) -> str:
    """Return a sentence on what became of a release's run; empty if its manifest is there as it was published."""
    run = Run(archive.folder / release["run_id"])
    opening = f"Release {release['number']} is run {release['run_id']}"
    if not (run.folder / MANIFEST).is_file():
        return f"{opening}, which is missing."
    if run.digest != release["digest"]:
        return f"{opening}, which was changed."
    return ""


def release_status(run: Run, known: list[Release]) -> str:
    """Return the run's standing, such as "release 1, superseded by 2"; empty if it was never published."""
    releases_of_run = [release for release in known if release["run_id"] == run.folder.name]
    if not releases_of_run:
        return ""
    latest = releases_of_run[-1]
    if loss(run.archive, latest):
        return f"changed since release {latest['number']}"

    status = f"release {latest['number']}"
    acknowledgements = [release["acknowledged"] for release in releases_of_run if release.get("acknowledged")]
    if acknowledgements:
        status += f" (alerts acknowledged: {acknowledgements[0]['reason']})"
    if latest["superseded_by"]:
        status += f", superseded by {latest['superseded_by']}"
    return status


def gaps(known: list[Release]) -> list[Finding]:
    """Return a warning for each gap in the releases' numbers.

    The loss of the newest record leaves no gap, which is one reason to cite digests.
    """
    numbers = [0, *sorted(release["number"] for release in known)]
    findings = []
    for number, following in pairwise(numbers):
        if following > number + 1:
            message = f"The record of release {number + 1} is missing from the archive."
            findings.append(Finding("warning", message, code="release_record_missing"))
    return findings
