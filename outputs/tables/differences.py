"""The table of differences between domains."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from surveyblend.estimators import differences
from surveyblend.estimators.cell import Cell
from surveyblend.estimators.estimates import Estimate
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.fits import Fits
from surveyblend.estimators.intervals import t_quantile
from surveyblend.estimators.names import FROM_A
from surveyblend.inputs.study import Difference, Inference
from surveyblend.outputs.tables.estimates import CELL
from surveyblend.outputs.tables.headline import a_stands_alone, as_estimates

_TEXT = ["outcome", "domain", "minus", "estimator", "minus_estimator"]
_NUMBERS = ["estimate", "se", "ci_low", "ci_high", "df", "p_value", "covariance"]


def differences_table(
    asked: Sequence[Difference],
    inference: Inference,
    estimates: pd.DataFrame,
    headline: pd.DataFrame,
    fits_of: Callable[[str], Fits],
) -> pd.DataFrame:
    rows = list(_rows(asked, inference, estimates, headline, fits_of)) if asked else []
    types = dict.fromkeys(_TEXT, "str") | dict.fromkeys(_NUMBERS, "float64") | {"status": "str", "reason": "str"}
    return pd.DataFrame({name: pd.array([row.get(name, np.nan) for row in rows], types[name]) for name in types})


def _rows(
    asked: Sequence[Difference],
    inference: Inference,
    estimates: pd.DataFrame,
    headline: pd.DataFrame,
    fits_of: Callable[[str], Fits],
) -> Iterator[dict[str, Any]]:
    used = estimates[estimates["domain"].isin({label for each in asked for label in each.between})]
    known = dict(zip(used.set_index([*CELL, "estimator"]).index, as_estimates(used), strict=True))
    headline = headline.assign(disputed=a_stands_alone(headline, inference.disagreement_fallback))
    cells = {(row.outcome, row.domain): row for row in headline.itertuples()}
    for outcome, wanted in product(headline["outcome"].unique(), asked):
        sides = [cells[outcome, label] for label in wanted.between]
        keys = [(outcome, side.domain, wanted.estimator or side.estimator) for side in sides]
        pair = [known.get(key) or Estimate(key[2], reason="it has no such estimate") for key in keys]
        row = dict(zip(_TEXT, [outcome, *wanted.between, *(each.estimator for each in pair)], strict=True))
        row["reason"] = "; ".join(filter(None, map(_remark, sides, pair)))
        yield row | _difference(outcome, wanted.between, pair, fits_of, inference)


def _remark(side: Any, estimate: Estimate) -> str:
    """`side` is a row of the headline table. A named estimator is used even where the ladder would not print it."""
    objection = "the samples disagree" if side.disputed and estimate.estimator not in FROM_A else estimate.objection
    if objection:
        return f"{estimate.estimator} is unfit to publish in {side.domain}: {objection}"
    return f"{side.domain} is too unreliable to publish" if side.reliability == "suppress" else ""


@np.errstate(all="ignore")
def _difference(
    outcome: str, labels: list[str], pair: list[Estimate], fits_of: Callable[[str], Fits], inference: Inference
) -> dict[str, Any]:
    for label, estimate in zip(labels, pair, strict=True):
        if not estimate.se > 0:
            return {"status": "unavailable", "reason": f"{label} has no standard error: {estimate.reason}"}
    cells = [Cell.named(fits_of(label), outcome, label) for label in labels]
    first, second = pair
    covariance = differences.covariance(cells[0], *map(differences.influence, cells, pair))
    variance = first.se**2 + second.se**2 - 2 * covariance
    if not variance > 1e-10 * first.se**2:
        return {"status": "unavailable", "reason": "the difference has no variance"}
    design_df = math.inf
    with suppress(Unavailable):
        design_df = cells[0].analysis.design.degrees_of_freedom(np.union1d(cells[0].rows.a, cells[1].rows.a))
    df = differences.degrees_of_freedom(first, second, design_df)
    reference = math.inf if inference.interval == "wald" else df
    value, se = first.estimate - second.estimate, math.sqrt(variance)
    half = se * t_quantile(np.array([reference]), inference.level)[0]
    numbers = (value, se, value - half, value + half, df, 2 * special.stdtr(reference, -abs(value) / se), covariance)
    return dict(zip(_NUMBERS, numbers, strict=True)) | {"status": "ok"}
