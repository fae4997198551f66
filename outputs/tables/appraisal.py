"""What Sample B adds to each headline, how much a bias left in it could take away, and how the model fits.

These tables follow from `headline` and `estimates`, so they are worked out when they are wanted, and never archived.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from surveyblend.estimators.catalogue import FROM_A
from surveyblend.estimators.methods.multilevel import MULTILEVEL
from surveyblend.estimators.reasons import Code
from surveyblend.outputs.tables.schema import CELL, ESTIMATE


def gain_table(headline: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """Return each headline's precision against that of Sample A alone, which is the estimator `Hajek`.

    `efficiency` is Sample A's variance over the headline's. `extra_interviews` is how many more Sample A would need,
    under the same design, to be as precise on its own.
    """
    from_a_alone = estimates.loc[estimates["estimator"] == "Hajek", [*CELL, "se"]].rename(columns={"se": "se_alone"})
    table = headline[[*ESTIMATE, "n_probability", "se"]].merge(from_a_alone, how="left", on=CELL)

    se_ratio = (table["se_alone"] / table["se"]).where(table["se_alone"] > 0)
    efficiency = se_ratio**2
    return table.assign(efficiency=efficiency, extra_interviews=table["n_probability"] * (efficiency - 1))


def sensitivity_table(headline: pd.DataFrame) -> pd.DataFrame:
    """Return the bias in Sample B that would move each headline to the nearer limit of its interval.

    A bias δ in the part from Sample B moves the headline by wδ, where w is `share_from_b`. `tipping_bias` is that δ.
    """
    # Only a combination has a weight. Any other estimator takes all from Sample B, or nothing.
    share_without_weight = np.where(headline["estimator"].isin(FROM_A), 0.0, 1.0)
    share_from_b = headline["weight"].where(headline["weight"].notna(), share_without_weight)
    share_from_b = share_from_b.where(headline["estimate"].notna())

    to_nearer_limit = np.minimum(headline["estimate"] - headline["ci_low"], headline["ci_high"] - headline["estimate"])
    tipping_bias = to_nearer_limit / share_from_b.abs()
    return headline[[*ESTIMATE, "estimate"]].assign(share_from_b=share_from_b, tipping_bias=tipping_bias)


def model_fit_table(headline: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """Return, for each outcome and grouping, how the multilevel model's figures agree with Sample A's own.

    `direct_intervals` counts the domains in which `Hajek` has an interval, and `share_agreeing` is the share of those
    that hold the modelled figure. `contradicted` counts the domains whose own answers in Sample A contradict the model.
    """
    modelled = headline[(headline["estimator"] == MULTILEVEL.name) & headline["estimate"].notna()]
    direct = estimates.loc[estimates["estimator"] == "Hajek", [*CELL, "ci_low", "ci_high"]].dropna()
    pairs = modelled.drop(columns=["ci_low", "ci_high"]).merge(direct, on=CELL)
    if pairs.empty:  # an older run may lack the columns below
        return pd.DataFrame(columns=["outcome", "grouping", "direct_intervals", "share_agreeing", "contradicted"])

    judged = pairs.assign(
        agrees=pairs["estimate"].between(pairs["ci_low"], pairs["ci_high"]),
        is_contradicted=pairs["caution_codes"].map(lambda codes: Code.MODEL_CONTRADICTED in codes.split()),
    )
    by_grouping = judged.groupby(["outcome", "grouping"], sort=False, as_index=False)
    return by_grouping.agg(
        direct_intervals=("agrees", "size"), share_agreeing=("agrees", "mean"), contradicted=("is_contradicted", "sum")
    )
