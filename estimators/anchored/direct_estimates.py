"""What each sample says of each domain of a grouping on its own, with its sampling variance.

Both samples' estimates contain m̄, the mean over Sample A of the outcome model's predictions. They share its error, so
its variance is kept apart from theirs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from surveyblend.estimators.analysis import Analysis, Domain, Outcome
from surveyblend.estimators.anchored.design_effects import SampleEstimates, with_design_effects
from surveyblend.estimators.anchored.sample_scores import SampleScores, moments_of_m_in_b, scores_in_a, scores_in_b
from surveyblend.estimators.anchored.scale import Scale, scale_of
from surveyblend.estimators.anchored.working_model import lacks_mean_prediction, mean_prediction_scores
from surveyblend.estimators.inference.reliability import REVIEW_UNDER_DF
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.reasons import Reasons, combined, reason_array


@dataclass(frozen=True)
class DirectEstimates:
    """One outcome in one grouping. Each array has an element for each domain.

    If the grouping leaves people out, they form one more domain, which comes last and has no label.
    """

    outcome: Outcome
    scale: Scale
    grouping: str
    labels: tuple[str, ...]
    shares: Floats  # the weight that each domain has in Sample A's estimate for the whole population
    a: SampleEstimates
    b: SampleEstimates
    mean_prediction_variance: Floats  # of m̄
    caution: Reasons  # for any estimate of the domain
    caution_b: Reasons  # for one that uses Sample B

    def __len__(self) -> int:
        return len(self.shares)

    def padded(self, length: int) -> DirectEstimates:
        """Return these domains followed by empty ones, so that every wave can have the same number."""

        def pad(values: Any, empty: float | None) -> Any:
            return np.concatenate([values, np.full(length - len(self), empty, values.dtype)])

        def pad_sample(sample: SampleEstimates) -> SampleEstimates:
            counts = {name: pad(getattr(sample, name), 0) for name in ("answers", "df")}
            names = ("value", "model_mean", "variance", "variance_df")
            figures = {name: pad(getattr(sample, name), np.nan) for name in names}
            return replace(sample, **counts, **figures)

        return replace(
            self,
            shares=pad(self.shares, 0),
            a=pad_sample(self.a),
            b=pad_sample(self.b),
            mean_prediction_variance=pad(self.mean_prediction_variance, 0),
            caution=pad(self.caution, None),
            caution_b=pad(self.caution_b, None),
        )


class Batch(NamedTuple):
    """What one pass over the rows gives. A grouping needs several if it is large, or if its domains' fits differ."""

    a: SampleScores
    b: SampleScores
    population_weight: Floats
    mean_prediction_variance: Floats
    caution: Reasons
    caution_b: Reasons


def batch_of(cells: Cells) -> Batch:
    """Return both samples' estimates of these cells, before any design effect."""
    outcome = cells.outcome
    leaves_blanks_out = outcome.a is not None and not outcome.at_random
    return Batch(
        a=scores_in_a(cells),
        b=scores_in_b(cells),
        population_weight=cells.a.sum(cells.d * cells.answer_factors) if leaves_blanks_out else cells.grouping.n_a,
        mean_prediction_variance=_mean_prediction_variance(cells),
        caution=reason_array(combined(outcome.caution, domain.caution) for domain in cells.grouping.domains),
        caution_b=reason_array(combined(cells.analysis.caution_b, overlap) for overlap in cells.grouping.poor_overlap),
    )


def direct_estimates(
    analysis: Analysis,
    outcome: Outcome,
    domains: Sequence[Domain],
    batches: Sequence[Batch],
    whole: DirectEstimates | None,
) -> DirectEstimates:
    """Return a grouping's direct estimates. `whole` has the whole population's, and is None if these are they."""
    population_weight = np.concatenate([batch.population_weight for batch in batches])
    shares = np.nan_to_num(population_weight / population_weight.sum())
    scale = scale_of(outcome)
    overall_effect_a = whole.a.mean_design_effect if whole else 1.0
    overall_effect_b = whole.b.mean_design_effect if whole else 1.0
    scores_a = _end_to_end([batch.a for batch in batches])
    scores_b = _end_to_end([batch.b for batch in batches])
    return DirectEstimates(
        outcome=outcome,
        scale=scale,
        grouping=domains[0].grouping_name,
        labels=tuple(domain.label for domain in domains),
        shares=shares,
        a=with_design_effects(scores_a, analysis.design, shares, scale, overall_effect_a),
        b=with_design_effects(scores_b, analysis.clusters_b, shares, scale, overall_effect_b),
        mean_prediction_variance=np.concatenate([batch.mean_prediction_variance for batch in batches]),
        caution=np.concatenate([batch.caution for batch in batches]),
        caution_b=np.concatenate([batch.caution_b for batch in batches]),
    )


def _end_to_end(parts: Sequence[SampleScores]) -> SampleScores:
    names = [field.name for field in fields(SampleScores)]
    return SampleScores(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})


def _mean_prediction_variance(cells: Cells) -> Floats:
    scores = np.nan_to_num(mean_prediction_scores(cells))
    by_design = cells.analysis.design.covariances(cells.grouping.rows_a, cells.a, scores[None], [None])[:, 0, 0]
    if cells.outcome.derived_from:
        return by_design

    # Few clusters may show little of this variance, so that of rows drawn one by one is then its floor.
    _, variance_of_m = moments_of_m_in_b(cells)
    few_clusters = np.nan_to_num(cells.grouping.design_df[0]) < REVIEW_UNDER_DF
    unclustered = variance_of_m * cells.a.sum(cells.d**2) / cells.grouping.n_a**2
    variance = np.where(few_clusters, np.fmax(by_design, unclustered), by_design)
    return np.where(lacks_mean_prediction(cells), 0, variance)
