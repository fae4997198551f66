"""What the report shows of each cell: the headline in words, its forest row, its gain and its sensitivity."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from surveyblend.estimators import catalogue
from surveyblend.estimators.reasons import Code
from surveyblend.outputs.report import forest
from surveyblend.outputs.tables.appraisal import gain_table, sensitivity_table
from surveyblend.outputs.tables.estimates import CELL
from surveyblend.outputs.tables.reason_columns import rows_with_code
from surveyblend.outputs.text import display, interval
from surveyblend.outputs.wording import reason_in_words, reliability_in_words

_RELIABILITY = {"show": "Precise enough", "review": "Review first", "suppress": "Too imprecise to publish"}


def outcome_sections(
    tables: Mapping[str, pd.DataFrame], labels: Mapping[str, Mapping[str, str]]
) -> list[dict[str, Any]]:
    headline = tables["headline"].reset_index(drop=True)
    table = headline.assign(
        extra=gain_table(headline, tables["estimates"])["extra_interviews"],
        tipping=sensitivity_table(headline)["tipping_bias"],
        untrimmed=_effect_of_trimming(headline, tables["estimates"]),
        spans=forest.forest_spans(headline, tables["estimates"]),
    )
    totals = {(row.outcome, row.domain): row for row in tables["totals"].itertuples()}
    sections = []
    for outcome, own in table.groupby("outcome", sort=False):
        family = own["family"].iloc[0]
        low, high = forest.axis(own, family)
        rows = [_row(row, low, high) | _total(row, totals.get((outcome, row.domain))) for row in own.itertuples()]
        rows = [row | {"domain": labels["domain"].get(row["domain"], row["domain"])} for row in rows]
        sections.append(
            {
                "name": outcome,
                "label": labels["outcome"].get(outcome, outcome),
                "kind": "prevalence" if family == "binomial" else _kind(str(outcome)),
                "rows": rows,
                "untested": bool(rows_with_code(own, Code.SAMPLING_ERROR_ALONE).any()),
                "has_totals": family != "gaussian" and any(row["total"] for row in rows),
                "ticks": list(forest.ticks(low, high, family)),
                "series": {
                    key: label for key, label in forest.SERIES.items() if any(key in each for each in own["spans"])
                },
            }
        )
    return sections


def _effect_of_trimming(headline: pd.DataFrame, estimates: pd.DataFrame) -> pd.Series:
    """On the doubly robust estimate; NaN in a study that does not trim."""
    trimmed, whole = (
        headline[CELL].merge(estimates.loc[estimates["estimator"] == name, [*CELL, "estimate"]], how="left")["estimate"]
        for name in ("PL2", "PL2:untrimmed")
    )
    return trimmed - whole


def _kind(outcome: str) -> str:
    return "quantile" if re.search(r"@0\.\d+$", outcome) else "ratio" if "/" in outcome else "mean"


def _row(row: Any, low: float, high: float) -> dict[str, Any]:
    available = math.isfinite(row.estimate)
    return {
        "domain": "Whole population" if row.domain == "all" else row.domain,
        "estimate": display(row.estimate, row.family, row.se) or "–",
        "interval": interval(row.ci_low, row.ci_high, row.family, row.se),
        "reliability": row.reliability,
        "verdict": "No estimate" if row.status == "unavailable" else _RELIABILITY[row.reliability],
        "why": reliability_in_words(row.reliability, row.estimate, row.family, getattr(row, "caution", ""))
        if available
        else "",
        "basis": _basis(row) if available else "",
        "estimator": row.estimator,
        "note": ("Fallback: " if row.status == "fallback" and available else "") + reason_in_words(row.reason),
        "trimming": display(row.untrimmed, row.family, row.se).replace("%", " points"),
        "n": f"{row.n_probability:,} + {row.n_nonprobability:,}",
        "marks": forest.marks(row.spans, low, high),
        "extra": f"{row.extra:+,.0f}" if math.isfinite(row.extra) and row.estimator in catalogue.COMBINED else "–",
        "tipping": _tipping(row) if available else "–",
    }


def _total(row: Any, total: Any) -> dict[str, str]:
    """A total may need review where its headline does not."""
    if total is None:
        return {"total": "", "total_caution": ""}
    own = getattr(total, "caution", "").removeprefix(getattr(row, "caution", "")).removeprefix("; ")
    return {"total": display(total.estimate, "", total.se), "total_caution": own}


def _basis(row: Any) -> str:
    if row.estimator in catalogue.POOLED and row.weight in (0, 1):
        return "Sample B, adjusted" if row.weight else "Sample A alone"
    if row.estimator in catalogue.COMBINED:
        return f"Both samples, {row.weight:.0%} from B"
    return "Sample A alone" if row.estimator in catalogue.FROM_A else "Sample B, adjusted"


def _tipping(row: Any) -> str:
    if not math.isfinite(row.tipping):
        return "B not used"
    return "±" + display(row.tipping, row.family, row.tipping).replace("%", " points")


def _p(value: float) -> str:
    return "" if math.isnan(value) else "< 0.001" if value < 0.001 else f"{value:.2g}"


def difference_rows(tables: Mapping[str, pd.DataFrame], labels: Mapping[str, Mapping[str, str]]) -> list[list[str]]:
    families = dict(zip(tables["headline"]["outcome"], tables["headline"]["family"], strict=True))
    return [
        [
            labels["outcome"].get(row.outcome, row.outcome),
            " minus ".join(labels["domain"].get(each, each) for each in (row.domain, row.minus)),
            display(row.estimate, families[row.outcome], row.se).replace("%", " points") or "–",
            interval(row.ci_low, row.ci_high, families[row.outcome], row.se).replace("%", ""),
            _p(row.p_value),
            " and ".join(dict.fromkeys(filter(None, (row.estimator, row.minus_estimator)))),
            row.reason,
            _p(getattr(row, "p_adjusted", math.nan)) if len(tables["differences"]) > 1 else "",
        ]
        for row in tables["differences"].itertuples()
    ]
