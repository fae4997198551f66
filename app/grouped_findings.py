"""Findings as a person wants them: the most serious first, and one message for each cause."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

from surveyblend.errors import Finding, first_few

_ORDER = ("error", "warning", "note")
_PARTICULARS = re.compile(r'"[^"]*"|(?<=outcomes\.)\S+|(?<=variables\.)\S+|(?<= in: ).*?(?=\. [A-Z]|$)|\d[\d,.]*')
_MANY = 3


def by_cause(findings: Iterable[Finding], merge: bool = True) -> list[Finding]:
    """Errors are never merged, since each needs an edit of its own."""
    groups: dict[object, list[Finding]] = {}
    for each in sorted(dict.fromkeys(findings), key=lambda each: _ORDER.index(each.severity)):
        alike = merge and each.severity != "error" and _subject(each)
        groups.setdefault((each.severity, _PARTICULARS.sub("", each.message)) if alike else each, []).append(each)
    return [each for group in groups.values() for each in (group if len(group) < _MANY else [_merged(group)])]


def _subject(finding: Finding) -> str:
    return found[0] if (found := re.search('"[^"]*"', finding.message)) else ""


def _merged(group: list[Finding]) -> Finding:
    others = first_few(dict.fromkeys(map(_subject, group[1:])), 8)
    return replace(group[0], message=f"{group[0].message} Likewise {others}: `surveyblend check --all` lists each.")
