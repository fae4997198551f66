"""Tells the user of the rows that were dropped for a missing value, or had a covariate filled in from a like row."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from surveyblend.errors import Finding, counted, first_few
from surveyblend.estimators.reasons import Code, because
from surveyblend.inputs.design.dependence_warnings import Doubt
from surveyblend.inputs.samples import Sample, Samples

# The variance's allowance for filling in is of the first order in the share of such rows, so it fails for a large one.
_MUCH_FILLED_IN = 0.25
_MANY_IMPUTED = because(Code.MANY_IMPUTED, "over a quarter of a sample has a covariate filled in")


def missing_covariate_doubts(samples: Samples, row_counts: Mapping[str, Mapping[str, int]]) -> Iterator[Doubt]:
    """Yield a finding for each sample's dropped rows, and one for its filled-in rows.

    `row_counts` says, by side, what became of the rows. If many were filled in, the estimates also need review.
    """
    for sample in (samples.a, samples.b):
        counts = row_counts[sample.side]
        dropped_count = counts["dropped_for_missing_values"]
        if dropped_count:
            message = f"{sample.table.file}: {counted(dropped_count, 'row')} dropped for missing values."
            yield Doubt(Finding("warning", message, code="rows_dropped"))
        if counts["filled_in"]:
            yield _filled_in_doubt(sample, filled_count=counts["filled_in"], used_count=counts["used"])


def _filled_in_doubt(sample: Sample, *, filled_count: int, used_count: int) -> Doubt:
    names = first_few(sorted(sample.in_use.filled_in))
    opening = f"{sample.table.file}: {names} filled in for {counted(filled_count, 'row')}"
    if filled_count > _MUCH_FILLED_IN * used_count:
        message = f"{opening}. The intervals do not allow for all the error of so many."
        return Doubt(Finding("warning", message, code="many_covariates_filled_in"), _MANY_IMPUTED)
    return Doubt(Finding("note", f"{opening}, from rows like them.", code="covariates_filled_in"))
