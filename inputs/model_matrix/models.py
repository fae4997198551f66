"""Turns the study's formulas into the estimators' `Model`s, and reports what is doubtful in them.

A `Model` holds a formula's matrix for each sample. Sample B's has the rows in use. Sample A's spans the whole file,
because rows that are left out still belong to the design; they hold placeholders.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from surveyblend.errors import Finding, first_few
from surveyblend.estimators.analysis import Analysis, Factor, Model
from surveyblend.estimators.models.columns import Columns, independent_columns
from surveyblend.estimators.numerics.arrays import Matrix
from surveyblend.inputs.model_matrix.encoding import encode
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.language.formula import Formula
from surveyblend.inputs.values.categories import Categories
from surveyblend.inputs.variables.level_overlap import LevelOverlap
from surveyblend.inputs.variables.sample_comparison import overlaps_of_covariates

_MOST_COLUMNS_NAMED = 20


class _EncodedFormula(NamedTuple):
    """A model, and the key of the study file that first asked for it, which messages name."""

    study_key: str
    model: Model


class Models:
    """The models encoded so far. Formulas that differ only in the order of their terms share one."""

    def __init__(self, samples: Samples) -> None:
        self._samples = samples
        self._rows_a = samples.a.in_use.rows
        self._encoded_by_terms: dict[frozenset[frozenset[str]], _EncodedFormula] = {}
        self._variables_by_term: dict[str, frozenset[str]] = {}

    def encoded(self, formula: Formula) -> Model:
        """Return the formula's model, which is encoded only the first time that it is asked for."""
        terms = formula.identity
        if terms not in self._encoded_by_terms:
            self._encoded_by_terms[terms] = _EncodedFormula(study_key=formula.key, model=self._encode(formula))
        return self._encoded_by_terms[terms].model

    def findings(self, analysis: Analysis) -> Iterator[Finding]:
        """Yield the findings about the study's formulas, and about every model that has been encoded."""
        for formula in self._samples.plan.formulas.values():
            for name in formula.idle_powers:
                message = f"{formula.key}: a power has no effect on {name} alone. Write I({name} ** 2)."
                yield Finding("warning", message, code="power_without_effect", subject=name)

        for study_key, model in self._encoded_by_terms.values():
            yield from self._aliased_column_findings(study_key, model)
            yield from self._level_findings(model, analysis)

    def _encode(self, formula: Formula) -> Model:
        spellings = self._samples.plan.spellings
        variables = []
        lengths = []
        for in_use in (self._samples.a.in_use, self._samples.b.in_use):
            variables.append({name: in_use.variables[spellings[name]] for name in formula.names})
            lengths.append(len(in_use.rows))
        encoding = encode(formula, variables, lengths)

        factors = []
        for term in encoding.categorical_terms:
            in_a, in_b = term.categories
            self._variables_by_term[term.name] = frozenset(spellings[name] for name in term.variable_names)
            factors.append(Factor(term=term.name, levels=in_a.levels, a=self._on_whole_file(in_a.codes), b=in_b.codes))

        x_a, x_b = encoding.matrices
        return Model(
            formula=formula.text,
            names=encoding.names,
            a=self._matrix_on_whole_file(x_a),
            b=x_b,
            centre=encoding.centre,
            scale=encoding.scale,
            factors=tuple(factors),
            terms=encoding.term_of_column,
        )

    def _matrix_on_whole_file(self, x_a: Matrix) -> Matrix:
        if x_a.pattern is None:
            return Matrix(self._on_whole_file(x_a.values))
        # Only the distinct rows are stored, so it is the index into them that must span the file.
        return Matrix(x_a.values, self._on_whole_file(x_a.pattern))

    def _on_whole_file(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return an array over Sample A's rows in use, with zeros put in along its last axis for the other rows."""
        file_length = self._samples.a.table.row_count
        if len(self._rows_a) == file_length:
            return values
        padded = np.zeros((*values.shape[:-1], file_length), dtype=values.dtype)
        padded[..., self._rows_a] = values
        return padded

    def _aliased_column_findings(self, study_key: str, model: Model) -> Iterator[Finding]:
        """Yield a warning of the columns that are combinations of others, over both samples together."""
        pooled_gram = model.a.rows(self._rows_a).plain_gram + model.b.plain_gram
        dropped = Columns(model, independent_columns(pooled_gram)).dropped
        if dropped:
            names = first_few(dropped, _MOST_COLUMNS_NAMED)
            message = f"{study_key}: dropped as constant or aliased with other columns: {names}."
            yield Finding("warning", message, code="aliased_columns")

    def _level_findings(self, model: Model, analysis: Analysis) -> Iterator[Finding]:
        """Compare the samples in each categorical term: interactions and C() make levels that variables do not show."""
        # The selection model cannot put more people in B than A's weights count. With waves, the rows here are those
        # of several populations, so the two are not compared.
        compare_with_weights = model is analysis.selection_model and not analysis.waves
        weights = analysis.design.weights[self._rows_a] if compare_with_weights else None
        validated_terms = {overlap.term for overlap in overlaps_of_covariates(self._samples)}

        for factor in model.factors:
            if self._samples.plan.spellings.get(factor.term) in validated_terms:
                continue
            overlap = LevelOverlap(
                self._samples,
                term=factor.term,
                variables=self._variables_by_term[factor.term],
                a=Categories(factor.a[self._rows_a], factor.levels),
                b=Categories(factor.b, factor.levels),
            )
            gap_check = overlap.gap_check()
            gaps = gap_check.failing_positions()
            if len(gaps):
                yield gap_check.finding(gaps)
            if weights is not None:
                yield from overlap.overfull_findings(weights)
