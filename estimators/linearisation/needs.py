"""What an estimator may need. Each need gives the reason, domain by domain, where it is not met."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.failures import (
    NO_ANSWERS_IN_A,
    NO_SUCH_FORM,
    SIZE_UNKNOWN,
    TOO_FEW_ANSWERS_IN_A,
    Unavailable,
)
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.grouping import degrees_of_freedom
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.reasons import (
    Code,
    Reasons,
    because,
    first_given,
    is_given,
    reason_array,
    reason_where,
    same_reason,
)

ENOUGH_ROWS_IN_B = 10
KH_ROWS_PER_COLUMN = 20
KH_CASES_PER_COLUMN = 5


@dataclass(frozen=True, eq=False)
class Need:
    unmet: Callable[[Cells], Reasons]
    fit: str = ""  # the column of the `cells` table that names the fit, if this is one


def _fitted(role: str, get: Callable[[Cells], object]) -> Need:
    def unmet(cells: Cells) -> Reasons:
        try:
            get(cells)
        except Unavailable as failure:
            return same_reason(len(cells), failure.reason)
        return same_reason(len(cells))

    return Need(unmet, role)


def _size(cells: Cells) -> Reasons:
    if void := cells.analysis.sizes_void:
        return same_reason(len(cells), void)
    if cells.outcome.derived_from:
        return same_reason(len(cells), NO_SUCH_FORM)
    if cells.outcome.of_some:
        return same_reason(
            len(cells), because(Code.SIZE_UNKNOWN, "the outcome describes only some people, whose number is not known")
        )
    reasons = reason_where(np.isnan(cells.size), SIZE_UNKNOWN)
    reasons[[not each.whole for each in cells.grouping.domains]] = because(
        Code.SIZE_UNKNOWN, "some rows of Sample A do not tell their domain"
    )
    return reasons


def respondents_df(cells: Cells) -> tuple[Floats, Reasons]:
    df, reasons = cells.grouping.design_df
    if cells.answered.all():
        return df, reasons
    df, too_few = degrees_of_freedom(cells.analysis.design, cells.grouping.answering(cells.answered))
    return df, first_given(reasons, reason_where(is_given(too_few), TOO_FEW_ANSWERS_IN_A))


def _too_thin_for_kh(cells: Cells) -> Reasons:
    columns, reasons = cells.kh_columns, same_reason(len(cells))
    rows = cells.b.counts if cells.analysis.design.is_table else np.minimum(cells.a.counts, cells.b.counts)
    limits = [(rows, KH_ROWS_PER_COLUMN, "rows in a sample")]
    if cells.outcome.family.is_prevalence:
        cases = cells.b.sum(cells.y_b)
        limits.append((np.minimum(cases, cells.b.counts - cases), KH_CASES_PER_COLUMN, "cases or non-cases"))
    for count, least, what in reversed(limits):
        for thin in np.flatnonzero(count < least * columns).tolist():
            reasons[thin] = because(
                Code.TOO_THIN_FOR_KH, f"too thin for KH: under {least} {what} for each of {columns[thin]:.0f} columns"
            )
    return reasons


ROWS_IN_A = Need(
    lambda cells: reason_where(cells.a.counts == 0, because(Code.NO_ROWS_IN_A, "the domain has no rows in Sample A"))
)
ROWS_IN_B = Need(
    lambda cells: reason_where(
        cells.answers_b == 0, because(Code.NO_ROWS_IN_B, "the domain has no rows with this outcome in Sample B")
    )
)
SECOND_ROW_IN_B = Need(
    lambda cells: reason_where(
        cells.b.counts == 1, because(Code.ONE_CLUSTER_IN_B, "the domain has only one row with this outcome in Sample B")
    )
)
ANSWERS_IN_A = Need(lambda cells: reason_where(cells.respondents == 0, NO_ANSWERS_IN_A))
EVERY_ANSWER_IN_A = Need(
    lambda cells: reason_where(
        cells.respondents < cells.a.counts,
        because(Code.BLANKS_IN_A, "the outcome is missing in some of the domain's rows of Sample A"),
    )
)
SIZE = Need(_size)
CLUSTERS_IN_B = Need(
    lambda cells: reason_where(
        cells.grouping.df_of_clusters_b < 1,
        because(
            Code.ONE_CLUSTER_IN_B,
            "the domain lies inside one cluster of Sample B, so its sampling error cannot be estimated",
        ),
    )
)
PLAIN_MEAN = Need(
    lambda cells: same_reason(len(cells), NO_SUCH_FORM if cells.outcome.per or cells.outcome.quantile else None)
)
LEARNERS = _fitted("", lambda cells: (cells.learned_weighting, cells.learned_prediction))
ANSWER_FIT = _fitted("", lambda cells: cells.outcome.at_random and cells.answer_fit)
SELECTION_FIT = _fitted("selection_fit", lambda cells: cells.selection_fit)
CALIBRATION_FIT = _fitted("calibration_fit", lambda cells: cells.calibration_fit)
OUTCOME_FIT = _fitted("outcome_fit", lambda cells: cells.outcome_fit)
TOTALS_OF_X = Need(
    lambda cells: reason_array(because(Code.MARGINS_INSUFFICIENT, text) if text else None for text in cells.uncrossed)
)
PREDICTIONS = Need(lambda cells: cells.uncovered)
KH_FIT = Need(lambda cells: np.array([search.failure for search in cells.searches], dtype=object), "kh_fit")

# To be a headline, and not only to exist. docs/simulation.md has the evidence for these thresholds.
ENOUGH_OF_B = Need(
    lambda cells: reason_where(
        cells.answers_b < ENOUGH_ROWS_IN_B,
        because(Code.FEW_ROWS_IN_B, f"the domain has fewer than {ENOUGH_ROWS_IN_B} rows in Sample B"),
    )
)
NO_TRIMMING = Need(
    lambda cells: same_reason(
        len(cells), because(Code.CANNOT_TRIM, "its weights cannot be trimmed") if cells.analysis.settings.trim else None
    )
)
ENOUGH_FOR_KH = Need(_too_thin_for_kh)


def first_unmet(cells: Cells, needs: tuple[Need, ...]) -> Reasons:
    """A need is looked at only while some domain has met all those before it."""
    reasons = same_reason(len(cells))
    for need in needs:
        if (unmet := cells.once(need.unmet)).any():
            reasons = first_given(reasons, unmet)
            if reasons.all():
                break
    return reasons
