"""Each estimator's value and scores, on the rows of one domain. Lay this beside the table in docs/methods.md.

`d` and `m` are on the domain's rows of A, and `r` on its rows of B. The term in b is added by `PartInB`.
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.arrays import Floats, Matrix
from surveyblend.estimators.outcome import OutcomeFit
from surveyblend.estimators.scores import PartInB, RegressionPart, Score, Weighting


def horvitz_thompson(d: Floats, y: Floats, size: float) -> Score:
    return Score(float(d @ y) / size, y / size)


def hajek(d: Floats, y: Floats, responded: Floats) -> Score:
    """`y` is 0 where `responded` is."""
    n_a = (d * responded).sum()
    value = float((d * y).sum() / n_a)
    return Score(value, responded * (y - value) / n_a, counted=responded)


def dr1(d: Floats, m: Floats, r: Floats, weighting: Weighting, size: float) -> Score:
    """PL1 and CAL1; IPW1 with m = 0."""
    value = float(d @ m + weighting.inverse @ r) / size
    return Score(value, m / size, PartInB(weighting, r / size))


def dr2(d: Floats, m: Floats, r: Floats, weighting: Weighting) -> Score:
    """PL2 and CAL2; IPW2 with m = 0."""
    n_a, n_b = d.sum(), weighting.n_b
    m_bar, r_bar = float(d @ m / n_a), float(weighting.inverse @ r) / n_b
    return Score(m_bar + r_bar, (m - m_bar) / n_a, PartInB(weighting, (r - r_bar) / n_b), np.ones_like(d))


def kh_further_term(d: Floats, sigma2_a: Floats, sigma2_b: Floats, weighting: Weighting) -> float:
    """Σ_A S d σ² − Σ_B S σ²/π. The second KH equation makes it zero for a canonical link with an intercept."""
    return float(d @ sigma2_a - weighting.inverse @ sigma2_b)


def kh1(d: Floats, m: Floats, r: Floats, weighting: Weighting, further: float, size: float) -> Score:
    value = float(d @ m + weighting.inverse @ r) / size
    return Score(value, m / size, PartInB(weighting, r / size), further_variance=further / size**2)


def kh2(d: Floats, m: Floats, r: Floats, weighting: Weighting, further: float) -> Score:
    n_a = float(d.sum())
    value = float(d @ m + weighting.inverse @ r) / n_a
    return Score(value, (m - value) / n_a, PartInB(weighting, r / n_a), np.ones_like(d), further / n_a**2)


def mass_imputation(d: Floats, m: Floats, x: Matrix, fit: OutcomeFit) -> Score:
    n_a = d.sum()
    m_bar = float(d @ m / n_a)
    gradient = x.total(d * fit.family.slope(m))[fit.columns.kept] / n_a
    return Score(m_bar, (m - m_bar) / n_a, RegressionPart(fit, gradient), np.ones_like(d))


def naive(y: Floats, rows_in_a: int) -> Score:
    """B's plain mean, with the variance of a simple random sample."""
    value = float(y.mean())
    deviations = y - value
    return Score(value, np.zeros(rows_in_a), further_variance=float(deviations @ deviations) / (len(y) - 1) / len(y))
