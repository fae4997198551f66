"""Validates the samples as read, and gathers every problem that can be found.

There are four kinds of check: the rules that the study implies for each file's columns, the checks that the user
wrote under `[[checks]]`, the cross-checks between files, and other comparisons of Sample A with Sample B. The first
three have verdicts. Nothing is raised here, so that the user can be told of all the problems at once.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from surveyblend.errors import Finding
from surveyblend.estimators.numerics.arrays import Bools, Ints
from surveyblend.inputs.cross_checks import CrossCheck
from surveyblend.inputs.domains.size_checks import size_checks
from surveyblend.inputs.population.table_checks import table_checks
from surveyblend.inputs.samples import NobodyLeft, Samples
from surveyblend.inputs.validation_rules import EXPECTATIONS, Judge, Rule, Verdict, error_for
from surveyblend.inputs.variables.sample_comparison import compare_samples, overlaps_of_covariates, weight_total_checks

_POPULATION = "population"  # the `sample` of a verdict on a population table or a further survey


@dataclass(frozen=True)
class Validated:
    """The samples, the verdict on each rule and check, and the findings, among which there may be errors."""

    samples: Samples
    verdicts: tuple[Verdict, ...]
    findings: tuple[Finding, ...]
    complete: bool  # whether the samples can be harmonised, whatever else is wrong with them


@dataclass(frozen=True)
class _JudgedRule:
    """A rule, the sample that it is about, and the rows that break it: None if its column does not exist."""

    sample: str
    rule: Rule
    broken_rows: Ints | None

    @property
    def passed(self) -> bool:
        return self.broken_rows is not None and len(self.broken_rows) == 0

    @property
    def prevents_harmonising(self) -> bool:
        """A faulty answer or covariate only costs its row. A column, the design and the population must be whole."""
        if self.passed:
            return False
        return self.broken_rows is None or self.rule.every_row or self.sample == _POPULATION

    def verdict(self, judge: Judge) -> Verdict:
        return Verdict(
            sample=self.sample,
            place=self.rule.place,
            expectation=EXPECTATIONS[self.rule.test],
            against=self.rule.problem,
            severity="error",
            passed=self.passed,
            failed_rows=0 if self.broken_rows is None else len(self.broken_rows),
            column=self.rule.column,
            applied_by=judge.name,
        )


def inspect(samples: Samples, judge: Judge) -> Validated:
    """Return the result of every check. `judge` applies the rules; a user's own checks need Great Expectations."""
    judged_rules = list(_judge_every_file(samples, judge))
    verdicts = [judged.verdict(judge) for judged in judged_rules]
    findings = list(samples.findings)
    findings += [error_for(judged.rule, judged.broken_rows) for judged in judged_rules if not judged.passed]

    verdicts_of_user = []
    if samples.plan.study.checks:
        # Great Expectations takes seconds to import.
        from surveyblend.expectations.user_checks import run_user_checks

        for verdict, finding in run_user_checks(samples):
            verdicts_of_user.append(verdict)
            if finding is not None:
                findings.append(finding)

    already_refused = _has_error(findings)
    cross_checks = [*samples.cross_checks, *_sample_checks(samples, already_refused)]
    if already_refused:  # a warning may only follow from those errors
        cross_checks = [check for check in cross_checks if check.severity == "error"]
    comparisons = _comparison_findings(samples, already_refused)
    for check, failing_positions in zip(cross_checks, judge.failing_figures(cross_checks), strict=True):
        verdicts.append(_cross_check_verdict(check, failing_positions, judge))
        if len(failing_positions):
            comparisons.append(check.finding(failing_positions))

    incomplete = (
        any(judged.prevents_harmonising for judged in judged_rules)
        or _has_error(samples.findings)
        or _has_error(comparisons)
    )
    distinct_findings = tuple(dict.fromkeys(findings + comparisons))
    return Validated(samples, (*verdicts, *verdicts_of_user), distinct_findings, complete=not incomplete)


def _judge_every_file(samples: Samples, judge: Judge) -> Iterator[_JudgedRule]:
    # In a study without Sample A, a population table takes its place.
    name_of_a = samples.a.side if samples.plan.study.has_a else _POPULATION
    yield from _judge_file(name_of_a, samples.a.rules, samples.a.kept, judge)
    yield from _judge_file(samples.b.side, samples.b.rules, samples.b.kept, judge)

    tables = list(samples.population.recoders) if samples.population else []
    if samples.areas is not None:
        tables.append(samples.areas.recoder)
    for recoder in tables:
        every_row = np.ones(recoder.table.row_count, dtype=bool)
        yield from _judge_file(_POPULATION, recoder.named_rules(), every_row, judge)


def _judge_file(sample: str, rules: Sequence[Rule], kept: Bools, judge: Judge) -> Iterator[_JudgedRule]:
    for rule, broken_rows in zip(rules, judge(rules, kept), strict=True):
        yield _JudgedRule(sample, rule, broken_rows)


def _sample_checks(samples: Samples, already_refused: bool) -> Iterator[CrossCheck]:
    """Yield the cross-checks that need both samples whole."""
    if samples.a.table.row_count == 0 or samples.b.table.row_count == 0:
        return
    # `_comparison_findings` reports a sample that has nobody left.
    with suppress(NobodyLeft):
        if not already_refused:  # these need every column that defines the population and the domains
            yield from table_checks(samples)
            yield from size_checks(samples)
        yield from weight_total_checks(samples)
        yield from (overlap.gap_check() for overlap in overlaps_of_covariates(samples))


def _cross_check_verdict(check: CrossCheck, failing_positions: Ints, judge: Judge) -> Verdict:
    return Verdict(
        sample=check.sample,
        place=check.place,
        expectation=check.expectation,
        against=check.problem,
        severity=check.severity,
        passed=len(failing_positions) == 0,
        failed_rows=len(failing_positions),
        column=check.column,
        applied_by=judge.name,
    )


def _comparison_findings(samples: Samples, already_refused: bool) -> list[Finding]:
    """Return what comparing the samples shows. Beside earlier errors, leave out what may only follow from those."""
    if samples.a.table.row_count == 0 or samples.b.table.row_count == 0:
        return []
    try:
        findings = list(compare_samples(samples))
    except NobodyLeft as error:
        return [] if already_refused else list(error.problems)

    if already_refused:
        return [finding for finding in findings if finding.severity == "error"]
    return findings


def _has_error(findings: Iterable[Finding]) -> bool:
    return any(finding.severity == "error" for finding in findings)
