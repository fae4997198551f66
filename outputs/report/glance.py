"""The report's first screen: for each outcome its figure, what Sample B added, B's bias, and what not to publish."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from surveyblend.estimators import catalogue
from surveyblend.outputs.tables.appraisal import gain_table
from surveyblend.outputs.text import display, interval

_MOST_OUTCOMES = 8


def glance_rows(tables: Mapping[str, pd.DataFrame], labels: Mapping[str, Mapping[str, str]]) -> list[dict[str, str]]:
    headline = tables["headline"].reset_index(drop=True)
    headline = headline[headline["outcome"].isin(headline["outcome"].unique()[:_MOST_OUTCOMES])].reset_index(drop=True)
    headline["efficiency"] = gain_table(headline, tables["estimates"])["efficiency"]
    rows = []
    for outcome, own in headline.groupby("outcome", sort=False):
        wave = own["wave"].iloc[-1] if "wave" in own else ""
        own = own[own["wave"] == wave] if wave else own
        whole = own.iloc[0]
        flagged = {flag: _named(own["domain"][own["reliability"] == flag], labels) for flag in ("suppress", "review")}
        rows.append(
            {
                "outcome": labels["outcome"].get(outcome, outcome),
                "wave": wave,
                "estimate": display(whole.estimate, whole.family, whole.se) or "–",
                "interval": interval(whole.ci_low, whole.ci_high, whole.family, whole.se),
                "added": _added(own),
                "bias": _bias(whole, tables),
                **flagged,
            }
        )
    return rows


def _named(domains: pd.Series, labels: Mapping[str, Mapping[str, str]]) -> str:
    names = ["the whole population" if each == "all" else labels["domain"].get(each, each) for each in domains[:2]]
    return ", ".join(names) + f" and {len(domains) - 2:,} more" * (len(domains) > 2)


def _added(own: pd.DataFrame) -> str:
    used = own["estimate"].notna() & ~own["estimator"].isin(catalogue.FROM_A) & (own["weight"] != 0)
    if not used.any():
        return "Nothing: Sample A stands alone"
    domains = own[1:] if len(own) > 1 else own
    if domains["efficiency"].isna().all():
        return "Every figure: Sample A has no answers"
    narrower = 1 - domains["efficiency"].median() ** -0.5
    typical = " in a typical domain" * (len(own) > 1)
    return f"Error {abs(narrower):.0%} {'smaller' if narrower >= 0 else 'larger'}{typical}"


def _bias(whole: Any, tables: Mapping[str, pd.DataFrame]) -> str:
    """As anchoring estimated it; or else the adjusted Sample B less Sample A, with the test between them."""

    def worded(bias: float, se: float) -> str:
        return f"{display(abs(bias), whole.family, se).replace('%', ' points')} too {'high' if bias > 0 else 'low'}"

    bias, estimates = tables["bias"], tables["estimates"]
    for row in bias[(bias["outcome"] == whole.outcome) & (bias["grouping"] == whole.domain)].itertuples():
        if math.isfinite(row.estimate):
            stated = not math.isfinite(whole.disagreement_p) and whole.domain == "all"
            doubt = ", as assumed" if stated else ", which could be chance" * bool(row.ci_low <= 0 <= row.ci_high)
            return worded(row.estimate, row.se) + doubt
    cell = estimates[(estimates["outcome"] == whole.outcome) & (estimates["domain"] == whole.domain)]
    values = dict(zip(cell["estimator"], cell["estimate"], strict=True))
    if not math.isfinite(difference := values.get("PL2", math.nan) - values.get("Hajek", math.nan)):
        return "Unknown: nothing tests it"
    return worded(difference, whole.se) + ", which could be chance" * bool(whole.disagreement_p >= 0.05)
