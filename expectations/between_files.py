"""Has Great Expectations apply the checks between files (see inputs/cross_checks.py).

Each check becomes one expectation, on a column of its figures that has the user's own name. A suite has a fixed cost,
so checks on different columns share one, with the shorter columns padded by blanks, which no expectation tests.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from great_expectations import expectations as gxe
from great_expectations.expectations.expectation import Expectation

from surveyblend.errors import SurveyblendError
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.expectations.engine import run_suite
from surveyblend.inputs.cross_checks import CrossCheck, EqualTo


def failing_positions_of_each(checks: Sequence[CrossCheck]) -> list[Ints]:
    """Return, for each check, the positions of the figures that fail it."""
    failing_positions: dict[int, Ints] = {}
    for suite in _suites(checks):
        columns = {name: pd.Series(figures) for check in suite.values() for name, figures in _columns(check).items()}
        expectations = [_expectation(check) for check in suite.values()]
        results = run_suite("between files", expectations, pd.DataFrame(columns))

        for (number, check), result in zip(suite.items(), results, strict=True):
            contradicts_itself = result.passed == (len(result.rows) > 0)
            if result.crashed or contradicts_itself:
                raise SurveyblendError(f"Great Expectations could not check {check.place} for {check.problem}.")
            failing_positions[number] = result.rows
    return [failing_positions[number] for number in range(len(checks))]


def _suites(checks: Sequence[CrossCheck]) -> list[dict[int, CrossCheck]]:
    """Return the checks in suites, by their positions. The nth check on a column goes into the nth suite."""
    suites: dict[int, dict[int, CrossCheck]] = {}
    checks_on_column: Counter[str] = Counter()
    for number, check in enumerate(checks):
        # The library takes names that differ only in letter case for the same column.
        name = check.column.casefold()
        suites.setdefault(checks_on_column[name], {})[number] = check
        checks_on_column[name] += 1
    return list(suites.values())


def _name_of_expected(check: CrossCheck) -> str:
    return f"{check.column}, as expected"


def _columns(check: CrossCheck) -> dict[str, Floats]:
    columns = {check.column: check.figures}
    if isinstance(check.expected, EqualTo):
        columns[_name_of_expected(check)] = check.expected.figures
    return {name: np.asarray(figures, dtype=float) for name, figures in columns.items()}


def _expectation(check: CrossCheck) -> Expectation:
    meta = {"place": check.place, "against": check.problem}
    if isinstance(check.expected, EqualTo):
        return gxe.ExpectColumnPairValuesToBeEqual(
            column_A=check.column,
            column_B=_name_of_expected(check),
            ignore_row_if="either_value_is_missing",
            meta=meta,
        )
    lowest = _as_limit(check.expected.lowest)
    highest = _as_limit(check.expected.highest)
    return gxe.ExpectColumnValuesToBeBetween(column=check.column, min_value=lowest, max_value=highest, meta=meta)


def _as_limit(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None
