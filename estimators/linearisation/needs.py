"""What an estimator may need. Each need gives the reason, domain by domain, where it is not met."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.failures import NO_ANSWERS_IN_A, NO_SUCH_FORM, TOO_FEW_ANSWERS_IN_A, Unavailable
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.grouping import degrees_of_freedom
from surveyblend.estimators.numerics.arrays import Floats, Texts, text_where, texts

ENOUGH_ROWS_IN_B = 10
KH_ROWS_PER_COLUMN = 20
KH_CASES_PER_COLUMN = 5


@dataclass(frozen=True, eq=False)
class Need:
    unmet: Callable[[Cells], Texts]
    fit: str = ""  # the column of the `cells` table that names the fit, if this is one


def _fitted(role: str, get: Callable[[Cells], object]) -> Need:
    def unmet(cells: Cells) -> Texts:
        try:
            get(cells)
        except Unavailable as failure:
            return texts(len(cells), str(failure))
        return texts(len(cells))

    return Need(unmet, role)


def _size(cells: Cells) -> Texts:
    if void := cells.analysis.sizes_void:
        return texts(len(cells), void)
    if cells.outcome.derived_from:
        return texts(len(cells), NO_SUCH_FORM)
    if cells.outcome.of_some:
        return texts(len(cells), "the outcome describes only some people, whose number is not known")
    reasons = text_where(np.isnan(cells.size), "the domain's size is not known")
    reasons[[not each.whole for each in cells.grouping.domains]] = "some rows of Sample A do not tell their domain"
    return reasons


def respondents_df(cells: Cells) -> tuple[Floats, Texts]:
    df, reasons = cells.grouping.design_df
    if cells.answered.all():
        return df, reasons
    df, too_few = degrees_of_freedom(cells.analysis.design, cells.grouping.answering(cells.answered))
    return df, np.where(reasons == "", text_where(too_few != "", TOO_FEW_ANSWERS_IN_A), reasons)


def _too_thin_for_kh(cells: Cells) -> Texts:
    columns, reasons = cells.kh_columns, texts(len(cells))
    rows = cells.b.counts if cells.analysis.design.is_table else np.minimum(cells.a.counts, cells.b.counts)
    limits = [(rows, KH_ROWS_PER_COLUMN, "rows in a sample")]
    if cells.outcome.family.is_prevalence:
        cases = cells.b.sum(cells.y_b)
        limits.append((np.minimum(cases, cells.b.counts - cases), KH_CASES_PER_COLUMN, "cases or non-cases"))
    for count, least, what in reversed(limits):
        for thin in np.flatnonzero(count < least * columns).tolist():
            reasons[thin] = f"too thin for KH: under {least} {what} for each of {columns[thin]:.0f} columns"
    return reasons


ROWS_IN_A = Need(lambda cells: text_where(cells.a.counts == 0, "the domain has no rows in Sample A"))
ROWS_IN_B = Need(lambda cells: text_where(cells.answers_b == 0, "the domain has no rows with this outcome in Sample B"))
SECOND_ROW_IN_B = Need(
    lambda cells: text_where(cells.b.counts == 1, "the domain has only one row with this outcome in Sample B")
)
ANSWERS_IN_A = Need(lambda cells: text_where(cells.respondents == 0, NO_ANSWERS_IN_A))
EVERY_ANSWER_IN_A = Need(
    lambda cells: text_where(
        cells.respondents < cells.a.counts, "the outcome is missing in some of the domain's rows of Sample A"
    )
)
SIZE = Need(_size)
CLUSTERS_IN_B = Need(
    lambda cells: text_where(
        cells.grouping.df_of_clusters_b < 1,
        "the domain lies inside one cluster of Sample B, so its sampling error cannot be estimated",
    )
)
PLAIN_MEAN = Need(lambda cells: texts(len(cells), NO_SUCH_FORM * bool(cells.outcome.per or cells.outcome.quantile)))
LEARNERS = _fitted("", lambda cells: (cells.learned_weighting, cells.learned_prediction))
ANSWER_FIT = _fitted("", lambda cells: cells.outcome.at_random and cells.answer_fit)
SELECTION_FIT = _fitted("selection_fit", lambda cells: cells.selection_fit)
CALIBRATION_FIT = _fitted("calibration_fit", lambda cells: cells.calibration_fit)
OUTCOME_FIT = _fitted("outcome_fit", lambda cells: cells.outcome_fit)
TOTALS_OF_X = Need(lambda cells: cells.uncrossed)
PREDICTIONS = Need(lambda cells: cells.uncovered)
KH_FIT = Need(lambda cells: np.array([search.failure for search in cells.searches], dtype=object), "kh_fit")

# To be a headline, and not only to exist. docs/simulation.md has the evidence for these thresholds.
ENOUGH_OF_B = Need(
    lambda cells: text_where(
        cells.answers_b < ENOUGH_ROWS_IN_B, f"the domain has fewer than {ENOUGH_ROWS_IN_B} rows in Sample B"
    )
)
NO_TRIMMING = Need(
    lambda cells: texts(len(cells), "its weights cannot be trimmed" * bool(cells.analysis.settings.trim))
)
ENOUGH_FOR_KH = Need(_too_thin_for_kh)


def first_unmet(cells: Cells, needs: tuple[Need, ...]) -> Texts:
    """A need is looked at only while some domain has met all those before it."""
    reasons = texts(len(cells))
    for need in needs:
        if (unmet := cells.once(need.unmet)).any():
            reasons = np.where(reasons == "", unmet, reasons)
            if reasons.all():
                break
    return reasons
