"""Turns one outcome's figures into table rows, each with its interval, its cautions and its reason."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.analysis import Analysis, Outcome
from surveyblend.estimators.failures import SAMPLING_ERROR_ALONE
from surveyblend.estimators.inference.cautions import SKEWED, too_skewed
from surveyblend.estimators.inference.intervals import confidence_interval
from surveyblend.estimators.inference.pooling import PoolingInputs
from surveyblend.estimators.multilevel.described import answers_in_b
from surveyblend.estimators.multilevel.questions import OutcomeResult
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, Table, texts
from surveyblend.estimators.reasons import (
    Code,
    Reason,
    Reasons,
    add_reason,
    because,
    combined,
    reason_array,
    same_reason,
)

_NO_ANSWERS = because(Code.RESTS_ON_MODEL, "it rests on the model, as neither sample has answers here")
_MIX_FROM_B = because(Code.RESTS_ON_MODEL, "Sample A has no rows here, so its mix of people is Sample B's")
_ONLY_B_HERE = because(Code.NO_ANSWERS_IN_A, "Sample A has no answers here, so Sample B's bias is taken from elsewhere")
_CONTRADICTED = because(Code.MODEL_CONTRADICTED, "its own answers in Sample A contradict the model")
_STATED_BIAS = because(Code.STATED_BIAS, "its interval allows for the stated bias")
_NOBODY = because(Code.NOBODY_DESCRIBED, "nobody whom the outcome describes is known to be in this domain")


def modelled_rows(result: OutcomeResult, outcome: Outcome, inputs: PoolingInputs, first_alike: Ints) -> Table:
    """Return a row for each domain. `first_alike` is the position of the first domain that holds the same people."""
    analysis = inputs.analysis
    value = result.figures.value[first_alike]
    se = np.where(np.isnan(value), np.nan, np.sqrt(result.figures.variance[first_alike]))
    df = np.where(np.isnan(value), np.nan, result.df[first_alike])
    rows_worth = result.variance_of_answer[first_alike] / se**2

    is_prevalence = np.full(len(value), outcome.family.is_prevalence)
    low, high = confidence_interval(inputs.interval, inputs.level, value, se, df, rows_worth, is_prevalence)
    if not outcome.family.is_prevalence and not outcome.family.is_linear and inputs.interval != "wald":
        factor = np.exp((high - value) / value)
        low = value / factor
        high = value * factor

    answers_a, answers_b = _answer_counts(analysis, outcome)
    cautions = reason_array(
        combined(outcome.caution, domain.caution, analysis.caution_b) for domain in analysis.domains
    )
    add_reason(cautions, result.is_contradicted[first_alike], _CONTRADICTED)
    add_reason(cautions, answers_a + answers_b == 0, _NO_ANSWERS)
    add_reason(cautions, _takes_its_mix_from_b(analysis, result) & (answers_b > 0), _MIX_FROM_B)
    if not outcome.family.is_prevalence:
        add_reason(cautions, too_skewed(rows_worth, inputs.fits_of("all").skewness(outcome)), SKEWED)

    reasons = _reasons(result, inputs, has_only_b=(answers_a == 0) & (answers_b > 0))
    reasons[np.isnan(value)] = _NOBODY
    cautions[np.isnan(value)] = None
    return _keys(outcome, analysis) | {
        "estimate": value,
        "se": se,
        # The estimate itself is not moved into the range, since the domains would then no longer agree.
        "ci_low": np.minimum(low.clip(*outcome.possible_range), value),
        "ci_high": np.maximum(high.clip(*outcome.possible_range), value),
        "df": df,
        "weight": np.where(np.isnan(value), np.nan, result.weight[first_alike]),
        "rows_used": answers_a + answers_b,
        "rows_worth": rows_worth,
        "reason": reasons,
        "caution": _with_range_caution(cautions, value, outcome),
    }


def failed_rows(outcome: Outcome, analysis: Analysis, failure: Reason | None) -> Table:
    """Return a row with no estimate for each domain."""
    count = len(analysis.domains)
    numbers = ("estimate", "se", "ci_low", "ci_high", "df", "weight", "rows_worth")
    remarks = {"reason": same_reason(count, failure), "caution": same_reason(count)}
    blank: Table = {name: np.full(count, np.nan) for name in numbers}
    return _keys(outcome, analysis) | blank | remarks | {"rows_used": np.zeros(count, dtype=np.int64)}


def _keys(outcome: Outcome, analysis: Analysis) -> Table:
    labels = np.array([domain.label for domain in analysis.domains], dtype=object)
    return {"outcome": texts(len(labels), outcome.name), "domain": labels}


def _answer_counts(analysis: Analysis, outcome: Outcome) -> tuple[Ints, Ints]:
    """Return each domain's number of answers in Sample A, and in Sample B."""
    in_a = np.zeros(len(analysis.design.weights), dtype=bool) if outcome.a is None else ~np.isnan(outcome.a)
    in_b = ~np.isnan(answers_in_b(outcome))
    return (
        np.array([np.count_nonzero(in_a[domain.rows.a]) for domain in analysis.domains], dtype=np.int64),
        np.array([np.count_nonzero(in_b[domain.rows.b]) for domain in analysis.domains], dtype=np.int64),
    )


def _takes_its_mix_from_b(analysis: Analysis, result: OutcomeResult) -> Bools:
    has_census = result.figures.composition is None
    return np.array([not has_census and len(domain.rows.a) == 0 for domain in analysis.domains])


def _reasons(result: OutcomeResult, inputs: PoolingInputs, has_only_b: Bools) -> Reasons:
    if result.is_tested:
        reasons = same_reason(len(has_only_b))
        reasons[has_only_b] = _ONLY_B_HERE
        return reasons
    is_stated = inputs.bias.by_outcome.get(result.name) is not None
    return same_reason(len(has_only_b), _STATED_BIAS if is_stated else SAMPLING_ERROR_ALONE)


def _with_range_caution(cautions: Reasons, value: Floats, outcome: Outcome) -> Reasons:
    lowest, highest = outcome.possible_range
    beyond = because(Code.OUT_OF_RANGE, "the model puts it outside the outcome's range")
    add_reason(cautions, (value < lowest) | (value > highest), beyond)
    return cautions
