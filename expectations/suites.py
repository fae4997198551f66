"""The suite for one sample, built from the rules that the study implies.

An expectation costs about 50 ms however short its column, and replicate weights bring hundreds of columns. So rules
that differ only in their column share one expectation, on those columns laid end to end.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from great_expectations import expectations as gxe
from great_expectations.expectations.expectation import Expectation

from surveyblend.errors import SurveyblendError
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.expectations.engine import run_suite
from surveyblend.inputs.validation_rules import Rule
from surveyblend.inputs.values.categories import Categories

_LONGEST_STACK = 1_000_000


def judge_with_expectations(rules: Sequence[Rule], kept: Bools) -> list[Ints | None]:
    length, stacks = len(kept), list(_stacks(rules, max(1, _LONGEST_STACK // max(len(kept), 1))))
    height = length * max((len(stack) for stack in stacks if rules[stack[0]].test != "exists"), default=1)
    columns = {
        str(position): _stacked([rules[each] for each in stack], kept, height)
        for position, stack in enumerate(stacks)
        if rules[stack[0]].values is not None
    }
    suite = [_expectation(rules[stack[0]], position) for position, stack in enumerate(stacks)]
    results = run_suite("sample", suite, pd.DataFrame(columns, index=pd.RangeIndex(height), copy=False))
    broken: dict[int, Ints | None] = {}
    for stack, result in zip(stacks, results, strict=True):
        first = rules[stack[0]]
        if result.crashed or (first.test != "exists" and result.passed == bool(len(result.rows))):
            raise SurveyblendError(f"Great Expectations could not check {first.place} for {first.problem}.")
        for level, each in enumerate(stack):
            rows = result.rows[result.rows // max(length, 1) == level] - level * length
            broken[each] = None if first.test == "exists" and not result.passed else rows
    return [broken[each] for each in range(len(rules))]


def _stacks(rules: Sequence[Rule], most: int) -> Iterator[list[int]]:
    alike: dict[object, list[int]] = {}
    for position, rule in enumerate(rules):
        alike.setdefault((rule.test, tuple(rule.allowed), rule.values is None), []).append(position)
    for group in alike.values():
        size = len(group) if rules[group[0]].test == "exists" else most
        yield from (group[start : start + size] for start in range(0, len(group), size))


def _stacked(rules: list[Rule], kept: Bools, height: int) -> Floats:
    """Categories go in as level numbers, and a row that a rule does not cover as a value that passes."""
    passing = 0.0 if rules[0].test == "present" else np.nan
    parts = []
    for rule in rules[:1] if rules[0].test == "exists" else rules:
        values, covered = rule.values, rule.applies_to(kept)
        assert values is not None
        numbers = np.where(values.codes < 0, np.nan, values.codes) if isinstance(values, Categories) else values
        parts.append(numbers if covered.all() else np.where(covered, numbers, passing))
    if len(kept) == height:
        return parts[0]
    return np.concatenate([*parts, np.full(height - len(parts) * len(kept), passing)])


def _expectation(rule: Rule, position: int) -> Expectation:
    column, meta = str(position), {"position": position}
    if rule.test == "exists":
        return gxe.ExpectColumnToExist(column=column, meta=meta)
    if rule.test == "present":
        return gxe.ExpectColumnValuesToNotBeNull(column=column, meta=meta)
    allowed = [float(value) for value in rule.allowed]
    if rule.test == "between":
        return gxe.ExpectColumnValuesToBeBetween(column=column, min_value=allowed[0], max_value=allowed[1], meta=meta)
    # No level has the number −1; it only keeps the set from being empty.
    return gxe.ExpectColumnValuesToBeInSet(column=column, value_set=allowed or [-1.0], meta=meta)
