"""What the report shows of the trends that the study asks for, each of which is a slope with its test."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from surveyblend.outputs.report.differences import ComparisonRow, comparison_row
from surveyblend.outputs.tables.labels import Labels, label_of


def slope_rows(tables: Mapping[str, pd.DataFrame], labels: Labels) -> list[ComparisonRow]:
    """Return a row for each row of the table `trends`."""
    trends = tables["trends"]
    rows = []
    for trend in trends.itertuples():
        first, last = (label_of(labels, "domain", name) for name in (trend.first, trend.last))
        words = f"From {first} to {last}"
        rows.append(comparison_row(trend, words, [trend.estimator], trend.family, labels, len(trends) > 1))
    return rows
