"""Turns the anchored estimates into table rows, each with its interval, its cautions and its reason."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.anchored.domain_estimates import DomainEstimates
from surveyblend.estimators.inference.cautions import FEW_DF_IN_B, SKEWED, too_skewed
from surveyblend.estimators.inference.intervals import Interval, confidence_interval
from surveyblend.estimators.inference.pooling import PoolingInputs
from surveyblend.estimators.inference.reliability import REVIEW_UNDER_DF
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.quantiles import lower_limit_with_ties
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Floats, Table, texts
from surveyblend.estimators.reasons import (
    Code,
    Reason,
    Reasons,
    add_reason,
    because,
    combined,
    combined_elementwise,
    reason_where,
)

_FEW_ANSWERS = 10

_RESTS_ON_MODEL = because(
    Code.RESTS_ON_MODEL, "it rests on the model, as Sample A has few or no answers or clusters here"
)
_DEPARTS = because(Code.BIAS_DEPARTS, "Sample B's bias here departs from that in the rest of the grouping")
_AT_END_OF_RANGE = because(Code.AT_END_OF_RANGE, "allowing for the bias takes it to the end of its range")
_STATED_BIAS = because(Code.STATED_BIAS, "its interval allows for the stated bias")
_OTHER_WAVES = because(
    Code.ANCHORED_TO_OTHER_WAVES, "Sample A has no rows in this wave, which is anchored to those that have"
)
_A_SETS_THE_LEVEL = because(Code.SAMPLE_A_ALONE, "Sample A sets the level, so this is its own estimate")
_B_ADDS_NOTHING = because(Code.SAMPLE_A_ALONE, "Sample B adds nothing here, so this is Sample A's own estimate")
_QUANTILE = because(Code.SAMPLE_A_ALONE, "a quantile is not anchored, so this is Sample A's own estimate")
_NO_LEVEL = because(Code.NO_LEVEL, "neither Sample A nor another wave or domain gives it a level")


def modelled_rows(estimates: DomainEstimates, fits: Fits, interval: Interval, level: float) -> Table:
    """Return a row for each labelled domain. Where `modelled` is false, `fill_from_sample_a` completes it.

    `fits` are those of the wave's whole population.
    """
    direct = estimates.direct
    outcome = direct.outcome
    se = np.sqrt(estimates.variance)
    answers = direct.a.answers + direct.b.answers

    df = _degrees_of_freedom(estimates, fits)
    is_prevalence = np.full(len(direct), outcome.reported_family.is_prevalence)
    low, high = confidence_interval(interval, level, estimates.value, se, df, answers, is_prevalence)
    if direct.scale.is_log and interval != "wald":
        factor = np.exp((high - estimates.value) / estimates.value)
        low = estimates.value / factor
        high = estimates.value * factor

    value = estimates.value.clip(*outcome.possible_range)
    reason = _reason_if_modelled(estimates, fits)
    columns = {
        "estimate": value,
        "se": se,
        "ci_low": low.clip(*outcome.possible_range),
        "ci_high": high.clip(*outcome.possible_range),
        "df": df,
        "weight": estimates.weight_of_b,
        "rows_used": answers,
        "reason": reason_where(estimates.modelled, reason),
        "caution": _cautions(estimates, value, fits),
        "modelled": estimates.modelled,
    }
    labelled = len(direct.labels)
    keys = {"outcome": texts(labelled, outcome.name), "domain": np.array(direct.labels, dtype=object)}
    return keys | {name: values[:labelled] for name, values in columns.items()}


def fill_from_sample_a(rows: Table, inputs: PoolingInputs) -> None:
    """Complete, in place, the rows that are not modelled: with Sample A's own estimate, or else with none."""
    estimates = inputs.estimates
    hajek_rows = inputs.rows_of(HAJEK.name, rows["outcome"], rows["domain"])
    unmodelled = ~rows.pop("modelled")
    from_a = unmodelled & (hajek_rows >= 0)

    adjusted_value = rows["estimate"].copy()
    for name in ("estimate", "se", "ci_low", "ci_high", "df", "rows_used"):
        rows[name][unmodelled] = np.nan
        rows[name][from_a] = estimates[name][hajek_rows[from_a]]
    rows["caution"][from_a] = estimates["caution"][hajek_rows[from_a]]

    # A question's categories were scaled together to sum to 1, and their errors follow.
    factor = np.where(from_a & (rows["estimate"] > 0), adjusted_value / rows["estimate"], 1)
    for name in ("estimate", "se", "ci_low", "ci_high"):
        rows[name] *= np.nan_to_num(factor, nan=1)

    quantiles = {outcome.name for outcome in inputs.analysis.outcomes if outcome.quantile}
    for row in np.flatnonzero(from_a & np.isin(rows["outcome"], list(quantiles)) & (rows["se"] > 0)).tolist():
        cell = Cells.named(inputs.fits_of(rows["domain"][row]), rows["outcome"][row], rows["domain"][row])
        limit = lower_limit_with_ties(cell, HAJEK.score(cell), rows["df"][[row]])
        rows["ci_low"][row] = np.fmin(rows["ci_low"][row], limit[0])

    missing = np.isnan(rows["estimate"])
    rows["rows_used"] = np.nan_to_num(rows["rows_used"]).astype(np.int64)
    rows["weight"][missing] = np.nan
    rows["caution"][missing] = None
    for row in np.flatnonzero(unmodelled).tolist():
        reason = estimates["reason"][hajek_rows[row]] if from_a[row] else _NO_LEVEL
        why_alone = _QUANTILE if rows["outcome"][row] in quantiles else _B_ADDS_NOTHING
        if rows["domain"][row] == "all":
            why_alone = _A_SETS_THE_LEVEL
        rows["reason"][row] = reason if missing[row] else combined(why_alone, reason)


def _degrees_of_freedom(estimates: DomainEstimates, fits: Fits) -> Floats:
    """The level's error is measured on all the clusters of each sample, so no estimate has more than those give."""
    of_model = np.full(len(estimates.direct), np.inf) if estimates.df is None else estimates.df
    if estimates.direct.outcome.a is None and estimates.df is not None:  # these already have the ladder's
        return of_model
    return np.minimum(of_model, max(min(fits.design_df, _df_of_clusters_b(fits)), 1.0))


def _df_of_clusters_b(fits: Fits) -> float:
    clusters = fits.analysis.clusters_b
    return np.inf if clusters is None else float(clusters.of_row.max())


def _reason_if_modelled(estimates: DomainEstimates, fits: Fits) -> Reason | None:
    outcome = estimates.direct.outcome
    if outcome.a is None:
        return _STATED_BIAS
    in_this_wave = next(other for other in fits.analysis.outcomes if other.name == outcome.name)
    return _OTHER_WAVES if in_this_wave.a is None else None


def _cautions(estimates: DomainEstimates, value: Floats, fits: Fits) -> Reasons:
    direct = estimates.direct
    outcome = direct.outcome
    cautions = combined_elementwise(direct.caution, direct.caution_b)
    add_reason(cautions, np.isin(value, outcome.possible_range), _AT_END_OF_RANGE)
    if estimates.caution is not None:
        add_reason(cautions, estimates.modelled, estimates.caution)

    if outcome.a is not None:
        add_reason(cautions, (direct.a.answers < _FEW_ANSWERS) | (direct.a.df < REVIEW_UNDER_DF), _RESTS_ON_MODEL)
        add_reason(cautions, estimates.departs, _DEPARTS)
        add_reason(cautions, np.full(len(direct), _df_of_clusters_b(fits) < REVIEW_UNDER_DF), FEW_DF_IN_B)

    if not outcome.family.is_prevalence:
        worth_in_rows_of_a = direct.a.answers / (1 - estimates.weight_of_b)
        effective_rows = np.fmin(worth_in_rows_of_a, direct.a.answers + direct.b.answers)
        add_reason(cautions, too_skewed(effective_rows, fits.skewness(outcome)), SKEWED)
    return cautions
