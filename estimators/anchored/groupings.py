"""Gathers each grouping's evidence, with the rest of the population as one more domain where it leaves people out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from surveyblend.estimators.analysis import Analysis, Domain, Outcome, Rows
from surveyblend.estimators.anchored.area_model import Setting
from surveyblend.estimators.anchored.direct_estimates import Evidence, evidence, mean_residual, prediction
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.grouping import passes
from surveyblend.estimators.models.store import Fits

FitsOf = Callable[[str], Fits]  # by domain: in a rerun, some are a parent's


@dataclass(frozen=True)
class Gathered:
    name: str
    labels: list[str]  # the rest of the population has none, and comes last in the arrays
    evidence: dict[str, Evidence]  # by outcome


def settings_of(fits: Fits, names: Sequence[str]) -> tuple[dict[str, Setting], dict[str, float]]:
    """By outcome, with the whole of Sample A's mean residual."""
    own, everyone = Fits(fits.analysis, fits), fits.analysis.everyone
    settings, centres = {}, {}
    for outcome in _named(fits, names):
        cells = Cells(own, outcome, [Domain("all", everyone, everyone, everyone)])
        answering, sd = cells.d * cells.part, np.sqrt(prediction(cells).sigma2_b.sum() / max(len(cells.y_b), 1))
        kappa = 1.0 if outcome.a is None else fits.kappa(outcome, outcome.a)
        level = float(answering @ cells.y_a / answering.sum())
        settings[outcome.name] = Setting(outcome.family.is_prevalence, level, float(sd), kappa, fits.kappa_b(outcome))
        if outcome.derived_from:
            whole = evidence(cells, 0.0)
            sd = np.sqrt((whole.r_a + whole.shared) * whole.answers_a)[0]
            settings[outcome.name] = Setting(False, float(whole.h[0]), float(sd), 1.0, 1.0)
        centres[outcome.name] = mean_residual(cells)
    return settings, centres


def gather(analysis: Analysis, domains: Sequence[Domain], fits_of: FitsOf, centres: dict[str, float]) -> Gathered:
    labels, parts = [each.label for each in domains], {name: list[Evidence]() for name in centres}
    work: list[tuple[Fits, Sequence[Domain]]] = []
    for shared, run in groupby(labels, fits_of):
        # A rerun may have changed which rows a domain borrows.
        own = {each.label: each for each in shared.analysis.domains}
        work += [(shared, some) for some in passes([own[label] for label in run])]
    if rest := _rest(analysis, domains):
        work.append((fits_of(analysis.domains[0].label), [rest]))
    for shared, some in work:
        fits = Fits(shared.analysis, shared)
        for outcome in _named(shared, list(centres)):
            parts[outcome.name].append(evidence(Cells(fits, outcome, some), centres[outcome.name]))
    return Gathered(domains[0].grouping_name, labels, {name: Evidence.joined(own) for name, own in parts.items()})


def _named(fits: Fits, names: Sequence[str]) -> list[Outcome]:
    return [each for each in fits.analysis.outcomes if each.name in names]


def _rest(analysis: Analysis, domains: Sequence[Domain]) -> Domain | None:
    everyone, left = analysis.everyone, []
    for side in ("a", "b"):
        inside, whole = [getattr(each.rows, side) for each in domains], getattr(everyone, side)
        covered = sum(map(len, inside)) == len(whole)
        left.append(whole[:0] if covered else np.setdiff1d(whole, np.concatenate(inside), assume_unique=True))
    key = f"the rest of grouping {domains[0].grouping} in {everyone.key}"
    return Domain(key, Rows(key, *left), everyone, everyone) if len(left[0]) or len(left[1]) else None
