"""The stages, as plain functions. The Prefect tasks wrap them, and `estimate` calls them in order."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.errors import Finding, collecting, refuse_errors
from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.anchored.cross_section import Request
from surveyblend.estimators.anchored.estimator import anchor
from surveyblend.estimators.anchored.stated_bias import Stated
from surveyblend.estimators.catalogue import POOLED
from surveyblend.estimators.inference.batch import Batch
from surveyblend.estimators.inference.bootstrap import Bootstrap, run_replicates, standard_errors
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.differences import Contrast, Differences, with_adjusted_p
from surveyblend.estimators.inference.estimates import estimates_of
from surveyblend.estimators.inference.headline import headlines
from surveyblend.estimators.inference.totals import totals
from surveyblend.estimators.models.shared_fits import fit_shared
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Floats, Table
from surveyblend.inputs import harmonise as harmonising
from surveyblend.inputs import validation_rules as rules
from surveyblend.inputs.harmonise import Harmonised
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.samples import NobodyLeft, read_samples
from surveyblend.inputs.study.keys import Side, Study
from surveyblend.outputs.result_warnings import bias_findings, headline_findings, weighting_findings
from surveyblend.outputs.tables.bias import bias_table
from surveyblend.outputs.tables.differences import differences_table
from surveyblend.outputs.tables.estimates import estimates_table
from surveyblend.outputs.tables.headline import headline_table, totals_table
from surveyblend.threads import one_thread
from surveyblend.validation import Validated, inspect

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Fitted:
    study: Study
    fits: Fits
    findings: tuple[Finding, ...]

    @property
    def bootstrap(self) -> Bootstrap | None:
        draws, seed = self.study.inference.bootstrap, self.study.inference.seed
        return Bootstrap(self.fits.analysis.design, draws, seed or 0) if draws else None


@dataclass(frozen=True)
class ResultTables:
    tables: Tables
    findings: tuple[Finding, ...]  # those that only the estimates reveal


def validate(
    study: Study,
    sources: Mapping[str, Source],
    frames: Mapping[Side, pd.DataFrame] | None = None,
    judge: rules.Judge = rules.judge_directly,
) -> Validated:
    validated = inspect(read_samples(study, sources, frames or {}), judge)
    refuse_errors(validated.findings)
    return validated


@one_thread()
def harmonise(validated: Validated) -> Harmonised:
    harmonised = harmonising.harmonise(validated.samples)
    return replace(harmonised, findings=(*validated.findings, *harmonised.findings))


@one_thread()
def fit(harmonised: Harmonised, only: Collection[str] | None = None) -> Fitted:
    """Make the fits that domains share. `only` limits the work to the domains with those labels."""
    analysis = harmonised.analysis
    if only is not None:
        chosen = set(only)
        analysis = replace(analysis, domains=tuple(each for each in analysis.domains if each.label in chosen))
    fits = fit_shared(analysis)
    return Fitted(harmonised.study, fits, (*harmonised.findings, *weighting_findings(fits)))


@one_thread()
def estimate_cells(fitted: Fitted) -> Components:
    return Batch(fitted.fits, fitted.fits.analysis.domains).finish()


@one_thread()
def resample(fitted: Fitted, part: slice = slice(None)) -> Floats | None:
    """The bootstrap's replicates, or a part of them, if the study asks for any."""
    if (bootstrap := fitted.bootstrap) is None:
        return None
    return run_replicates(fitted.fits, bootstrap, range(len(bootstrap))[part])


def combine(fitted: Fitted, cells: Components, replicates: Floats | None) -> Table:
    """Every estimator's row in every cell."""
    inference, bootstrap = fitted.study.inference, fitted.bootstrap
    estimates = estimates_of(cells, inference.interval, inference.level)
    if bootstrap is None or replicates is None:
        return estimates
    return estimates | standard_errors(estimates, fitted.fits.analysis, bootstrap, replicates)


@one_thread()
def build_tables(harmonised: Harmonised, estimates: Table, fits_of: Callable[[str], Fits]) -> ResultTables:
    """The tables that follow from the estimates. `fits_of` goes by domain: in a rerun, some are a parent's."""
    study, analysis, inference = harmonised.study, harmonised.analysis, harmonised.study.inference
    if (carried := np.isin(estimates["estimator"], POOLED)).any():  # they lean on the cells that a rerun replaced
        estimates = {name: values[~carried] for name, values in estimates.items()}
    headline, step = headlines(estimates, study.ladder, analysis), None
    if request := _to_anchor(study, analysis):
        compared = frozenset(label for each in study.differences for label in each.between)
        step = anchor(estimates, headline, analysis, fits_of, request, compared, inference.interval, inference.level)
        estimates, headline = step.estimates, step.headline
    differences = Differences(
        estimates, headline, fits_of, inference.interval, inference.level, step.covariance if step else None
    )
    asked = [Contrast(each.between, each.estimator) for each in study.differences]
    question_of = {outcome.name: outcome.question for outcome in analysis.outcomes}
    for table in (estimates, headline):
        table["question"] = np.array([question_of[name] for name in table["outcome"].tolist()], dtype=object)

    def with_questions(rows: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
        return [row | {"question": question_of[row["outcome"]]} for row in rows]

    tables = {
        "estimates": estimates_table(estimates),
        "headline": headline_table(headline),
        "differences": differences_table(with_adjusted_p(with_questions(differences.rows(asked))) if asked else []),
        "changes": differences_table(
            with_adjusted_p(with_questions(differences.rows(changes))) if (changes := _changes(analysis)) else []
        ),
        "totals": totals_table(totals(headline, analysis, fits_of, inference.interval, inference.level)),
        "bias": bias_table(with_questions(step.bias) if step else []),
    }
    findings = headline_findings(headline, analysis, inference.disagreement_fallback)
    return ResultTables(tables, findings + (bias_findings(step.bias, step.contradicted, analysis) if step else ()))


def _changes(analysis: Analysis) -> list[Contrast]:
    """Each domain in each wave, less the same in the wave before."""
    labels = [[each.label for each in analysis.in_wave(wave.label).domains] for wave in analysis.waves]
    return [Contrast(pair) for before, after in pairwise(labels) for pair in zip(after, before, strict=True)]


def _to_anchor(study: Study, analysis: Analysis) -> Request | None:
    outcomes: dict[str, Stated | None] = {}
    for outcome in analysis.outcomes:
        if (bias := study.outcomes[outcome.entry].bias) and not outcome.derived_from:
            outcomes[outcome.name] = Stated(bias.mean or 0.0, bias.sd or 0.0, tuple(bias.like))
        elif study.anchors and outcome.a is not None:
            outcomes[outcome.name] = None
    drifts = {each.name: study.drift(each.entry) for each in analysis.outcomes}
    stated = {name: drift or 0.0 for name, drift in drifts.items() if drift is not None or len(analysis.waves) < 2}
    return Request(outcomes, study.inference.disagreement_fallback, stated) if outcomes else None


def dry_run(validated: Validated) -> tuple[Finding, ...]:
    """Every finding that a run would give, at the cost of estimating the whole population alone.

    A run stops at the first stage that fails. This goes on while it can, and refuses with every error at once.
    """
    errors = [each for each in validated.findings if each.severity == "error"]
    if errors and validated.complete:
        with collecting(errors), suppress(NobodyLeft):
            harmonise(validated)
    refuse_errors(dict.fromkeys(errors))
    harmonised = harmonise(validated)
    fitted = fit(harmonised, only=[each.label for each in harmonised.analysis.domains if not each.grouping])
    whole = replace(
        harmonised, study=harmonised.study.model_copy(update={"differences": []}), analysis=fitted.fits.analysis
    )
    return (
        fitted.findings
        + build_tables(whole, combine(fitted, estimate_cells(fitted), None), lambda _: fitted.fits).findings
    )
