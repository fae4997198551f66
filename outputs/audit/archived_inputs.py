"""The study and the files that an archived run read."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from surveyblend.errors import InputError, SurveyblendError
from surveyblend.inputs.sources import Source, find_source
from surveyblend.inputs.study import Study
from surveyblend.inputs.study_file import parse_study
from surveyblend.outputs.archive import Run


def archived_study(entry: Mapping[str, Any]) -> Study:
    return parse_study(entry["study"], f"the study of run {entry['run_id']}")


def archived_sources(run: Run, at_hand: Mapping[str, Source] | None = None) -> dict[str, Source]:
    """The archive's copies; where it kept the hashes alone, the original files if they are unchanged."""
    sources = dict(at_hand or {})
    for role, entry in run.manifest["inputs"].items():
        if role not in sources:
            path = run.archive.input_path(entry["sha256"]) if entry["stored"] else Path(entry["location"])
            source = None
            with suppress(InputError):
                source = find_source(Path(), str(path))
            if source is None or source.sha256 != entry["sha256"]:
                kept = "" if entry["stored"] else " The archive kept only its hash: put the original back."
                raise SurveyblendError(
                    f"{path} is missing, or is not the {entry['name']} that run {run.id} read.{kept}"
                )
            sources[role] = Source(entry["name"], source.content, entry["location"])
    return {role: sources[role] for role in run.manifest["inputs"]}
