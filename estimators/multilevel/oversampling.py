"""Gives an oversampled level the benefit of its own rows in Sample A.

A *level* is one value of a term of the multilevel model, such as one district.

The likelihood is weighted by the design, which keeps the whole population's figure sound. But a small area that was
sampled as heavily as a large one has small weights, and its rows then count for far less than they are worth.

So after the fit, each level of one term moves towards its own rows, by a share β of its residual r. That share is
the one that leaves the least variance: β = −Cov(error, r) / Var(r). It is zero where the weights are all alike.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from surveyblend.estimators.anchored.scale import scale_of_family
from surveyblend.estimators.multilevel.arrangement import Arrangement
from surveyblend.estimators.multilevel.covariance import EffectCovariance, Update, crossed_with, sandwich_variances
from surveyblend.estimators.multilevel.design_variances import Residuals
from surveyblend.estimators.multilevel.layout import Term
from surveyblend.estimators.multilevel.sparse_rows import scaled_columns, scaled_rows
from surveyblend.estimators.numerics.arrays import Floats, Ints

_LARGEST_SHARE = 0.95  # so that a level with no cases keeps a finite logit


@dataclass(frozen=True)
class SampleA:
    """Sample A's part in the fit. Its departure is the second set of effects."""

    residuals: Residuals
    information: sparse.csr_array
    score_variance: sparse.csr_array


@dataclass(frozen=True)
class _Moves:
    """What would be done to the levels of one term."""

    level_of_answer: Ints
    true_columns: Ints
    shares: Floats  # β
    mean_rows: sparse.csr_array  # levels by effects: the gradient of the level's fitted mean in Sample A
    own_noise: sparse.csr_array  # levels by effects: what turns the score into the level's own sampling error
    gain: float  # the share of a level's variance that is saved, on average over the answers


def towards_own_rows(
    terms: Sequence[Term], arrangement: Arrangement, sample: SampleA, covariance: EffectCovariance
) -> tuple[Floats, Update] | None:
    """Return the shift of the effects and what it does to their errors, for the term that gains most; or None."""
    answers = sample.residuals.answers
    if np.ptp(answers.weights) == 0:
        return None

    candidates = [
        _moves(term.level[answers.pattern], columns[:, 0], arrangement.width, sample, covariance)
        for term, columns in zip(terms, arrangement.columns_of_term, strict=True)
        if term.is_factor
    ]
    if not candidates:
        return None
    moves = max(candidates, key=lambda candidate: candidate.gain)

    effect_count = moves.mean_rows.shape[1]
    shift = np.zeros(effect_count)
    shift[moves.true_columns] = _shift_of_levels(moves, sample.residuals)
    onto_truth = _one_in_each_row(moves.shares, moves.true_columns, effect_count).T.tocsr()
    return shift, Update(onto_truth @ moves.mean_rows, onto_truth @ moves.own_noise, sample.score_variance)


def _moves(level_of_answer: Ints, columns: Ints, width: int, sample: SampleA, covariance: EffectCovariance) -> _Moves:
    """A level's residual is its own noise, less the error of its fitted mean. Its truth has a part of that error."""
    effect_count = sample.information.shape[1]
    departures = width + columns
    per_information = np.nan_to_num(1 / sample.information.diagonal()[departures], posinf=0)
    own_noise = _one_in_each_row(per_information, departures, effect_count)
    mean_rows = scaled_rows(sample.information[departures], per_information)
    true_rows = scaled_columns(mean_rows, (np.arange(effect_count) < width).astype(float))

    def variance_of(gradients: sparse.csr_array) -> Floats:
        return sandwich_variances(covariance.inverse, covariance.filling, gradients)

    noise_with_score = own_noise @ sample.score_variance
    of_noise = np.ravel(noise_with_score.multiply(own_noise).sum(axis=1))
    of_fitted = variance_of(mean_rows)
    of_truth = variance_of(true_rows)
    truth_with_fitted = (of_fitted + of_truth - variance_of(mean_rows - true_rows)) / 2

    of_residual = of_noise + of_fitted - 2 * crossed_with(covariance.inverse, mean_rows, noise_with_score)
    truth_with_residual = crossed_with(covariance.inverse, true_rows, noise_with_score) - truth_with_fitted
    # A level never moves away from its own rows, which would lean on the model further than the fit did.
    shares = np.nan_to_num(-truth_with_residual / of_residual).clip(0, _LARGEST_SHARE)
    gain = float(np.nan_to_num(shares**2 * of_residual / of_truth)[level_of_answer].mean())
    return _Moves(level_of_answer, columns, shares, mean_rows, own_noise, gain)


def _shift_of_levels(moves: _Moves, residuals: Residuals) -> Floats:
    """Return the shift, on the scale of the link, that takes each fitted mean its share of the way to the answers'."""
    weights = residuals.answers.weights
    totals = np.bincount(moves.level_of_answer, weights, len(moves.shares))
    fitted = np.bincount(moves.level_of_answer, weights * residuals.fitted, len(totals)) / totals
    observed = np.bincount(moves.level_of_answer, weights * residuals.answers.y, len(totals)) / totals

    scale = scale_of_family(residuals.family)
    return np.asarray(np.nan_to_num(scale.link(fitted + moves.shares * (observed - fitted)) - scale.link(fitted)))


def _one_in_each_row(values: Floats, columns: Ints, width: int) -> sparse.csr_array:
    return sparse.csr_array((values, (np.arange(len(values)), columns)), (len(values), width))
