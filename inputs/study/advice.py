"""Writes names, levels and conditions as a study file needs them, for advice that the user can paste in."""

from __future__ import annotations

import json
import keyword
import re

_PLAIN_WHOLE_NUMBER = re.compile("0|[1-9][0-9]{0,14}")


def written_name(name: str) -> str:
    """Return a column's or variable's name as a condition writes it: in backticks, unless it is a plain word."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def written_level(level: str) -> str:
    """Return a level as a condition or a recode writes it: a whole number bare, and any other in double quotes."""
    return level if _PLAIN_WHOLE_NUMBER.fullmatch(level) else json.dumps(level, ensure_ascii=False)


def written_text(text: str) -> str:
    """Return a condition or a formula as a TOML string, in single quotes if it has none of its own."""
    return f"'{text}'" if "'" not in text and text.isprintable() else json.dumps(text, ensure_ascii=False)
