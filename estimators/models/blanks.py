"""Tests whether it matters how an outcome's blanks, its missing answers, are read.

There are two readings. If the blanks are missing at random, the figure describes everyone. If they mark people to whom
the question does not apply, it describes only those who answer. A model fitted on the answers predicts the outcome for
every row, and the gap between the readings is the mean prediction for everyone less that for the answerers.

A "score" is a value on each row whose weighted total has the same sampling error as an estimate.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from surveyblend.estimators.analysis import Factor, Outcome
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.answers import fit_answers
from surveyblend.estimators.numerics.arrays import Floats, Ints

_GAP_THAT_MATTERS = 0.25  # in standard errors of the estimate

# Blanks that fall at random often open a gap of that size, so the gap must also be significant at this level.
_SIGNIFICANCE = 0.005


class _Mean(NamedTuple):
    value: float
    score: Floats


class _Gap(NamedTuple):
    size: float
    se: float  # of the gap
    se_of_estimate: float  # of the answerers' mean answer


def readings_differ(design: Design, outcomes: Sequence[Outcome], rows: Ints) -> bool:
    """Return whether the two readings of the blanks differ, on these rows of Sample A.

    `outcomes` holds one outcome, or all of a question's categories, which have the same blanks. The readings differ
    if they do so for any category, or if nobody answers in some level of a covariate.
    """
    first = outcomes[0]
    assert first.a is not None
    answered = (~np.isnan(first.a[rows])).astype(float)
    if any(_has_unasked_level(factor, rows, answered) for factor in first.joint_model.factors):
        return True

    df = design.degrees_of_freedom(rows)
    x = first.joint_model.a.rows(rows)
    for outcome in outcomes:
        assert outcome.a is not None
        try:
            predictions = fit_answers(design, outcome, rows).predict(x)
        except Unavailable:
            continue

        gap = _gap_between_readings(design, rows, outcome.a[rows], predictions, answered)
        if gap.size > _GAP_THAT_MATTERS * gap.se_of_estimate:
            p_value = 2 * special.stdtr(df, -gap.size / gap.se)
            if p_value * len(outcomes) < _SIGNIFICANCE:  # Bonferroni's adjustment
                return True
    return False


def _has_unasked_level(factor: Factor, rows: Ints, answered: Floats) -> bool:
    """Return whether nobody answers in some level that has too many rows for that to be chance.

    Such a level shows that the question was put to only some people, and no model could predict for it.
    """
    level_of_row = factor.a[rows]
    rows_by_level = np.bincount(level_of_row)
    answers_by_level = np.bincount(level_of_row, weights=answered)
    log_chance_of_no_answer = rows_by_level * np.log1p(-answered.mean())
    beyond_chance = log_chance_of_no_answer < np.log(_SIGNIFICANCE / len(rows_by_level))
    return bool(((answers_by_level == 0) & beyond_chance).any())


def _gap_between_readings(design: Design, rows: Ints, y: Floats, predictions: Floats, answered: Floats) -> _Gap:
    d = design.weights[rows]
    for_everyone = _weighted_mean(predictions, d, included=np.ones(len(d)))
    for_answerers = _weighted_mean(predictions, d, included=answered)
    mean_answer = _weighted_mean(np.nan_to_num(y), d, included=answered)

    scores = np.array([for_everyone.score - for_answerers.score, mean_answer.score])
    design_se, se_of_estimate = np.sqrt(design.covariance(rows, scores, counted=[None, None]).diagonal())

    # If blanks fall at random, the gap's error follows from their share. That floor steadies the test if they are few.
    odds_of_blank = 1 / answered.mean() - 1
    se_by_chance = np.sqrt(np.square(d * for_everyone.score).sum() * odds_of_blank)
    return _Gap(
        size=abs(for_everyone.value - for_answerers.value),
        se=max(design_se, se_by_chance),
        se_of_estimate=se_of_estimate,
    )


def _weighted_mean(values: Floats, d: Floats, included: Floats) -> _Mean:
    """Return the mean of the values, with weights d, over the rows where `included` is 1."""
    total_weight = d @ included
    mean = float((d * included) @ values / total_weight)
    return _Mean(mean, score=included * (values - mean) / total_weight)
