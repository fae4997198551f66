"""Reads a study from TOML or a dict, and turns each mistake into a sentence that names its key."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, time
from pathlib import Path
from typing import Any, get_args

import numpy as np
from pydantic import BaseModel, ValidationError

from surveyblend.errors import InputError, suggestion
from surveyblend.inputs import limits
from surveyblend.inputs.readers.decoding import decode
from surveyblend.inputs.readers.sources import named_files, read_bytes
from surveyblend.inputs.study.contradictions import contradictions
from surveyblend.inputs.study.keys import Study
from surveyblend.locations import locate


@dataclass(frozen=True)
class StudyFile:
    study: Study
    folder: Path  # paths in the study are relative to this
    text: str | None = None  # as written, if it came from a file


def load_study(study: str | os.PathLike[str] | Mapping[str, Any]) -> StudyFile:
    if isinstance(study, Mapping):
        return StudyFile(parse_study(study, "study"), Path.cwd())
    if not isinstance(study, str | os.PathLike):
        raise InputError(f"A study is the path of a TOML file or a dict, not a {type(study).__name__}.")
    path = Path(study)
    text = decode(read_bytes(path, limits.STUDY_BYTES), path.name)[0].decode().replace("\r\n", "\n").replace("\r", "\n")
    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.{_toml_advice(text, str(error))}") from None
    return StudyFile(parse_study(settings, path.name), path.absolute().parent, text)


def parse_study(settings: Mapping[str, Any], file: str) -> Study:
    plain = _plain(settings, 0)
    try:
        study = Study.model_validate(plain)
    except ValidationError as error:
        raise InputError(*(f"{file}: {problem}" for problem in _problems(error, plain))) from None
    for _, written in named_files(study):
        locate(written)  # an address with a secret in it must not get as far as a log
    if problems := [f"{file}: {problem}" for problem in contradictions(study)]:
        raise InputError(*problems)
    return study


def _plain(value: Any, depth: int) -> Any:
    """What TOML would have given: a dict from Python may hold paths, tuples, NumPy numbers and numeric keys."""
    limits.require(depth, 20, "The study's nesting")
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | np.ndarray) or (isinstance(value, range) and len(value[:10_001]) <= 10_000):
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _toml_advice(text: str, error: str) -> str:
    number = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if re.search("[“”‘’]", line):
        return ' Use straight quotes (").'
    if "\xa0" in line:
        return " That line has a non-breaking space: type it again."
    if "\\" in line:
        return " Write a Windows path with / or inside single quotes."
    if re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        return " Write true and false in lower case."
    return " Text needs quotes, as do codes with a leading zero and keys with spaces." if "=" in line else ""


def _problems(error: ValidationError, settings: dict[str, Any]) -> Iterator[str]:
    seen: list[str] = []
    located = [(*_locate(detail["loc"], detail["type"], settings), detail) for detail in error.errors()]
    for key, section, detail in located:
        # A key that takes several shapes fails once for each of them; the deepest failure is the useful one.
        if key in seen or any(other.startswith(key + ".") for other, _, _ in located):
            continue
        seen.append(key)
        if detail["type"] == "extra_forbidden":
            known = [field.alias or name for name, field in section.model_fields.items()]
            advice = suggestion(str(detail["loc"][-1]), known) or f" The keys here are: {', '.join(known)}."
            yield f"{key} is not a known key.{advice}"
        elif key.startswith("monitoring.notify"):  # not quoted, since it may be a webhook's secret address
            yield f'{key} should name a Prefect block by its type and name, such as "slack-webhook/survey-team".'
        elif detail["type"] == "missing":
            yield f"{key} is required."
        elif detail["type"] in ("model_type", "dict_type"):
            example = ', such as { column = "NAME" }' if re.search(r"\.(non)?probability$", key) else ""
            yield f"{key} should be a table{example}."
        elif detail["type"] == "list_type" and isinstance(detail["input"], dict):
            yield f"{key} should be a list: head each entry [[{key}]], with two brackets."
        else:
            choices = re.findall(r"'([^']+)'", detail["msg"]) if detail["type"] == "literal_error" else []
            wording = re.sub(r"^(Input|String|List|Dictionary) ", "", detail["msg"]).removesuffix(" after validation")
            yield f"{key} {wording}.{suggestion(str(detail['input']), choices)}"


def _locate(location: tuple[int | str, ...], kind: str, settings: Any) -> tuple[str, type[BaseModel]]:
    """The key as the user wrote it, without pydantic's own steps, and the section that holds it."""
    key, section, holder = "", Study, Study
    for position, step in enumerate(location):
        if isinstance(step, int) and isinstance(settings, list):
            key, settings = f"{key}[{step + 1}]", settings[step]
        elif isinstance(settings, dict) and (step in settings or (kind == "missing" and position == len(location) - 1)):
            key, settings, holder = f"{key}.{step}", settings.get(step), section
            if field := section.model_fields.get(str(step)):
                section = _section_in(field.annotation) or section
    return key.removeprefix("."), holder


def _section_in(annotation: Any) -> Any:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
