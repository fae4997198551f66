"""The report's first screen: for each outcome its figure, what Sample B added, B's bias, and what not to publish.

Sample A is the probability sample, and Sample B the other. With waves, all of this is of the latest wave, whose
whole population is the domain that has the wave's label. The tables' columns are those of docs/results.md: `weight` is
the share of an estimate that comes from Sample B, `Hajek` is Sample A's own estimate, and `PL2` is B's adjusted one.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from surveyblend.estimators import catalogue
from surveyblend.estimators.methods.multilevel import MULTILEVEL
from surveyblend.outputs.tables.appraisal import gain_table
from surveyblend.outputs.tables.labels import Labels, label_of
from surveyblend.outputs.text import display, display_difference, interval

_MOST_OUTCOMES = 8
_MOST_DOMAINS_NAMED = 2
_CHANCE_FROM_P = 0.05  # a gap between the samples with a p-value from here up could be chance


class GlanceRow(NamedTuple):
    """One outcome, as text."""

    outcome: str
    wave: str  # empty in a study without waves
    estimate: str  # in the whole population
    interval: str
    added: str  # what Sample B added
    bias: str
    suppress: str  # the domains with that flag
    review: str


def glance_rows(tables: Mapping[str, pd.DataFrame], labels: Labels) -> list[GlanceRow]:
    """Return a row for each of the first few outcomes."""
    headline = tables["headline"]
    first_outcomes = headline["outcome"].unique()[:_MOST_OUTCOMES]
    headline = headline[headline["outcome"].isin(first_outcomes)].reset_index(drop=True)
    headline["efficiency"] = gain_table(headline, tables["estimates"])["efficiency"]

    rows = []
    for outcome, all_cells in headline.groupby("outcome", sort=False):
        # Runs by 0.2.0 and earlier have no column for the wave. In a study without waves, it is empty.
        latest_wave = all_cells["wave"].iloc[-1] if "wave" in all_cells else ""
        cells = all_cells[all_cells["wave"] == latest_wave] if latest_wave else all_cells
        whole = cells.iloc[0]  # the whole population comes first

        row = GlanceRow(
            outcome=label_of(labels, "outcome", str(outcome)),
            wave=latest_wave,
            estimate=display(whole.estimate, whole.family, whole.se) or "–",
            interval=interval(whole.ci_low, whole.ci_high, whole.family, whole.se),
            added=_what_b_added(cells),
            bias=_anchored_bias(whole, tables["bias"]) or _gap_between_samples(whole, tables["estimates"]),
            suppress=_domains_flagged("suppress", cells, labels),
            review=_domains_flagged("review", cells, labels),
        )
        rows.append(row)
    return rows


def _domains_flagged(flag: str, cells: pd.DataFrame, labels: Labels) -> str:
    """Return the first domains with this flag by name, and the number of the others."""
    domains = cells.loc[cells["reliability"] == flag, "domain"].tolist()
    named = domains[:_MOST_DOMAINS_NAMED]
    text = ", ".join("the whole population" if name == "all" else label_of(labels, "domain", name) for name in named)
    if len(domains) > len(named):
        text += f" and {len(domains) - len(named):,} more"
    return text


def _what_b_added(cells: pd.DataFrame) -> str:
    """Return how much smaller the standard error is than Sample A's: in the median domain, if there are domains."""
    uses_b = cells["estimate"].notna() & ~cells["estimator"].isin(catalogue.FROM_A) & (cells["weight"] != 0)
    if not uses_b.any():
        return "Nothing: Sample A stands alone"

    has_domains = len(cells) > 1
    efficiencies = cells["efficiency"].iloc[1:] if has_domains else cells["efficiency"]
    if efficiencies.isna().all():
        return "Every figure: Sample A has no answers"

    # The efficiency is Sample A's own variance over the headline's.
    reduction = 1 - efficiencies.median() ** -0.5
    text = f"Error {abs(reduction):.0%} {'smaller' if reduction >= 0 else 'larger'}"
    if has_domains:
        text += " in a typical domain"
    is_smoothed = (cells["estimator"] == MULTILEVEL.name).any()  # which would gain something with no Sample B at all
    return f"{text}, with the model's smoothing" if is_smoothed else text


def _anchored_bias(whole: Any, bias_table: pd.DataFrame) -> str:
    """Return the whole population's bias as the headline's model has it; empty if it has none."""
    # The whole population is a grouping of one domain, and both have the same name.
    is_of_whole = (bias_table["outcome"] == whole.outcome) & (bias_table["grouping"] == whole.domain)
    rows = bias_table[is_of_whole & bias_table["estimate"].notna()]
    if rows.empty:
        return ""

    if len(rows) > 1:
        return "; ".join(
            f"{row.source} {_too_high_or_low(row.estimate, row.family, row.se)}" for row in rows.itertuples()
        )

    bias = rows.iloc[0]
    text = _too_high_or_low(bias.estimate, whole.family, bias.se)
    # With no test between the samples, the bias is the one that the study states.
    if whole.domain == "all" and not math.isfinite(whole.disagreement_p):
        return f"{text}, as assumed"
    return f"{text}, which could be chance" if bias.ci_low <= 0 <= bias.ci_high else text


def _gap_between_samples(whole: Any, estimates: pd.DataFrame) -> str:
    """Return the adjusted Sample B less Sample A in the whole population, and what the test between them says."""
    cell = estimates[(estimates["outcome"] == whole.outcome) & (estimates["domain"] == whole.domain)]
    estimate_by = dict(zip(cell["estimator"], cell["estimate"], strict=True))
    gap = estimate_by.get("PL2", math.nan) - estimate_by.get("Hajek", math.nan)
    if not math.isfinite(gap):
        return "Unknown: nothing tests it"

    text = _too_high_or_low(gap, whole.family, whole.se)
    return f"{text}, which could be chance" if whole.disagreement_p >= _CHANCE_FROM_P else text


def _too_high_or_low(bias: float, family: str, se: float) -> str:
    return f"{display_difference(abs(bias), family, se)} too {'high' if bias > 0 else 'low'}"
