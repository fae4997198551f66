"""The stages, as plain functions. The Prefect tasks wrap them, and `estimate` calls them in order."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from surveyblend.errors import Finding, InputError, refuse_errors
from surveyblend.estimators.arrays import Floats
from surveyblend.estimators.batch import Batch
from surveyblend.estimators.bootstrap import Bootstrap, run_replicates
from surveyblend.estimators.cell import Cell
from surveyblend.estimators.components import CellComponents
from surveyblend.estimators.fits import Fits, fit_shared
from surveyblend.inputs.coding import rules
from surveyblend.inputs.coding.samples import NOBODY_LEFT, Samples, read_samples
from surveyblend.inputs.harmonising import harmonise as harmonising
from surveyblend.inputs.harmonising.comparison import compare
from surveyblend.inputs.harmonising.harmonise import Harmonised
from surveyblend.inputs.plan import make_plan
from surveyblend.inputs.sources import Source
from surveyblend.inputs.study import Side, Study
from surveyblend.outputs.tables.diagnostics import weighting_findings
from surveyblend.outputs.tables.differences import differences_table
from surveyblend.outputs.tables.estimates import estimates_table, with_bootstrap
from surveyblend.outputs.tables.headline import headline_table, totals_table


@dataclass(frozen=True)
class Validated:
    samples: Samples
    verdicts: tuple[rules.Verdict, ...]
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class Fitted:
    study: Study
    fits: Fits
    findings: tuple[Finding, ...]

    @property
    def bootstrap(self) -> Bootstrap | None:
        inference = self.study.inference
        return (
            Bootstrap(self.fits.analysis.design, inference.bootstrap, inference.seed or 0)
            if inference.bootstrap
            else None
        )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Threads slow these small products down, and their number would change the last digits."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1, user_api="blas")
    return limit


def inspect(
    study: Study,
    sources: Mapping[str, Source],
    frames: Mapping[Side, pd.DataFrame] | None = None,
    judge: rules.Judge = rules.judge_directly,
) -> Validated:
    """Apply every rule to both samples. The findings include the errors."""
    samples = read_samples(make_plan(study), sources, frames or {})
    verdicts, findings, design_holds = [], list(samples.findings), True
    for sample in (samples.a, samples.b):
        for rule, rows in zip(sample.rules, judge(sample.rules, sample.kept), strict=True):
            count, passed = 0 if rows is None else len(rows), rows is not None and not len(rows)
            expectation = rules.EXPECTATIONS[rule.test]
            verdicts.append(rules.Verdict(sample.side, rule.place, expectation, rule.problem, "error", passed, count))
            if not passed:
                findings.append(rules.finding(rule, rows))
                design_holds &= rows is not None and not rule.every_row
    if study.checks:
        from surveyblend.expectations.user_checks import run_user_checks

        for verdict, finding in run_user_checks(samples):
            verdicts.append(verdict)
            findings += [finding] if finding else []
    if any(finding.severity == "error" for finding in findings):
        findings += _later_errors(samples, design_holds and all(each.severity != "error" for each in samples.findings))
    return Validated(samples, tuple(verdicts), tuple(dict.fromkeys(findings)))


def _later_errors(samples: Samples, complete: bool) -> list[Finding]:
    """What harmonising would refuse next, so that the user learns of every problem at once."""
    if not samples.a.table.length or not samples.b.table.length:
        return []
    try:
        if complete:
            harmonising.harmonise(samples)
        refuse_errors(compare(samples))
    except InputError as error:
        return [problem for problem in error.problems if NOBODY_LEFT not in problem.message]
    return []


def validate(
    study: Study,
    sources: Mapping[str, Source],
    frames: Mapping[Side, pd.DataFrame] | None = None,
    judge: rules.Judge = rules.judge_directly,
) -> Validated:
    validated = inspect(study, sources, frames, judge)
    refuse_errors(validated.findings)
    return validated


def harmonise(validated: Validated) -> Harmonised:
    with one_thread():
        harmonised = harmonising.harmonise(validated.samples)
    return replace(harmonised, findings=(*validated.findings, *harmonised.findings))


def fit(harmonised: Harmonised, only: Sequence[str] | None = None) -> Fitted:
    """Make the fits that domains share. `only` limits the work to the domains with those labels."""
    analysis = harmonised.analysis
    if only is not None:
        chosen = set(only)
        analysis = replace(analysis, domains=tuple(each for each in analysis.domains if each.label in chosen))
    with one_thread():
        fits = fit_shared(analysis)
        return Fitted(harmonised.study, fits, (*harmonised.findings, *weighting_findings(fits)))


def estimate_cells(fitted: Fitted) -> list[CellComponents]:
    with one_thread():
        return Batch(fitted.fits, fitted.fits.analysis.domains).finish()


def resample(fitted: Fitted) -> Floats | None:
    """The bootstrap's replicates, if the study asks for them."""
    if (bootstrap := fitted.bootstrap) is None:
        return None
    with one_thread():
        return run_replicates(fitted.fits, bootstrap, range(len(bootstrap)))


def combine(fitted: Fitted, cells: Sequence[CellComponents], replicates: Floats | None) -> pd.DataFrame:
    table, bootstrap = estimates_table(cells, fitted.study.inference), fitted.bootstrap
    if bootstrap is None or replicates is None:
        return table
    with np.errstate(all="ignore"):
        return with_bootstrap(table, fitted.fits.analysis, bootstrap, replicates)


def conclude(
    harmonised: Harmonised, estimates: pd.DataFrame, fits_of: Callable[[str], Fits]
) -> dict[str, pd.DataFrame]:
    """The tables that follow from the estimates. `fits_of` goes by domain: in a rerun, some are a parent's."""
    study, sizes = harmonised.study, {domain.label: domain.size for domain in harmonised.analysis.domains}

    def cell_of(outcome: str, label: str) -> Cell:
        fits = fits_of(label)
        analysis = fits.analysis
        own = next(each for each in analysis.outcomes if each.name == outcome)
        return Cell(Fits(analysis, fits), own, next(each for each in analysis.domains if each.label == label))

    headline = headline_table(estimates, study.inference.ladder)
    with one_thread():
        differences = differences_table(study.differences, study.inference, estimates, headline, cell_of)
    return {
        "estimates": estimates,
        "headline": headline,
        "differences": differences,
        "totals": totals_table(headline, sizes),
    }
