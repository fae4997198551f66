"""The study's formulas as the estimators' models."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from surveyblend.errors import Finding, first_few
from surveyblend.estimators.analysis import Analysis, Factor, Model
from surveyblend.estimators.models.columns import Columns, independent_columns
from surveyblend.estimators.numerics.arrays import Ints, Matrix
from surveyblend.inputs.model_matrix.encoding import encode
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.language.formula import Formula
from surveyblend.inputs.values.categories import Categories
from surveyblend.inputs.variables.sample_comparison import level_findings


class Models:
    """Encodes each distinct formula once."""

    def __init__(self, samples: Samples) -> None:
        self._samples, self._used = samples, (samples.a.in_use, samples.b.in_use)
        self._made: dict[frozenset[frozenset[str]], tuple[str, Model]] = {}

    def encoded(self, formula: Formula) -> Model:
        if (identity := formula.identity) not in self._made:
            self._made[identity] = formula.key, self._encode(formula)
        return self._made[identity][1]

    def _encode(self, formula: Formula) -> Model:
        spellings = self._samples.plan.spellings
        columns = [{name: used.variables[spellings[name]] for name in formula.names} for used in self._used]
        encoding = encode(formula, columns, [len(used.rows) for used in self._used])
        x_a, x_b = encoding.matrices
        if x_a.pattern is None:
            x_a = Matrix(self._on_whole_design(x_a.values))
        else:
            x_a = Matrix(x_a.values, self._on_whole_design(x_a.pattern))
        factors = tuple(
            Factor(term, a.levels, self._on_whole_design(a.codes), b.codes) for term, (a, b) in encoding.cells
        )
        return Model(formula.text, encoding.names, x_a, x_b, encoding.centre, encoding.scale, factors, encoding.terms)

    def _on_whole_design(self, values: np.ndarray) -> np.ndarray:
        rows, length = self._used[0].rows, self._samples.a.table.length
        if len(rows) == length:
            return values
        whole = np.zeros((*values.shape[:-1], length), dtype=values.dtype)
        whole[..., rows] = values
        return whole

    def findings(self, analysis: Analysis) -> Iterator[Finding]:
        rows, files = self._used[0].rows, self._samples.files
        for formula in self._samples.plan.formulas.values():
            for name in formula.idle_powers:
                yield Finding("warning", f"{formula.key}: a power has no effect on {name} alone. Write I({name} ** 2).")
        for key, model in self._made.values():
            yield from _aliased(key, model, rows)
            d = analysis.design.weights[rows] if model is analysis.selection_model and not analysis.waves else None
            # Interactions and C() make levels that the variables alone do not show.
            for factor in model.factors:
                a, b = Categories(factor.a[rows], factor.levels), Categories(factor.b, factor.levels)
                yield from level_findings(key, a, b, d, files)


def _aliased(key: str, model: Model, rows: Ints) -> Iterator[Finding]:
    x_a = model.a.rows(rows)
    if dropped := Columns(model, independent_columns(x_a.plain_gram + model.b.plain_gram)).dropped:
        yield Finding("warning", f"{key}: dropped as constant or aliased with other columns: {first_few(dropped, 20)}.")
