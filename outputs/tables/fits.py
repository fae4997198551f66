"""Every fit and attempt as tables, and which fits stand behind each cell."""

from __future__ import annotations

from dataclasses import asdict

import pandas as pd

from surveyblend.estimators.inference.components import Components

ROLES = ["selection_fit", "calibration_fit", "outcome_fit", "kh_fit"]
FIT_COLUMNS = ["fit", "method", "formula", "rows", "failure", "iterations", "dropped", "attempts"]


def fit_tables(cells: Components) -> dict[str, pd.DataFrame]:
    records = {record.id: record for own in cells.fits for record in own}.values()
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
    links = [
        (outcome, domain, *([each.id for each in own] or [""] * len(ROLES)))
        for outcome, domain, own in zip(cells.outcome, cells.domain, cells.fits, strict=True)
    ]
    types = {"fit": "str", "model": "str", "term": "str", "coefficient": float}
    return {
        "fits": pd.DataFrame(fits, columns=FIT_COLUMNS),
        "coefficients": pd.DataFrame(coefficients, columns=list(types)).astype(types),
        "cells": pd.DataFrame(links, columns=["outcome", "domain", *ROLES]),
    }
