"""What Sample B adds to each headline, and how much a bias left in it could take away."""

from __future__ import annotations

import numpy as np
import pandas as pd

from surveyblend.estimators.catalogue import FROM_A
from surveyblend.outputs.tables.estimates import CELL


def gain_table(headline: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """`extra_interviews`: how many more Sample A would need, under the same design, to be as precise on its own."""
    alone = estimates.loc[estimates["estimator"] == "Hajek", [*CELL, "se"]].rename(columns={"se": "se_alone"})
    table = headline[[*CELL, "estimator", "n_probability", "se"]].merge(alone, how="left", on=CELL)
    efficiency = (table["se_alone"] / table["se"]).where(table["se_alone"] > 0) ** 2
    return table.assign(efficiency=efficiency, extra_interviews=table["n_probability"] * (efficiency - 1))


def sensitivity_table(headline: pd.DataFrame) -> pd.DataFrame:
    """A bias δ in the part from Sample B moves the headline by wδ. `tipping_bias` is the δ that reaches a limit."""
    single = np.where(headline["estimator"].isin(FROM_A), 0.0, 1.0)
    share = headline["weight"].where(headline["weight"].notna(), single).where(headline["estimate"].notna())
    room = np.minimum(headline["estimate"] - headline["ci_low"], headline["ci_high"] - headline["estimate"])
    return headline[[*CELL, "estimator", "estimate"]].assign(share_from_b=share, tipping_bias=room / share.abs())
