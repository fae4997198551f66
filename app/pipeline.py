"""The stages, as plain functions. The Prefect tasks wrap them, and `estimate` calls them in order."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from surveyblend.errors import Finding, refuse_errors
from surveyblend.estimators.arrays import Floats
from surveyblend.estimators.batch import Batch
from surveyblend.estimators.bootstrap import Bootstrap, run_replicates
from surveyblend.estimators.components import CellComponents
from surveyblend.estimators.fits import Fits
from surveyblend.estimators.shared_fits import fit_shared
from surveyblend.inputs.coding import rules
from surveyblend.inputs.coding.samples import read_samples
from surveyblend.inputs.harmonising import harmonise as harmonising
from surveyblend.inputs.harmonising.harmonise import Harmonised
from surveyblend.inputs.sources import Source
from surveyblend.inputs.study import Side, Study
from surveyblend.outputs.doubts import disagreement_findings, weighting_findings
from surveyblend.outputs.tables.differences import differences_table
from surveyblend.outputs.tables.estimates import estimates_table, with_bootstrap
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
def estimate_cells(fitted: Fitted) -> list[CellComponents]:
    return Batch(fitted.fits, fitted.fits.analysis.domains).finish()


@one_thread()
def resample(fitted: Fitted, part: slice = slice(None)) -> Floats | None:
    """The bootstrap's replicates, or a part of them, if the study asks for any."""
    if (bootstrap := fitted.bootstrap) is None:
        return None
    return run_replicates(fitted.fits, bootstrap, range(len(bootstrap))[part])


def combine(fitted: Fitted, cells: Sequence[CellComponents], replicates: Floats | None) -> pd.DataFrame:
    table, bootstrap = estimates_table(cells, fitted.study.inference), fitted.bootstrap
    if bootstrap is None or replicates is None:
        return table
    return with_bootstrap(table, fitted.fits.analysis, bootstrap, replicates)


@one_thread()
def conclude(harmonised: Harmonised, estimates: pd.DataFrame, fits_of: Callable[[str], Fits]) -> Concluded:
    """The tables that follow from the estimates. `fits_of` goes by domain: in a rerun, some are a parent's."""
    study, sizes = harmonised.study, {domain.label: domain.size for domain in harmonised.analysis.domains}
    headline = headline_table(estimates, study.inference.ladder)
    differences = differences_table(study.differences, study.inference, estimates, headline, fits_of)
    totals = totals_table(headline, sizes)
    tables = {"estimates": estimates, "headline": headline, "differences": differences, "totals": totals}
    return Concluded(tables, disagreement_findings(headline, study.inference.disagreement_fallback))


def rehearse(validated: Validated) -> tuple[Finding, ...]:
    """Every finding that a run would give, at the cost of estimating the whole population alone."""
    fitted = fit(harmonise(validated), only=["all"])
    inference = fitted.study.inference
    headline = headline_table(combine(fitted, estimate_cells(fitted), None), inference.ladder)
    return fitted.findings + disagreement_findings(headline, inference.disagreement_fallback)
