"""Applies every rule to both samples, and gathers every problem that can be found."""

from __future__ import annotations

from dataclasses import dataclass

from surveyblend.errors import Finding, InputError, refuse_errors
from surveyblend.inputs.coding import rules
from surveyblend.inputs.coding.samples import NobodyLeft, Samples
from surveyblend.inputs.harmonising.comparison import compare
from surveyblend.inputs.harmonising.harmonise import harmonise


@dataclass(frozen=True)
class Validated:
    samples: Samples
    verdicts: tuple[rules.Verdict, ...]
    findings: tuple[Finding, ...]


def inspect(samples: Samples, judge: rules.Judge) -> Validated:
    """The findings include the errors."""
    verdicts, findings, design_holds = [], list(samples.findings), True
    for sample in (samples.a, samples.b):
        for rule, rows in zip(sample.rules, judge(sample.rules, sample.kept), strict=True):
            count, passed = 0 if rows is None else len(rows), rows is not None and not len(rows)
            expectation = rules.EXPECTATIONS[rule.test]
            verdicts.append(rules.Verdict(sample.side, rule.place, expectation, rule.problem, "error", passed, count))
            if not passed:
                findings.append(rules.finding(rule, rows))
                design_holds &= rows is not None and not rule.every_row
    if samples.plan.study.checks:
        from surveyblend.expectations.user_checks import run_user_checks

        for verdict, finding in run_user_checks(samples):
            verdicts.append(verdict)
            findings += [finding] if finding else []
    if any(finding.severity == "error" for finding in findings):
        findings += _later_errors(samples, design_holds and all(each.severity != "error" for each in samples.findings))
    return Validated(samples, tuple(verdicts), tuple(dict.fromkeys(findings)))


def _later_errors(samples: Samples, complete: bool) -> list[Finding]:
    """What harmonising would refuse next, so that the user learns of every problem at once."""
    if not samples.a.table.length or not samples.b.table.length:
        return []
    try:
        if complete:
            harmonise(samples)
        else:
            refuse_errors(compare(samples))
    except NobodyLeft:
        return []
    except InputError as error:
        return list(error.problems)
    return []
