"""Applies every rule to both samples, and gathers every problem that can be found."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.errors import Finding
from surveyblend.inputs import validation_rules as rules
from surveyblend.inputs.samples import NobodyLeft, Samples
from surveyblend.inputs.variables.sample_comparison import compare


@dataclass(frozen=True)
class Validated:
    samples: Samples
    verdicts: tuple[rules.Verdict, ...]
    findings: tuple[Finding, ...]
    complete: bool  # whether the samples can be harmonised, whatever else is wrong with them


def inspect(samples: Samples, judge: rules.Judge) -> Validated:
    """The findings include the errors."""
    verdicts, findings, design_holds = [], list(samples.findings), True
    files = [(str(sample.side), sample.rules, sample.kept) for sample in (samples.a, samples.b)]
    if not samples.plan.study.has_a:
        files[0] = ("population", *files[0][1:])
    for each in samples.population.recoders if samples.population else ():
        files.append(("population", tuple(each.rules), np.ones(each.table.length, dtype=bool)))
    for side, own, kept in files:
        for rule, rows in zip(own, judge(own, kept) if own else (), strict=True):
            count, passed = 0 if rows is None else len(rows), rows is not None and not len(rows)
            expectation = rules.EXPECTATIONS[rule.test]
            verdicts.append(rules.Verdict(side, rule.place, expectation, rule.problem, "error", passed, count))
            if not passed:
                findings.append(rules.finding(rule, rows))
                design_holds &= rows is not None and not rule.every_row and side != "population"
    if samples.plan.study.checks:
        from surveyblend.expectations.user_checks import run_user_checks

        for verdict, finding in run_user_checks(samples):
            verdicts.append(verdict)
            findings += [finding] if finding else []
    compared = _compared(samples, already_refused=any(each.severity == "error" for each in findings))
    complete = design_holds and all(each.severity != "error" for each in (*samples.findings, *compared))
    return Validated(samples, tuple(verdicts), tuple(dict.fromkeys(findings + compared)), complete)


def _compared(samples: Samples, already_refused: bool) -> list[Finding]:
    if not (samples.a.table.length and samples.b.table.length):
        return []
    try:
        return [each for each in compare(samples) if each.severity == "error" or not already_refused]
    except NobodyLeft as error:
        return [] if already_refused else list(error.problems)
