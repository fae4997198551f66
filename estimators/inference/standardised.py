"""Directly standardised figures: what each domain's headline would be if it had the standard population's mix.

With s_k the standard's share in band k, and θ_k the headline of the domain's people in that band, the figure is
Σ s_k θ_k. The shares count as fixed, and the variance uses the full covariance of the θ_k.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from surveyblend.estimators.analysis import Outcome
from surveyblend.estimators.failures import SAMPLING_ERROR_ALONE
from surveyblend.estimators.inference.cell_estimates import CellEstimates, Figure, estimator_of
from surveyblend.estimators.inference.intervals import Interval, confidence_interval
from surveyblend.estimators.inference.reliability import reliability, too_wide
from surveyblend.estimators.numerics.arrays import Floats, Table
from surveyblend.estimators.reasons import Code, Reason, Remark, because, combined, has_code, is_given, without

# These say that one band's estimate is imprecise. The sum of the bands is judged by its own precision.
_OF_ONE_BANDS_PRECISION = (Code.FEW_DF_IN_A, Code.FEW_DF_IN_B, Code.LUCKY, Code.SKEWED)
_FEWEST_ANSWERS_IN_A_BAND = 10  # with fewer, its standard error is too erratic to count on
_UNAVAILABLE = {
    **dict.fromkeys(("estimate", "se", "df", "weight"), np.nan),
    "estimator": "",
    "status": "unavailable",
    "caution": None,
}


@np.errstate(all="ignore")
def standardised_table(
    cells: CellEstimates, outcomes: Sequence[Outcome], figures: Sequence[Figure], interval: Interval, level: float
) -> Table:
    """Return a row for each outcome and standardised figure, with the columns of the headline."""
    pairs = list(product(outcomes, figures))
    crude_rows = np.array([cells.row_in_headline[outcome.name, figure.domain] for outcome, figure in pairs], dtype=int)
    table = {name: values[crude_rows] for name, values in cells.headline.items() if not name.startswith("bootstrap")}
    table["rows_worth"] = np.full(len(pairs), np.nan)
    for row, (outcome, figure) in enumerate(pairs):
        for name, value in _standardised_row(cells, outcome.name, figure).items():
            table[name][row] = value

    estimate = table["estimate"]
    is_prevalence = table["family"] == "binomial"
    judged = (estimate, table["se"], table["df"], table["rows_worth"], is_prevalence)
    low, high = confidence_interval(interval, level, *judged)
    lowest, highest = np.array([outcome.possible_range for outcome, _ in pairs]).reshape(-1, 2).T
    table["ci_low"] = np.minimum(low.clip(lowest, highest), estimate)
    table["ci_high"] = np.maximum(high.clip(lowest, highest), estimate)

    flags = reliability(*judged)
    flags[is_prevalence & too_wide(estimate, table["ci_high"] - table["ci_low"])] = "suppress"
    flags[(flags == "show") & is_given(table["caution"])] = "review"
    return table | {"reliability": flags}


def _standardised_row(cells: CellEstimates, outcome: str, figure: Figure) -> dict[str, Any]:
    """Return the columns in which the standardised row differs from the crude one."""
    failure = cells.why_unavailable(outcome, figure, None)
    if failure is not None:
        return _UNAVAILABLE | {"reason": failure}

    joint = cells.jointly(outcome, [figure], None)
    rows = [cells.row_in_headline[outcome, cell.domain] for cell in joint.cells]
    bands = {name: values[rows] for name, values in cells.headline.items()}
    shares = joint.shares[0]

    # A modelled cell says what it is worth. Any other is worth its own answers.
    modelled_worth = bands.get("rows_worth", np.full(len(rows), np.nan))
    rows_worth = np.where(np.isnan(modelled_worth), bands["rows_used"], modelled_worth)
    return {
        "estimator": estimator_of(joint.cells),
        "estimate": joint.values[0],
        "se": np.sqrt(joint.covariance[0, 0]),
        "df": cells.degrees_of_freedom(joint, gradient=np.ones(1)),
        "weight": shares @ bands["weight"],
        "rows_worth": 1 / np.sum(shares**2 / rows_worth.clip(min=1)),  # Kish's effective size, under the standard
        "status": "ok" if (bands["status"] == "ok").all() else "fallback",
        "disputed": bands["disputed"].any(),
        "reason": _reason(figure, bands),
        "caution": _caution(cells.of_headline(outcome, figure.domain, "caution"), figure, bands, modelled_worth),
    }


def _reason(figure: Figure, bands: Table) -> Reason | None:
    fallen_back = [band.name for band, status in zip(figure.bands, bands["status"], strict=True) if status != "ok"]
    is_untested = any(has_code(reason, Code.SAMPLING_ERROR_ALONE) for reason in bands["reason"])
    return combined(
        because(Code.BAND_FELL_BACK, f"the headline is a fallback in {', '.join(fallen_back)}")
        if fallen_back
        else None,
        SAMPLING_ERROR_ALONE if is_untested else None,
    )


def _caution(of_crude: Reason | None, figure: Figure, bands: Table, modelled_worth: Floats) -> Reason | None:
    """Return the crude figure's caution, and then each further one that a band has, with the bands that have it."""
    inherited = without(of_crude, Code.LUCKY)
    not_repeated = (*_OF_ONE_BANDS_PRECISION, *(inherited.codes if inherited else ()))
    is_thin = np.isnan(modelled_worth) & (bands["rows_used"] < _FEWEST_ANSWERS_IN_A_BAND)
    thin = because(Code.THIN_BAND, f"there are under {_FEWEST_ANSWERS_IN_A_BAND} answers")

    bands_by_remark: dict[Remark, list[str]] = {}
    for band, caution, has_few_answers in zip(figure.bands, bands["caution"], is_thin, strict=True):
        further = combined(without(caution, *not_repeated), thin if has_few_answers else None)
        for remark in further.remarks if further else ():
            bands_by_remark.setdefault(remark, []).append(band.name)
    of_bands = [because(code, f"in {', '.join(names)}, {text}") for (code, text), names in bands_by_remark.items()]
    return combined(inherited, *of_bands)
