"""Data on which a solver really struggles."""

import numpy as np
import pandas as pd
from scipy.special import expit

from support.generated import samples

RETRY_SEED = 7


def needs_a_retry(seed=RETRY_SEED):
    """Small samples that overlap poorly. The seed picks a data set on which Newton's method stalls."""
    rng = np.random.default_rng(seed)

    def sample(rows, shift):
        x = rng.normal(shift, 1, (rows, 2))
        return pd.DataFrame({"x1": x[:, 0], "x2": x[:, 1], "smokes": 1 * (rng.random(rows) < expit(x @ [1.5, 1] - 2))})

    settings = {"design": {"strata": None, "clusters": None}, "models": {"selection": "x1 + x2"}}
    return sample(60, 0).assign(weight=100), sample(60, 0.9), settings


def separated():
    """Nobody in the east of Sample B smokes, so the outcome model has no finite fit."""
    a, b = samples()
    b.loc[b.region == "east", "smokes"] = 0
    a.loc[a.region == "east", "smokes"] = 0
    return a, b
