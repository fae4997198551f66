"""Gathers the questions' results, which a run computes as tasks of their own, into the multilevel estimator's rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.inference.pooling import PooledEstimates, PoolingInputs, Share
from surveyblend.estimators.methods.multilevel import MULTILEVEL
from surveyblend.estimators.multilevel.layout import Census
from surveyblend.estimators.multilevel.questions import OutcomeResult, QuestionResult
from surveyblend.estimators.multilevel.rows import failed_rows, modelled_rows
from surveyblend.estimators.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class MultilevelResults:
    """The result of each question, and the census that they were averaged over, if any."""

    census: Census | None
    questions: Sequence[QuestionResult]


@np.errstate(all="ignore")
def estimate_multilevel(inputs: PoolingInputs) -> PooledEstimates | None:
    """Return the multilevel estimate in every domain; None if the study does not ask for it."""
    prepared: MultilevelResults | None = inputs.prepared.get(MULTILEVEL.name)
    if prepared is None:
        return None

    analysis = inputs.analysis
    results = {result.name: result for question in prepared.questions for result in question.outcomes}
    failures = {question.question: question.failure for question in prepared.questions if question.failure}
    first_alike = _first_with_same_people(analysis, prepared.census)

    parts = []
    for outcome in analysis.outcomes:
        if outcome.name in results:
            parts.append(modelled_rows(results[outcome.name], outcome, inputs, first_alike))
        elif outcome.question in failures:
            parts.append(failed_rows(outcome, analysis, failures[outcome.question]))

    by_label = _ByLabel(analysis, results, dict(zip(parts[0]["domain"].tolist(), first_alike.tolist(), strict=True)))
    return PooledEstimates(
        rows={name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
        covariance=by_label.covariance,
        bias=[row for result in results.values() for row in result.bias],
        contradicted=[name for name, result in results.items() if result.statement_was_rejected],
        terms=[row for result in results.values() for row in result.terms],
        share=by_label.share,
        failures=failures,
    )


@dataclass(frozen=True)
class _ByLabel:
    """Looks the results up by an outcome's name and a domain's label."""

    analysis: Analysis
    results: Mapping[str, OutcomeResult]
    position_of: Mapping[str, int]

    @np.errstate(all="ignore")
    def covariance(self, outcome: str, domains: Sequence[str]) -> Floats:
        positions = np.array([self.position_of[label] for label in domains])
        return self.results[outcome].figures.covariance(self.analysis, positions)

    def share(self, outcome: str, domain: str) -> Share:
        shares = self.results[outcome].shares
        assert shares is not None
        position = self.position_of[domain]
        # Whether somebody is described, and what they then answer, are separate parts of the likelihood.
        return Share(float(shares.value[position]), float(shares.variance[position]), covariance_with_mean=0.0)


def _first_with_same_people(analysis: Analysis, census: Census | None) -> Ints:
    """Return, for each domain, the position of the first domain that has just its rows and cells.

    Variances are smoothed within a grouping, so a domain that two groupings reach would otherwise have two.
    """
    first_with: dict[tuple[bytes, ...], int] = {}
    positions = []
    for position, domain in enumerate(analysis.domains):
        members = [domain.rows.a, domain.rows.b]
        if census is not None:
            members.append(census.cells_of_domain[domain.label])
        key = tuple(rows.astype(np.int64).tobytes() for rows in members)
        positions.append(first_with.setdefault(key, position))
    return np.array(positions)
