"""The noise that the outcome model expects in each sample, whatever cases happened to be drawn.

R_A = κ Σ_A S d(d−1) σ² / N_A²          R_B = κ_B Σ_B S (1−π)/π² · σ² / N_B²
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.linearisation.cells import Cells, Prediction
from surveyblend.estimators.linearisation.scores import Weighting
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.numerics.partition import Partition


@dataclass(frozen=True)
class Noise:
    """By domain. R_A is NaN where Sample A has no answers, or there is no outcome model."""

    df_b: Floats | float = np.inf
    r_a: Floats | float = np.nan
    r_b: Floats | float = np.nan
    borne_out: Floats | float = 1.0


def expected_in_a(a: Partition, d: Floats, sigma2: Floats, kappa: float) -> Floats:
    """R_A. `d` is zero on the rows with no answer."""
    return kappa * a.sum(d * np.maximum(d - 1, 0) * sigma2) / a.sum(d) ** 2


def borne_out(b: Partition, r: Floats, sigma2: Floats) -> Floats:
    """How much of the model's variance to believe in a domain: at most twice what its own residuals show.

    A pooled σ² can be far too large for one domain, and Poisson's for anything but a count.
    """
    shown = b.sum(np.square(r - b.each(b.mean(r)))) / b.sum(sigma2)
    return np.where(b.counts > 1, np.fmin(1.0, 2 * shown), 1.0)


def modelled(cells: Cells, prediction: Prediction, df_b: Floats | float, r_b: Floats | float) -> Noise:
    outcome, r_a = cells.outcome, np.full(len(cells), np.nan)
    if outcome.a is not None:
        r_a = expected_in_a(cells.a, cells.d * cells.part, prediction.sigma2_a, cells.fits.kappa(outcome, outcome.a))
    believed = 1.0 if outcome.family.is_prevalence else borne_out(cells.b, prediction.r, prediction.sigma2_b)
    return Noise(df_b, r_a, r_b, believed)


def weighted(cells: Cells, weighting: Weighting, prediction: Prediction | None) -> Noise:
    """B's degrees of freedom are (Σ q)²/Σ q², with q = σ² (1−π)/π². Without an outcome model, σ² is constant."""
    q = weighting.omega if prediction is None else weighting.omega * prediction.sigma2_b
    if np.isnan(total := cells.b.sum(q)).any():
        q = np.where(np.isnan(q), weighting.omega, q)
        total = cells.b.sum(q)
    squares = cells.b.sum(q * q)
    df_b = np.where(squares == 0, np.inf, total**2 / squares)
    df_b = np.minimum(df_b * (cells.answers_b / cells.b.counts), cells.grouping.df_of_clusters_b)
    if prediction is None or cells.outcome.derived_from:  # the model is not of a ratio or quantile
        return Noise(df_b)
    return modelled(cells, prediction, df_b, cells.fits.kappa_b(cells.outcome) * total / weighting.n_b**2)
