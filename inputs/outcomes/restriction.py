"""Restricts an outcome to the people whom it describes: those who meet its `among` condition, or those who answer.

Where Sample A can tell who they are, the outcome's `eligible_in_a` marks them. Where only Sample B can, the outcome
becomes a ratio of two population means: that of y · asked over that of asked, which is the outcome's `denominator`.
Here `asked` is 1 for a person whom the outcome describes, 0 for any other, and NaN if that is unknown.

Arrays for Sample A cover its whole file, and those for Sample B its rows in use. See "Whom a figure describes" in
docs/methods.md.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surveyblend.estimators.analysis import Outcome
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.estimators.numerics.families import BINOMIAL
from surveyblend.estimators.reasons import Code, because

_MANY_UNDECIDED = 0.05  # of Sample A's rows; a total leaves them out

_ELIGIBILITY_UNCERTAIN = because(
    Code.ELIGIBILITY_UNCERTAIN, "many rows of Sample A do not tell whether the outcome describes them"
)


def restricted_to_asked(outcome: Outcome, asked_a: Floats | None, asked_b: Floats, rows_a: Ints) -> Outcome:
    """Return the outcome for those who meet its condition. `rows_a` are Sample A's rows in use."""
    if asked_a is None:
        return _as_ratio(outcome, asked_b)

    share_undecided = np.isnan(asked_a[rows_a]).mean()
    return replace(
        outcome,
        a=None if outcome.a is None else np.where(asked_a == 1, outcome.a, np.nan),
        b=np.where(asked_b == 1, outcome.b, np.nan),
        eligible_in_a=asked_a,
        total_caution=_ELIGIBILITY_UNCERTAIN if share_undecided > _MANY_UNDECIDED else None,
    )


def restricted_to_answerers(outcome: Outcome, asked_b: Floats | None) -> Outcome:
    """Return the outcome for those who answer it. `asked_b` is None if it has no `among` condition."""
    if outcome.a is not None:
        asked_a = np.ones(len(outcome.a)) if outcome.eligible_in_a is None else outcome.eligible_in_a
        return replace(outcome, eligible_in_a=asked_a * ~np.isnan(outcome.a))

    # Sample A lacks the outcome, so it cannot tell who would answer.
    answered = (~np.isnan(outcome.b)).astype(float)
    if asked_b is not None:
        answered = asked_b * answered
    return _as_ratio(replace(outcome, eligible_in_a=None, denominator=None), answered)


def _as_ratio(outcome: Outcome, asked: Floats) -> Outcome:
    """Return the outcome as the ratio of y · asked to asked; or as a plain mean, if nobody is known to be outside."""
    numerator = np.where(asked == 1, outcome.b, asked)
    if not (asked == 0).any():
        return replace(outcome, b=numerator)

    denominator = Outcome(
        name=f"{outcome.name} (who)",
        family=BINOMIAL,
        a=None,
        # Adding 0 · NaN blanks the rows that the numerator lacks, so that both parts share a weighting.
        b=asked + 0 * numerator,
        model=outcome.model if outcome.has_linear_model else outcome.joint_model,
        joint_model=outcome.joint_model,
        has_linear_model=outcome.has_linear_model,
    )
    return replace(outcome, b=numerator, denominator=denominator)
