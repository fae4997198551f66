"""What a forest plot shows: for each domain of an outcome, up to four estimates with their intervals.

The four series are Sample B's plain mean, Sample A's own estimate, the adjusted (doubly robust) estimate from
Sample B, and the combination of the samples. The report and `Results.plot` both draw them.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from surveyblend.estimators import catalogue
from surveyblend.outputs.report.axes import Axis, Mark, Span
from surveyblend.outputs.tables.schema import ESTIMATE

# Each series' words in the legend, from the top of a row down. The keys are also classes in the style sheet.
SERIES = {"naive": "Naive (Sample B as it is)", "alone": "Sample A alone", "dr": "Doubly robust", "both": "Combined"}
_HEIGHTS_IN_PIXELS = {series: 5 + 8 * place for place, series in enumerate(SERIES)}
_MARGIN = 0.04  # at each end of the axis, as a share of the values' range


class SeriesMark(NamedTuple):
    """One series in one row of the report's plot."""

    series: str
    height: int
    mark: Mark


def forest_spans(headline: pd.DataFrame, estimates: pd.DataFrame) -> list[dict[str, Span]]:
    """Return, for each row of `headline`, the span of each series that has an estimate in that cell."""
    series_by_headline = {name: _estimators_of_series(name) for name in headline["estimator"].unique()}

    # Most rows of `estimates` are of other estimators, and a large study has very many.
    drawn_estimators = {name for series in series_by_headline.values() for name in series.values()}
    drawn = estimates[estimates["estimator"].isin(drawn_estimators) & estimates["estimate"].notna()]
    spans = map(Span, drawn["estimate"], drawn["ci_low"], drawn["ci_high"])
    span_of_estimate = dict(zip(drawn.set_index(ESTIMATE).index, spans, strict=True))

    spans_by_cell = []
    for outcome, domain, headline_estimator in headline[ESTIMATE].itertuples(index=False):
        spans_of_cell = {}
        for series, estimator in series_by_headline[headline_estimator].items():
            if span := span_of_estimate.get((outcome, domain, estimator)):
                spans_of_cell[series] = span
        spans_by_cell.append(spans_of_cell)
    return spans_by_cell


def _estimators_of_series(headline_estimator: str) -> dict[str, str]:
    """Return the estimator that each series shows in a cell with this headline. The empty name is for no headline."""
    estimators = {"naive": "Naive", "alone": "Hajek", "dr": "PL2"}
    if headline_estimator and headline_estimator not in catalogue.FROM_A:
        estimators["dr"] = catalogue.parts(headline_estimator)[-1].name  # the headline's own part from Sample B
    if headline_estimator in catalogue.COMBINED:
        estimators["both"] = headline_estimator
    return estimators


def series_marks(spans: Mapping[str, Span], axis: Axis) -> list[SeriesMark]:
    """Return where to draw each of one cell's series."""
    return [SeriesMark(series, _HEIGHTS_IN_PIXELS[series], axis.mark(span)) for series, span in spans.items()]


def forest_axis(cells: pd.DataFrame, family: str) -> Axis:
    """Return the axis for one outcome's headlines, which have their series in the column `spans`.

    It takes in every headline, and the intervals of the reliable cells. So a wild interval runs off the edge, and does
    not squeeze the rest.
    """
    reliable = cells[cells["reliability"] != "suppress"]
    cells_to_fit = reliable if len(reliable) else cells
    spans = [span for spans_of_cell in cells_to_fit["spans"] for span in spans_of_cell.values()]

    values = np.concatenate([np.ravel(spans), cells["estimate"]])
    values = values[np.isfinite(values)]
    if not len(values) or np.ptp(values) == 0:
        return Axis(0.0, 1.0)

    low = values.min() - _MARGIN * np.ptp(values)
    high = values.max() + _MARGIN * np.ptp(values)
    if family == "binomial":  # with room for a dot at 0 or 1
        return Axis(max(low, -0.01), min(high, 1.01))
    return Axis(low, high)
