"""What the whole samples say of one outcome. Every grouping of that outcome builds on it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.anchored.direct_estimates import DirectEstimates
from surveyblend.estimators.anchored.scale import LOGIT, Scale
from surveyblend.estimators.anchored.working_model import prediction_of
from surveyblend.estimators.linearisation.cells import Cells


@dataclass(frozen=True)
class OutcomeSummary:
    scale: Scale
    level: float  # Sample A's estimate for the whole population
    residual_sd: float  # of one answer around the outcome model's prediction
    # The unit, on the model's scale, in which biases in different outcomes compare: one logit, or one residual SD.
    unit: float

    def on_the_scale(self, change: float) -> float:
        """Return on the model's scale a small change that is given in logits for a prevalence, or else in units."""
        return change if self.scale is LOGIT else change * self.unit / self.residual_sd


def summarise(cells: Cells, whole: DirectEstimates) -> OutcomeSummary:
    """Return the summary of one outcome, from its cell and its direct estimates for the whole population."""
    if cells.outcome.derived_from:  # it has no outcome model
        residual_variance = (whole.a.variance[0] + whole.mean_prediction_variance[0]) * whole.a.answers[0]
    else:
        residual_variance = prediction_of(cells).sigma2_b.sum() / max(len(cells.y_b), 1)
    residual_sd = float(np.sqrt(residual_variance))

    scale = whole.scale
    unit = 1.0
    if scale is not LOGIT:
        slope = float(scale.slope(whole.b.model_mean)[0])
        unit = residual_sd / slope if slope else 0.0  # a count that is zero throughout Sample B shows no spread
    return OutcomeSummary(scale=scale, level=float(whole.a.value[0]), residual_sd=residual_sd, unit=unit)
