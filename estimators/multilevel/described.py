"""Finds who in the frame an outcome describes, if that is not everyone.

A question asked only of smokers is averaged over the smokers. Sample A's rows may tell who they are, and a census may
tell who is over 65. Where the frame cannot tell, a second multilevel model gives each pattern's chance of being
described.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.analysis import Analysis, Outcome
from surveyblend.estimators.multilevel.arrangement import Arrangement
from surveyblend.estimators.multilevel.fitting import Fit, fit_model
from surveyblend.estimators.multilevel.frames import Frame
from surveyblend.estimators.multilevel.layout import Layout
from surveyblend.estimators.multilevel.observations import answers_by_sample
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.numerics.families import BINOMIAL


@dataclass(frozen=True)
class Described:
    """Each unit of the frame, as far as the outcome describes its people."""

    part: Floats  # of the unit's people who are described
    is_known: Floats  # 0 for a row that does not tell, and otherwise 1
    fit: Fit | None = None  # the model that gave `part`, if one did


def described_by(
    outcome: Outcome, analysis: Analysis, layout: Layout, arrangement: Arrangement, frame: Frame
) -> Described:
    """Return who the outcome describes. Raise `Unavailable` if that needs a model which cannot be fitted."""
    everyone = np.ones(len(frame.pattern))
    if not outcome.describes_only_some:
        return Described(everyone, everyone)

    if layout.census is not None and outcome.study_key in layout.census.described:
        return Described(layout.census.described[outcome.study_key], everyone)

    # A blank in Sample B may or may not be of somebody described, unless only Sample B can tell who is.
    in_b = np.where(np.isnan(outcome.b), 0.0, 1.0) if outcome.denominator is None else outcome.denominator.b
    in_a = outcome.eligible_in_a
    if in_a is not None and not frame.is_census:
        by_unit = np.append(in_a, in_b)
        return Described(np.nan_to_num(by_unit), 1.0 - np.isnan(by_unit))

    samples = answers_by_sample(analysis, layout, in_a, in_b)
    if samples and samples[0].y.all():
        return Described(everyone, everyone)
    fit = fit_model(layout.terms, arrangement, samples, BINOMIAL)
    return Described(fit.predictions()[frame.pattern], everyone, fit)


def answers_in_b(outcome: Outcome) -> Floats:
    """Return Sample B's answers, with NaN for everyone whom the outcome does not describe."""
    if outcome.denominator is None:
        return outcome.b
    return np.where(outcome.denominator.b == 1, outcome.b, np.nan)
