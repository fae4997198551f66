"""Gives back the study and the input files that an archived run read."""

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
from surveyblend.outputs.audit.ledger import Record


def archived_study(entry: Mapping[str, Any]) -> Study:
    """Return the study in a run's manifest, or in a manifest's entry for an ancestor."""
    return parse_study(entry["study"], f"the study of run {entry['run_id']}")


def archived_sources(run: Run, at_hand: Mapping[str, Source] | None = None) -> dict[str, Source]:
    """Return the run's input files by role. Those that the caller has `at_hand` are not read again.

    The files are the archive's copies. Where it kept only the hash, or its copy was erased, the original file serves
    if that is unchanged.
    """
    at_hand = at_hand or {}
    erasures_by_hash = erased_inputs(run)

    sources = {}
    for role, entry in run.manifest["inputs"].items():
        if role in at_hand:
            sources[role] = at_hand[role]
        else:
            sources[role] = _read_again(run, entry, erasures_by_hash.get(entry["sha256"]))
    return sources


def _read_again(run: Run, entry: Mapping[str, Any], erasure: Record | None) -> Source:
    """Return the file that one entry of the manifest's `inputs` describes, and refuse any other content."""
    has_copy = entry["stored"] and not erasure
    path = run.archive.input_path(entry["sha256"]) if has_copy else entry["location"]

    with suppress(InputError):
        source = find_source(Path(), str(path))
        if source.sha256 == entry["sha256"]:
            return Source(entry["name"], source.content, entry["location"])

    message = f"{path} is missing, or is not the {entry['name']} that run {run.id} read."
    if erasure:
        message += f" Its copy was {in_words(erasure)}: put the original back."
    elif not has_copy:
        message += " The archive kept only its hash: put the original back."
    raise SurveyblendError(message)
