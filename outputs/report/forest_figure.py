"""Draws one outcome's forest plot with matplotlib, for `Results.plot`. `forest.py` says what its series are."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from surveyblend.errors import printable
from surveyblend.estimators.failures import SAMPLING_ERROR_ALONE
from surveyblend.estimators.reasons import Code
from surveyblend.outputs.report.axes import Span
from surveyblend.outputs.report.forest import SERIES, forest_spans
from surveyblend.outputs.tables.reason_columns import rows_with_code

_COLOURS = {"naive": "#8c959f", "alone": "#0072b2", "dr": "#d55e00", "both": "#111111"}
_GAP_BETWEEN_SERIES = 0.18  # as a share of the gap between domains
# These are in inches.
_WIDTH = 8
_HEIGHT_OF_FRAME = 1.6
_HEIGHT_OF_DOMAIN = 0.45
_GREATEST_HEIGHT = 300


class NotebookFigure(Figure):
    """A figure that shows itself in a notebook without pyplot, which would keep every figure alive."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def forest_plot(headline: pd.DataFrame, estimates: pd.DataFrame) -> Figure:
    """Return a figure with a row for each row of `headline`, all of which must be of one outcome."""
    spans_by_domain = forest_spans(headline, estimates)
    domain_count = len(spans_by_domain)
    height = min(_HEIGHT_OF_FRAME + _HEIGHT_OF_DOMAIN * domain_count, _GREATEST_HEIGHT)
    figure = NotebookFigure(figsize=(_WIDTH, height), layout="constrained")

    axes = figure.subplots()
    _draw_series(axes, spans_by_domain)

    # Without `parse_math=False`, a label with dollar signs would be read as a formula.
    axes.set_yticks(range(domain_count), list(map(printable, headline["domain"])), parse_math=False)
    axes.set_ylim(domain_count - 0.5, -0.5)  # the first domain is at the top
    axes.set_title(printable(headline["outcome"].iloc[0]), parse_math=False)

    axes.grid(axis="x", color="#dddddd")
    if headline["family"].iloc[0] == "binomial":
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    if rows_with_code(headline, Code.SAMPLING_ERROR_ALONE).any():
        axes.set_xlabel(f"Where Sample A has no answers, {SAMPLING_ERROR_ALONE}", fontsize=8)
    if any(spans_by_domain):
        figure.legend(loc="outside lower center", ncols=len(SERIES), frameon=False)
    return figure


def _draw_series(axes: Axes, spans_by_domain: Sequence[Mapping[str, Span]]) -> None:
    middle_place = (len(SERIES) - 1) / 2
    for place, (series, label) in enumerate(SERIES.items()):
        rows = [row for row, spans in enumerate(spans_by_domain) if series in spans]
        if not rows:
            continue
        points, lows, highs = np.array([spans_by_domain[row][series] for row in rows]).T
        heights = np.array(rows) + _GAP_BETWEEN_SERIES * (place - middle_place)
        axes.hlines(heights, lows, highs, color=_COLOURS[series])
        axes.plot(points, heights, "o", color=_COLOURS[series], markersize=4, label=label)
