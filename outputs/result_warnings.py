"""Warnings that only the fits or the estimates can give."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from surveyblend.errors import Finding
from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.inference.headline import disputed_outcomes
from surveyblend.estimators.models.selection import SelectionFit
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Table
from surveyblend.estimators.reasons import Code
from surveyblend.outputs.tables.diagnostics import effective_size

_TRY_ANCHORED = 'With inference.bias = "estimated", a biased Sample B still helps the domains.'
_LARGE_BIAS = 0.3  # in a prevalence; for a mean, one standard deviation
_ADVICE = {
    Code.POOR_OVERLAP: "For them it extrapolates. Leave them out with keep, or give the models a term for them.",
    Code.FEW_DF_IN_A: "Its standard error is itself uncertain. Check probability.clusters and probability.strata.",
    Code.FEW_DF_IN_B: "Its standard error is itself uncertain. Check nonprobability.clusters.",
    Code.SKEWED: "Its interval may lie too low. Consider its logarithm, or a cap, through expression.",
}


def weighting_findings(fits: Fits) -> list[Finding]:
    """For each set of B's rows that an outcome rests on: those who answered may cover less than the whole sample."""
    analysis, findings = fits.analysis, []
    for outcome in {outcome.gaps: outcome for outcome in analysis.outcomes}.values():
        try:
            messages = _doubts(
                fits.weighting(fits.answered(analysis.everyone, outcome), outcome), analysis.settings.trim
            )
        except Unavailable as failure:
            messages = [f"The selection model cannot be fitted on the whole sample: {failure}."]
        scope = (
            f'Among the rows of Sample B that answer "{outcome.entry}": '
            if outcome.gaps and np.isnan(outcome.b).any()
            else ""
        )
        findings += [Finding("warning", scope + message) for message in messages]
    return list(dict.fromkeys(findings))


@np.errstate(all="ignore")
def _doubts(fit: SelectionFit, trim: float | None) -> list[str]:
    messages, weights, d = [], fit.weights(trim), fit.data.d
    largest, effective = weights.max() / weights.sum(), effective_size(weights)
    if largest > max(0.05, 10 / len(weights)) or effective < 0.1 * len(weights):
        messages.append(
            f"Sample B's weights are extreme: its {len(weights):,} rows are worth {effective:,.0f}, and one holds "
            f"{largest:.0%} of the total. Intervals may be too narrow; consider coarser covariates, or models.trim."
        )
    beyond = float(d @ (fit.pi(fit.data.x_a) < fit.pi_b.min() * (1 - 1e-9)) / d.sum())
    if beyond > 0.02 + 10 / len(weights):
        messages.append(
            f"{beyond:.0%} of the population is less likely to be in Sample B than anyone who is. "
            "For them the estimates extrapolate from the outcome model."
        )
    return messages


def headline_findings(headline: Table, analysis: Analysis, fall_back_below: float) -> tuple[Finding, ...]:
    """What is wrong over the whole population. A clash there is more often a slip in the coding than a bias."""
    question_of = {each.name: each.question for each in analysis.outcomes}
    disputed = dict.fromkeys(question_of[name] for name in disputed_outcomes(headline, fall_back_below))
    findings, whole = list(map(dispute, disputed)), headline["grouping"] == "all"
    for at in np.flatnonzero(whole & headline["disputed"]).tolist():
        if (name := question_of[headline["outcome"][at]]) not in disputed:
            message = f'The samples disagree on "{name}" in some domains, so Sample A stands alone in every cell'
            findings.append(Finding("warning", f"{message} that shares their rows. {_TRY_ANCHORED}"))
    for outcome, cautions in zip(headline["outcome"][whole], headline["caution"][whole], strict=True):
        for code, text in cautions.remarks if cautions else ():
            if code in _ADVICE:
                findings.append(Finding("warning", f'"{question_of[outcome]}" needs review: {text}. {_ADVICE[code]}'))
    return tuple(dict.fromkeys(findings))


def dispute(outcome: str) -> Finding:
    message = f'The samples disagree on "{outcome}" in the whole population, so Sample A stands alone.'
    advice = "Check that both code it alike, and that the models hold what sets Sample B apart."
    return Finding("warning", f"{message} {advice} {_TRY_ANCHORED}")


def bias_findings(
    bias: Sequence[Mapping[str, Any]], contradicted: Sequence[str], analysis: Analysis
) -> tuple[Finding, ...]:
    outcomes, messages = {each.name: each for each in analysis.outcomes}, []
    for name in (outcomes[each].question for each in contradicted):
        messages.append(f"The samples contradict outcomes.{name}.bias, so it is not used: the bias is estimated.")
    for row in (each for each in bias if each["grouping"] == "all"):
        outcome = outcomes[row["outcome"]]
        large = _LARGE_BIAS if outcome.family.is_prevalence else np.nanstd(outcome.b)
        if not outcome.derived_from and abs(row["estimate"]) > large + 2 * row["se"]:
            name = outcome.question
            messages.append(f'Sample B is very far from Sample A on "{name}". Check that both code it alike.')
    return tuple(Finding("warning", each) for each in dict.fromkeys(messages))
