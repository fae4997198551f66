"""The sampling variance that the outcome model expects of each sample, whatever answers happened to be drawn.

An estimated variance is too small when a sample happens to hold few cases. These expected ones are not. So the stable
combinations take their weight from them, and the test of disagreement takes a floor.

    R_A = κ_A Σ_A d(d−1) σ² / (Σ_A d)²          R_B = κ_B Σ_B (1−π)/π² · σ² / (Σ_B 1/π)²

The sums run over a domain's rows that have an answer.

    A, d       the probability sample, and its design weights
    B, π       the nonprobability sample, and a row's chance of being in it
    σ²         a row's variance by the outcome model
    κ_A, κ_B   how far clustering inflates the variance in the whole of each sample; at least 1
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.linearisation.cells import Cells, Prediction
from surveyblend.estimators.linearisation.scores import Weighting
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.numerics.partition import Partition

# The model's variance is believed up to this multiple of the variance of a domain's own residuals.
_MOST_BELIEVED_MULTIPLE = 2


@dataclass(frozen=True)
class Noise:
    """What is expected of one estimator's sampling error. Each field is by domain, or one number for them all."""

    df_b: Floats | float = np.inf  # the degrees of freedom of Sample B's part of the variance
    r_a: Floats | float = np.nan  # R_A; NaN where Sample A has no answers, or there is no outcome model
    r_b: Floats | float = np.nan  # R_B; NaN where there is no outcome model
    believed_share: Floats | float = 1.0  # the share of R_A + R_B that the domain's residuals support


def weighted(cells: Cells, weighting: Weighting, prediction: Prediction | None) -> Noise:
    """Return what is expected of an estimator that weights Sample B. `prediction` is None if there is no outcome model.

    Sample B's degrees of freedom are (Σ q)² / Σ q², where q = σ² (1−π)/π² is a row's expected part in the variance.
    They are at most the domain's number of clusters in B, less one.
    """
    # Where there is no outcome model, σ² is taken to be constant. Its size then cancels in the degrees of freedom.
    q = weighting.omega if prediction is None else weighting.omega * prediction.sigma2_b
    total = cells.b.sum(q)
    if np.isnan(total).any():
        q = np.where(np.isnan(q), weighting.omega, q)
        total = cells.b.sum(q)

    sum_of_squares = cells.b.sum(q * q)
    effective_rows = np.where(sum_of_squares == 0, np.inf, total**2 / sum_of_squares)
    share_asked = cells.answers_b / cells.b.counts  # below 1 if the question was asked of only some rows
    df_b = np.minimum(effective_rows * share_asked, cells.grouping.df_of_clusters_b)

    # The outcome model does not describe a ratio or a quantile, so it expects nothing of their variance.
    if prediction is None or cells.outcome.derived_from:
        return Noise(df_b)

    r_b = cells.fits.clustering_effect_b(cells.outcome) * total / weighting.n_b**2
    return from_outcome_model(cells, prediction, df_b=df_b, r_b=r_b)


def from_outcome_model(cells: Cells, prediction: Prediction, df_b: Floats | float, r_b: Floats | float) -> Noise:
    """Return `df_b` and `r_b`, which depend on the estimator, together with the fields that follow from the model."""
    outcome = cells.outcome
    if outcome.a is None:
        r_a = np.full(len(cells), np.nan)
    else:
        answer_weights = cells.d * cells.answer_factors
        kappa = cells.fits.clustering_effect_a(outcome, outcome.a)
        r_a = expected_in_a(cells.a, answer_weights, prediction.sigma2_a, kappa)

    # A prevalence's variance follows from its mean, and its residuals show too little just when cases are few.
    believed = 1.0 if outcome.family.is_prevalence else borne_out(cells.b, prediction.r, prediction.sigma2_b)
    return Noise(df_b=df_b, r_a=r_a, r_b=r_b, believed_share=believed)


def expected_in_a(a: Partition, d: Floats, sigma2: Floats, kappa: float) -> Floats:
    """Return R_A for each of the domains into which `a` divides the rows. `d` is zero on the rows with no answer."""
    return kappa * a.sum(d * np.maximum(d - 1, 0) * sigma2) / a.sum(d) ** 2


def borne_out(b: Partition, r: Floats, sigma2: Floats) -> Floats:
    """Return the share of the model's variance to believe in each domain, given the residuals `r` on its rows of B.

    It is 1, unless σ² is over twice the variance of those residuals. A pooled σ² can be far too large for one domain,
    and Poisson's for anything but a count.
    """
    centred = r - b.on_rows(b.mean(r))
    observed_over_expected = b.sum(np.square(centred)) / b.sum(sigma2)
    believed = np.fmin(1.0, _MOST_BELIEVED_MULTIPLE * observed_over_expected)
    return np.where(b.counts > 1, believed, 1.0)
