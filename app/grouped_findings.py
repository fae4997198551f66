"""Puts findings in the order that a person wants: the most serious first, and one message for each cause.

A finding is an error, a warning or a note about the study or its data. Its `code` names its cause, and its `subject`
names the column, variable or outcome concerned. A study with 200 outcomes can give one warning 200 times, so findings
of one severity and code are shown as the first of them, followed by the other subjects.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace

from surveyblend.errors import Finding, first_few

_MOST_SERIOUS_FIRST = ("error", "warning", "note")
_FEWEST_TO_MERGE = 3
_MOST_NAMED_SUBJECTS = 8


def by_cause(findings: Iterable[Finding], merge: bool = True) -> list[Finding]:
    """Return the distinct findings, the most serious first. With `merge`, three or more of one cause become one."""
    distinct = dict.fromkeys(findings)
    ordered = sorted(distinct, key=lambda finding: _MOST_SERIOUS_FIRST.index(finding.severity))
    if not merge:
        return ordered

    groups: dict[Hashable, list[Finding]] = {}
    for finding in ordered:
        groups.setdefault(_group_key(finding), []).append(finding)

    shown = []
    for group in groups.values():
        if len(group) >= _FEWEST_TO_MERGE:
            shown.append(_merged(group))
        else:
            shown.extend(group)
    return shown


def _group_key(finding: Finding) -> Hashable:
    """Return the key that a finding shares with those that it may be merged with."""
    # Each error needs an edit of its own, and a finding with no subject could not be named after "Likewise".
    if finding.severity == "error" or not finding.subject:
        return finding
    return finding.severity, finding.code


def _merged(group: list[Finding]) -> Finding:
    """Return the group's first finding, with the subjects of the others added to its message."""
    first, *others = group
    other_subjects = dict.fromkeys(f'"{finding.subject}"' for finding in others)
    listed = first_few(other_subjects, _MOST_NAMED_SUBJECTS)
    return replace(first, message=f"{first.message} Likewise {listed}: `surveyblend check --all` lists each.")
