"""Two ways to write a numeric answer code: inside its label, or as one of a range.

A label may carry its code at either end, as `(5) Quebec` and `Completely (5)` do. A range is written `18..29`.
Codes are returned as level keys, the form in which `05`, `5` and `5.0` are the same text.
"""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from surveyblend.inputs.values.categories import level_key

_NUMBER = r"-?\d{1,15}(?:\.\d+)?"
_RANGE = re.compile(rf"(?P<lowest>{_NUMBER})? ?\.\. ?(?P<highest>{_NUMBER})?")
_CODE_THEN_LABEL = re.compile(
    r"""
    (?:
        [(\[](?P<bracketed>-?\d{1,9})[)\]]\s*           # (5) Quebec, [5] Quebec
    |
        (?P<bare>-?\d{1,9})(?:\s*[-–=:.)]\s+|\s*=)      # 5 - Quebec, 5. Quebec, 5=Quebec
        (?=[^\W\d])                                     # this label begins with no digit, since 18 - 29 is a band
    )
    (?P<label>.+)
    """,
    re.DOTALL | re.VERBOSE,
)
_LABEL_IN_BRACKETS = re.compile(r"(?P<code>-?\d{1,9})\s+\((?P<label>[^\W\d][^()]*)\)")  # 5 (Completely)
_LABEL_THEN_CODE = re.compile(r"(?P<label>.*\S)\s+[(\[](?P<code>-?\d{1,3})[)\]]", re.DOTALL)  # Completely (5)


class CodeRange(NamedTuple):
    """A range of codes, with both ends included. An end that was left open is infinite."""

    lowest: float
    highest: float

    def holds(self, key: str) -> bool:
        """Return whether a level key is a number in the range."""
        return bool(re.fullmatch(_NUMBER, key)) and self.lowest <= float(key) <= self.highest


class CodeAndLabel(NamedTuple):
    """The two parts of a text such as `(5) Quebec`."""

    code: str | None  # None if the text carries no code
    label: str


def code_range(code: object) -> CodeRange | None:
    """Return the range that a text such as `18..29`, `65..` or `..17` stands for; None for anything else."""
    if not isinstance(code, str):
        return None

    ends = _RANGE.fullmatch(code)
    if ends is None or not (ends["lowest"] or ends["highest"]):
        return None
    return CodeRange(lowest=float(ends["lowest"] or -math.inf), highest=float(ends["highest"] or math.inf))


def code_and_label(text: str) -> CodeAndLabel:
    """Return the code that a text carries, and the rest of the text. A text without a code is all label."""
    parts = _CODE_THEN_LABEL.fullmatch(text)
    if parts is not None:
        return CodeAndLabel(code=level_key(parts["bracketed"] or parts["bare"]), label=parts["label"])

    parts = _LABEL_IN_BRACKETS.fullmatch(text) or _LABEL_THEN_CODE.fullmatch(text)
    if parts is None:
        return CodeAndLabel(code=None, label=text)

    code = level_key(parts["code"])
    # `4 (4)` is a point of a scale, but in `12 (3)` either number could be the answer.
    label_is_another_number = re.fullmatch(_NUMBER, parts["label"]) and level_key(parts["label"]) != code
    if label_is_another_number:
        return CodeAndLabel(code=None, label=text)
    return CodeAndLabel(code, parts["label"])


def bare_key(text: str) -> str:
    """Return the level key of a text without any code that it carries, so that `(5) Quebec` matches `Quebec`."""
    return level_key(code_and_label(text).label)
