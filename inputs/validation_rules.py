"""What each sample must satisfy. The flow has Great Expectations apply these rules; `estimate` applies them here."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from surveyblend.errors import Finding, Severity, counted, first_few
from surveyblend.estimators.numerics.arrays import Bools, Ints
from surveyblend.inputs.values.categories import Categories, Values, as_categories, is_missing, level_key

LARGEST = 1e30


@dataclass(frozen=True)
class Rule:
    """`between` and `in_set` pass over missing values. For categories, `allowed` holds positions of levels."""

    test: Literal["exists", "present", "between", "in_set"]
    place: str
    values: Values | None
    problem: str
    advice: str
    allowed: Sequence[float] = ()
    excused: Bools | None = None  # rows that another rule already reports
    every_row: bool = False  # design variables matter outside `keep` too
    as_written: Categories | None = None  # the texts that `values` were read from
    labels: Mapping[str, str] = field(default_factory=dict)  # of its codes

    def applies_to(self, kept: Bools) -> Bools:
        rows = np.ones_like(kept) if self.every_row else kept
        return rows if self.excused is None else rows & ~self.excused


@dataclass(frozen=True)
class Verdict:
    """One line of the validation record."""

    sample: str
    place: str
    expectation: str
    against: str
    severity: Severity
    passed: bool
    failed_rows: int


# For each rule, the positions of the rows that break it, or None if its column does not exist.
Judge = Callable[[Sequence[Rule], Bools], list[Ints | None]]
EXPECTATIONS = {
    "exists": "expect_column_to_exist",
    "present": "expect_column_values_to_not_be_null",
    "between": "expect_column_values_to_be_between",
    "in_set": "expect_column_values_to_be_in_set",
}


def judge_directly(rules: Sequence[Rule], kept: Bools) -> list[Ints | None]:
    return [None if rule.values is None else _broken(rule, rule.values, kept) for rule in rules]


def _broken(rule: Rule, values: Values, kept: Bools) -> Ints:
    numbers = values.codes if isinstance(values, Categories) else values
    if rule.test == "exists":
        return np.zeros(0, dtype=int)
    if rule.test == "present":
        broken = is_missing(values)
    elif rule.test == "between":
        broken = (numbers < rule.allowed[0]) | (numbers > rule.allowed[1])
    else:
        broken = ~np.isin(numbers, rule.allowed) & ~is_missing(values)
    return np.flatnonzero(broken & rule.applies_to(kept) if broken.any() else broken)


def finding(rule: Rule, rows: Ints | None) -> Finding:
    if rows is None:
        return Finding("error", f"{rule.place} does not exist. {rule.advice}")
    return Finding("error", f"{rule.place}: {rule.problem} {in_rows(rows)}. {rule.advice}", _common_values(rule, rows))


def in_rows(rows: Ints) -> str:
    """Rows are numbered from 1 at the first row of data."""
    return f"in {counted(len(rows), 'row')} ({'rows' if len(rows) > 1 else 'row'} {first_few(rows[:6] + 1)})"


def _common_values(rule: Rule, rows: Ints) -> str:
    """Short codes, and answers that several people gave. A rare one could identify somebody."""
    texts = rule.values if rule.test == "in_set" else rule.as_written
    if rule.labels and texts is not None:
        texts = as_categories(texts)
    if not isinstance(texts, Categories):
        return ""
    counts = Categories(texts.codes[rows], texts.levels).counts()
    ranked = [(texts.levels[level], counts[level]) for level in np.argsort(-counts, kind="stable")[:50]]
    shown = [
        with_label(level, rule.labels) if level_key(level) in rule.labels else f'"{level[:60]}"'
        for level, count in ranked
        if count >= 5 or (count and (len(level) <= 3 or level_key(level) in rule.labels))
    ]
    return f"found: {first_few(shown)}" if shown else ""


def with_label(code: str, labels: Mapping[str, str]) -> str:
    return f'{code} "{label[:40]}"' if (label := labels.get(level_key(code))) else code
