"""Marks a study's totals for review if a warning casts doubt on the sizes that they are multiples of."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from surveyblend.errors import Finding
from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.reasons import Code, because
from surveyblend.inputs.outcomes.blanks import with_total_caution

_DOUBTS_ABOUT_SIZES = {
    "table_may_count_twice",
    "table_out_of_scale",
    "table_level_not_sampled",
    "margins_disagree",
    "sizes_differ_from_population_size",
    "sizes_differ_from_table",
    "sizes_differ_from_weights",
}
_SIZES_IN_DOUBT = because(Code.SIZE_DOUBTFUL, "a warning casts doubt on the population's or the domains' sizes")


def with_doubtful_totals(analysis: Analysis, findings: Iterable[Finding]) -> Analysis:
    """Return the analysis with a caution on every outcome's totals, if any finding doubts the sizes."""
    if not any(finding.code in _DOUBTS_ABOUT_SIZES for finding in findings):
        return analysis
    outcomes = tuple(with_total_caution(outcome, _SIZES_IN_DOUBT) for outcome in analysis.outcomes)
    return replace(analysis, outcomes=outcomes)
