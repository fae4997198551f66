"""From validated samples to the estimators' arrays: rows in use, the design, one encoding, and the domains."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from surveyblend.errors import Finding, InputError, collecting, counted, first_few, refuse_errors
from surveyblend.estimators.analysis import Analysis, Rows, Settings, Wave
from surveyblend.estimators.designs.clustering import Clusters
from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.estimators.numerics.links import link_named
from surveyblend.estimators.reasons import Code, because, combined
from surveyblend.inputs.design.building import build_design
from surveyblend.inputs.design.dependence_warnings import Doubt, dependence
from surveyblend.inputs.domains.groupings import DomainBuilder, unknown_labels
from surveyblend.inputs.domains.waves import by_wave, unknown_drifts
from surveyblend.inputs.model_matrix.models import Models
from surveyblend.inputs.model_matrix.term_selection import make_folds, with_chosen_terms
from surveyblend.inputs.outcomes.answer_warnings import answer_findings, mix_findings
from surveyblend.inputs.outcomes.building import OutcomeBuilder
from surveyblend.inputs.population.known_sizes import unsupported_models
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.keys import Study
from surveyblend.inputs.variables.labels import Labels, labels_of, unknown_levels

_MUCH_FILLED_IN = 0.25  # the allowance for filling in is of the first order in this share


@dataclass(frozen=True)
class Harmonised:
    study: Study
    analysis: Analysis
    rows_b: Ints  # where the analysis's rows of B stand in the file
    row_counts: dict[str, dict[str, int]]
    findings: tuple[Finding, ...]
    labels: Labels


def harmonise(samples: Samples) -> Harmonised:
    plan, study = samples.plan, samples.plan.study
    a, b = samples.a.in_use, samples.b.in_use
    everyone = Rows("all", a.rows, np.arange(len(b.rows)))
    findings: list[Finding] = []
    with collecting(findings):
        design = build_design(samples, findings)
    population, size, waves = samples.population, samples.population_size, tuple[Wave, ...]()
    if population and study.margins_only:
        findings += unsupported_models(plan, population.margins)
    if size and study.population_size and abs(study.population_size / size - 1) > 0.005:
        message = f"population_size is {study.population_size:,.0f}, but the population table counts {size:,.0f}."
        findings.append(Finding("error", f"{message} Remove the key, or correct the table."))
    with collecting(findings):
        domains = DomainBuilder(plan, (a, b), everyone, samples.sources, findings, population).build(size)
        if study.waves:
            waves, domains = by_wave(samples, domains)
            everyone = [each for each in waves if len(each.everyone.b)][-1].everyone
        findings += unknown_labels(study, domains)
    refuse_errors(findings)
    if not study.has_a and not study.margins_only:
        domains = tuple(replace(each, size=float(design.weights[each.rows.a].sum()) or None) for each in domains)
    models = Models(samples)
    selection = models.encoded(plan.formulas[study.models.selection])
    outcomes = tuple(OutcomeBuilder(samples, models, design, findings).build())
    solver, dropped = study.solver, int(samples.a.kept.sum()) - len(a.rows)
    solving = (
        study.inference.variance == "both-correct",
        tuple(solver.strategies),
        solver.max_iterations,
        solver.tolerance,
    )
    options = study.models
    settings = Settings(
        *solving, link_named(options.link or "logit"), options.trim, options.neighbours, options.learner
    )
    settings = replace(settings, seed=study.inference.seed or 0, level=study.inference.level)
    void = (
        because(
            Code.SIZE_UNKNOWN, "rows of Sample A were dropped for missing values, so the known sizes no longer apply"
        )
        if dropped and not study.margins_only
        else None
    )
    analysis = Analysis(design, everyone, selection, outcomes, domains, settings, void, _clusters(samples))
    links = not study.nonprobability.clusters and study.nonprobability.repeats != "cluster"
    analysis = replace(analysis, margins_only=study.margins_only, waves=waves, clusters_link_waves=links)
    analysis = replace(analysis, clusters_a=samples.clusters_of_a) if waves else analysis
    if len({each.name for each in outcomes}) < len(outcomes):
        findings.append(Finding("error", "An outcome has the name of another's quantile or ratio. Rename it."))
    findings += unknown_drifts(samples, waves, outcomes)
    findings += models.findings(analysis)
    findings += answer_findings(analysis)
    if population and study.has_a and not study.probability.rake:
        findings += mix_findings(analysis)
    refuse_errors(findings)
    counts = {str(sample.side): sample.row_counts for sample in (samples.a, samples.b)}
    if population and study.margins_only:
        rows = sum(len(each.counts) for each in population.margins)
        counts["probability"] = dict.fromkeys(counts["probability"], 0) | {"read": rows, "used": rows}
    doubts = [*dependence(samples, analysis), *_missing_covariates(samples, counts)]
    findings += [finding for _, finding in doubts]
    analysis = replace(analysis, caution_b=combined(*dict.fromkeys(caution for caution, _ in doubts)))
    analysis = replace(
        analysis, donors_a=None if a.donors is None or study.margins_only else a.rows[a.donors], donors_b=b.donors
    )
    if options.select or options.learner is not None:
        analysis = replace(analysis, folds=make_folds(samples, analysis))
    if options.select:
        analysis = with_chosen_terms(samples, analysis, options.select, findings)
    findings += unknown_levels(samples)
    return Harmonised(study, analysis, b.rows, counts, tuple(dict.fromkeys(findings)), labels_of(samples, analysis))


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
            yield None, Finding("warning", f"{file}: {counted(lost, 'row')} dropped for missing values.")
        if filled := own["filled_in"]:
            message = f"{file}: {first_few(sorted(sample.in_use.filled_in))} filled in for {counted(filled, 'row')}"
            if filled > _MUCH_FILLED_IN * own["used"]:
                caution = because(Code.MANY_IMPUTED, "over a quarter of a sample has a covariate filled in")
                yield (
                    caution,
                    Finding("warning", f"{message}. The intervals do not allow for all the error of so many."),
                )
            else:
                yield None, Finding("note", f"{message}, from rows like them.")
