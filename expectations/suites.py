"""Has Great Expectations apply the rules that the study implies for one file (see inputs/validation_rules.py).

Each rule becomes an expectation on a column that has the user's own name. Its `meta` gives the file and the problem
that it looks for. Categories go in as level numbers, so that no answer's text can reach a suite or its results.

An expectation costs 10 to 50 ms however short its column, and replicate weights bring hundreds of columns. So where
many rules differ only in their column, they form a *stack*: one expectation, on those columns laid end to end, under
a name that lists them all. A stack of rules that columns exist asks for the whole set of names. Any other rule is a
stack of one.

Several rules may concern one column, each with its own values, and stacks differ in height. So the stacks are dealt
into *batches*. A batch is one DataFrame and one suite: its stacks have one height and different names.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from great_expectations import expectations as gxe
from great_expectations.expectations.expectation import Expectation

from surveyblend.errors import SurveyblendError
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.expectations.between_files import failing_positions_of_each
from surveyblend.expectations.engine import GREAT_EXPECTATIONS, Result, run_suite
from surveyblend.inputs.validation_rules import Judge, Rule
from surveyblend.inputs.values.categories import Categories

_MOST_UNSTACKED = 12  # alike rules; more than these are stacked
_TALLEST_STACK = 1_000_000  # rows; stacking copies the columns


@dataclass(frozen=True)
class _Stack:
    """Rules that share one expectation, by their positions among the file's rules."""

    rules: dict[int, Rule]
    file_length: int

    @property
    def first(self) -> Rule:
        """Return the first rule, whose test and allowed values are those of all."""
        return next(iter(self.rules.values()))

    @property
    def column_names(self) -> list[str]:
        """Return the user's name for each rule's column. A rule on no column of a file gives its place."""
        return [rule.column or rule.place for rule in self.rules.values()]

    @cached_property
    def name(self) -> str:
        """Return the name of the columns laid end to end."""
        return ", ".join(self.column_names)

    @property
    def height(self) -> int:
        """Return the number of rows that the library sees. To tell whether a column exists, it needs none."""
        return 0 if self.first.test == "exists" else len(self.rules) * self.file_length


def _broken_rows_of_each(rules: Sequence[Rule], kept: Bools) -> list[Ints | None]:
    """Return, for each rule, the rows that break it, or None if its column does not exist."""
    broken_rows: dict[int, Ints | None] = {}
    for batch in _batches(_stacks(rules, len(kept))):
        columns: dict[str, Floats] = {}
        for stack in batch:
            columns |= _columns_to_test(stack, kept)
        frame = pd.DataFrame(columns, index=pd.RangeIndex(batch[0].height), copy=False)
        results = run_suite("sample", [_expectation(stack) for stack in batch], frame)
        for stack, result in zip(batch, results, strict=True):
            broken_rows |= _broken_rows_by_rule(stack, result)
    return [broken_rows[position] for position in range(len(rules))]


judge_with_expectations = Judge(GREAT_EXPECTATIONS, _broken_rows_of_each, failing_positions_of_each)


def _stacks(rules: Sequence[Rule], file_length: int) -> Iterator[_Stack]:
    alike: dict[Hashable, list[int]] = {}
    for position, rule in enumerate(rules):
        alike.setdefault((rule.test, tuple(rule.allowed), rule.values is None), []).append(position)

    for positions in alike.values():
        first = rules[positions[0]]
        if len(positions) <= _MOST_UNSTACKED or first.values is None:  # an absent column must fail by itself
            size = 1
        elif first.test == "exists":
            size = len(positions)
        else:
            size = max(1, _TALLEST_STACK // max(file_length, 1))
        for start in range(0, len(positions), size):
            yield _Stack({position: rules[position] for position in positions[start : start + size]}, file_length)


def _batches(stacks: Iterator[_Stack]) -> list[list[_Stack]]:
    """Return the stacks in batches. The nth stack of one height and name goes into the nth batch of that height."""
    batches: dict[tuple[int, int], list[_Stack]] = {}
    times_met: dict[tuple[int, str], int] = {}
    for stack in stacks:
        # The library takes names that differ only in letter case for the same column.
        key = (stack.height, stack.name.casefold())
        times_met[key] = times_met.get(key, 0) + 1
        batches.setdefault((stack.height, times_met[key]), []).append(stack)
    return list(batches.values())


def _columns_to_test(stack: _Stack, kept: Bools) -> dict[str, Floats]:
    """Return what the stack adds to its batch's DataFrame, by name."""
    if stack.first.values is None:
        return {}
    if stack.first.test == "exists":
        return dict.fromkeys(stack.column_names, np.zeros(0))

    layers = [_values_to_test(rule, kept) for rule in stack.rules.values()]
    return {stack.name: layers[0] if len(layers) == 1 else np.concatenate(layers)}


def _values_to_test(rule: Rule, kept: Bools) -> Floats:
    """Return the rule's column as numbers. A row that the rule does not cover gets a value that passes."""
    values = rule.values
    assert values is not None
    numbers = np.where(values.codes < 0, np.nan, values.codes) if isinstance(values, Categories) else values

    covered = rule.applies_to(kept)
    if covered.all():
        return numbers
    passing_value = 0.0 if rule.test == "present" else np.nan
    return np.where(covered, numbers, passing_value)


def _expectation(stack: _Stack) -> Expectation:
    rule = stack.first
    # The library copies `meta` many times over, which is slow for a long list but not for a long text.
    meta = {
        "place": "; ".join(member.place for member in stack.rules.values()),
        "against": "; ".join(dict.fromkeys(member.problem for member in stack.rules.values())),
    }
    if rule.test == "exists" and len(stack.rules) > 1:
        return gxe.ExpectTableColumnsToMatchSet(column_set=stack.column_names, exact_match=False, meta=meta)
    if rule.test == "exists":
        return gxe.ExpectColumnToExist(column=stack.name, meta=meta)
    if rule.test == "present":
        return gxe.ExpectColumnValuesToNotBeNull(column=stack.name, meta=meta)

    allowed = [float(value) for value in rule.allowed]
    if rule.test == "between":
        lowest, highest = allowed
        return gxe.ExpectColumnValuesToBeBetween(column=stack.name, min_value=lowest, max_value=highest, meta=meta)
    # No level has the number −1; it only keeps the set from being empty.
    return gxe.ExpectColumnValuesToBeInSet(column=stack.name, value_set=allowed or [-1.0], meta=meta)


def _broken_rows_by_rule(stack: _Stack, result: Result) -> dict[int, Ints | None]:
    """Return the stack's failing rows as rows of the file, by the position of the rule that they break."""
    first = stack.first
    # A test of values must fail if, and only if, it names rows.
    contradicts_itself = first.test != "exists" and result.passed == (len(result.rows) > 0)
    if result.crashed or contradicts_itself:
        raise SurveyblendError(f"Great Expectations could not check {first.place} for {first.problem}.")
    if first.test == "exists" and not result.passed:
        return dict.fromkeys(stack.rules, None)

    layer_of_row, row_in_file = np.divmod(result.rows, max(stack.file_length, 1))
    return {position: row_in_file[layer_of_row == layer] for layer, position in enumerate(stack.rules)}
