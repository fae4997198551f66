"""What the report shows of the differences between domains that the study asks for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from surveyblend.outputs.tables.labels import Labels, label_of
from surveyblend.outputs.text import display_difference, interval_of_difference

_SMALLEST_P_SHOWN = 0.001


class DifferenceRow(NamedTuple):
    """One outcome's difference between two domains, as text."""

    outcome: str
    domains: str
    estimators: str
    reason: str
    difference: str
    interval: str
    p: str
    adjusted_p: str  # Holm's, over the whole table; empty if the table has one row
    direct_p: str  # of Sample A's own test; empty if there is none, or if that is the test shown
    caution: str


def difference_rows(tables: Mapping[str, pd.DataFrame], labels: Labels) -> list[DifferenceRow]:
    """Return a row for each row of the table `differences`."""
    differences = tables["differences"]
    family_of = dict(zip(tables["headline"]["outcome"], tables["headline"]["family"], strict=True))
    # Runs by 0.2.0 and earlier have no adjusted p-values.
    shows_adjusted_p = len(differences) > 1 and "p_adjusted" in differences

    rows = []
    for difference in differences.itertuples():
        family = family_of[difference.outcome]
        domains = [label_of(labels, "domain", name) for name in (difference.domain, difference.minus)]
        # A side that has no estimate has no estimator.
        estimators = [name for name in (difference.estimator, difference.minus_estimator) if name]
        # Runs by 0.3.0 and earlier have neither Sample A's own test nor a caution.
        direct_p = getattr(difference, "p_direct", math.nan)

        row = DifferenceRow(
            outcome=label_of(labels, "outcome", difference.outcome),
            domains=" minus ".join(domains),
            estimators=" and ".join(dict.fromkeys(estimators)),
            reason=difference.reason,
            difference=display_difference(difference.estimate, family, difference.se) or "–",
            interval=interval_of_difference(difference.ci_low, difference.ci_high, family, difference.se),
            p=_p_value(difference.p_value),
            adjusted_p=_p_value(difference.p_adjusted) if shows_adjusted_p else "",
            direct_p="" if direct_p == difference.p_value else _p_value(direct_p),
            caution=getattr(difference, "caution", ""),
        )
        rows.append(row)
    return rows


def _p_value(p: float) -> str:
    if math.isnan(p):
        return ""
    return f"< {_SMALLEST_P_SHOWN}" if p < _SMALLEST_P_SHOWN else f"{p:.2g}"
