"""Builds Sample A's design from replicate weights, which its publisher gives in place of strata and clusters.

The variance is Σ factor · (a replicate's estimate − centre)². Each replicate's factor is an overall `scale` times its
own entry in `rscales`, as in R's survey package.
"""

from __future__ import annotations

import numpy as np

from surveyblend.errors import InputError, counted
from surveyblend.estimators.designs.replicates import ReplicateDesign
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.keys import Replicates

# A replicate's total over the weight's is near 1. Far from that, factors were taken for weights, or the reverse.
_LOWEST_TOTAL_RATIO = 0.67
_HIGHEST_TOTAL_RATIO = 1.5


def replicate_design(samples: Samples, settings: Replicates, weights: Floats) -> ReplicateDesign:
    """Return the design. `weights` are the full sample's, after any rescaling to the population's size."""
    file = samples.a.table.file
    count = len(samples.design.replicates)
    if count < 2:
        raise InputError(f"{file}: probability.replicates.columns matches {counted(count, 'column')}; two are needed.")
    if settings.rscales is not None and len(settings.rscales) != count:
        raise InputError(f"probability.replicates.rscales has {len(settings.rscales)} factors for {count} columns.")

    replicates = np.array([samples.design.numbers[name] for name in samples.design.replicates])
    if settings.multiply:
        replicates *= weights
    else:
        replicates *= samples.rescaling

    total_ratio = replicates.sum() / count / weights.sum()
    if not _LOWEST_TOTAL_RATIO < total_ratio < _HIGHEST_TOTAL_RATIO:
        raise InputError(
            f"{file}: the replicate weights total far more or less than the weight. Set "
            "probability.replicates.multiply = true if, and only if, they are factors to multiply the weight by."
        )

    scale = settings.scale or _usual_scale(settings, count)
    factors = scale * np.array(settings.rscales or [1.0] * count)
    centre_on_full_sample = settings.method == "sdr" if settings.mse is None else settings.mse
    return ReplicateDesign(weights, replicates, factors, centre_on_full_sample, settings.df)


def _usual_scale(settings: Replicates, count: int) -> float:
    """Return the overall factor that the replication method implies for `count` replicates."""
    scale_by_method = {
        "jk1": (count - 1) / count,  # the unstratified jackknife
        "jkn": 1.0,  # the stratified jackknife, whose factors are all in `rscales`
        "brr": 1 / count,  # balanced repeated replication
        "fay": 1 / count / (1 - (settings.rho or 0)) ** 2,
        "bootstrap": 1 / (count - 1),
        "sdr": 4 / count,  # successive difference replication
    }
    return scale_by_method[settings.method]
