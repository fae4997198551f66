"""Ways to write a code: inside its label, as `(5) Quebec`, or as one of a range, as `18..29`."""

from __future__ import annotations

import math
import re

from surveyblend.inputs.values.categories import level_key

_NUMBER = r"-?\d{1,15}(?:\.\d+)?"
_RANGE = re.compile(rf"({_NUMBER})? ?\.\. ?({_NUMBER})?")
# The label begins with no digit unless the code is in brackets: `18 - 29` is a band.
_CODE_AND_LABEL = re.compile(r"(?:[(\[](-?\d{1,9})[)\]]\s*|(-?\d{1,9})(?:\s*[-–=:.)]\s+|\s*=)(?=[^\W\d]))(.+)", re.S)


def code_range(code: object) -> tuple[float, float] | None:
    """Both ends belong to it, and either may be left open."""
    if isinstance(code, str) and (found := _RANGE.fullmatch(code)) and any(found.groups()):
        return float(found[1] or -math.inf), float(found[2] or math.inf)
    return None


def code_and_label(text: str) -> tuple[str | None, str]:
    found = _CODE_AND_LABEL.fullmatch(text)
    return (level_key(found[1] or found[2]), found[3]) if found else (None, text)


def bare_key(text: str) -> str:
    """The level's key without any code that it carries."""
    return level_key(code_and_label(text)[1])
