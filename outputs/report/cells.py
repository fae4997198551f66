"""What the report shows of each cell: its headline in words, its row of the forest plot, its gain and its sensitivity.

A cell is one outcome in one domain, and its headline is the estimate chosen for publication. Sample A is the
probability sample, and Sample B the other. The gain is the number of extra interviews that Sample A would need to be
as precise alone. The sensitivity is the bias in Sample B that would move the headline out of its interval.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from surveyblend.estimators import catalogue
from surveyblend.estimators.methods.multilevel import MULTILEVEL
from surveyblend.estimators.reasons import Code
from surveyblend.outputs.report.axes import Axis, Tick
from surveyblend.outputs.report.forest import SERIES, SeriesMark, forest_axis, forest_spans, series_marks
from surveyblend.outputs.tables.appraisal import gain_table, sensitivity_table
from surveyblend.outputs.tables.labels import Labels, label_of
from surveyblend.outputs.tables.outcome_names import DeclaredOutcomes
from surveyblend.outputs.tables.reason_columns import restored_reason, rows_with_code
from surveyblend.outputs.tables.schema import CELL
from surveyblend.outputs.text import display, display_difference, interval
from surveyblend.outputs.wording import reason_in_words, reliability_in_words

_VERDICTS = {"show": "Precise enough", "review": "Review first", "suppress": "Too imprecise to publish"}


class Standardised(NamedTuple):
    """A cell's standardised figure, as text."""

    estimate: str
    interval: str
    note: str  # why it is missing or flagged


class CellRow(NamedTuple):
    """One cell, as text. A text is empty if there is nothing to say."""

    domain: str
    estimate: str
    interval: str
    total: str
    total_caution: str  # why the total needs review, beyond any reason that the headline has
    reliability: str  # the flag, which is also a class in the style sheet
    verdict: str  # the flag in words
    why_flagged: str
    basis: str  # which samples the headline rests on
    estimator: str
    note: str
    trimming: str  # how far the trimming of the weights moved the part from Sample B
    rows: str
    marks: list[SeriesMark]
    gain: str
    sensitivity: str
    standardised: Standardised | None = None


class OutcomeSection(NamedTuple):
    """One outcome, with a row for each domain."""

    name: str
    label: str
    kind: str  # prevalence, mean, quantile or ratio
    rows: list[CellRow]
    untested: bool  # whether some interval is for sampling error alone, as Sample A has no answers there
    has_totals: bool
    has_standardised: bool
    ticks: list[Tick]
    series: dict[str, str]  # the legend of the forest plot


def outcome_sections(
    tables: Mapping[str, pd.DataFrame], labels: Labels, declared: DeclaredOutcomes
) -> list[OutcomeSection]:
    """Return a section for each outcome, in the order of the headline table."""
    totals = {(total.outcome, total.domain): total for total in tables["totals"].itertuples()}
    standardised = {(row.outcome, row.domain): _standardised(row) for row in tables["standardised"].itertuples()}

    sections = []
    for outcome, cells in _appraised_headlines(tables).groupby("outcome", sort=False):
        family = cells["family"].iloc[0]
        axis = forest_axis(cells, family)
        rows = []
        for cell in cells.itertuples():
            row = _cell_row(cell, totals.get((outcome, cell.domain)), axis, labels)
            rows.append(row._replace(standardised=standardised.get((outcome, cell.domain))))
        series_drawn = {series for spans in cells["spans"] for series in spans}

        section = OutcomeSection(
            name=str(outcome),
            label=label_of(labels, "outcome", str(outcome)),
            kind=_kind_of_figure(str(outcome), family, declared),
            rows=rows,
            untested=bool(rows_with_code(cells, Code.SAMPLING_ERROR_ALONE).any()),
            # The total of a measurement, such as a height, seldom means anything.
            has_totals=family != "gaussian" and any(row.total for row in rows),
            has_standardised=any(row.standardised for row in rows),
            ticks=axis.ticks(family),
            series={series: words for series, words in SERIES.items() if series in series_drawn},
        )
        sections.append(section)
    return sections


def _appraised_headlines(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the headline table, with the further columns that a row of the report needs."""
    headline = tables["headline"].reset_index(drop=True)
    estimates = tables["estimates"]
    if "caution" not in headline:  # as in runs by 0.2.0 and earlier
        headline = headline.assign(caution="", caution_codes="")

    # This is NaN in a study that does not trim.
    trimming = _estimates_by("PL2", headline, estimates) - _estimates_by("PL2:untrimmed", headline, estimates)
    return headline.assign(
        extra_interviews=gain_table(headline, estimates)["extra_interviews"],
        tipping_bias=sensitivity_table(headline)["tipping_bias"],
        effect_of_trimming=trimming,
        spans=forest_spans(headline, estimates),
    )


def _estimates_by(estimator: str, headline: pd.DataFrame, estimates: pd.DataFrame) -> pd.Series:
    """Return one estimator's estimate in each cell of `headline`; NaN where it has none."""
    of_estimator = estimates.loc[estimates["estimator"] == estimator, [*CELL, "estimate"]]
    return headline[CELL].merge(of_estimator, how="left")["estimate"]


def _kind_of_figure(outcome: str, family: str, declared: DeclaredOutcomes) -> str:
    if family == "binomial":
        return "prevalence"
    kind = declared.origin_of(outcome).kind
    return kind if kind in ("quantile", "ratio") else "mean"


def _cell_row(cell: Any, total: Any, axis: Axis, labels: Labels) -> CellRow:
    """Return the texts for one row of `_appraised_headlines`. `total` is the cell's row of `totals`, or None."""
    is_shown = math.isfinite(cell.estimate)  # false if the cell has no estimate, or it is withheld
    why_flagged = reliability_in_words(cell.reliability, cell.estimate, cell.family, cell.caution)

    note = reason_in_words(restored_reason(cell.reason, cell.reason_codes))
    if is_shown and cell.status == "fallback":
        note = f"Fallback: {note}"

    return CellRow(
        domain="Whole population" if cell.domain == "all" else label_of(labels, "domain", cell.domain),
        estimate=display(cell.estimate, cell.family, cell.se) or "–",
        interval=interval(cell.ci_low, cell.ci_high, cell.family, cell.se),
        total="" if total is None else display(total.estimate, family="", se=total.se),
        total_caution=_caution_of_total_alone(cell, total),
        reliability=cell.reliability,
        verdict="No estimate" if cell.status == "unavailable" else _VERDICTS[cell.reliability],
        why_flagged=why_flagged if is_shown else "",
        basis=_basis(cell) if is_shown else "",
        estimator=cell.estimator,
        note=note,
        trimming=display_difference(cell.effect_of_trimming, cell.family, cell.se),
        rows=f"{cell.n_probability:,} + {cell.n_nonprobability:,}",
        marks=series_marks(cell.spans, axis),
        gain=_gain(cell),
        sensitivity=_sensitivity(cell) if is_shown else "–",
    )


def _standardised(row: Any) -> Standardised:
    note = ""
    if row.status == "unavailable":
        note = f"Not standardised: {row.reason}"
    elif not math.isfinite(row.estimate):
        note = "The standardised figure is withheld"
    elif row.reliability != "show":
        why = reliability_in_words(row.reliability, row.estimate, row.family, row.caution)
        note = f"Standardised figure: {_VERDICTS[row.reliability].lower()}: {why}"
    estimate = display(row.estimate, row.family, row.se) or "–"
    return Standardised(estimate, interval(row.ci_low, row.ci_high, row.family, row.se), note)


def _caution_of_total_alone(cell: Any, total: Any) -> str:
    """Return why the total needs review where its headline does not.

    A total's caution holds the remarks of its headline's caution, and then its own.
    """
    # A cell may have no total, and the totals of runs by 0.2.0 and earlier have no cautions.
    codes_of_total = getattr(total, "caution_codes", "").split()
    if len(codes_of_total) <= len(cell.caution_codes.split()):
        return ""
    return str(total.caution[len(cell.caution) :].removeprefix("; "))


def _basis(cell: Any) -> str:
    """Return which samples the headline rests on. Its `weight` is the share that comes from Sample B."""
    if cell.estimator == MULTILEVEL.name:
        return f"Modelled, {cell.weight:.0%} from beyond Sample A here"
    is_pooled = cell.estimator in catalogue.POOLED
    if cell.estimator in catalogue.FROM_A or (is_pooled and cell.weight == 0):
        return "Sample A alone"
    if cell.estimator not in catalogue.COMBINED or (is_pooled and cell.weight == 1):
        return "Sample B, adjusted"
    return f"Both samples, {cell.weight:.0%} from B"


def _gain(cell: Any) -> str:
    if cell.estimator in catalogue.COMBINED and math.isfinite(cell.extra_interviews):
        return f"{cell.extra_interviews:+,.0f}"
    return "–"


def _sensitivity(cell: Any) -> str:
    if not math.isfinite(cell.tipping_bias):
        return "B not used"
    return "±" + display_difference(cell.tipping_bias, cell.family, se=cell.tipping_bias)
