"""The warnings that only the fits or the estimates can give, and no check of the inputs could.

Sample A is the probability sample, with design weights d. Sample B is the nonprobability sample. The selection model
gives each person a propensity π, the chance of being in Sample B, and each row of B the weight 1/π.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from surveyblend.errors import Finding
from surveyblend.estimators.analysis import Analysis, Outcome
from surveyblend.estimators.catalogue import FROM_A, POOLED
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.inference.headline import disputed_outcomes
from surveyblend.estimators.models.selection import SelectionFit
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Floats, Table
from surveyblend.estimators.reasons import Code, Reason, with_code
from surveyblend.inputs.study.keys import Study
from surveyblend.outputs.tables.diagnostics import effective_size

# Weights are extreme if one row holds more than this share of their total,
_LARGEST_SHARE_OF_WEIGHT = 0.05
# or if their effective size is under this share of the rows.
_SMALLEST_EFFECTIVE_SHARE = 0.1
# So much of the population may be less likely to be in Sample B than anyone who is.
_LARGEST_SHARE_BEYOND_B = 0.02
# In a small sample, a share that amounts to this many rows can arise by chance.
_FEW_ROWS = 10
# A bias in a prevalence beyond this suggests a slip in the coding. For a mean, the limit is one standard deviation.
_LARGE_BIAS = 0.3

_TRY_ANCHORED = 'With inference.bias = "estimated", a biased Sample B still helps the domains.'


class _Advice(NamedTuple):
    """The code of the warning that a caution gives, and what to do about it."""

    code: str
    text: str


# These cautions give a warning when they apply to the whole population.
_ADVICE_BY_CAUTION = {
    Code.POOR_OVERLAP: _Advice(
        code="headline_poor_overlap",
        text="For them it extrapolates. Leave them out with keep, or give the models a term for them.",
    ),
    Code.FEW_DF_IN_A: _Advice(
        code="headline_few_df_in_a",
        text="Its standard error is itself uncertain. Check probability.clusters and probability.strata.",
    ),
    Code.FEW_DF_IN_B: _Advice(
        code="headline_few_df_in_b",
        text="Its standard error is itself uncertain. Check nonprobability.clusters.",
    ),
    Code.SKEWED: _Advice(
        code="headline_skewed",
        text="Its interval may lie too low. Consider its logarithm, or a cap, through expression.",
    ),
}


def weighting_findings(fits: Fits) -> list[Finding]:
    """Return the warnings about Sample B's weights.

    Each set of rows that an outcome rests on is judged: those who answered may cover less than the whole sample.
    """
    # Outcomes with the same `rows_key` leave out the same rows, so one of them speaks for all.
    outcome_by_rows = {outcome.rows_key: outcome for outcome in fits.analysis.outcomes}

    findings = []
    for outcome in outcome_by_rows.values():
        warnings = _weighting_warnings(fits, outcome)
        if outcome.rows_key and np.isnan(outcome.b).any():
            scope = f'Among the rows of Sample B that answer "{outcome.study_key}": '
            warnings = [
                replace(warning, message=scope + warning.message, subject=outcome.study_key) for warning in warnings
            ]
        findings += warnings
    return list(dict.fromkeys(findings))


@np.errstate(all="ignore")
def _weighting_warnings(fits: Fits, outcome: Outcome) -> list[Finding]:
    """Return the warnings about the weights of those who answered this outcome."""
    try:
        fit = fits.weighting(fits.rows_for(fits.analysis.everyone, outcome), outcome)
        weights = fit.weights(fits.analysis.settings.trim)
    except Unavailable as failure:
        message = f"The selection model cannot be fitted on the whole sample: {failure}."
        return [Finding("warning", message, code="selection_model_failed")]
    return [*_extreme_weights(weights), *_extrapolation(fit, len(weights))]


def _extreme_weights(weights: Floats) -> Iterator[Finding]:
    rows = len(weights)
    largest_share = weights.max() / weights.sum()
    effective_rows = effective_size(weights)

    one_row_dominates = largest_share > max(_LARGEST_SHARE_OF_WEIGHT, _FEW_ROWS / rows)
    if one_row_dominates or effective_rows < _SMALLEST_EFFECTIVE_SHARE * rows:
        message = (
            f"Sample B's weights are extreme: its {rows:,} rows are worth {effective_rows:,.0f}, and one holds "
            f"{largest_share:.0%} of the total. Intervals may be too narrow; consider coarser covariates, or "
            "models.trim."
        )
        yield Finding("warning", message, code="extreme_weights_in_b")


def _extrapolation(fit: SelectionFit, rows_of_b: int) -> Iterator[Finding]:
    d = fit.data.d
    # The margin keeps rounding error from counting people who are just like a row of Sample B.
    is_beyond_b = fit.pi(fit.data.x_a) < fit.pi_b.min() * (1 - 1e-9)
    share_beyond_b = float(d @ is_beyond_b / d.sum())

    if share_beyond_b > _LARGEST_SHARE_BEYOND_B + _FEW_ROWS / rows_of_b:
        message = (
            f"{share_beyond_b:.0%} of the population is less likely to be in Sample B than anyone who is. "
            "For them the estimates extrapolate from the outcome model."
        )
        yield Finding("warning", message, code="population_beyond_b")


def headline_findings(headline: Table, analysis: Analysis, fall_back_below: float) -> tuple[Finding, ...]:
    """Return the warnings about the whole population's headlines. A question's categories share their warnings.

    The samples disagree if the p-value of the test between them is under `fall_back_below`.
    """
    question_of = {outcome.name: outcome.question for outcome in analysis.outcomes}
    is_whole_population = headline["grouping"] == "all"

    disputed_overall = [question_of[name] for name in disputed_outcomes(headline, fall_back_below)]
    findings = [_disagreement_overall(question) for question in disputed_overall]

    # A domain's disagreement also shuts Sample B out of the whole population, which shares its rows.
    for name in headline["outcome"][is_whole_population & headline["disputed"]]:
        if question_of[name] not in disputed_overall:
            findings.append(_disagreement_in_domains(question_of[name]))

    for row in np.flatnonzero(is_whole_population):
        question = question_of[headline["outcome"][row]]
        caution = headline["caution"][row]
        for remark in caution.remarks if caution else ():
            if advice := _ADVICE_BY_CAUTION.get(remark.code):
                message = f'"{question}" needs review: {remark.text}. {advice.text}'
                findings.append(Finding("warning", message, code=advice.code, subject=question))
    return tuple(dict.fromkeys(findings))


def _disagreement_overall(question: str) -> Finding:
    """Return the warning that the samples clash overall, which is more often a slip in the coding than a bias."""
    message = (
        f'The samples disagree on "{question}" in the whole population, so Sample A stands alone. '
        f"Check that both code it alike, and that the models hold what sets Sample B apart. {_TRY_ANCHORED}"
    )
    return Finding("warning", message, code="samples_disagree_overall", subject=question)


def _disagreement_in_domains(question: str) -> Finding:
    message = (
        f'The samples disagree on "{question}" in some domains, so Sample A stands alone in every cell '
        f"that shares their rows. {_TRY_ANCHORED}"
    )
    return Finding("warning", message, code="samples_disagree_in_domains", subject=question)


def assumption_findings(headline: Table, analysis: Analysis, study: Study) -> Iterator[Finding]:
    """Yield the warnings about headlines that take Sample B to be unbiased, where the study has not said so."""
    is_whole = headline["grouping"] == "all"
    untested = set(headline["outcome"][is_whole & with_code(headline["reason"], Code.SAMPLING_ERROR_ALONE)])
    declared = [outcome for outcome in analysis.outcomes if not outcome.derived_from]

    only_in_b = [outcome.study_key for outcome in declared if outcome.a is None and outcome.name in untested]
    for key in dict.fromkeys(only_in_b):
        message = (
            f'Nothing tests Sample B on "{key}", so its intervals allow for no bias and may be far too narrow. '
            f"Say what bias it may have in outcomes.{key}.bias, such as {{ sd = 0.03 }}; {{ sd = 0 }} says none."
        )
        yield Finding("warning", message, code="bias_untested", subject=key)

    in_both = [outcome for outcome in declared if outcome.a is not None and not study.outcomes[outcome.study_key].bias]
    is_pooled = set(headline["outcome"][is_whole & np.isin(headline["estimator"], POOLED)])
    in_both = [outcome for outcome in in_both if outcome.name not in is_pooled]
    ladder_uses_b = any(name not in FROM_A for name in study.ladder.entries)
    if in_both and ladder_uses_b and study.inference.bias is None and not study.anchors:
        message = (
            "The study does not set inference.bias, so the headlines assume that the models remove all of Sample B's "
            'bias. On real surveys they rarely do. Set it to "estimated" to allow for a bias, or to "none" to keep '
            "that assumption."
        )
        yield Finding("warning", message, code="bias_not_chosen")


def multilevel_findings(failures: Mapping[str, Reason]) -> Iterator[Finding]:
    """Yield a warning for each question to which the multilevel model could not be fitted."""
    for question, failure in failures.items():
        message = (
            f'"{question}" has no multilevel estimates: {failure}. Its headlines are those of a study without '
            "[multilevel]. If one of its categories has no cases, merge that with another by recode."
        )
        yield Finding("warning", message, code="multilevel_failed", subject=question)


def bias_findings(
    bias: Sequence[Mapping[str, Any]], contradicted: Sequence[str], analysis: Analysis
) -> tuple[Finding, ...]:
    """Return the warnings about Sample B's bias.

    `bias` holds the rows of the bias table. `contradicted` names the outcomes whose stated bias the data rejected.
    """
    outcomes = {outcome.name: outcome for outcome in analysis.outcomes}

    findings = []
    for name in contradicted:
        question = outcomes[name].question
        message = f"The samples contradict outcomes.{question}.bias, so it is not used: the bias is estimated."
        findings.append(Finding("warning", message, code="stated_bias_contradicted", subject=question))

    for row in bias:
        outcome = outcomes[row["outcome"]]
        if row["grouping"] == "all" and _is_very_large(row["estimate"], row["se"], outcome):
            message = f'Sample B is very far from Sample A on "{outcome.question}". Check that both code it alike.'
            findings.append(Finding("warning", message, code="very_large_bias", subject=outcome.question))
    return tuple(dict.fromkeys(findings))


def _is_very_large(bias: float, se: float, outcome: Outcome) -> bool:
    """Return whether the bias is large by more than two standard errors. Quantiles and ratios are not judged."""
    if outcome.derived_from:
        return False
    large = _LARGE_BIAS if outcome.family.is_prevalence else np.nanstd(outcome.b)
    return bool(abs(bias) > large + 2 * se)
