"""Every fit and attempt as tables, and which fits stand behind each cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict

import pandas as pd

from surveyblend.estimators.components import CellComponents

ROLES = ["selection_fit", "calibration_fit", "outcome_fit", "kh_fit"]
FIT_COLUMNS = ["fit", "method", "formula", "rows", "failure", "iterations", "dropped", "attempts"]


def fit_tables(cells: Sequence[CellComponents]) -> dict[str, pd.DataFrame]:
    records = {record.id: record for cell in cells for record in cell.fits}.values()
    fits = [
        (
            *(each.id, each.method, each.formula, each.rows, each.failure, each.iterations),
            list(each.dropped),
            [asdict(attempt) for attempt in each.attempts],
        )
        for each in records
    ]
    coefficients = [
        (each.id, model, term, value)
        for each in records
        for model, terms in each.coefficients.items()
        for term, value in terms.items()
    ]
    links = [(cell.outcome, cell.domain, *([each.id for each in cell.fits] or [""] * len(ROLES))) for cell in cells]
    types = {"fit": "str", "model": "str", "term": "str", "coefficient": float}
    return {
        "fits": pd.DataFrame(fits, columns=FIT_COLUMNS),
        "coefficients": pd.DataFrame(coefficients, columns=list(types)).astype(types),
        "cells": pd.DataFrame(links, columns=["outcome", "domain", *ROLES]),
    }
