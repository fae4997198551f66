"""Each domain's figure, which is its people's mean prediction, and the covariance of any of the figures.

A figure has up to three errors, which are taken as independent: that of the outcome's model, that of the model of whom
the outcome describes, and that of the domain's mix of people.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.multilevel.composition import Composition, composition_error
from surveyblend.estimators.multilevel.covariance import EffectCovariance
from surveyblend.estimators.multilevel.described import Described
from surveyblend.estimators.multilevel.fitting import Fit
from surveyblend.estimators.multilevel.frames import Frame
from surveyblend.estimators.multilevel.sparse_rows import scaled_columns, scaled_rows
from surveyblend.estimators.numerics.arrays import Floats, Ints


class ModelError(NamedTuple):
    """The error that the figures take from one model."""

    covariance: EffectCovariance
    gradients: sparse.csr_array  # domains by effects


@dataclass(frozen=True)
class Figures:
    """One figure for each domain of the analysis. A domain with nobody in the frame has NaN."""

    value: Floats
    model_errors: tuple[ModelError, ...]  # the outcome's own model comes first
    composition: Composition | None

    @cached_property
    def model_variance(self) -> Floats:
        """Return each figure's variance, apart from that of its mix of people."""
        zero = np.zeros(len(self.value))
        return sum((error.covariance.variances(error.gradients) for error in self.model_errors), start=zero)

    @cached_property
    def variance(self) -> Floats:
        """Return each figure's variance."""
        return self.model_variance if self.composition is None else self.model_variance + self.composition.variances

    def covariance(self, analysis: Analysis, domains: Ints) -> Floats:
        """Return the covariance matrix of the figures of the domains at these positions."""
        matrix = np.zeros((len(domains), len(domains)))
        for error in self.model_errors:
            matrix += error.covariance.matrix(error.gradients[domains])
        if self.composition is not None:
            matrix += self.composition.matrix(analysis, domains)
        return matrix


def mean_figures(analysis: Analysis, frame: Frame, described: Described, fit: Fit, predictions: Floats) -> Figures:
    """Return each domain's mean of the patterns' `predictions`, over the people whom the outcome describes."""
    people = frame.by_pattern(described.part)
    totals = np.ravel(people.sum(axis=1))
    shares = scaled_rows(people, np.nan_to_num(1 / totals, posinf=0))
    value = np.where(totals > 0, shares @ predictions, np.nan)

    slopes = scaled_columns(shares, fit.family.slope(predictions))
    errors = [ModelError(fit.covariance, fit.gradients(slopes))]
    if described.fit is not None:
        # A pattern's share grows with its logit at the rate 1 − chance, and pulls the mean towards its own prediction.
        growth = scaled_columns(shares, 1 - described.fit.predictions())
        pull = scaled_columns(growth, predictions) - scaled_rows(growth, np.nan_to_num(value))
        errors.append(ModelError(described.fit.covariance, described.fit.gradients(pull)))
    return Figures(value, tuple(errors), composition_error(analysis, frame, predictions[frame.pattern], described.part))


def share_figures(analysis: Analysis, frame: Frame, described: Described) -> Figures:
    """Return the share of each domain's people whom the outcome describes."""
    totals = frame.weights @ described.is_known
    value = frame.weights @ described.part / totals

    errors = []
    if described.fit is not None:
        slopes = frame.by_pattern(described.part * (1 - described.part))
        gradients = described.fit.gradients(scaled_rows(slopes, np.nan_to_num(1 / totals, posinf=0)))
        errors.append(ModelError(described.fit.covariance, gradients))
    return Figures(value, tuple(errors), composition_error(analysis, frame, described.part, described.is_known))
