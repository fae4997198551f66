"""What can go wrong, in the words that the user sees."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

Severity = Literal["error", "warning", "note"]
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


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
        self.problems = tuple(Finding("error", each) if isinstance(each, str) else each for each in problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class SurveyblendWarning(UserWarning):
    """Something in the data deserves a look, but did not stop the work."""


def refuse_errors(findings: Iterable[Finding]) -> None:
    if errors := [finding for finding in findings if finding.severity == "error"]:
        raise InputError(*errors)


@contextmanager
def collecting(findings: list[Finding]) -> Iterator[None]:
    """Note a refusal and go on, so that the user learns of every problem at once."""
    try:
        yield
    except InputError as error:
        findings += error.problems


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence naming the nearest of `known`, with a space before it; empty if none is near."""
    folded = {each.casefold(): each for each in known}
    reordered = [each for each in folded if sorted(each.split()) == sorted(name.casefold().split())]
    levels = [each for each in folded if each.partition("=")[2] == name.casefold() != ""]
    nearest = reordered or levels or difflib.get_close_matches(name.casefold()[:200], folded, n=1)
    return f' Did you mean "{folded[nearest[0]]}"?' if nearest else ""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(items: Iterable[object], most: int = 5) -> str:
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (", …" if len(texts) > most else "")


def printable(text: object) -> str:
    """With control characters spelled out, so that a label cannot drive the terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))
