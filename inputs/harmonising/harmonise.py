"""From validated samples to the estimators' arrays: rows in use, the design, one encoding, and the domains."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from surveyblend.errors import Finding, collecting, counted, refuse_errors
from surveyblend.estimators.analysis import Analysis, Outcome, Rows, Settings
from surveyblend.estimators.numerics.arrays import Ints, take
from surveyblend.estimators.numerics.families import FAMILIES
from surveyblend.inputs.coding.samples import Samples
from surveyblend.inputs.harmonising.answers import answer_findings
from surveyblend.inputs.harmonising.domains import DomainBuilder
from surveyblend.inputs.harmonising.models import Models
from surveyblend.inputs.harmonising.survey_design import build_design
from surveyblend.inputs.study import Study


@dataclass(frozen=True)
class Harmonised:
    study: Study
    analysis: Analysis
    rows_b: Ints  # where the analysis's rows of B stand in the file
    row_counts: dict[str, dict[str, int]]
    findings: tuple[Finding, ...]


def harmonise(samples: Samples) -> Harmonised:
    plan, study = samples.plan, samples.plan.study
    a, b = samples.a.in_use, samples.b.in_use
    everyone = Rows("all", a.rows, np.arange(len(b.rows)))
    findings: list[Finding] = []
    with collecting(findings):
        design = build_design(samples, findings)
    with collecting(findings):
        domains = DomainBuilder(plan, (a.variables, b.variables), everyone, samples.sources, findings).build()
    refuse_errors(findings)
    models = Models(samples)
    selection = models.encoded(plan.formulas[study.models.selection])
    outcomes = tuple(_outcomes(samples, models, b.rows))
    solver, dropped = study.solver, int(samples.a.kept.sum()) - len(a.rows)
    settings = Settings(
        study.inference.variance == "both-correct", tuple(solver.strategies), solver.max_iterations, solver.tolerance
    )
    void = "rows of Sample A were dropped for missing values, so the known sizes no longer apply" if dropped else ""
    analysis = Analysis(design, everyone, selection, outcomes, domains, settings, void)
    findings += models.findings(analysis)
    findings += answer_findings(analysis)
    refuse_errors(findings)
    counts = {str(sample.side): sample.row_counts for sample in (samples.a, samples.b)}
    for sample in (samples.a, samples.b):
        if lost := counts[sample.side]["dropped_for_missing_values"]:
            findings.append(
                Finding("warning", f"{sample.table.file}: {counted(lost, 'row')} dropped for missing values.")
            )
    return Harmonised(study, analysis, b.rows, counts, tuple(dict.fromkeys(findings)))


def _outcomes(samples: Samples, models: Models, rows_b: Ints) -> Iterator[Outcome]:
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
