"""Published runs. A later release supersedes an earlier one and never replaces it."""

from __future__ import annotations

import json
from typing import Any

from surveyblend.errors import SurveyblendError
from surveyblend.outputs.archive import Archive, Run
from surveyblend.outputs.digests import MANIFEST
from surveyblend.outputs.durable import sync_folder, write_durably
from surveyblend.outputs.identity import who_and_when
from surveyblend.outputs.text import to_json

Release = dict[str, Any]
_KEYS = ("number", "study", "run_id", "digest", "published", "published_by", "supersedes")


def releases(archive: Archive) -> list[Release]:
    """Oldest first, each with `superseded_by` added: the number of the next release of its study, if any."""
    found: list[Release] = []
    for path in sorted((archive.folder / "releases").glob("*.json")):
        try:
            record = json.loads(path.read_bytes())
            found.append({key: record[key] for key in _KEYS})
        except (ValueError, LookupError, TypeError):
            raise SurveyblendError(f"{path} is damaged.") from None
    successors = {release["supersedes"]: release["number"] for release in found}
    return [release | {"superseded_by": successors.get(release["number"])} for release in found]


def record_release(run: Run) -> Release:
    """Publishing the current release again changes nothing."""
    archive, study = run.archive, run.manifest["study"]["name"]
    with archive.writing() as staging:
        earlier = releases(archive)
        current = next((release for release in reversed(earlier) if release["study"] == study), None)
        if current and current["digest"] == run.digest:
            return current
        user, now = who_and_when()
        number = max((release["number"] for release in earlier), default=0) + 1
        values = (number, study, run.id, run.digest, now, user, current["number"] if current else None)
        release, name = dict(zip(_KEYS, values, strict=True)), f"{number:06}.json"
        write_durably(staging / name, to_json(release).encode())
        (archive.folder / "releases").mkdir(exist_ok=True)
        (staging / name).rename(archive.folder / "releases" / name)
        sync_folder(archive.folder / "releases")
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
    return f"release {own[-1]['number']}" + (f", superseded by {successor}" if successor else "")
