"""The anchored estimates of one outcome in one grouping, which is a set of domains that do not overlap.

They come from an area-level model that takes the level from Sample A, the probability sample, and the pattern across
domains from Sample B, whose bias it estimates. A domain that the model cannot serve keeps Sample A's own estimate, and
gets its standard error later, from the table of estimates.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.anchored.direct_estimates import DirectEstimates
from surveyblend.estimators.anchored.posterior import Posterior
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.estimators.reasons import Reason


class SharedError(NamedTuple):
    """One error that moves every domain, each by its `slope`."""

    variance: float
    slope: Floats


@dataclass(frozen=True)
class DomainEstimates:
    """Each array has an element for each domain of `direct`."""

    direct: DirectEstimates  # what the estimates were made from, with the outcome and the domains' labels
    modelled: Bools  # where this is false, the value is Sample A's own, if it has one, and the variance is NaN
    value: Floats
    variance: Floats
    weight_of_b: Floats  # the shrinkage: the share that does not come from the domain's own answers in Sample A
    departs: Bools  # whether Sample B's bias is an outlier among the domains, which calls for review
    level_error: SharedError  # that of the domains' average, which is benchmarked to the whole population
    added_errors: Sequence[SharedError] = ()  # the parts of that which the posterior lacks; a variance may be negative
    posterior: Posterior | None = None  # of the modelled domains, if the area-level model was fitted
    df: Floats | None = None  # by Satterthwaite's rule, where the model has such; the design's may be fewer
    caution: Reason | None = None  # for every modelled domain
    wave: int = 0  # the position of the wave, in a study that has several
    covariance_with_waves: Floats | None = None  # of each domain's estimate with its own in every wave


def from_sample_a_alone(direct: DirectEstimates) -> DomainEstimates:
    """Return estimates in which no domain is modelled."""
    return DomainEstimates(
        direct=direct,
        modelled=np.zeros(len(direct), dtype=bool),
        value=direct.a.value,
        variance=np.full(len(direct), np.nan),
        weight_of_b=np.zeros(len(direct)),
        departs=np.zeros(len(direct), dtype=bool),
        level_error=SharedError(0.0, np.zeros(len(direct))),
    )
