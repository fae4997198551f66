"""Runs the Great Expectations checks that a user adds to the study file, under `[[checks]]`.

A check names an expectation and gives its arguments. It covers every row of a sample's file. A check that cannot be
built or applied is an error, whatever severity the user gave it.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd
from great_expectations import expectations as gxe
from great_expectations.expectations.expectation import Expectation

from surveyblend.errors import Finding, InputError, suggestion
from surveyblend.expectations.column_types import arguments_for, as_checked
from surveyblend.expectations.engine import GREAT_EXPECTATIONS, Result, run_suite
from surveyblend.inputs.readers.table import Column, match_name
from surveyblend.inputs.samples import Sample, Samples
from surveyblend.inputs.study.keys import Check, Study
from surveyblend.inputs.study.plan import checked_columns
from surveyblend.inputs.validation_rules import Verdict, in_rows

ExpectationClass = Any  # a subclass of `Expectation`; each has arguments of its own

# Row conditions are handed to pandas' query, which runs code. The rest are ours to set.
_FORBIDDEN_ARGUMENTS = {
    "row_condition",
    "condition_parser",
    "result_format",
    "meta",
    "catch_exceptions",
    "batch_id",
    "id",
    "severity",
}
_ALLOWED_PREFIXES = ("ExpectColumn", "ExpectCompound", "ExpectMulticolumn", "ExpectSelect", "ExpectTableRowCountToBe")


def _available_expectations() -> dict[str, ExpectationClass]:
    """Return the expectations on one table's columns or row count, by the names that a study file uses."""
    names = [name for name in dir(gxe) if name.startswith(_ALLOWED_PREFIXES) or name == "ExpectTableRowCountToEqual"]
    classes = [getattr(gxe, name) for name in names]
    return {kind.expectation_type: kind for kind in classes if kind.expectation_type}


_AVAILABLE = _available_expectations()


class CheckResult(NamedTuple):
    """What came of one check on one sample. There is a finding unless it passed."""

    verdict: Verdict
    finding: Finding | None


def run_user_checks(samples: Samples) -> Iterator[CheckResult]:
    """Yield the result of each of the study's checks on each sample that it is for."""
    study = samples.plan.study
    for number, check in enumerate(study.checks, 1):
        for sample in (samples.a, samples.b):
            if check.sample in (None, sample.side):
                yield _run_check(f"checks[{number}]", check, sample, study)


def _run_check(key: str, check: Check, sample: Sample, study: Study) -> CheckResult:
    """`key` is the check's name in messages, such as `checks[1]`."""
    names = checked_columns(check.arguments)
    place = sample.table.place(names[0]) if len(names) == 1 else sample.table.file
    unapplied = Verdict(
        sample=sample.side,
        place=place,
        expectation=check.expectation,
        against=key,
        severity="error",
        passed=False,
        failed_rows=0,
        column=", ".join(names),
    )

    try:
        kind = _expectation_class(key, check)
        columns = {name: _find_column(key, name, sample, study) for name in names}
        values = {name: as_checked(column, kind.expectation_type, check.arguments) for name, column in columns.items()}
        expectation = _build_expectation(key, kind, check, values.get(str(check.arguments.get("column"))))
    except InputError as error:
        return CheckResult(unapplied, error.problems[0])

    frame = pd.DataFrame(values, index=pd.RangeIndex(sample.table.row_count))
    (result,) = run_suite("check", [expectation], frame)
    verdict = replace(
        unapplied,
        severity="error" if result.crashed else check.severity,
        passed=result.passed,
        failed_rows=len(result.rows),
        applied_by=GREAT_EXPECTATIONS,
    )
    return CheckResult(verdict, _finding(key, verdict, result))


def _finding(key: str, verdict: Verdict, result: Result) -> Finding | None:
    if result.crashed:
        return Finding("error", f"{verdict.place}: {key} cannot be applied. Do its arguments suit the column's type?")
    if result.passed:
        return None
    where = f" {in_rows(result.rows)}" if len(result.rows) else ""
    message = f"{verdict.place}: {key}, {verdict.expectation}, fails{where}."
    # It has no subject, so that two different checks are never shown as one.
    return Finding(verdict.severity, message, code="check_failed")


def _expectation_class(key: str, check: Check) -> ExpectationClass:
    """Return the class that the check names, as `expect_column_…` or `ExpectColumn…`. Refuse unsafe arguments."""
    by_class_name = {kind.__name__: kind for kind in _AVAILABLE.values()}
    kind = _AVAILABLE.get(check.expectation) or by_class_name.get(check.expectation)
    if kind is None:
        advice = suggestion(check.expectation, _AVAILABLE)
        raise InputError(f'{key}.expectation "{check.expectation}" is not available.{advice}')

    allowed = set(kind.__fields__) - _FORBIDDEN_ARGUMENTS
    unknown = sorted(set(check.arguments) - allowed)
    if unknown:
        raise InputError(f"{key}.arguments.{unknown[0]} is not allowed here.{suggestion(unknown[0], allowed)}")
    if "$PARAMETER" in str(check.arguments):  # the library evaluates these
        raise InputError(f"{key}.arguments may not hold $PARAMETER.")
    return kind


def _find_column(key: str, name: str, sample: Sample, study: Study) -> Column:
    """Return the declared variable of this name, after recoding, or else the file's own column."""
    declared_name = match_name(name, study.variables, "study")
    column = sample.variables.get(declared_name or "") or sample.table.find(name)
    if column is None:
        raise InputError(f"{sample.table.place(name)} does not exist, but {key} names it.")
    return column


def _build_expectation(key: str, kind: ExpectationClass, check: Check, values: pd.Series | None) -> Expectation:
    """`values` are those of the check's `column`, if it has that argument."""
    arguments: dict[str, Any] = dict(check.arguments) if values is None else arguments_for(values, check.arguments)

    # The library has LIKE patterns only for SQL, and fails them on a DataFrame.
    if "like_pattern" in kind.expectation_type:
        kind = _AVAILABLE[kind.expectation_type.replace("like_pattern", "regex")]
        for name in [name for name in arguments if "like_pattern" in name]:
            arguments[name.replace("like_pattern", "regex")] = _as_regex(arguments.pop(name))

    try:
        expectation: Expectation = kind(**arguments)
    except Exception as error:  # each expectation has its own ways to refuse
        complaint = " ".join(str(error).split())
        raise InputError(f"{key}.arguments do not suit {check.expectation}: {complaint}") from None
    return expectation


def _as_regex(like_pattern: Any) -> Any:
    """Return SQL's LIKE pattern as a regular expression, or a list of patterns as a list of those."""
    if isinstance(like_pattern, list):
        return [_as_regex(pattern) for pattern in like_pattern]
    body = re.escape(str(like_pattern)).replace("%", ".*").replace("_", ".")
    return f"(?s)^{body}$"
