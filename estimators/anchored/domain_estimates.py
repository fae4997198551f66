"""The anchored estimates of one outcome in one grouping, which is a set of domains that do not overlap.

They come from an area-level model that takes the level from Sample A, the probability sample, and the pattern across
domains from Sample B, whose bias it estimates. A domain that the model cannot serve keeps Sample A's own estimate, and
gets its standard error later, from the table of estimates.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.anchored.direct_estimates import DirectEstimates
from surveyblend.estimators.anchored.posterior import Posterior
from surveyblend.estimators.numerics.arrays import Bools, Floats


@dataclass(frozen=True)
class DomainEstimates:
    """Each array has an element for each domain of `direct`."""

    direct: DirectEstimates  # what the estimates were made from, with the outcome and the domains' labels
    modelled: Bools  # where this is false, the value is Sample A's own, if it has one, and the variance is NaN
    value: Floats
    variance: Floats
    weight_of_b: (
        Floats  # the shrinkage: the share taken from Sample B and the other domains, and not the domain's own A
    )
    departs: Bools  # whether Sample B's bias is an outlier among the domains, which calls for review
    common_sd: Floats  # of an error that all the domains share, such as that from Sample A's clusters
    posterior: Posterior | None = None  # of the modelled domains, if the area-level model was fitted
    df: Floats | None = None  # for an outcome that only Sample B has; otherwise the design gives them
    wave: int = 0  # the position of the wave, in a study that has several
    covariance_with_waves: Floats | None = None  # of each domain's estimate with its own in every wave


def from_sample_a_alone(direct: DirectEstimates) -> DomainEstimates:
    """Return estimates in which no domain is modelled."""
    return DomainEstimates(
        direct=direct,
        modelled=np.zeros(len(direct), dtype=bool),
        value=direct.estimate_a,
        variance=np.full(len(direct), np.nan),
        weight_of_b=np.zeros(len(direct)),
        departs=np.zeros(len(direct), dtype=bool),
        common_sd=np.zeros(len(direct)),
    )
