"""Judges each domain's figure by the domain's own rows: its degrees of freedom, and whether Sample A contradicts it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from surveyblend.estimators.analysis import Domain
from surveyblend.estimators.anchored.design_effects import SampleEstimates
from surveyblend.estimators.multilevel.design_variances import Residuals, degrees_of_freedom, in_levels
from surveyblend.estimators.multilevel.figures import Figures
from surveyblend.estimators.multilevel.fitting import Fit
from surveyblend.estimators.multilevel.frames import groupings
from surveyblend.estimators.multilevel.observations import Answers
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints

_CONTRADICTED_BELOW = 0.01  # a p-value; so at most one sound domain in a hundred is held back
# A figure that follows its own rows closely leaves a residual whose variance is too small to be known well.
_LEAST_SHARE_OF_DIRECT_VARIANCE = 0.25


class DomainChecks:
    """Each sample's direct estimates of the domains, beside the model's figures."""

    def __init__(self, domains: Sequence[Domain], fit: Fit, figures: Figures) -> None:
        self._fit = fit
        self._figures = figures
        self._direct = {
            position: self._direct_estimates(domains, position)
            for position, answers in enumerate(fit.samples)
            if answers.design is not None
        }

    def degrees_of_freedom(self) -> Floats:
        """Return Satterthwaite's degrees of freedom, from each sample's share of a figure's variance.

        They are never more than a whole sample's clusters give.
        """
        fit = self._fit
        gradients = self._figures.model_errors[0].gradients
        variance = self._figures.variance
        of_composition = variance - self._figures.model_variance

        inverse_df = np.zeros(len(variance))
        most_df = np.inf
        for position, direct in self._direct.items():
            answers = fit.samples[position]
            of_sample = fit.covariance.sandwich(fit.sampling_fillings[position], gradients, answers.is_sample_a)
            share = ((of_sample + answers.is_sample_a * of_composition) / variance).clip(max=1)
            inverse_df += share**2 / np.concatenate([estimates.variance_df for estimates in direct])
            most_df = min(most_df, max(degrees_of_freedom(answers.design, [answers.rows])[0], 1))
        return np.minimum(1 / inverse_df, most_df)

    def borrowed_share(self) -> Floats:
        """Return the share of each figure that comes from beyond the domain's own answers in Sample A.

        Under the model, a direct estimate's weight in the figure is the figure's variance over its own.
        """
        if not self._fit.samples[0].is_sample_a:
            return np.ones(len(self._figures.value))
        direct_variance = np.concatenate([estimates.variance for estimates in self._direct[0]])
        return np.asarray(1 - np.nan_to_num(self._figures.model_variance / direct_variance).clip(0, 1))

    def contradicted(self) -> Bools:
        """Return whether the domain's answers in Sample A are too far from what the model predicts for those rows."""
        if not self._fit.samples[0].is_sample_a:
            return np.zeros(len(self._figures.value), dtype=bool)

        direct = self._direct[0]
        residual = np.concatenate([estimates.value - estimates.model_mean for estimates in direct])
        direct_variance = np.concatenate([estimates.variance for estimates in direct])
        df = np.concatenate([estimates.variance_df for estimates in direct])

        # The model's figure holds the direct estimate, so their difference varies less than the direct estimate does.
        unshared = direct_variance - self._figures.model_variance
        variance = np.maximum(unshared, _LEAST_SHARE_OF_DIRECT_VARIANCE * direct_variance)
        p_values = 2 * special.stdtr(df, -np.abs(residual) / np.sqrt(variance))
        return np.asarray(p_values < _CONTRADICTED_BELOW)

    def _direct_estimates(self, domains: Sequence[Domain], position: int) -> list[SampleEstimates]:
        """Return one sample's estimates in each grouping, beginning with the whole population."""
        answers = self._fit.samples[position]
        predictions = self._fit.predictions(None if answers.is_sample_a else position)
        residuals = Residuals(answers, predictions[answers.pattern], self._fit.family)
        error = self._fit.errors[position]

        by_grouping = []
        for grouping in groupings(domains):
            level = _domain_of_answers(answers, [domains[member] for member in grouping])
            by_grouping.append(in_levels(residuals, level, len(grouping), error.overall_effect or error.dispersion))
        return by_grouping


def _domain_of_answers(answers: Answers, domains: Sequence[Domain]) -> Ints:
    """Return the position of each answer's domain among these, or −1."""
    assert answers.design is not None
    domain_of_row = np.full(len(answers.design.weights), -1)
    for position, domain in enumerate(domains):
        domain_of_row[domain.rows.a if answers.is_sample_a else domain.rows.b] = position
    return domain_of_row[answers.rows]
