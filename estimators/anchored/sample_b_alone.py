"""For an outcome that only Sample B has: the ladder's estimates, which the anchored estimator shifts and widens."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from surveyblend.estimators.anchored.direct_estimates import DirectEstimates
from surveyblend.estimators.anchored.domain_estimates import DomainEstimates, SharedError
from surveyblend.estimators.anchored.scale import Scale
from surveyblend.estimators.anchored.stated_bias import BiasPrior
from surveyblend.estimators.inference.pooling import PoolingInputs
from surveyblend.estimators.numerics.arrays import Floats


class LadderEstimates(NamedTuple):
    """By domain. The rest of the population, if a grouping has it as a domain, is NaN."""

    estimate: Floats
    se: Floats
    df: Floats


def ladder_estimates(inputs: PoolingInputs, direct: DirectEstimates) -> LadderEstimates:
    """Return the headlines that the ladder gave this outcome in this grouping."""
    cells = [inputs.position_of_cell[direct.outcome.name, label] for label in direct.labels]
    unlabelled = np.full(len(direct) - len(cells), np.nan)
    columns = [np.append(inputs.headline[name][cells], unlabelled) for name in LadderEstimates._fields]
    return LadderEstimates(*columns)


def allowing_for_bias(
    direct: DirectEstimates, ladder: LadderEstimates, scale: Scale, bias: BiasPrior, squared_spread: float | None
) -> DomainEstimates:
    """Return the ladder's estimates less the stated bias, with its uncertainty added to their sampling error.

    `squared_spread` is the variance of the bias between domains, if other questions show it. A stated figure says
    nothing of how the bias varies, so no part of that is taken to cancel in a difference between domains.
    """
    value = scale.mean(scale.link(ladder.estimate) - bias.mean)
    slope = scale.slope(value)
    sampling_variance = (ladder.se * slope / scale.slope(ladder.estimate)) ** 2
    bias_variance = (bias.variance + (squared_spread or 0.0)) * slope**2
    variance = sampling_variance + bias_variance
    satterthwaite_df = variance**2 / (sampling_variance**2 / ladder.df + bias_variance**2 / bias.df)

    common_error = SharedError(0.0 if squared_spread is None else bias.variance, slope)
    modelled = np.isfinite(value + variance)
    return DomainEstimates(
        direct=direct,
        modelled=modelled,
        value=np.where(modelled, value, np.nan),
        variance=variance,
        weight_of_b=modelled.astype(float),
        departs=np.zeros(len(direct), dtype=bool),
        level_error=common_error,
        added_errors=[common_error],
        df=satterthwaite_df,
    )
