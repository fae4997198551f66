"""What the report shows of each cell: the headline in words, its forest row, its gain and its sensitivity."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.estimators import names
from surveyblend.estimators.ladder import A_STANDS_ALONE
from surveyblend.outputs.tables.appraisal import gain_table, sensitivity_table
from surveyblend.outputs.tables.estimates import CELL
from surveyblend.outputs.text import display, interval
from surveyblend.outputs.wording import reason_in_words

SERIES = {"naive": "Naive (Sample B as it is)", "alone": "Sample A alone", "dr": "Doubly robust", "both": "Combined"}
_RELIABILITY = {"show": "Reliable", "review": "Review first", "suppress": "Too unreliable to publish"}
Span = tuple[float, float, float]


def summary(headline: pd.DataFrame, flag_below: float) -> dict[str, int]:
    guarded = headline["reason"].str.contains(A_STANDS_ALONE)
    return {
        "cells": len(headline),
        "reliable": int((headline["reliability"] == "show").sum()),
        "fallbacks": int((headline["status"] == "fallback").sum()),
        "unavailable": int((headline["status"] == "unavailable").sum()),
        "guarded": int(guarded.sum()),
        "doubtful": int(((headline["disagreement_p"] < flag_below) & ~guarded).sum()),
        "untested": int(
            (headline["disagreement_p"].isna() & headline["estimator"].str.contains("PL|KH|IPW|CAL|MI")).sum()
        ),
    }


def forest_spans(headline: pd.DataFrame, estimates: pd.DataFrame) -> list[dict[str, Span]]:
    """For each headline, the estimate and interval of each series that it has."""
    wanted = {"Naive", "Hajek", "KH2", "PL2", *headline["estimator"]}
    wanted |= {names.parts(name)[-1] for name in wanted}
    rows = estimates[estimates["estimator"].isin(wanted) & estimates["estimate"].notna()]
    numbers = rows[["estimate", "ci_low", "ci_high"]].itertuples(index=False, name=None)
    known = dict(zip(rows.set_index([*CELL, "estimator"]).index, numbers, strict=True))
    spans = []
    for outcome, domain, name in headline[[*CELL, "estimator"]].itertuples(index=False):
        from_b = names.parts(name)[-1] if name and name not in names.FROM_A else "PL2"
        chosen = {"naive": "Naive", "alone": "Hajek", "dr": from_b, "both": name if "+" in name else ""}
        spans.append(
            {
                series: known[outcome, domain, each]
                for series, each in chosen.items()
                if (outcome, domain, each) in known
            }
        )
    return spans


def outcome_sections(tables: Mapping[str, pd.DataFrame]) -> list[dict[str, Any]]:
    headline = tables["headline"].reset_index(drop=True)
    table = headline.assign(
        extra=gain_table(headline, tables["estimates"])["extra_interviews"],
        tipping=sensitivity_table(headline)["tipping_bias"],
        spans=forest_spans(headline, tables["estimates"]),
    )
    totals = {(row.outcome, row.domain): display(row.estimate, "", row.se) for row in tables["totals"].itertuples()}
    sections = []
    for outcome, own in table.groupby("outcome", sort=False):
        family = own["family"].iloc[0]
        low, high = _axis(own, family)
        rows = [_row(row, low, high) | {"total": totals.get((outcome, row.domain), "")} for row in own.itertuples()]
        sections.append(
            {
                "name": outcome,
                "kind": "prevalence" if family == "binomial" else "mean",
                "rows": rows,
                "has_totals": family != "gaussian" and any(row["total"] for row in rows),
                "ticks": list(_ticks(low, high, family)),
                "series": {key: label for key, label in SERIES.items() if any(key in each for each in own["spans"])},
            }
        )
    return sections


def _row(row: Any, low: float, high: float) -> dict[str, Any]:
    def at(value: float) -> str:
        return f"{100 * min(max((value - low) / (high - low), 0), 1):.1f}%"

    available = math.isfinite(row.estimate)
    marks = [
        (
            series,
            5 + 8 * list(SERIES).index(series),
            at(span[0]) if low <= span[0] <= high else "",
            at(span[1]),
            at(span[2]),
            span[1] < low or span[2] > high,
        )
        for series, span in row.spans.items()
    ]
    return {
        "domain": "Whole population" if row.domain == "all" else row.domain,
        "estimate": display(row.estimate, row.family, row.se) or "–",
        "interval": interval(row.ci_low, row.ci_high, row.family, row.se),
        "reliability": row.reliability,
        "verdict": "No estimate" if row.status == "unavailable" else _RELIABILITY[row.reliability],
        "basis": _basis(row) if available else "",
        "estimator": row.estimator,
        "note": ("Fallback: " if row.status == "fallback" and available else "") + reason_in_words(row.reason),
        "n": f"{row.n_probability:,} + {row.n_nonprobability:,}",
        "marks": marks,
        "extra": f"{row.extra:+,.0f}" if math.isfinite(row.extra) and "+" in row.estimator else "–",
        "tipping": _tipping(row) if available else "–",
    }


def _basis(row: Any) -> str:
    if "+" in row.estimator:
        return f"Both samples, {row.weight:.0%} from B"
    return "Sample A alone" if row.estimator in names.FROM_A else "Sample B, adjusted"


def _tipping(row: Any) -> str:
    if not math.isfinite(row.tipping):
        return "B not used"
    return "±" + display(row.tipping, row.family, row.tipping).replace("%", " points")


def _axis(rows: pd.DataFrame, family: str) -> tuple[float, float]:
    """Wide enough for the reliable cells; a wild interval runs off the edge and does not squeeze the rest."""
    reliable = rows[rows["reliability"] != "suppress"]
    spans = [span for each in (reliable if len(reliable) else rows)["spans"] for span in each.values()]
    values = np.array([*(value for span in spans for value in span), *rows["estimate"]], dtype=float)
    values = values[np.isfinite(values)]
    if not len(values) or np.ptp(values) == 0:
        return 0.0, 1.0
    low, high = values.min() - 0.04 * np.ptp(values), values.max() + 0.04 * np.ptp(values)
    return (max(low, -0.01), min(high, 1.01)) if family == "binomial" else (low, high)


def _ticks(low: float, high: float, family: str) -> Iterator[tuple[str, str]]:
    magnitude = 10 ** math.floor(math.log10((high - low) / 4))
    step = next(magnitude * size for size in (1, 2, 5, 10) if (high - low) / (magnitude * size) <= 5)
    for count in range(math.ceil(low / step), math.floor(high / step) + 1):
        value = count * step
        label = f"{100 * value:.6g}%" if family == "binomial" else f"{value:,.10g}"
        yield f"{100 * (value - low) / (high - low):.1f}%", label


def difference_rows(tables: Mapping[str, pd.DataFrame]) -> list[list[str]]:
    families = dict(zip(tables["headline"]["outcome"], tables["headline"]["family"], strict=True))
    return [
        [
            row.outcome,
            f"{row.domain} minus {row.minus}",
            display(row.estimate, families[row.outcome], row.se).replace("%", " points") or "–",
            interval(row.ci_low, row.ci_high, families[row.outcome], row.se).replace("%", "") or row.reason,
            "" if math.isnan(row.p_value) else "< 0.001" if row.p_value < 0.001 else f"{row.p_value:.2g}",
        ]
        for row in tables["differences"].itertuples()
    ]
