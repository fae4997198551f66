"""Evaluates one of the study's conditions, such as `age >= 18`, on the variables of each sample.

A condition's *truth* in a row is 1, 0, or NaN where a missing value leaves it undecided.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from surveyblend.errors import Finding, first_few
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.language.evaluation import Evaluator
from surveyblend.inputs.study.language.expressions import Expression
from surveyblend.inputs.study.plan import Plan


def evaluate_condition(
    plan: Plan, text: str, variables: Sequence[Mapping[str, Column]], lengths: Sequence[int], findings: list[Finding]
) -> list[Floats]:
    """Return the condition's truth in every row of each sample, and add any warnings to `findings`.

    `text` is the condition as the study has it. `variables` and `lengths` have one entry for each sample.
    """
    expression = plan.expressions[text]
    evaluators = []
    for sample_variables, length in zip(variables, lengths, strict=True):
        columns = {name: sample_variables[plan.spellings[name]] for name in expression.names}
        evaluators.append(Evaluator(expression, columns, length))
    truths = [evaluator.condition() for evaluator in evaluators]

    findings += unmatched_level_warnings(expression, evaluators)
    for evaluator in evaluators:
        findings += evaluation_warnings(evaluator)
    return truths


def unmatched_level_warnings(expression: Expression, evaluators: Sequence[Evaluator]) -> list[Finding]:
    """Return a warning if the expression compares with levels that no sample has, since those may be misspelt."""
    unmatched = sorted(set.intersection(*(evaluator.unmatched for evaluator in evaluators)))
    if not unmatched:
        return []
    levels = first_few(f'"{level}"' for level in unmatched)
    message = f"{expression.key} compares with {levels}, which no row has."
    return [Finding("warning", message, code="comparison_with_absent_level", subject=unmatched[0])]


def evaluation_warnings(evaluator: Evaluator) -> list[Finding]:
    """Return a warning for each doubt that the evaluator met about whether the expression means what it seems to."""
    return sorted(evaluator.warnings, key=lambda warning: warning.message)
