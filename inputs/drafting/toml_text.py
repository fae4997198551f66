"""Writes the parts of a draft as TOML. No writer library keeps comments, which are half of a draft.

Names and labels come from the data files, so they may hold any character. These functions keep them from ending the
string or the comment that quotes them.
"""

from __future__ import annotations

import json
import keyword
import re
import textwrap
from collections.abc import Iterable, Sequence

from surveyblend.errors import printable
from surveyblend.inputs.study.key_errors import TODO_KEY
from surveyblend.inputs.study.keys import Code
from surveyblend.inputs.values.categories import spell

_CONTROL_THAT_JSON_ALLOWS = re.compile("[\x7f-\x9f]")
_WIDTH_OF_COMMENTS = 116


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


def wrapped_comment(text: str) -> list[str]:
    """Return a long text as several lines of comment."""
    lines = textwrap.wrap(text, _WIDTH_OF_COMMENTS, break_long_words=False, break_on_hyphens=False)
    return [comment(line) for line in lines]


def todo_lines(questions: Sequence[str]) -> list[str]:
    """Return the key that holds a table's open questions, if it has any. A study with that key cannot be run."""
    texts = [quoted(question) for question in questions]
    if len(texts) > 1:
        return [f"{TODO_KEY} = [", *(f"  {text}," for text in texts), "]"]
    return [f"{TODO_KEY} = {text}" for text in texts]


def percent(share: float) -> str:
    """Return a share above zero as a percentage, which is never rounded to "0%"."""
    return f"{max(share, 0.01):.0%}"
