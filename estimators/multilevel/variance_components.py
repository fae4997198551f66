"""Estimates the terms' standard deviations, by Laplace's approximation to their posterior.

The likelihood is taken as quadratic in the effects, around their last fit. With I its information, t its score at zero,
v the effects' variances and H = I + diag(1/v), the effects can be integrated out. Minus the log posterior is then

    (log det H + Σ log v − t' H⁻¹ t) / 2        plus minus the log prior of the standard deviations

The search is over their logarithms. Nothing in it is random.
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.multilevel.effects import Linearised
from surveyblend.estimators.multilevel.priors import Priors
from surveyblend.estimators.numerics.arrays import Floats

_FARTHEST_FROM_PRIOR = 6.0  # on the log scale; it keeps the search's trial steps from overflowing
_GRADIENT_TOLERANCE = 1e-4
_STEP_OF_DIFFERENCES = 1e-4
# Where the data and the prior pull apart, the posterior can be flat at its mode. Its variance is taken to be no more
# than this many times the prior's.
_WIDEST_POSTERIOR = 2.0


class LogSdPosterior:
    """The posterior of the log standard deviations."""

    def __init__(self, priors: Priors, linearised: Linearised, effects: Floats) -> None:
        """`linearised` is the likelihood's expansion around `effects`."""
        self._priors = priors
        self._prior_precision = np.linalg.inv(priors.covariance)
        self._linearised = linearised
        self._effects = effects

    def cost_and_gradient(self, log_sds: Floats) -> tuple[float, Floats]:
        """Return minus the log posterior, apart from a constant, and its gradient."""
        priors = self._priors
        variances = priors.variances(log_sds)
        inverse = self._linearised.information.inverse_with(1 / variances)

        # t' H⁻¹ t is written around the last fit, where its terms are small and so keep their digits.
        slope = self._linearised.score - self._effects / variances
        step = inverse.times(slope)
        fit_to_data = slope @ step - self._effects**2 @ (1 / variances)
        from_prior = self._prior_precision @ (log_sds - priors.mean)
        cost = inverse.log_determinant + np.log(variances).sum() - fit_to_data + from_prior @ (log_sds - priors.mean)

        expected_squares = (self._effects + step) ** 2 + inverse.diagonal()
        by_effect = priors.estimated_variances(log_sds) / variances * (1 - expected_squares / variances)
        return float(cost) / 2, priors.sum_by_component(by_effect) + from_prior

    def mode(self, start: Floats) -> Floats:
        """Return the most probable log standard deviations."""
        if not len(start):
            return start
        from scipy import optimize  # slow to load

        # A term with thousands of effects is far better determined than one with two, so the search is scaled.
        effect_counts = self._priors.sum_by_component(np.ones(len(self._effects)))
        scale = np.sqrt(1 + effect_counts / 4)

        def scaled_cost(scaled: Floats) -> tuple[float, Floats]:
            cost, gradient = self.cost_and_gradient(scaled / scale)
            return cost, gradient / scale

        limits = self._priors.mean[:, None] + np.array([-_FARTHEST_FROM_PRIOR, _FARTHEST_FROM_PRIOR])
        search = optimize.minimize(
            scaled_cost,
            start * scale,
            jac=True,
            method="L-BFGS-B",
            bounds=limits * scale[:, None],
            options={"gtol": _GRADIENT_TOLERANCE, "ftol": 0, "maxcor": 30},
        )
        return np.asarray(search.x / scale)

    def covariance(self, mode: Floats) -> Floats:
        """Return the inverse of the posterior's curvature at its mode."""
        if not len(mode):
            return np.zeros((0, 0))
        at_mode = self.cost_and_gradient(mode)[1]
        nudged = [self.cost_and_gradient(mode + step)[1] for step in _STEP_OF_DIFFERENCES * np.eye(len(mode))]
        curvature = (np.array(nudged) - at_mode) / _STEP_OF_DIFFERENCES

        # In these coordinates the prior's own curvature is 1 in every direction.
        root = np.linalg.cholesky(self._priors.covariance)
        relative_curvatures, directions = np.linalg.eigh(root.T @ (curvature + curvature.T) / 2 @ root)
        axes = root @ directions
        return np.asarray(axes / np.maximum(relative_curvatures, 1 / _WIDEST_POSTERIOR) @ axes.T)
