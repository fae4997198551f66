"""Turns what a study states of Sample B's bias into a prior for δ, the bias on the model's scale g."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from surveyblend.estimators.anchored.likelihood import Gaps
from surveyblend.estimators.anchored.scale import IDENTITY, LOGIT, Scale
from surveyblend.estimators.inference.pooling import StatedBias


@dataclass(frozen=True)
class BiasPrior:
    """A t distribution for δ, which is normal unless it was estimated from other questions."""

    mean: float
    variance: float
    df: float = np.inf

    @property
    def variance_as_normal(self) -> float:
        """Return the variance of the normal distribution that has the same 95% range."""
        return float(self.variance * (special.stdtrit(self.df, 0.975) / special.ndtri(0.975)) ** 2)

    def is_contradicted(self, gap: float, gap_variance: float, level: float) -> bool:
        """Return whether the observed gap between the samples rejects this prior, in a two-sided test at `level`."""
        z = abs(gap - self.mean) / np.sqrt(gap_variance + self.variance)
        return bool(2 * special.stdtr(self.df, -z) < level)


def prior_from_figures(stated: StatedBias, scale: Scale, estimate_b: float) -> BiasPrior:
    """Return the stated mean and SD, carried to g's scale at Sample B's estimate for the whole population."""
    truth = estimate_b - stated.mean
    # A statement may take a figure at most nine tenths of the way to an end of its range, where g is infinite.
    if scale is not IDENTITY:
        truth = max(truth, estimate_b / 10)
    if scale is LOGIT:
        truth = min(truth, 1 - (1 - estimate_b) / 10)
    return BiasPrior(
        mean=float(scale.link(estimate_b) - scale.link(truth)),
        variance=float(stated.sd / scale.slope(truth)) ** 2,
    )


def prior_from_other_questions(gaps: Gaps, question_count: int, unit: float) -> BiasPrior:
    """Return a prior around zero, as wide as the biases that other questions show.

    `gaps` are their gaps between the samples, each in its own outcome's unit. `unit` is this outcome's.
    """
    mean_squared_bias = np.mean(gaps.value**2 - gaps.variance)
    # Gaps that happen to be small do not show that there is no bias, so that mean is at least its standard error.
    standard_error = gaps.variance.mean() * np.sqrt(2 / question_count)
    return BiasPrior(mean=0.0, variance=unit**2 * float(max(mean_squared_bias, standard_error)), df=question_count)
