"""A draft's parts as TOML. No writer library keeps comments, which are half of a draft."""

from __future__ import annotations

import json
import keyword
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from surveyblend.errors import printable
from surveyblend.inputs.study.keys import Code
from surveyblend.inputs.values.categories import spell


def quoted(text: str) -> str:
    return re.sub("[\x7f-\x9f]", lambda match: f"\\u{ord(match[0]):04x}", json.dumps(text, ensure_ascii=False))


def toml_key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else quoted(name)


def in_formula(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def remark(text: str) -> str:
    """A file's own words must not end the comment that quotes them."""
    return f"  # {printable(' '.join(text.split()))}" if text else ""


def listed(codes: Iterable[Code]) -> str:
    return f"[{', '.join(quoted(code) if isinstance(code, str) else spell(code) for code in codes)}]"


@dataclass(frozen=True)
class Origin:
    column: str
    expression: str | None = None
    missing_codes: list[Code] = field(default_factory=list)
    recode: dict[str, list[Code]] | None = None

    def lines(self, side: str, name: str) -> list[str]:
        """None where the column's name and coding need no word."""
        parts = [f"column = {quoted(self.column)}"] * (self.column != name)
        parts = [f"expression = {quoted(self.expression)}"] if self.expression else parts
        parts += [f"missing_codes = {listed(self.missing_codes)}"] * bool(self.missing_codes)
        if self.recode:
            levels = ", ".join(f"{toml_key(level)} = {listed(codes)}" for level, codes in self.recode.items())
            parts.append(f"recode = {{ {levels} }}")
        if len(whole := f"{side} = {{ {', '.join(parts)} }}") <= 120:
            return [whole] if parts else []
        return [f"{side}.{part}" for part in parts]
