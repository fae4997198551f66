"""What the report shows of the differences and ratios that the study asks for."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from surveyblend.outputs.tables.labels import Labels, label_of
from surveyblend.outputs.text import display_difference, interval_of_difference

_SMALLEST_P_SHOWN = 0.001


class ComparisonRow(NamedTuple):
    """One outcome's difference, ratio or trend, as text."""

    outcome: str
    domains: str
    estimators: str
    reason: str
    figure: str
    interval: str
    p: str
    adjusted_p: str  # Holm's, over the whole table; empty if the table has one row
    direct_p: str  # of Sample A's own test; empty if there is none, or if that is the test shown
    caution: str


def difference_rows(tables: Mapping[str, pd.DataFrame], labels: Labels, measure: str) -> list[ComparisonRow]:
    """Return a row for each row of the table `differences` with this measure: "difference" or "ratio"."""
    differences = tables["differences"]
    family_of = dict(zip(tables["headline"]["outcome"], tables["headline"]["family"], strict=True))
    # Runs by 0.2.0 and earlier have no adjusted p-values.
    shows_adjusted_p = len(differences) > 1 and "p_adjusted" in differences

    rows = []
    for difference in differences[differences["measure"] == measure].itertuples():
        domains = [label_of(labels, "domain", name) for name in (difference.domain, difference.minus)]
        words = (" over " if measure == "ratio" else " minus ").join(domains)
        family = "" if measure == "ratio" else family_of[difference.outcome]  # a ratio has no unit
        estimators = [difference.estimator, difference.minus_estimator]
        rows.append(comparison_row(difference, words, estimators, family, labels, shows_adjusted_p))
    return rows


def comparison_row(
    row: Any, domains: str, estimators: Sequence[str], family: str, labels: Labels, shows_adjusted_p: bool
) -> ComparisonRow:
    """Return the texts for one row of `differences` or `trends`. `domains` says in words what is compared."""
    # Runs by 0.3.0 and earlier have neither Sample A's own test nor a caution.
    direct_p = getattr(row, "p_direct", math.nan)
    return ComparisonRow(
        outcome=label_of(labels, "outcome", row.outcome),
        domains=f"{domains}, standardised" if row.standardised else domains,
        estimators=" and ".join(dict.fromkeys(filter(None, estimators))),  # a side with no estimate has none
        reason=row.reason,
        figure=display_difference(row.estimate, family, row.se) or "–",
        interval=interval_of_difference(row.ci_low, row.ci_high, family, row.se),
        p=_p_value(row.p_value),
        adjusted_p=_p_value(row.p_adjusted) if shows_adjusted_p else "",
        direct_p="" if direct_p == row.p_value else _p_value(direct_p),
        caution=getattr(row, "caution", ""),
    )


def _p_value(p: float) -> str:
    if math.isnan(p):
        return ""
    return f"< {_SMALLEST_P_SHOWN}" if p < _SMALLEST_P_SHOWN else f"{p:.2g}"
