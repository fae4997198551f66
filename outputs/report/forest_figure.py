"""The forest plot as a matplotlib figure."""

from __future__ import annotations

import io

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from surveyblend.errors import printable
from surveyblend.estimators.failures import SAMPLING_ERROR_ALONE
from surveyblend.estimators.reasons import Code
from surveyblend.outputs.report.forest import SERIES, forest_spans
from surveyblend.outputs.tables.reason_columns import rows_with_code

_COLOURS = {"naive": "#8c959f", "alone": "#0072b2", "dr": "#d55e00", "both": "#111111"}


class _NotebookFigure(Figure):
    """Shows itself in a notebook without pyplot, which would keep every figure alive."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def forest_plot(headline: pd.DataFrame, estimates: pd.DataFrame) -> Figure:
    spans = forest_spans(headline, estimates)
    figure = _NotebookFigure(figsize=(8, min(1.6 + 0.45 * len(spans), 300)), layout="constrained")
    axes = figure.subplots()
    for offset, (series, label) in enumerate(SERIES.items()):
        if rows := [row for row, own in enumerate(spans) if series in own]:
            value, low, high = np.array([spans[row][series] for row in rows]).T
            heights = np.array(rows) + 0.18 * (offset - 1.5)
            axes.hlines(heights, low, high, color=_COLOURS[series])
            axes.plot(value, heights, "o", color=_COLOURS[series], markersize=4, label=label)
    axes.set_yticks(range(len(spans)), list(map(printable, headline["domain"])), parse_math=False)
    axes.set_ylim(len(spans) - 0.5, -0.5)
    axes.set_title(printable(headline["outcome"].iloc[0]), parse_math=False)
    if rows_with_code(headline, Code.SAMPLING_ERROR_ALONE).any():
        axes.set_xlabel(f"Where Sample A has no answers, {SAMPLING_ERROR_ALONE}", fontsize=8)
    axes.grid(axis="x", color="#dddddd")
    if headline["family"].iloc[0] == "binomial":
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    if any(spans):
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure
