"""The conditions that an estimator may need, in order to exist in a domain or to be its headline.

Each estimator lists its needs in its declaration. A need looks at `Cells`, which is one outcome in several domains,
and gives a reason for each domain in which it is not met. The report and the audit read the same lists, to tell what
an estimator rests on.

A is the probability sample and B the nonprobability sample. KH is Kim and Haziza's method, which fits the selection
and outcome models together within each domain.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.failures import NO_ANSWERS_IN_A, NO_SUCH_FORM, SIZE_UNKNOWN, Unavailable
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.estimators.reasons import (
    Code,
    Reason,
    Reasons,
    because,
    first_given,
    reason_array,
    reason_where,
    same_reason,
)

# What a headline needs. docs/simulation.md has the evidence for these thresholds.
ENOUGH_ROWS_IN_B = 10
KH_ROWS_PER_COLUMN = 20
KH_CASES_PER_COLUMN = 5

_NO_ROWS_IN_A = because(Code.NO_ROWS_IN_A, "the domain has no rows in Sample A")
_BLANKS_IN_A = because(Code.BLANKS_IN_A, "the outcome is missing in some of the domain's rows of Sample A")
_NO_ROWS_IN_B = because(Code.NO_ROWS_IN_B, "the domain has no rows with this outcome in Sample B")
_ONE_ROW_IN_B = because(Code.ONE_CLUSTER_IN_B, "the domain has only one row with this outcome in Sample B")
_ONE_CLUSTER_IN_B = because(
    Code.ONE_CLUSTER_IN_B, "the domain lies inside one cluster of Sample B, so its sampling error cannot be estimated"
)
_FEW_ROWS_IN_B = because(Code.FEW_ROWS_IN_B, f"the domain has fewer than {ENOUGH_ROWS_IN_B} rows in Sample B")
_ONLY_SOME_PEOPLE = because(Code.SIZE_UNKNOWN, "the outcome describes only some people, whose number is not known")
_MEMBERSHIP_UNKNOWN = because(Code.SIZE_UNKNOWN, "some rows of Sample A do not tell their domain")
_CANNOT_TRIM = because(Code.CANNOT_TRIM, "its weights cannot be trimmed")


@dataclass(frozen=True, eq=False)
class Need:
    """One condition that an estimator may need."""

    unmet: Callable[[Cells], Reasons]  # gives, by domain, why the condition fails, or None where it holds
    fit: str = ""  # if the need is for a fit that the audit records: the column of the `cells` table that names it


def first_unmet(cells: Cells, needs: tuple[Need, ...]) -> Reasons:
    """Return, by domain, the reason of the first need that is not met; None where all are met.

    A need is looked at only while some domain has met all those before it. So a need may use a shared fit that an
    earlier one has checked, and no fit is made for domains that could not use it.
    """
    reasons = same_reason(len(cells))
    for need in needs:
        unmet = cells.once(need.unmet)
        if unmet.any():
            reasons = first_given(reasons, unmet)
            if reasons.all():
                break
    return reasons


def _unmet_where(fails: Callable[[Cells], Bools], reason: Reason) -> Need:
    """Return the need that gives this reason in the domains where `fails` is true."""
    return Need(lambda cells: reason_where(fails(cells), reason))


def _needs_fit(make_fit: Callable[[Cells], object], column: str = "") -> Need:
    """Return the need for a fit that the domains share. If `make_fit` fails, its reason holds for all of them."""

    def unmet(cells: Cells) -> Reasons:
        try:
            make_fit(cells)
        except Unavailable as failure:
            return same_reason(len(cells), failure.reason)
        return same_reason(len(cells))

    return Need(unmet, fit=column)


def _size_unknown(cells: Cells) -> Reasons:
    """Return why an estimator cannot divide by each domain's known population size."""
    if cells.analysis.why_sizes_unusable:
        return same_reason(len(cells), cells.analysis.why_sizes_unusable)
    if cells.outcome.derived_from:
        return same_reason(len(cells), NO_SUCH_FORM)
    if cells.outcome.describes_only_some:
        return same_reason(len(cells), _ONLY_SOME_PEOPLE)

    reasons = reason_where(np.isnan(cells.size), SIZE_UNKNOWN)
    may_lack_rows = [not domain.membership_known for domain in cells.grouping.domains]
    reasons[may_lack_rows] = _MEMBERSHIP_UNKNOWN
    return reasons


def _not_a_plain_mean(cells: Cells) -> Reasons:
    is_ratio_or_quantile = cells.outcome.denominator or cells.outcome.quantile
    return same_reason(len(cells), NO_SUCH_FORM if is_ratio_or_quantile else None)


def _covariate_totals_unknown(cells: Cells) -> Reasons:
    """Return why population margins, in place of Sample A, do not give a domain's totals of the model's terms."""
    return reason_array(because(Code.MARGINS_INSUFFICIENT, text) if text else None for text in cells.missing_margins)


def _answer_fit_if_used(cells: Cells) -> object:
    """Return the model of Sample A's answers, if the study has it predict the missing ones."""
    return cells.answer_fit if cells.outcome.at_random else None


def _kh_failures(cells: Cells) -> Reasons:
    return reason_array(search.failure for search in cells.searches)


def _study_trims(cells: Cells) -> Reasons:
    """Return a reason if the study trims weights, which would break the equations that KH and calibration solve."""
    return same_reason(len(cells), _CANNOT_TRIM if cells.analysis.settings.trim else None)


def _too_thin_for_kh(cells: Cells) -> Reasons:
    """Return a reason for each domain with too few rows, or else too few cases, for the columns of its KH fit."""
    columns = cells.kh_columns
    reasons = same_reason(len(cells))

    def require(counts: Floats | Ints, per_column: int, what: str) -> None:
        for position in np.flatnonzero(counts < per_column * columns).tolist():
            shortfall = f"under {per_column} {what} for each of {columns[position]:.0f} columns"
            reasons[position] = because(Code.TOO_THIN_FOR_KH, f"too thin for KH: {shortfall}")

    if cells.outcome.family.is_prevalence:
        cases = cells.b.sum(cells.y_b)
        non_cases = cells.b.counts - cases
        require(np.minimum(cases, non_cases), KH_CASES_PER_COLUMN, "cases or non-cases")

    # A population table in place of Sample A has no sampling error, so its number of rows does not matter.
    rows = cells.b.counts if cells.analysis.design.is_table else np.minimum(cells.a.counts, cells.b.counts)
    require(rows, KH_ROWS_PER_COLUMN, "rows in a sample")
    return reasons


# The domain's data.
ROWS_IN_A = _unmet_where(lambda cells: cells.a.counts == 0, _NO_ROWS_IN_A)
ANSWERS_IN_A = _unmet_where(lambda cells: cells.respondents == 0, NO_ANSWERS_IN_A)
EVERY_ANSWER_IN_A = _unmet_where(lambda cells: cells.respondents < cells.a.counts, _BLANKS_IN_A)
ROWS_IN_B = _unmet_where(lambda cells: cells.answers_b == 0, _NO_ROWS_IN_B)
SECOND_ROW_IN_B = _unmet_where(lambda cells: cells.b.counts == 1, _ONE_ROW_IN_B)
CLUSTERS_IN_B = _unmet_where(lambda cells: cells.grouping.df_of_clusters_b < 1, _ONE_CLUSTER_IN_B)
SIZE = Need(_size_unknown)
TOTALS_OF_X = Need(_covariate_totals_unknown)
PLAIN_MEAN = Need(_not_a_plain_mean)

# The fits.
SELECTION_FIT = _needs_fit(lambda cells: cells.selection_fit, column="selection_fit")
CALIBRATION_FIT = _needs_fit(lambda cells: cells.calibration_fit, column="calibration_fit")
OUTCOME_FIT = _needs_fit(lambda cells: cells.outcome_fit, column="outcome_fit")
PREDICTIONS = Need(
    lambda cells: cells.why_unpredictable
)  # that fit can predict for the domain; list it after OUTCOME_FIT
ANSWER_FIT = _needs_fit(_answer_fit_if_used)
LEARNERS = _needs_fit(lambda cells: (cells.learned_weighting, cells.learned_prediction))
KH_FIT = Need(_kh_failures, fit="kh_fit")

# To be a headline, and not only to exist.
ENOUGH_OF_B = _unmet_where(lambda cells: cells.answers_b < ENOUGH_ROWS_IN_B, _FEW_ROWS_IN_B)
ENOUGH_FOR_KH = Need(_too_thin_for_kh)
NO_TRIMMING = Need(_study_trims)
