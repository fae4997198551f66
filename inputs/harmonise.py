"""From validated samples to the estimators' arrays: rows in use, the design, one encoding, and the domains."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from surveyblend.errors import Finding, InputError, counted, refuse_errors
from surveyblend.estimators.arrays import Ints, Matrix, take
from surveyblend.estimators.data import Analysis, Factor, Model, Outcome, Rows, Settings
from surveyblend.estimators.families import FAMILIES
from surveyblend.inputs import comparison
from surveyblend.inputs.domains import DomainBuilder
from surveyblend.inputs.encoding import encode
from surveyblend.inputs.formula import Formula
from surveyblend.inputs.samples import Sample, Samples
from surveyblend.inputs.study import Study
from surveyblend.inputs.survey_design import build_design
from surveyblend.inputs.table import Column
from surveyblend.inputs.values import Categories, is_missing, on_rows

NOBODY_LEFT = "no row is left after keep, zero weights and missing values."


@dataclass(frozen=True)
class Harmonised:
    study: Study
    analysis: Analysis
    rows_b: Ints  # where the analysis's rows of B stand in the file
    row_counts: dict[str, dict[str, int]]
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class _InUse:
    rows: Ints
    variables: dict[str, Column]


def harmonise(samples: Samples) -> Harmonised:
    plan, study = samples.plan, samples.plan.study
    a, b = _in_use(samples.a), _in_use(samples.b)
    everyone = Rows("all", a.rows, np.arange(len(b.rows)))
    findings = list(compare(samples))
    with _collecting(findings):
        design = build_design(samples, _rescaling(samples), findings)
    with _collecting(findings):
        domains = DomainBuilder(plan, (a.variables, b.variables), everyone, samples.sources, findings).build()
    refuse_errors(findings)
    models = _Models(samples, a, b)
    selection = models.encoded(plan.formulas[study.models.selection])
    outcomes = tuple(_outcomes(samples, models, b.rows))
    solver, dropped = study.solver, int(samples.a.kept.sum()) - len(a.rows)
    settings = Settings(
        study.inference.variance == "both-correct", tuple(solver.strategies), solver.max_iterations, solver.tolerance
    )
    void = "rows of Sample A were dropped for missing values, so the known sizes no longer apply" if dropped else ""
    analysis = Analysis(design, everyone, selection, outcomes, domains, settings, void)
    findings += models.findings(analysis)
    findings += comparison.answer_findings(analysis)
    refuse_errors(findings)
    counts = {str(sample.side): _row_counts(sample, used) for sample, used in ((samples.a, a), (samples.b, b))}
    for sample in (samples.a, samples.b):
        if lost := counts[sample.side]["dropped_for_missing_values"]:
            findings.append(
                Finding("warning", f"{sample.table.file}: {counted(lost, 'row')} dropped for missing values.")
            )
    return Harmonised(study, analysis, b.rows, counts, tuple(dict.fromkeys(findings)))


def compare(samples: Samples) -> Iterator[Finding]:
    """The checks across samples that hold even when other rows or columns are faulty."""
    plan, study, table = samples.plan, samples.plan.study, samples.a.table
    a, b, files = _in_use(samples.a), _in_use(samples.b), f"{table.file} and {samples.b.table.file}"
    weights = samples.design.numbers.get(study.probability.weight)
    problems = None
    if weights is not None and ((weights >= 0) & (weights < np.inf)).all():
        weights, place = weights * _rescaling(samples), table.place(study.probability.weight)
        problems = list(comparison.weight_findings(study, place, weights, samples.a.kept, len(b.rows)))
        yield from problems
    trusted = weights is not None and problems is not None and all(each.severity != "error" for each in problems)
    d = weights[a.rows] if weights is not None and trusted else None
    for name in sorted(plan.covariates & set(a.variables)):
        own, other = a.variables[name].values, b.variables[name].values
        if isinstance(own, Categories) and isinstance(other, Categories):
            if _as_a_factor(samples, name) and len(own.levels) <= max(10, (len(own) + len(other)) / 4):
                in_selection = name in plan.names_in(study.models.selection)
                yield from comparison.level_findings(name, own, other, d if in_selection else None, files)
        elif d is not None:
            yield from comparison.overlap_findings(
                name, a.variables[name].numbers(), b.variables[name].numbers(), d, files
            )


def _as_a_factor(samples: Samples, name: str) -> bool:
    """Whether a model has the variable's own levels, and not only something computed from them."""
    plan = samples.plan
    used = (each.text for formula in plan.formulas.values() for term in formula.terms for each in term)
    return any(plan.spellings.get(text) == name for text in used)


@contextmanager
def _collecting(findings: list[Finding]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        findings += error.problems


def _in_use(sample: Sample) -> _InUse:
    used = sample.kept.copy()
    for column in sample.variables.values():
        used &= ~is_missing(column.values)
    if not len(rows := np.flatnonzero(used)):
        raise InputError(f"{sample.table.file}: {NOBODY_LEFT}")
    whole = len(rows) == len(used)
    variables = {
        name: column if whole else replace(column, values=on_rows(column.values, rows))
        for name, column in sample.variables.items()
    }
    return _InUse(rows, variables)


def _rescaling(samples: Samples) -> float:
    """After `keep`, and before rows are dropped for missing values."""
    study = samples.plan.study
    if not study.probability.rescale_weights or not study.population_size:
        return 1.0
    return study.population_size / float(samples.design.numbers[study.probability.weight][samples.a.kept].sum())


def _row_counts(sample: Sample, used: _InUse) -> dict[str, int]:
    read, population, kept = sample.table.length, int(sample.in_population.sum()), int(sample.kept.sum())
    return {
        "read": read,
        "outside_keep": read - population,
        "zero_weight": population - kept,
        "dropped_for_missing_values": kept - len(used.rows),
        "used": len(used.rows),
    }


class _Models:
    """Encodes each distinct formula once."""

    def __init__(self, samples: Samples, a: _InUse, b: _InUse) -> None:
        self._samples, self._used = samples, (a, b)
        self._made: dict[frozenset[frozenset[str]], tuple[str, Model]] = {}

    def encoded(self, formula: Formula) -> Model:
        identity = frozenset(frozenset(each.text for each in term) for term in formula.terms)
        if identity not in self._made:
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
        factors = tuple(Factor(a.levels, self._on_whole_design(a.codes), b.codes) for a, b in encoding.cells)
        return Model(formula.text, encoding.names, x_a, x_b, encoding.centre, encoding.scale, factors)

    def _on_whole_design(self, values: np.ndarray) -> np.ndarray:
        rows, length = self._used[0].rows, self._samples.a.table.length
        if len(rows) == length:
            return values
        whole = np.zeros((*values.shape[:-1], length), dtype=values.dtype)
        whole[..., rows] = values
        return whole

    def findings(self, analysis: Analysis) -> Iterator[Finding]:
        rows, files = analysis.everyone.a, f"{self._samples.a.table.file} and {self._samples.b.table.file}"
        for key, model in self._made.values():
            yield from comparison.model_findings(key, model, analysis)
            d = analysis.design.weights[rows] if model is analysis.selection_model else None
            # Interactions and C() make levels that the variables alone do not show.
            for factor in model.factors:
                a, b = Categories(factor.a[rows], factor.levels), Categories(factor.b, factor.levels)
                yield from comparison.level_findings(key, a, b, d, files)


def _outcomes(samples: Samples, models: _Models, rows_b: Ints) -> Iterator[Outcome]:
    plan, study = samples.plan, samples.plan.study
    gaps: dict[bytes, str] = {}
    for answers in samples.answers:
        formula, y_b = plan.formulas[study.outcome_formula(answers.entry)], take(answers.b, rows_b)
        missing = np.isnan(y_b)
        gap = gaps.setdefault(np.packbits(missing).tobytes(), answers.name) if missing.any() else ""
        joint = models.encoded(plan.formulas[study.models.selection].union(formula))
        low, high = study.outcomes[answers.entry].range or (-np.inf, np.inf)
        family, model = FAMILIES[answers.family], models.encoded(formula)
        yield Outcome(answers.name, family, answers.a, y_b, model, joint, gap, (low, high))
