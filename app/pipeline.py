"""The stages of a run, as plain functions. The Prefect tasks wrap them, and `estimate` calls them in this order:

    validate → harmonise → fit → estimate_cells (and resample, and fit_multilevel) → combine → build_tables

A cell is one outcome in one domain.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.errors import Finding, collecting, refuse_errors
from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.catalogue import POOLED
from surveyblend.estimators.inference.batch import Batch
from surveyblend.estimators.inference.bootstrap import Bootstrap, run_replicates, standard_errors
from surveyblend.estimators.inference.cell_estimates import CellEstimates
from surveyblend.estimators.inference.comparisons import Comparisons, with_adjusted_p
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.estimates import estimates_of
from surveyblend.estimators.inference.headline import headlines
from surveyblend.estimators.inference.pooled_headline import PooledTables, pool_domains
from surveyblend.estimators.inference.pooling import BiasSettings, FitsOf, PoolingInputs, StatedBias
from surveyblend.estimators.inference.standardised import standardised_table
from surveyblend.estimators.inference.totals import totals
from surveyblend.estimators.methods.multilevel import MULTILEVEL
from surveyblend.estimators.models.shared_fits import fit_shared
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.multilevel.estimator import MultilevelResults
from surveyblend.estimators.multilevel.questions import OnStep, QuestionResult, estimate_question
from surveyblend.estimators.numerics.arrays import Floats, Table
from surveyblend.inputs.domains.comparisons import Requested
from surveyblend.inputs.harmonise import Harmonised
from surveyblend.inputs.harmonise import harmonise as harmonise_samples
from surveyblend.inputs.population.doubtful_totals import with_doubtful_totals
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.reading_samples import read_samples
from surveyblend.inputs.samples import NobodyLeft
from surveyblend.inputs.study.keys import Side, Study
from surveyblend.inputs.validation_rules import Judge, judge_directly
from surveyblend.outputs.result_warnings import (
    assumption_findings,
    bias_findings,
    headline_findings,
    multilevel_findings,
    weighting_findings,
)
from surveyblend.outputs.tables.declarations import (
    BIAS,
    CHANGES,
    DIFFERENCES,
    ESTIMATES,
    HEADLINE,
    STANDARDISED,
    TERMS,
    TOTALS,
    TRENDS,
)
from surveyblend.outputs.tables.frames import frame_from_arrays, frame_from_rows
from surveyblend.outputs.tables.parts import parts_table
from surveyblend.outputs.tables.schema import TableDeclaration
from surveyblend.outputs.tables.shapes import shapes_table
from surveyblend.threads import one_thread
from surveyblend.validation import Validated, inspect

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Fitted:
    """A study with the fits that its domains share, and every finding so far."""

    study: Study
    fits: Fits
    findings: tuple[Finding, ...]

    @property
    def bootstrap(self) -> Bootstrap | None:
        """Return the bootstrap that the study asks for, if any."""
        inference = self.study.inference
        if not inference.bootstrap:
            return None
        return Bootstrap(self.fits.analysis.design, inference.bootstrap, inference.seed or 0)


@dataclass(frozen=True)
class ResultTables:
    tables: Tables
    findings: tuple[Finding, ...]  # those that only the estimates reveal


def validate(
    study: Study,
    sources: Mapping[str, Source],
    frames: Mapping[Side, pd.DataFrame] | None = None,
    judge: Judge = judge_directly,
) -> Validated:
    """Return the samples, read from their files or from `frames`. Raise `InputError` if they break a rule."""
    validated = inspect(read_samples(study, sources, frames or {}), judge)
    refuse_errors(validated.findings)
    return validated


@one_thread()
def harmonise(validated: Validated) -> Harmonised:
    """Return the two samples as the arrays that the estimators take."""
    harmonised = harmonise_samples(validated.samples)
    findings = (*validated.findings, *harmonised.findings)
    return replace(harmonised, analysis=with_doubtful_totals(harmonised.analysis, findings), findings=findings)


@one_thread()
def fit(harmonised: Harmonised, only: Collection[str] | None = None) -> Fitted:
    """Return the fits that domains share. `only` limits the work to the domains with those labels."""
    analysis = harmonised.analysis
    if only is not None:
        labels = set(only)
        analysis = replace(analysis, domains=tuple(domain for domain in analysis.domains if domain.label in labels))
    fits = fit_shared(analysis)
    return Fitted(harmonised.study, fits, (*harmonised.findings, *weighting_findings(fits)))


@one_thread()
def estimate_cells(fitted: Fitted) -> Components:
    """Return each method's value and variance in every cell."""
    return Batch(fitted.fits, fitted.fits.analysis.domains).finish()


@one_thread()
def resample(fitted: Fitted, part: slice = slice(None)) -> Floats | None:
    """Return the bootstrap's replicates, or a part of them; None if the study asks for no bootstrap."""
    bootstrap = fitted.bootstrap
    if bootstrap is None:
        return None
    return run_replicates(fitted.fits, bootstrap, range(len(bootstrap))[part])


def multilevel_questions(harmonised: Harmonised) -> list[str]:
    """Return the questions to which the multilevel model is to be fitted; none unless the study asks for it."""
    questions = dict.fromkeys(outcome.study_key for outcome in harmonised.analysis.outcomes)
    return list(questions) if harmonised.layouts else []


@one_thread()
def fit_multilevel(harmonised: Harmonised, question: str, on_step: OnStep | None = None) -> QuestionResult:
    """Return one question's multilevel figures in every domain, or the reason why it has none.

    `on_step` is told of the steps that are done, and of the steps in all.
    """
    bias = _bias_settings(harmonised.study, harmonised.analysis)
    return estimate_question(harmonised.analysis, harmonised.layouts, bias, question, on_step)


def combine(fitted: Fitted, cells: Components, replicates: Floats | None) -> Table:
    """Return a row for every estimator in every cell, apart from the estimators that pool domains."""
    inference = fitted.study.inference
    estimates = estimates_of(cells, inference.interval, inference.level)
    bootstrap = fitted.bootstrap
    if bootstrap is None or replicates is None:
        return estimates
    return estimates | standard_errors(estimates, fitted.fits.analysis, bootstrap, replicates)


@one_thread()
def build_tables(
    harmonised: Harmonised, estimates: Table, fits_of: FitsOf, multilevel: Sequence[QuestionResult] | None = None
) -> ResultTables:
    """Return the result tables, which follow from the estimates, and the warnings that they call for.

    `multilevel` has the results of `fit_multilevel`, if those were made beforehand. Otherwise they are made here.
    """
    study = harmonised.study
    analysis = harmonised.analysis
    inference = study.inference
    pooled = _with_pooled_estimates(harmonised, estimates, fits_of, multilevel)

    question_of = {outcome.name: outcome.question for outcome in analysis.outcomes}
    for table in (pooled.estimates, pooled.headline):
        table["question"] = np.array([question_of[name] for name in table["outcome"].tolist()], dtype=object)

    def with_questions(rows: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
        return [row | {"question": question_of[row["outcome"]]} for row in rows]

    def with_tests(declaration: TableDeclaration, rows: Iterable[dict[str, Any]]) -> pd.DataFrame:
        return frame_from_rows(declaration, with_adjusted_p(with_questions(rows)))

    requested = harmonised.requested
    cells = CellEstimates(pooled.estimates, pooled.headline, fits_of, pooled.by_estimator)
    standardised = standardised_table(
        cells, analysis.outcomes, requested.standardised, inference.interval, inference.level
    )
    comparisons = Comparisons(cells, standardised, inference.interval, inference.level)

    bias = with_questions(row._asdict() for row in pooled.bias)
    headline_totals = totals(
        pooled.headline, analysis, fits_of, inference.interval, inference.level, pooled.by_estimator
    )
    tables = {
        "estimates": frame_from_arrays(ESTIMATES, pooled.estimates),
        "headline": frame_from_arrays(HEADLINE, pooled.headline),
        "standardised": frame_from_arrays(STANDARDISED, standardised),
        "differences": with_tests(DIFFERENCES, comparisons.difference_rows(requested.differences)),
        "changes": with_tests(CHANGES, comparisons.difference_rows(requested.changes)),
        "trends": with_tests(TRENDS, comparisons.trend_rows(requested.trends)),
        "parts": parts_table(requested),
        "totals": frame_from_arrays(TOTALS, headline_totals),
        "bias": frame_from_rows(BIAS, bias),
        "terms": frame_from_rows(TERMS, with_questions(row._asdict() for row in pooled.terms)),
        "shapes": shapes_table(harmonised.outlines),
    }
    findings = (
        *headline_findings(pooled.headline, analysis, inference.disagreement_fallback),
        *assumption_findings(pooled.headline, analysis, study),
        *bias_findings(bias, pooled.contradicted, analysis),
        *multilevel_findings(pooled.failures),
    )
    return ResultTables(tables, findings)


def dry_run(validated: Validated) -> tuple[Finding, ...]:
    """Return every finding that a run would give, at the cost of estimating the whole population alone.

    A run stops at the first stage that fails. This goes on while it can, and refuses with every error at once.
    """
    errors = [finding for finding in validated.findings if finding.severity == "error"]
    if errors and validated.complete:
        with collecting(errors), suppress(NobodyLeft):
            harmonise(validated)
    refuse_errors(dict.fromkeys(errors))

    harmonised = harmonise(validated)
    whole_population = [domain.label for domain in harmonised.analysis.domains if domain.grouping_number == 0]
    fitted = fit(harmonised, only=whole_population)
    estimates = combine(fitted, estimate_cells(fitted), None)

    reduced = replace(harmonised, requested=Requested(), analysis=fitted.fits.analysis)
    return fitted.findings + build_tables(reduced, estimates, lambda _: fitted.fits).findings


def _with_pooled_estimates(
    harmonised: Harmonised, estimates: Table, fits_of: FitsOf, multilevel: Sequence[QuestionResult] | None = None
) -> PooledTables:
    study = harmonised.study
    analysis = harmonised.analysis

    # A rerun carries its parent's pooled rows over, but they lean on the cells that it replaced.
    is_carried = np.isin(estimates["estimator"], POOLED)
    if is_carried.any():
        estimates = {name: values[~is_carried] for name, values in estimates.items()}

    inputs = PoolingInputs(
        analysis=analysis,
        fits_of=fits_of,
        estimates=estimates,
        headline=headlines(estimates, study.ladder, analysis),
        bias=_bias_settings(study, analysis),
        interval=study.inference.interval,
        level=study.inference.level,
        prepared=_prepared_for_pooling(harmonised, multilevel),
    )
    return pool_domains(inputs)


def _prepared_for_pooling(harmonised: Harmonised, multilevel: Sequence[QuestionResult] | None) -> dict[str, Any]:
    if not harmonised.layouts:
        return {}
    if multilevel is None:
        multilevel = [fit_multilevel(harmonised, question) for question in multilevel_questions(harmonised)]
    census = next(iter(harmonised.layouts.values())).census
    return {MULTILEVEL.name: MultilevelResults(census, multilevel)}


def _bias_settings(study: Study, analysis: Analysis) -> BiasSettings:
    by_outcome: dict[str, StatedBias | None] = {}
    drifts = {}
    for outcome in analysis.outcomes:
        stated = study.outcomes[outcome.study_key].bias
        if stated and not outcome.derived_from:
            by_outcome[outcome.name] = StatedBias(stated.mean or 0.0, stated.sd or 0.0, tuple(stated.like))
        elif study.anchors and outcome.a is not None:
            by_outcome[outcome.name] = None

        drift = study.drift(outcome.study_key)
        if drift is not None:
            drifts[outcome.name] = drift
        elif len(analysis.waves) < 2:  # with one wave, there is nothing to drift over
            drifts[outcome.name] = 0.0
    return BiasSettings(by_outcome, study.inference.disagreement_fallback, drifts)
