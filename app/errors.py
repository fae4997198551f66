"""What can go wrong, in the words that the user sees: findings, exceptions, and helpers for wording them.

A finding is one thing noticed in the study or the data. An error stops the work. A warning deserves a look, and a
note only tells how something was read.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

Severity = Literal["error", "warning", "note"]

# Every control character but tab and newline, and the marks that change the direction of text.
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# Fuzzy matching is slow on long texts, so only this many characters of a name are compared.
_LONGEST_COMPARED_NAME = 200


@dataclass(frozen=True)
class Finding:
    """One thing that was noticed in the study or the data. Programs read `code`; `message` is for people."""

    severity: Severity
    message: str
    # This may quote respondents' answers, so it is shown to the user and never stored or logged.
    values: str = field(default="", repr=False)
    code: str = field(default="invalid_input", kw_only=True)  # the cause; docs/findings.md lists them
    # The column, variable or outcome concerned. Many findings that differ only in this are shown as one.
    subject: str = field(default="", kw_only=True)
    always_shown: bool = field(default=False, kw_only=True)  # for a note that even a short summary must show

    def __str__(self) -> str:
        return f"{self.message} ({self.values})" if self.values else self.message


class SurveyblendError(Exception):
    """The work failed, for a reason that the message gives."""


class InputError(SurveyblendError, ValueError):
    """The study, the data or the request cannot be used. `problems` lists everything found."""

    def __init__(self, *problems: str | Finding) -> None:
        super().__init__(*problems)
        self.problems = tuple(
            Finding("error", problem) if isinstance(problem, str) else problem for problem in problems
        )

    def __str__(self) -> str:
        return "\n".join(str(problem) for problem in self.problems)


class SurveyblendWarning(UserWarning):
    """Something in the data deserves a look, but did not stop the work."""


def refuse_errors(findings: Iterable[Finding]) -> None:
    """Raise one `InputError` that lists every error among the findings. Do nothing if there is no error."""
    errors = [finding for finding in findings if finding.severity == "error"]
    if errors:
        raise InputError(*errors)


@contextmanager
def collecting(findings: list[Finding]) -> Iterator[None]:
    """Add the problems of an `InputError` in the block to `findings`, and carry on after the block.

    The user then learns of every problem at once.
    """
    try:
        yield
    except InputError as error:
        findings.extend(error.problems)


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return ' Did you mean "..."?' with the known name nearest to `name`, or an empty text if none is near."""
    spelling_by_folded = {spelling.casefold(): spelling for spelling in known}
    nearest = _nearest_name(name.casefold(), list(spelling_by_folded))
    if nearest is None:
        return ""
    return f' Did you mean "{spelling_by_folded[nearest]}"?'


def _nearest_name(name: str, candidates: list[str]) -> str | None:
    """Return the candidate that `name` most likely stands for, or None if none is near."""
    # The same words in another order, as when a crossed domain's parts are swapped.
    for candidate in candidates:
        if sorted(candidate.split()) == sorted(name.split()):
            return candidate

    # A level without its variable, such as "north" for "region=north".
    for candidate in candidates:
        level = candidate.partition("=")[2]
        if level and level == name:
            return candidate

    close_matches = difflib.get_close_matches(name[:_LONGEST_COMPARED_NAME], candidates, n=1)
    return close_matches[0] if close_matches else None


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 row" or "1,200 rows"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def first_few(items: Iterable[object], most: int = 5) -> str:
    """Return up to `most` of the items with commas between them, and an ellipsis if any was left out."""
    texts = [str(entry) for entry in items]
    listed = ", ".join(texts[:most])
    return f"{listed}, …" if len(texts) > most else listed


def printable(text: object) -> str:
    """Return the text with its control characters spelled out, so that a label cannot drive the terminal."""
    return _CONTROL_CHARACTER.sub(_escaped, str(text))


def _escaped(character: re.Match[str]) -> str:
    return character[0].encode("unicode_escape").decode()
