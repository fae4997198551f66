"""On a log scale, allows for a bias of Sample B that is the same amount in every domain, and not the same share.

The model takes the bias to be alike on its own scale. If it is alike in the outcome's units instead, it is relatively
largest in the lowest domain and smallest in the highest, and both would be wrong. So the model is fitted under either
reading, and the two posteriors are mixed by how well each explains the gaps between the samples.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from surveyblend.estimators.anchored.likelihood import Likelihood
from surveyblend.estimators.anchored.posterior import Posterior, posterior_of
from surveyblend.estimators.anchored.priors import Prior


def posterior_under_either_bias(likelihood: Likelihood, prior: Prior) -> Posterior:
    """Return the mixture of the posteriors under a relative and an additive bias, which are equally likely before."""
    posteriors = [posterior_of(likelihood, prior), posterior_of(_with_additive_bias(likelihood), prior)]
    chances = special.softmax([posterior.log_evidence for posterior in posteriors])

    means = np.array([posterior.mean for posterior in posteriors])
    variances = np.array([posterior.variance for posterior in posteriors])
    # The distributions of the common bias and of its spread are those under the more likely reading.
    return replace(
        posteriors[int(chances.argmax())],
        node_weights=np.concatenate([chances[0] * posteriors[0].node_weights, chances[1] * posteriors[1].node_weights]),
        conditional_means=np.concatenate([posterior.conditional_means for posterior in posteriors]),
        variance=chances @ (variances + (means - chances @ means) ** 2),
        departure_chance=chances @ np.array([posterior.departure_chance for posterior in posteriors]),
    )


def _with_additive_bias(likelihood: Likelihood) -> Likelihood:
    """Return Sample B's estimates as they would be, were their mean bias relative where it is additive."""
    gaps = likelihood.gaps()
    precision = 1 / gaps.variance
    relative_bias = np.average(gaps.value, weights=precision)

    estimates = np.exp(likelihood.linked_b)
    typical_estimate = 1 / np.average(1 / estimates, weights=precision)
    additive_bias = typical_estimate * (1 - np.exp(-relative_bias))
    # A figure must stay above zero. If it would not, the gaps will reject this reading.
    corrected = np.maximum(estimates - additive_bias, estimates / 10)
    return replace(likelihood, linked_b=np.log(corrected) + relative_bias)
