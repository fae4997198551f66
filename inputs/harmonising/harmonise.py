"""From validated samples to the estimators' arrays: rows in use, the design, one encoding, and the domains."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from surveyblend.errors import Finding, InputError, collecting, counted, first_few, refuse_errors
from surveyblend.estimators.analysis import Analysis, Rows, Settings
from surveyblend.estimators.designs.clustering import Clusters
from surveyblend.estimators.failures import listed
from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.inputs.coding.samples import Samples
from surveyblend.inputs.harmonising.answers import answer_findings
from surveyblend.inputs.harmonising.domains import DomainBuilder
from surveyblend.inputs.harmonising.independence import Doubt, dependence
from surveyblend.inputs.harmonising.models import Models
from surveyblend.inputs.harmonising.outcomes import OutcomeBuilder
from surveyblend.inputs.harmonising.survey_design import build_design
from surveyblend.inputs.study import Study

_MUCH_FILLED_IN = 0.25  # the allowance for filling in is of the first order in this share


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
        domains = DomainBuilder(plan, (a, b), everyone, samples.sources, findings).build()
    refuse_errors(findings)
    models = Models(samples)
    selection = models.encoded(plan.formulas[study.models.selection])
    outcomes = tuple(OutcomeBuilder(samples, models, design, findings).build())
    solver, dropped = study.solver, int(samples.a.kept.sum()) - len(a.rows)
    settings = Settings(
        study.inference.variance == "both-correct", tuple(solver.strategies), solver.max_iterations, solver.tolerance
    )
    void = "rows of Sample A were dropped for missing values, so the known sizes no longer apply" if dropped else ""
    analysis = Analysis(design, everyone, selection, outcomes, domains, settings, void, _clusters(samples))
    findings += models.findings(analysis)
    findings += answer_findings(analysis)
    refuse_errors(findings)
    counts = {str(sample.side): sample.row_counts for sample in (samples.a, samples.b)}
    doubts = [*dependence(samples, analysis), *_missing_covariates(samples, counts)]
    findings += [finding for _, finding in doubts]
    analysis = replace(analysis, caution_b=listed(*dict.fromkeys(caution for caution, _ in doubts)))
    analysis = replace(analysis, donors_a=None if a.donors is None else a.rows[a.donors], donors_b=b.donors)
    return Harmonised(study, analysis, b.rows, counts, tuple(dict.fromkeys(findings)))


def _clusters(samples: Samples) -> Clusters | None:
    if samples.b.people is None or samples.b.people.clusters is None:
        return None
    codes = samples.b.people.clusters[samples.b.in_use.rows] + 1
    if codes.min() == codes.max():
        raise InputError(f"{samples.b.table.file} has only one cluster. Check nonprobability.clusters and id.")
    return Clusters(codes)


def _missing_covariates(samples: Samples, counts: dict[str, dict[str, int]]) -> Iterator[Doubt]:
    for sample in (samples.a, samples.b):
        file, own = sample.table.file, counts[sample.side]
        if lost := own["dropped_for_missing_values"]:
            yield "", Finding("warning", f"{file}: {counted(lost, 'row')} dropped for missing values.")
        if filled := own["filled_in"]:
            message = f"{file}: {first_few(sorted(sample.in_use.filled_in))} filled in for {counted(filled, 'row')}"
            if filled > _MUCH_FILLED_IN * own["used"]:
                caution = "over a quarter of a sample has a covariate filled in"
                yield (
                    caution,
                    Finding("warning", f"{message}. The intervals do not allow for all the error of so many."),
                )
            else:
                yield "", Finding("note", f"{message}, from rows like them.")
