"""Whether it matters how an outcome's blanks are read: as missing at random, or as people that it does not describe."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import special

from surveyblend.estimators.analysis import Outcome
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.answers import fit_answers
from surveyblend.estimators.numerics.arrays import Floats, Ints

_MATTERS = 0.25  # of a standard error
_LEVEL = 0.005  # blanks that fall at random often move an estimate by that much


def readings_differ(design: Design, outcomes: Sequence[Outcome], rows: Ints) -> bool:
    """For one outcome, or any category of a question. The gap is that between the predictions' two means."""
    assert outcomes[0].a is not None
    x, d, answered = outcomes[0].joint_model.a.rows(rows), design.weights[rows], 1.0 * ~np.isnan(outcomes[0].a[rows])
    for factor in outcomes[0].joint_model.factors:
        present, answers = (np.bincount(factor.a[rows], each) for each in (None, answered))
        # A level in which nobody answers is a filter, and no model could predict for it.
        if ((answers == 0) & (present * np.log1p(-answered.mean()) < np.log(_LEVEL / len(present)))).any():
            return True
    df = design.degrees_of_freedom(rows)

    def score(values: Floats, counted: Floats) -> tuple[float, Floats]:
        mean = float((d * counted) @ values / (d @ counted))
        return mean, counted * (values - mean) / (d @ counted)

    for outcome in outcomes:
        assert outcome.a is not None
        with suppress(Unavailable):
            m = fit_answers(design, outcome, rows).predict(x)
            (everyone, z), (answerers, z_answerers) = score(m, np.ones(len(d))), score(m, answered)
            scores = np.array([z - z_answerers, score(np.nan_to_num(outcome.a[rows]), answered)[1]])
            of_gap, se = np.sqrt(design.covariance(rows, scores, [None, None]).diagonal())
            # Under blanks at random their share is known, which steadies the test when there are few of them.
            by_chance = np.sqrt(np.square(d * z).sum() * (1 / answered.mean() - 1))
            gap = abs(everyone - answerers)
            if gap > _MATTERS * se and 2 * special.stdtr(df, -gap / max(of_gap, by_chance)) * len(outcomes) < _LEVEL:
                return True
    return False
