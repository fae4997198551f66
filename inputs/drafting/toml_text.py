"""Writes the parts of a draft as TOML. No writer library keeps comments, which are half of a draft.

Names and labels come from the data files, so they may hold any character. These functions keep them from ending the
string or the comment that quotes them.
"""

from __future__ import annotations

import json
import keyword
import re
from collections.abc import Iterable

from surveyblend.errors import printable
from surveyblend.inputs.study.keys import Code
from surveyblend.inputs.values.categories import spell

_CONTROL_THAT_JSON_ALLOWS = re.compile("[\x7f-\x9f]")


def quoted(text: str) -> str:
    """Return the text as a TOML string, which is a JSON string with a few more characters escaped."""
    json_string = json.dumps(text, ensure_ascii=False)
    return _CONTROL_THAT_JSON_ALLOWS.sub(lambda control: f"\\u{ord(control[0]):04x}", json_string)


def toml_key(name: str) -> str:
    """Return the name as a TOML key, in quotes only if it needs them."""
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else quoted(name)


def toml_list(codes: Iterable[Code]) -> str:
    """Return the codes as a TOML array, with texts in quotes and numbers bare."""
    elements = [quoted(code) if isinstance(code, str) else spell(code) for code in codes]
    return f"[{', '.join(elements)}]"


def in_formula(name: str) -> str:
    """Return the name as a study's formulas and expressions write it: in backticks, unless it is a plain word."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def comment(text: str) -> str:
    """Return the text as a comment of one line, without control characters."""
    one_line = " ".join(text.split())
    return f"# {printable(one_line)}"


def with_guess(line: str, guess: str) -> str:
    """Return the line with a comment that says what was guessed, or unchanged if `guess` is empty."""
    if not guess:
        return line
    return f"{line}  {comment(f'GUESS: {guess}')}"
