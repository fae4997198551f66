"""Splits the effect of clustering into a part within domains and an error that all domains share.

A clustering effect is the variance under the design, over the variance had the rows been drawn one by one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from surveyblend.estimators.anchored.direct_estimates import DirectEstimates
from surveyblend.estimators.anchored.outcome_summary import OutcomeSummary
from surveyblend.estimators.numerics.arrays import Floats


class ClusteringEffects(NamedTuple):
    in_a: float
    in_b: float


def overall_effects(summary: OutcomeSummary) -> ClusteringEffects:
    """Return each sample's clustering effect for the whole population."""
    return ClusteringEffects(summary.clustering_effect_a, summary.clustering_effect_b)


def within_domain_effects(direct: DirectEstimates, summary: OutcomeSummary) -> ClusteringEffects:
    """Return the part of each sample's clustering effect that is independent between domains.

    Domains that cut across clusters share their cluster error, so the result is near 1. Domains made of whole
    clusters share none, so it is near the overall effect.
    """
    shares = direct.shares
    overall = overall_effects(summary)
    return ClusteringEffects(
        in_a=_independent_part(direct.clustered_variance_a, direct.unclustered_variance_a, overall.in_a, shares),
        in_b=_independent_part(direct.clustered_variance_b, direct.unclustered_variance_b, overall.in_b, shares),
    )


def _independent_part(clustered: Floats, unclustered: Floats, overall_effect: float, shares: Floats) -> float:
    concentration = float(shares @ shares)
    is_one_domain = concentration > 1 - 1e-9
    if is_one_domain or not unclustered.sum() > 0:
        return overall_effect

    mean_domain_effect = clustered.sum() / unclustered.sum()
    shared_part = (overall_effect - mean_domain_effect) * concentration / (1 - concentration)
    return float(np.clip(mean_domain_effect - shared_part, 1, overall_effect))
