"""The rules that a file's columns must meet, and the record of whether they do.

Reading a column does not check it at once. It leaves a `Rule`, such as "this column has no missing value". A `Judge`
later finds the rows that break each rule, and each result is recorded as a `Verdict`. There are two judges, which must
agree. `run` and `check` use Great Expectations (expectations/suites.py). `estimate` and `preview` use `judge_directly`,
since that library takes seconds to import. A judge also applies the checks between files (cross_checks.py).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from surveyblend.errors import Finding, Severity, counted, first_few
from surveyblend.estimators.numerics.arrays import Bools, Ints
from surveyblend.inputs.cross_checks import CrossCheck
from surveyblend.inputs.values.categories import Categories, Values, as_categories, is_missing, level_key

LARGEST = 1e30  # a number beyond this, of either sign, is refused as absurd

# The name that Great Expectations has for each of a rule's tests.
EXPECTATIONS = {
    "exists": "expect_column_to_exist",
    "present": "expect_column_values_to_not_be_null",
    "between": "expect_column_values_to_be_between",
    "in_set": "expect_column_values_to_be_in_set",
}

# A rare answer could identify somebody, so a message quotes only common answers, short codes and labelled codes.
_FEWEST_ROWS_TO_QUOTE = 5
_LONGEST_SHORT_CODE = 3
_MOST_LEVELS_CONSIDERED = 50
_LONGEST_QUOTED_ANSWER = 60
_LONGEST_QUOTED_LABEL = 40


@dataclass(frozen=True)
class Rule:
    """One requirement on one column, with the words for its breach. `between` and `in_set` pass over missing values."""

    test: Literal["exists", "present", "between", "in_set"]
    place: str  # the file and column, as a message names them
    values: Values | None  # one for each row of the file; None if the column does not exist
    problem: str  # what breaks the rule, such as "a negative weight"
    advice: str
    # For `between`, the lowest and highest values. For `in_set`, the numbers, or else the positions of the levels.
    allowed: Sequence[float] = ()
    excused: Bools | None = None  # rows that need not meet it, such as those that another rule already reports
    every_row: bool = False  # whether it also covers rows outside the study's `keep`, as for design variables
    as_written: Categories | None = None  # the texts that `values` were read from
    labels: Mapping[str, str] = field(default_factory=dict)  # the file's value labels, by code
    column: str = ""  # the user's name for the column; `Recoder.named_rules` fills it in

    def applies_to(self, kept: Bools) -> Bools:
        """Return whether the rule covers each row, given the rows that the study keeps."""
        rows = np.ones_like(kept) if self.every_row else kept
        return rows if self.excused is None else rows & ~self.excused


@dataclass(frozen=True)
class Verdict:
    """One row of the `validation` table and of the manifest's record. It holds no respondent's value."""

    sample: str
    place: str
    expectation: str  # the kind of test, by Great Expectations' name for it, whatever applied it
    against: str  # the problem that the test looks for, or the key of a user's own check
    severity: Severity
    passed: bool
    failed_rows: int  # for a check between files, the number of figures that fail
    column: str = ""  # the user's name for the column or columns tested
    applied_by: str = ""  # the name of the `Judge`


@dataclass(frozen=True)
class Judge:
    """A way to apply rules, with the name by which the verdicts credit it."""

    name: str
    broken_rows: Callable[[Sequence[Rule], Bools], list[Ints | None]]
    failing_figures: Callable[[Sequence[CrossCheck]], list[Ints]]  # for each cross-check, the positions that fail

    def __call__(self, rules: Sequence[Rule], kept: Bools) -> list[Ints | None]:
        """Return, for each of one file's rules, the rows that break it, or None if its column does not exist."""
        return self.broken_rows(rules, kept)


def _broken_rows_of_each(rules: Sequence[Rule], kept: Bools) -> list[Ints | None]:
    return [_broken_rows(rule, kept) for rule in rules]


def _broken_rows(rule: Rule, kept: Bools) -> Ints | None:
    values = rule.values
    if values is None:
        return None
    if rule.test == "exists":
        return np.zeros(0, dtype=int)

    numbers = values.codes if isinstance(values, Categories) else values
    if rule.test == "present":
        broken = is_missing(values)
    elif rule.test == "between":
        lowest, highest = rule.allowed
        broken = (numbers < lowest) | (numbers > highest)
    else:
        broken = ~np.isin(numbers, rule.allowed) & ~is_missing(values)

    # Most rules hold on every row, which saves working out the rows that they cover.
    if broken.any():
        broken = broken & rule.applies_to(kept)
    return np.flatnonzero(broken)


def _failing_figures_of_each(checks: Sequence[CrossCheck]) -> list[Ints]:
    return [check.failing_positions() for check in checks]


judge_directly = Judge("surveyblend", _broken_rows_of_each, _failing_figures_of_each)


def error_for(rule: Rule, rows: Ints | None) -> Finding:
    """Return the error for a rule that these rows break. `rows` is None if the column does not exist."""
    if rows is None:
        return Finding("error", f"{rule.place} does not exist. {rule.advice}")
    message = f"{rule.place}: {rule.problem} {in_rows(rows)}. {rule.advice}"
    return Finding("error", message, _quotable_values(rule, rows))


def in_rows(rows: Ints) -> str:
    """Return a phrase such as "in 2 rows (rows 3, 5)". It numbers the rows from 1 at the first row of data."""
    noun = "rows" if len(rows) > 1 else "row"
    # Five are listed. The sixth only tells `first_few` that there are more.
    numbers = first_few(rows[:6] + 1)
    return f"in {counted(len(rows), 'row')} ({noun} {numbers})"


def with_label(code: str, labels: Mapping[str, str]) -> str:
    """Return the code followed by its value label, as in `9 "Refused"`, or alone if it has no label."""
    label = labels.get(level_key(code))
    return f'{code} "{label[:_LONGEST_QUOTED_LABEL]}"' if label else code


def _quotable_values(rule: Rule, rows: Ints) -> str:
    """Return a phrase that lists the values in these rows that are safe to show, commonest first; or nothing."""
    texts = rule.values if rule.test == "in_set" else rule.as_written
    if rule.labels and texts is not None:
        texts = as_categories(texts)
    if not isinstance(texts, Categories):
        return ""

    counts = Categories(texts.codes[rows], texts.levels).counts()
    commonest_first = np.argsort(-counts, kind="stable")[:_MOST_LEVELS_CONSIDERED]
    quoted = []
    for position in commonest_first:
        level = texts.levels[position]
        if counts[position] == 0:
            break
        if level_key(level) in rule.labels:
            quoted.append(with_label(level, rule.labels))
        elif counts[position] >= _FEWEST_ROWS_TO_QUOTE or len(level) <= _LONGEST_SHORT_CODE:
            quoted.append(f'"{level[:_LONGEST_QUOTED_ANSWER]}"')
    return f"found: {first_few(quoted)}" if quoted else ""
