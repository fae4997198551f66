"""The suite for one sample: an expectation for each rule that the study implies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from great_expectations import expectations as gxe
from great_expectations.expectations.expectation import Expectation

from surveyblend.errors import SurveyblendError
from surveyblend.estimators.arrays import Bools, Floats, Ints
from surveyblend.expectations.engine import run_suite
from surveyblend.inputs.rules import Rule
from surveyblend.inputs.values import Categories, Values


def judge_with_expectations(rules: Sequence[Rule], kept: Bools) -> list[Ints | None]:
    columns = {str(at): _column(rule, rule.values, kept) for at, rule in enumerate(rules) if rule.values is not None}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(kept)), copy=False)
    results = run_suite("sample", [_expectation(rule, position) for position, rule in enumerate(rules)], frame)
    broken: list[Ints | None] = []
    for rule, result in zip(rules, results, strict=True):
        if result.crashed or (rule.test != "exists" and result.passed == bool(len(result.rows))):
            raise SurveyblendError(f"Great Expectations could not check {rule.place} for {rule.problem}.")
        broken.append(None if rule.test == "exists" and not result.passed else result.rows)
    return broken


def _column(rule: Rule, values: Values, kept: Bools) -> Floats | Ints:
    """Categories go in as level numbers, and a row that the rule does not cover as a value that passes."""
    if rule.test == "exists":
        return values.codes if isinstance(values, Categories) else values
    numbers = np.where(values.codes < 0, np.nan, values.codes) if isinstance(values, Categories) else values
    covered = rule.applies_to(kept)
    return numbers if covered.all() else np.where(covered, numbers, 0.0 if rule.test == "present" else np.nan)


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
