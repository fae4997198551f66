"""Which rows belong to the target population, by the study's `keep` conditions.

The top-level `keep` is on the study's variables, and applies to both samples. A sample may also have a `keep` of its
own, on its file's columns as they are stored.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from surveyblend.errors import counted
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.keys import SIDES, Origin
from surveyblend.inputs.study.language.evaluation import Evaluator
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.values.categories import fold
from surveyblend.inputs.variables.conditions import evaluate_condition
from surveyblend.inputs.variables.question_pairs import QuestionPair
from surveyblend.inputs.variables.recoding import Recoder


def evaluate_keep(plan: Plan, variables: Sequence[Mapping[str, Column]], recoders: Sequence[Recoder]) -> list[Floats]:
    """Return an array for Sample A and one for Sample B, which is 1 for a row to keep and 0 for a row to leave out.

    It is NaN where a missing value leaves the top-level `keep` undecided. A condition on a column that could not be
    read keeps every row, since an error already reports that column.
    """
    study = plan.study
    lengths = [recoder.table.row_count for recoder in recoders]
    if study.keep and all(plan.spellings[name] in variables[0] for name in plan.expressions[study.keep].names):
        truths = evaluate_condition(plan, study.keep, variables, lengths, recoders[0].findings)
    else:
        truths = [np.ones(length) for length in lengths]

    questions = []
    results = []
    for position, side in enumerate(SIDES):
        condition = getattr(study, side).keep
        if condition:
            meets_condition = meets_file_condition(recoders[position], condition)
            truths[position] = np.where(meets_condition, truths[position], 0)
            questions.append(recoders[position].question("keep", Origin(expression=condition), f"{side}.keep"))
            results.append(meets_condition.astype(float))

    # The two conditions may be about quite different things, such as each survey's own "Yes".
    named_columns = [{fold(name) for name in question.sources} for question in questions]
    if len(questions) == len(SIDES) and named_columns[0] & named_columns[1]:
        QuestionPair(questions, recoders).check(results)
    return truths


def meets_file_condition(recoder: Recoder, condition: str) -> Bools:
    """Return whether each row is known to meet a condition on the file's own columns."""
    expression = recoder.expressions[condition]
    inputs = recoder.inputs_of(expression)
    truth = None if inputs is None else recoder.evaluate(expression, inputs, Evaluator.condition)
    if truth is None:
        return np.ones(recoder.table.row_count, dtype=bool)

    undecided = int(np.isnan(truth).sum())
    if undecided:
        message = f"{expression.key} leaves out {counted(undecided, 'row')} of which it cannot tell."
        recoder.report("warning", message, code="keep_undecided")
    return np.asarray(truth == 1)
