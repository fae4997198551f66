"""The study and the files that an archived run read."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from surveyblend.errors import InputError, SurveyblendError
from surveyblend.inputs.readers.sources import Source, find_source
from surveyblend.inputs.study.keys import Study
from surveyblend.inputs.study.loading import parse_study
from surveyblend.outputs.archive import Run
from surveyblend.outputs.audit.erasures import erased_inputs, in_words


def archived_study(entry: Mapping[str, Any]) -> Study:
    return parse_study(entry["study"], f"the study of run {entry['run_id']}")


def archived_sources(run: Run, at_hand: Mapping[str, Source] | None = None) -> dict[str, Source]:
    """The archive's copies; where it kept the hashes alone or erased them, the original files if they are unchanged."""
    sources, erased = dict(at_hand or {}), erased_inputs(run)
    for role, entry in run.manifest["inputs"].items():
        if role not in sources:
            erasure = erased.get(entry["sha256"])
            stored = entry["stored"] and not erasure
            path = run.archive.input_path(entry["sha256"]) if stored else entry["location"]
            source = None
            with suppress(InputError):
                source = find_source(Path(), str(path))
            if source is None or source.sha256 != entry["sha256"]:
                fate = f"Its copy was {in_words(erasure)}" if erasure else "The archive kept only its hash"
                kept = "" if stored else f" {fate}: put the original back."
                raise SurveyblendError(
                    f"{path} is missing, or is not the {entry['name']} that run {run.id} read.{kept}"
                )
            sources[role] = Source(entry["name"], source.content, entry["location"])
    return {role: sources[role] for role in run.manifest["inputs"]}
