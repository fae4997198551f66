"""An anchored grouping as rows: each domain's estimate with its interval and cautions, and Sample B's bias."""

from __future__ import annotations

from typing import Any

import numpy as np

from surveyblend.estimators.anchored.cross_section import Anchored, Anchors
from surveyblend.estimators.inference.cautions import FEW_DF_IN_B, SKEWED, too_skewed
from surveyblend.estimators.inference.intervals import Interval, confidence_interval, t_quantile
from surveyblend.estimators.inference.reliability import REVIEW_UNDER_DF
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Table, texts
from surveyblend.estimators.reasons import Code, add_reason, because, combined, reason_where

RESTS_ON_THE_MODEL = because(
    Code.RESTS_ON_MODEL, "it rests on the model, as Sample A has few or no answers or clusters here"
)
DEPARTS = because(Code.BIAS_DEPARTS, "Sample B's bias here departs from that in the rest of the grouping")
_FEW_ANSWERS = 10


def domain_rows(found: Anchored, fits: Fits, interval: Interval, level: float) -> Table:
    """Where `modelled` is false, only the estimate is filled in: the rest is Sample A's own."""
    own, seen, count = found.pooled, found.gathered.evidence[found.outcome.name], len(found.gathered.labels)
    df_b = np.inf if fits.analysis.clusters_b is None else fits.analysis.clusters_b.of_row.max()
    # Each sample's noise is measured on all of its clusters.
    df = np.full(len(own.value), max(min(fits.design_df, df_b), 1.0)) if found.df is None else found.df
    rows, prevalence = seen.answers_a + seen.answers_b, found.outcome.reported.is_prevalence
    se, caution = np.sqrt(found.variance), np.array(list(map(combined, seen.caution, seen.caution_b)), dtype=object)
    low, high = confidence_interval(interval, level, found.value, se, df, rows, np.full(len(df), prevalence))
    value, low, high = (each.clip(*found.outcome.limits) for each in (found.value, low, high))
    add_reason(
        caution,
        np.isin(value, found.outcome.limits),
        because(Code.AT_END_OF_RANGE, "allowing for the bias takes it to the end of its range"),
    )
    if found.outcome.a is not None:
        add_reason(caution, (seen.answers_a < _FEW_ANSWERS) | (seen.df_a < REVIEW_UNDER_DF), RESTS_ON_THE_MODEL)
        add_reason(caution, own.odd, DEPARTS)
        add_reason(caution, np.full(len(df), df_b < REVIEW_UNDER_DF), FEW_DF_IN_B)
    if not found.outcome.family.is_prevalence:
        worth = np.fmin(seen.answers_a / (1 - own.from_b), rows)
        add_reason(caution, too_skewed(worth, fits.skewness(found.outcome)), SKEWED)
    table = {"estimate": value, "se": se, "ci_low": low, "ci_high": high, "df": df, "weight": own.from_b}
    table |= {"rows_used": rows, "caution": caution, "modelled": own.modelled}
    table["reason"] = reason_where(
        own.modelled & (found.outcome.a is None), because(Code.STATED_BIAS, "its interval allows for the stated bias")
    )
    about = {"outcome": texts(count, found.outcome.name), "domain": np.array(found.gathered.labels, dtype=object)}
    return about | {name: values[:count] for name, values in table.items()}


def bias_row(found: Anchored, anchors: Anchors, df: float, level: float) -> dict[str, Any] | None:
    """δ and τ in the outcome's units, at the whole population's level."""
    name, posterior = found.outcome.name, found.pooled.posterior
    setting, seen = anchors.settings[name], found.gathered.evidence[name]
    row: dict[str, Any] = {"outcome": name, "grouping": found.gathered.name, "family": found.outcome.reported.name}
    if found.gathered is anchors.whole:
        (gap, variance), bias = anchors.gap(name), float(seen.d[0] - seen.h[0])
        if not np.isfinite(gap + variance + bias):
            return None
        se = float(np.sqrt(variance) * setting.slope((seen.d[0] + seen.h[0]) / 2))
        half = se * float(t_quantile(np.array([max(df, 1)]), level)[0])
        return row | {"domains": 1, "estimate": bias, "se": se, "ci_low": bias - half, "ci_high": bias + half}
    if posterior is None:
        return None
    chances = np.array([0.5, (1 - level) / 2, (1 + level) / 2, 0.1587, 0.8413])
    biases = posterior.bias_quantiles(chances)
    # What A's clusters give all domains alike is an error in δ too.
    common = float(found.shares @ found.pooled.common / setting.slope(setting.level))
    biases = biases[0] + (biases - biases[0]) * np.hypot(1, 2 * common / (biases[4] - biases[3]))
    biases = setting.mean(setting.link(setting.level) + biases) - setting.level
    spreads = posterior.spread_quantiles(chances[:3]) * setting.slope(setting.level + biases[0])
    row |= {"domains": int((found.pooled.modelled & (seen.answers_a > 0)).sum()), "se": (biases[4] - biases[3]) / 2}
    names = ("estimate", "ci_low", "ci_high", "spread", "spread_low", "spread_high")
    return row | dict(zip(names, (*biases[:3], *spreads), strict=True))
