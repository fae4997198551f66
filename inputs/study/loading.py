"""Reads a study from a TOML file or a dict, and refuses it with a sentence for each mistake.

A study is checked in three steps: as TOML; key by key, against the types in `keys`; and then for keys that contradict
each other.
"""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, time
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from surveyblend.errors import InputError
from surveyblend.inputs import limits
from surveyblend.inputs.readers.decoding import decode
from surveyblend.inputs.readers.sources import named_files, read_bytes
from surveyblend.inputs.study.contradictions import contradictions
from surveyblend.inputs.study.key_errors import describe_key_errors
from surveyblend.inputs.study.keys import Study
from surveyblend.locations import locate

_DEEPEST_NESTING = 20  # which also stops a dict that contains itself
_LONGEST_RANGE = 10_000  # a longer `range` is not made into a list, and so is refused as being of the wrong type


@dataclass(frozen=True)
class StudyFile:
    """A study, and where it came from."""

    study: Study
    folder: Path  # paths in the study are relative to this
    text: str | None = None  # as written, if it came from a file


def load_study(study: str | os.PathLike[str] | Mapping[str, Any]) -> StudyFile:
    """Return the study in a TOML file, or in a dict of the same shape. Raise `InputError` if it has mistakes."""
    if isinstance(study, Mapping):
        return StudyFile(parse_study(study, "study"), folder=Path.cwd())
    if not isinstance(study, str | os.PathLike):
        raise InputError(f"A study is the path of a TOML file or a dict, not a {type(study).__name__}.")

    path = Path(study)
    content = read_bytes(path, limits.STUDY_BYTES)
    text = decode(content, path.name).utf8.decode()
    text = text.replace("\r\n", "\n").replace("\r", "\n")

    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.{_toml_advice(text, str(error))}") from None
    return StudyFile(parse_study(settings, path.name), folder=path.absolute().parent, text=text)


def parse_study(settings: Mapping[str, Any], file: str) -> Study:
    """Return the study that these settings describe. Each message of an `InputError` starts with `file`."""
    plain_settings = _as_toml_would_give(settings, depth=0)
    try:
        study = Study.model_validate(plain_settings)
    except ValidationError as error:
        problems = describe_key_errors(error, plain_settings)
        raise InputError(*(f"{file}: {problem}" for problem in problems)) from None

    # This refuses an address with a secret in it, which must not get as far as a log.
    for named_file in named_files(study):
        locate(named_file.path)

    problems = list(contradictions(study))
    if problems:
        raise InputError(*(f"{file}: {problem}" for problem in problems))
    return study


def _as_toml_would_give(value: Any, depth: int) -> Any:
    """Return the value in plain types. A dict from Python may hold paths, tuples, NumPy numbers and numeric keys.

    A key whose value is None counts as left out, and a date becomes text.
    """
    limits.require(depth, _DEEPEST_NESTING, "The study's nesting")

    if isinstance(value, Mapping):
        return {str(key): _as_toml_would_give(entry, depth + 1) for key, entry in value.items() if entry is not None}

    is_short_range = isinstance(value, range) and not value[_LONGEST_RANGE:]  # `len` would overflow on a huge one
    if isinstance(value, list | tuple | np.ndarray) or is_short_range:
        return [_as_toml_would_give(element, depth + 1) for element in value]

    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value


def _toml_advice(text: str, error: str) -> str:
    """Return advice on the line that the TOML parser's error names, with a space before it; empty if there is none."""
    line_number = re.search(r"line (\d+)", error)
    if line_number is None:
        return ""
    line = text.split("\n")[int(line_number[1]) - 1]

    if re.search("[“”‘’]", line):
        return ' Use straight quotes (").'
    if "\xa0" in line:
        return " That line has a non-breaking space: type it again."
    if "\\" in line:
        return " Write a Windows path with / or inside single quotes."
    if re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        return " Write true and false in lower case."
    if "=" in line:
        return " Text needs quotes, as do codes with a leading zero and keys with spaces."
    return ""
