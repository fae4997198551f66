"""The stages, as plain functions. The Prefect tasks wrap them, and `estimate` calls them in order."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from surveyblend.errors import Finding, collecting, refuse_errors
from surveyblend.estimators.inference.batch import Batch
from surveyblend.estimators.inference.bootstrap import Bootstrap, run_replicates, standard_errors
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.differences import Contrast, Differences
from surveyblend.estimators.inference.estimates import estimates_of
from surveyblend.estimators.inference.headline import headlines
from surveyblend.estimators.inference.totals import totals
from surveyblend.estimators.models.borrowed import fit_shared
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Floats, Table
from surveyblend.inputs.coding import rules
from surveyblend.inputs.coding.samples import NobodyLeft, read_samples
from surveyblend.inputs.harmonising import harmonise as harmonising
from surveyblend.inputs.harmonising.harmonise import Harmonised
from surveyblend.inputs.sources import Source
from surveyblend.inputs.study import Side, Study
from surveyblend.outputs.doubts import headline_findings, weighting_findings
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
class Concluded:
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
def conclude(harmonised: Harmonised, estimates: Table, fits_of: Callable[[str], Fits]) -> Concluded:
    """The tables that follow from the estimates. `fits_of` goes by domain: in a rerun, some are a parent's."""
    study, analysis, inference = harmonised.study, harmonised.analysis, harmonised.study.inference
    headline = headlines(estimates, inference.ladder, analysis)
    tables = {
        "estimates": estimates_table(estimates),
        "headline": headline_table(headline),
        "differences": differences_table(_differences(study, estimates, headline, fits_of)),
        "totals": totals_table(totals(headline, analysis, fits_of, inference.interval, inference.level)),
    }
    return Concluded(tables, headline_findings(headline, analysis, inference.disagreement_fallback))


def _differences(
    study: Study, estimates: Table, headline: Table, fits_of: Callable[[str], Fits]
) -> list[dict[str, Any]]:
    if not study.differences:
        return []
    inference, asked = study.inference, [Contrast(each.between, each.estimator) for each in study.differences]
    return list(Differences(estimates, headline, fits_of, inference.interval, inference.level).rows(asked))


def rehearse(validated: Validated) -> tuple[Finding, ...]:
    """Every finding that a run would give, at the cost of estimating the whole population alone.

    A run stops at the first stage that fails. This goes on while it can, and refuses with every error at once.
    """
    errors = [each for each in validated.findings if each.severity == "error"]
    if errors and validated.complete:
        with collecting(errors), suppress(NobodyLeft):
            harmonise(validated)
    refuse_errors(dict.fromkeys(errors))
    fitted = fit(harmonise(validated), only=["all"])
    inference = fitted.study.inference
    headline = headlines(combine(fitted, estimate_cells(fitted), None), inference.ladder, fitted.fits.analysis)
    return fitted.findings + headline_findings(headline, fitted.fits.analysis, inference.disagreement_fallback)
