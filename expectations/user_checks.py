"""The checks that users add in the study file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd
from great_expectations import expectations as gxe
from great_expectations.expectations.expectation import Expectation

from surveyblend.errors import Finding, InputError, suggestion
from surveyblend.expectations.column_types import arguments_for, as_checked
from surveyblend.expectations.engine import run_suite
from surveyblend.inputs.readers.table import Column, match_name
from surveyblend.inputs.samples import Sample, Samples
from surveyblend.inputs.study.keys import Check
from surveyblend.inputs.study.plan import checked_columns
from surveyblend.inputs.validation_rules import Verdict, in_rows

# Row conditions are handed to pandas' query, which runs code. The rest are ours to set.
_FORBIDDEN = {"row_condition", "condition_parser", "result_format", "meta", "catch_exceptions", "batch_id", "id"}
_ON_DATA = ("ExpectColumn", "ExpectCompound", "ExpectMulticolumn", "ExpectSelect", "ExpectTableRowCountToBe")
_KNOWN = {
    getattr(gxe, name).expectation_type: getattr(gxe, name)
    for name in dir(gxe)
    if name.startswith(_ON_DATA) or name == "ExpectTableRowCountToEqual"
    if getattr(gxe, name).expectation_type
}


def run_user_checks(samples: Samples) -> Iterator[tuple[Verdict, Finding | None]]:
    for number, check in enumerate(samples.plan.study.checks, 1):
        for sample in (samples.a, samples.b):
            if check.sample in (None, sample.side):
                yield _run(f"checks[{number}]", check, sample, samples)


def _run(key: str, check: Check, sample: Sample, samples: Samples) -> tuple[Verdict, Finding | None]:
    names = checked_columns(check.arguments)
    place = sample.table.place(names[0]) if len(names) == 1 else sample.table.file
    try:
        kind = _kind(key, check)
        found = {name: _column(key, name, sample, samples) for name in names}
        values = {name: as_checked(column, kind.expectation_type, check.arguments) for name, column in found.items()}
        expectation = _expectation(key, kind, check, values.get(str(check.arguments.get("column"))))
    except InputError as error:
        return Verdict(sample.side, place, check.expectation, key, "error", False, 0), error.problems[0]
    frame = pd.DataFrame(values, index=pd.RangeIndex(sample.table.length))
    (result,) = run_suite("check", [expectation], frame)
    severity = "error" if result.crashed else check.severity
    verdict = Verdict(sample.side, place, check.expectation, key, severity, result.passed, len(result.rows))
    if result.crashed:
        return verdict, Finding("error", f"{place}: {key} cannot be applied. Do its arguments suit the column's type?")
    where = f" {in_rows(result.rows)}" if len(result.rows) else ""
    return verdict, None if result.passed else Finding(severity, f"{place}: {key}, {check.expectation}, fails{where}.")


def _kind(key: str, check: Check) -> Any:
    by_class = {kind.__name__: kind for kind in _KNOWN.values()}
    if not (kind := _KNOWN.get(check.expectation) or by_class.get(check.expectation)):
        raise InputError(
            f'{key}.expectation "{check.expectation}" is not available.{suggestion(check.expectation, _KNOWN)}'
        )
    allowed = set(kind.__fields__) - _FORBIDDEN - {"severity"}
    if unknown := sorted(set(check.arguments) - allowed):
        raise InputError(f"{key}.arguments.{unknown[0]} is not allowed here.{suggestion(unknown[0], allowed)}")
    if "$PARAMETER" in str(check.arguments):  # the library evaluates these
        raise InputError(f"{key}.arguments may not hold $PARAMETER.")
    return kind


def _expectation(key: str, kind: Any, check: Check, values: pd.Series | None) -> Expectation:
    arguments: dict[str, Any] = dict(check.arguments) if values is None else arguments_for(values, check.arguments)
    if "like_pattern" in kind.expectation_type:  # the library has these only for SQL, and fails them on a DataFrame
        kind = _KNOWN[kind.expectation_type.replace("like_pattern", "regex")]
        arguments = {
            name.replace("like_pattern", "regex"): _as_regex(value) if "like_pattern" in name else value
            for name, value in arguments.items()
        }
    try:
        expectation: Expectation = kind(**arguments, meta={"position": 0})
    except Exception as error:  # each expectation has its own ways to refuse
        raise InputError(f"{key}.arguments do not suit {check.expectation}: {' '.join(str(error).split())}") from None
    return expectation


def _as_regex(like: Any) -> Any:
    if isinstance(like, list):
        return list(map(_as_regex, like))
    return "(?s)^" + re.escape(str(like)).replace("%", ".*").replace("_", ".") + "$"


def _column(key: str, name: str, sample: Sample, samples: Samples) -> Column:
    """A declared variable after recoding, or else the file's own column."""
    declared = match_name(name, samples.plan.study.variables, "study")
    column = sample.variables.get(declared or "") or sample.table.find(name)
    if column is None:
        raise InputError(f"{sample.table.place(name)} does not exist, but {key} names it.")
    return column
