"""What the whole samples say of one outcome. Every grouping of that outcome builds on it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.analysis import Domain, Outcome
from surveyblend.estimators.anchored.direct_estimates import direct_estimates
from surveyblend.estimators.anchored.scale import Scale
from surveyblend.estimators.anchored.working_model import mean_residual_in_a, prediction_of
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.models.store import Fits


@dataclass(frozen=True)
class OutcomeSummary:
    scale: Scale
    level: float  # Sample A's estimate for the whole population
    residual_sd: float  # of one answer around the outcome model's prediction
    mean_residual: float  # in Sample A
    clustering_effect_a: float  # how far clusters inflate the variance for the whole population
    clustering_effect_b: float

    @property
    def is_prevalence(self) -> bool:
        """Return whether the figure is a prevalence, whose likelihood in Sample A is binomial."""
        return self.scale is Scale.LOGIT

    @property
    def unit(self) -> float:
        """Return the unit in which biases in different outcomes compare: one logit, or one residual SD."""
        return 1.0 if self.is_prevalence else self.residual_sd


def summarise(fits: Fits, outcome: Outcome) -> OutcomeSummary:
    """Return the outcome's summary over all the rows of both samples."""
    everyone = fits.analysis.everyone
    cells = Cells(fits, outcome, [Domain("all", everyone, everyone, everyone)])
    if outcome.derived_from:
        return _of_ratio_or_quantile(cells)

    answer_weights = cells.d * cells.answer_factors
    mean_variance = prediction_of(cells).sigma2_b.sum() / max(len(cells.y_b), 1)
    return OutcomeSummary(
        scale=Scale.LOGIT if outcome.family.is_prevalence else Scale.IDENTITY,
        level=float(answer_weights @ cells.y_a / answer_weights.sum()),
        residual_sd=float(np.sqrt(mean_variance)),
        mean_residual=mean_residual_in_a(cells),
        clustering_effect_a=1.0 if outcome.a is None else fits.clustering_effect_a(outcome, outcome.a),
        clustering_effect_b=fits.clustering_effect_b(outcome),
    )


def _of_ratio_or_quantile(cells: Cells) -> OutcomeSummary:
    """Its noise is an estimated design variance, which already allows for clusters."""
    direct = direct_estimates(cells, overall_residual=0.0)
    variance = direct.noise_a + direct.mean_prediction_variance
    return OutcomeSummary(
        scale=Scale.IDENTITY,
        level=float(direct.estimate_a[0]),
        residual_sd=float(np.sqrt(variance * direct.answers_a)[0]),
        mean_residual=0.0,
        clustering_effect_a=1.0,
        clustering_effect_b=1.0,
    )
