"""One of the study's conditions, on the variables of each sample."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from surveyblend.errors import Finding, first_few
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.language.evaluation import Evaluator
from surveyblend.inputs.study.plan import Plan


def evaluate_condition(
    plan: Plan, text: str, variables: Sequence[Mapping[str, Column]], lengths: Sequence[int], findings: list[Finding]
) -> list[Floats]:
    expression = plan.expressions[text]
    evaluators = [
        Evaluator(expression, {name: own[plan.spellings[name]] for name in expression.names}, length)
        for own, length in zip(variables, lengths, strict=True)
    ]
    truths = [evaluator.condition() for evaluator in evaluators]
    if unmatched := set.intersection(*(evaluator.unmatched for evaluator in evaluators)):
        levels = first_few(f'"{each}"' for each in sorted(unmatched))
        findings.append(Finding("warning", f"{expression.key} compares with {levels}, which no row has."))
    findings += [Finding("warning", doubt) for each in evaluators for doubt in sorted(each.doubts)]
    return truths
