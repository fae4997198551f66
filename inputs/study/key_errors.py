"""Turns pydantic's errors about a study into sentences that name the key as the user wrote it.

pydantic gives each error a location: the steps from the top of the study to the value. Some steps are keys or list
positions, but others are pydantic's own, such as the name of each type that it tried. Only the former are shown, as in
`domains[2].by`, with positions counted from 1.
"""

from __future__ import annotations

import re
from typing import Any, NamedTuple, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from surveyblend.errors import suggestion
from surveyblend.inputs.study.keys import Study

# A draft puts an open question under this key. No table allows it, so the study cannot run until it is settled.
TODO_KEY = "TODO"


class _KeyError(NamedTuple):
    """One of pydantic's errors, placed in the study file."""

    key: str  # in full, such as "outcomes.smokes.family"
    section: type[BaseModel]  # the class of the table that holds the key
    details: ErrorDetails


def describe_key_errors(error: ValidationError, settings: dict[str, Any]) -> list[str]:
    """Return one sentence for each key that is wrong in `settings`, which are what pydantic was given."""
    key_errors = [_placed(details, settings) for details in error.errors()]

    # A key that takes several shapes fails once for each of them. The deepest failure is the useful one.
    sentences: dict[str, str] = {}
    for key_error in key_errors:
        has_deeper_error = any(other.key.startswith(f"{key_error.key}.") for other in key_errors)
        if key_error.key not in sentences and not has_deeper_error:
            sentences[key_error.key] = _sentence(key_error)
    return list(sentences.values())


def _placed(details: ErrorDetails, settings: dict[str, Any]) -> _KeyError:
    """Follow an error's location through the settings, passing over the steps that are not in them."""
    key = ""
    value: Any = settings  # what the user wrote at `key`
    value_section: type[BaseModel] = Study  # the class of the innermost table reached so far
    holding_section: type[BaseModel] = Study  # the class of the table in which the last key stands

    steps = details["loc"]
    for number, step in enumerate(steps, start=1):
        names_the_absent_key = details["type"] == "missing" and number == len(steps)

        if isinstance(value, list) and isinstance(step, int):
            key += f"[{step + 1}]"
            value = value[step]
        elif isinstance(value, dict) and (step in value or names_the_absent_key):
            key += f".{step}"
            value = value.get(step)
            holding_section = value_section
            field = holding_section.model_fields.get(str(step))
            if field is not None:
                value_section = _section_in(field.annotation) or holding_section
    return _KeyError(key.removeprefix("."), holding_section, details)


def _section_in(annotation: Any) -> type[BaseModel] | None:
    """Return the first table class in a type such as `dict[Name, Outcome]`; None if there is none."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    for argument in get_args(annotation):
        section = _section_in(argument)
        if section is not None:
            return section
    return None


def _sentence(key_error: _KeyError) -> str:
    key, section, details = key_error
    error_type = details["type"]

    if error_type == "extra_forbidden" and details["loc"][-1] == TODO_KEY:
        return f"{key} is a question that the draft left to you. Settle it, and then delete that key."
    if error_type == "extra_forbidden":
        known_keys = [field.alias or name for name, field in section.model_fields.items()]
        advice = suggestion(str(details["loc"][-1]), known_keys) or f" The keys here are: {', '.join(known_keys)}."
        return f"{key} is not a known key.{advice}"
    if key.startswith("monitoring.notify"):  # the value is not quoted, since it may be a webhook's secret address
        return f'{key} should name a Prefect block by its type and name, such as "slack-webhook/survey-team".'
    if error_type == "missing":
        return f"{key} is required."
    if error_type in ("model_type", "dict_type"):
        example = ', such as { column = "NAME" }' if re.search(r"\.(non)?probability$", key) else ""
        return f"{key} should be a table{example}."
    if error_type == "list_type" and isinstance(details["input"], dict):
        return f"{key} should be a list: head each entry [[{key}]], with two brackets."

    # Otherwise pydantic's own words serve, with the key as their subject: "Input should be 'a' or 'b'".
    predicate = re.sub(r"^(Input|String|List|Dictionary) ", "", details["msg"]).removesuffix(" after validation")
    choices = re.findall(r"'([^']+)'", details["msg"]) if error_type == "literal_error" else []
    return f"{key} {predicate}.{suggestion(str(details['input']), choices)}"
