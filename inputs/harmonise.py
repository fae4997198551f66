"""Turns two validated samples into an `Analysis`, which holds the arrays that the estimators work on.

Sample A is the probability sample, and Sample B the nonprobability one. A domain is a group of people that gets an
estimate. A finding is an error, a warning or a note for the user. `harmonise` lists the steps.

Arrays over Sample A span its whole file, because rows that are left out still belong to the design. Arrays over
Sample B hold only the rows in use.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from surveyblend.errors import Finding, collecting, refuse_errors
from surveyblend.estimators.analysis import Analysis, Rows, Settings
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.multilevel.layout import Layout
from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.estimators.numerics.links import link_named
from surveyblend.estimators.reasons import Code, Reason, because, combined
from surveyblend.inputs.design.building import build_clusters_of_b, build_design
from surveyblend.inputs.design.dependence_warnings import dependence_doubts
from surveyblend.inputs.design.pooled_years import pooled_year_findings
from surveyblend.inputs.design.repeats_in_a import repeat_doubt
from surveyblend.inputs.domains.comparisons import Requested, requested_comparisons
from surveyblend.inputs.domains.groupings import build_domains, unknown_domain_labels
from surveyblend.inputs.domains.shapes import Outlines, outlines_of
from surveyblend.inputs.domains.size_checks import sizes_against_weights
from surveyblend.inputs.domains.waves import DomainLayout, split_by_wave, unknown_drifts, with_links_between_waves
from surveyblend.inputs.model_matrix.folds import with_folds
from surveyblend.inputs.model_matrix.missing_covariates import missing_covariate_doubts
from surveyblend.inputs.model_matrix.models import Models
from surveyblend.inputs.model_matrix.term_selection import with_chosen_terms
from surveyblend.inputs.multilevel.layouts import build_layouts
from surveyblend.inputs.outcomes.answer_warnings import answer_findings
from surveyblend.inputs.outcomes.building import OutcomeBuilder
from surveyblend.inputs.population.known_sizes import weights_against_table
from surveyblend.inputs.population.margin_support import unsupported_models
from surveyblend.inputs.population.stand_in import RowCounts, adapt_to_stand_in, count_rows
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.keys import Study
from surveyblend.inputs.variables.labels import Labels, labels_of, unknown_levels

_ROWS_OF_A_DROPPED = because(
    Code.SIZE_UNKNOWN, "rows of Sample A were dropped for missing values, so the known sizes no longer apply"
)


@dataclass(frozen=True)
class Harmonised:
    """The `Analysis`, with what the tables and the report need to describe it."""

    study: Study
    analysis: Analysis
    rows_b: Ints  # where the analysis's rows of B stand in the file
    row_counts: RowCounts
    findings: tuple[Finding, ...]  # warnings and notes
    labels: Labels
    requested: Requested  # the standardised figures and the comparisons
    layouts: Mapping[str, Layout]  # of the multilevel model, by the outcome's key; empty if the study has none
    outlines: Outlines  # of the areas, for maps; empty if the study has no shapes


def harmonise(samples: Samples) -> Harmonised:
    """Return the samples as the estimators' arrays, or raise an `InputError` that lists what prevents it.

    The steps add their findings to one list, so that the user learns of many errors at once.
    """
    findings: list[Finding] = []

    # 1. The rows in use, how Sample A was drawn, and which groups of people get an estimate.
    everyone = _rows_in_use(samples)
    design, layout = _build_design_and_domains(samples, everyone, findings)

    # 2. The model matrices and the outcomes, which complete the arrays.
    models = Models(samples)
    analysis = _build_analysis(samples, design, layout, models, findings)

    # 3. What differs in a study with waves, or with a population table in place of Sample A.
    analysis = with_links_between_waves(samples, analysis)
    analysis = adapt_to_stand_in(samples, analysis)

    # 4. The checks that need the finished arrays.
    findings += _check_outcomes_and_models(samples, analysis, models)
    refuse_errors(findings)

    # 5. Doubts about the data that mark the estimates for review.
    row_counts = count_rows(samples)
    analysis = _with_cautions(samples, analysis, row_counts, findings)
    analysis = _with_doubts_about_stacking(samples, analysis, findings)

    # 6. What the optional models need: cross-validation folds, and the terms that a penalty keeps.
    analysis = with_folds(samples, analysis)
    analysis = with_chosen_terms(samples, analysis, findings)

    # 7. The multilevel model's terms, and the areas' outlines.
    layouts = build_layouts(samples, analysis, findings)
    outlines = outlines_of(samples, analysis.domains, findings)

    findings += unknown_levels(samples)
    return Harmonised(
        study=samples.plan.study,
        analysis=analysis,
        rows_b=samples.b.in_use.rows,
        row_counts=row_counts,
        findings=tuple(dict.fromkeys(findings)),
        labels=labels_of(samples, analysis),
        requested=requested_comparisons(samples, analysis),
        layouts=layouts,
        outlines=outlines,
    )


def _rows_in_use(samples: Samples) -> Rows:
    """Return where the rows in use stand in the arrays. A sample that has none is refused here, before all else."""
    return Rows(key="all", a=samples.a.in_use.rows, b=np.arange(len(samples.b.in_use.rows)))


def _build_design_and_domains(samples: Samples, everyone: Rows, findings: list[Finding]) -> tuple[Design, DomainLayout]:
    """Return Sample A's design and the domains. Both are attempted before an error in either stops the work."""
    with collecting(findings):
        design = build_design(samples, findings)

    findings += unsupported_models(samples)

    with collecting(findings):
        domains = build_domains(samples, everyone, findings)
        layout = split_by_wave(samples, everyone, domains)
        findings += unknown_domain_labels(samples.plan.study, layout.domains)

    refuse_errors(findings)
    return design, layout


def _build_analysis(
    samples: Samples, design: Design, layout: DomainLayout, models: Models, findings: list[Finding]
) -> Analysis:
    study = samples.plan.study
    selection_model = models.encoded(samples.plan.formulas[study.models.selection])
    outcomes = tuple(OutcomeBuilder(samples, models, design, findings).build())

    return Analysis(
        design=design,
        everyone=layout.everyone,
        selection_model=selection_model,
        outcomes=outcomes,
        domains=layout.domains,
        waves=layout.waves,
        settings=_settings(study),
        why_sizes_unusable=_why_sizes_are_void(samples),
        clusters_b=build_clusters_of_b(samples),
        donors_a=_donors_in_a(samples),
        donors_b=samples.b.in_use.donors,
    )


def _settings(study: Study) -> Settings:
    return Settings(
        both_correct=study.inference.variance == "both-correct",
        strategies=tuple(study.solver.strategies),
        max_iterations=study.solver.max_iterations,
        tolerance=study.solver.tolerance,
        link=link_named(study.models.link or "logit"),
        trim=study.models.trim,
        neighbours=study.models.neighbours,
        learner=study.models.learner,
        seed=study.inference.seed or 0,
        level=study.inference.level,
    )


def _why_sizes_are_void(samples: Samples) -> Reason | None:
    """Return why Sample A's rows in use do not stand for the known domain sizes; None if they do."""
    dropped_rows = int(samples.a.kept.sum()) - len(samples.a.in_use.rows)
    return _ROWS_OF_A_DROPPED if dropped_rows else None


def _donors_in_a(samples: Samples) -> Ints | None:
    """Return the rows of A that had a covariate filled in, and their donors, as positions in the whole file."""
    in_use = samples.a.in_use
    return None if in_use.donors is None else in_use.rows[in_use.donors]


def _check_outcomes_and_models(samples: Samples, analysis: Analysis, models: Models) -> Iterator[Finding]:
    distinct_names = {outcome.name for outcome in analysis.outcomes}
    if len(distinct_names) < len(analysis.outcomes):
        yield Finding("error", "An outcome has the name of another's quantile or ratio. Rename it.")

    yield from unknown_drifts(samples.plan.study, analysis)
    yield from models.findings(analysis)
    yield from answer_findings(analysis)
    yield from weights_against_table(samples, analysis)
    yield from sizes_against_weights(samples, analysis)


def _with_cautions(samples: Samples, analysis: Analysis, row_counts: RowCounts, findings: list[Finding]) -> Analysis:
    """Return the analysis with any reasons to review the estimates that use Sample B, and add their findings."""
    doubts = [*dependence_doubts(samples, analysis), *missing_covariate_doubts(samples, row_counts)]
    findings += [doubt.finding for doubt in doubts]

    distinct_cautions = dict.fromkeys(doubt.caution for doubt in doubts)
    return replace(analysis, caution_b=combined(*distinct_cautions))


def _with_doubts_about_stacking(samples: Samples, analysis: Analysis, findings: list[Finding]) -> Analysis:
    """Add any warning that Sample A repeats people or stacks years. Repeats mark every estimate for review."""
    doubt = repeat_doubt(samples)
    if doubt is None:  # stacked copies would look like stacked years too
        findings += pooled_year_findings(samples)
        return analysis

    findings.append(doubt.finding)
    outcomes = [replace(outcome, caution=combined(outcome.caution, doubt.caution)) for outcome in analysis.outcomes]
    return replace(analysis, outcomes=tuple(outcomes))
