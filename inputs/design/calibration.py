"""Allows for a calibration that Sample A's publisher has already done, as `probability.calibrated_on` describes it.

No weight changes. A calibrated total varies only by its residual from a regression on the calibration variables, so
the design needs the model matrix of those variables.
"""

from __future__ import annotations

import numpy as np

from surveyblend.errors import InputError
from surveyblend.estimators.designs.base import QuadraticDesign
from surveyblend.estimators.designs.calibrated import CalibratedDesign
from surveyblend.estimators.models.columns import independent_columns
from surveyblend.estimators.numerics.arrays import Ints, Matrix
from surveyblend.inputs.domains.waves import columns_within_waves
from surveyblend.inputs.model_matrix.encoding import encode
from surveyblend.inputs.readers.table import Column, match_name
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.column_lists import combined_name
from surveyblend.inputs.validation_rules import in_rows
from surveyblend.inputs.values.categories import as_categories, is_missing, on_rows
from surveyblend.inputs.variables.type_inference import looks_categorical


def calibrated_design(samples: Samples, design: QuadraticDesign, formula_text: str) -> CalibratedDesign:
    """Return `design`, with the variance of weights that were calibrated on the terms of the formula."""
    formula = samples.plan.formulas[formula_text]
    weighted_rows = np.flatnonzero(design.weights)
    variables = {name: _calibration_variable(samples, name, weighted_rows) for name in formula.names}
    encoded = encode(formula, [variables], [len(weighted_rows)]).matrices[0]

    # x has a line for each column of the model, and spans the whole file. Rows without weight hold zeros.
    x = np.zeros((encoded.width, len(design.weights)))
    x[:, weighted_rows] = encoded.dense()
    x = columns_within_waves(samples, x, weighted_rows)

    base_columns = samples.plan.study.probability.base_weight
    base_weights = samples.design.numbers[combined_name(base_columns)] if base_columns else design.weights
    independent = independent_columns(Matrix(x[:, base_weights > 0]).plain_gram)
    return CalibratedDesign(design, x[independent], base_weights)


def _calibration_variable(samples: Samples, name: str, rows: Ints) -> Column:
    """Return the variable on `rows`: as the study declares it, or else as Sample A's file stores it."""
    table = samples.a.table
    declared_name = match_name(name, samples.plan.study.variables, "study")
    if declared_name:
        column = samples.a.variables[declared_name]
    elif stored := table.find(name):
        column = _with_inferred_type(stored)
    else:
        raise InputError(f"{table.place(name)} does not exist, but probability.calibrated_on names it.")

    missing_rows = rows[is_missing(column.values)[rows]]
    if len(missing_rows):
        raise InputError(f"{table.place(name)}: a missing value {in_rows(missing_rows)}. Calibration needs every row.")
    return Column(on_rows(column.values, rows), label_key_of_code=column.label_key_of_code)


def _with_inferred_type(stored: Column) -> Column:
    has_ambiguous_decimal_mark = stored.decimal == "?"
    if looks_categorical(stored) or has_ambiguous_decimal_mark:
        return Column(as_categories(stored.values))
    return Column(stored.numbers())
