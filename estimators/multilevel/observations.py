"""One outcome's answers, as the multilevel model takes them: Sample A's, and those of each source of Sample B."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.multilevel.layout import Layout
from surveyblend.estimators.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Answers:
    """The rows of one sample, or of one source, that have an answer."""

    source: str | None  # None for Sample A
    design: Design | None  # None if the rows are independent and unweighted
    rows: Ints  # in the analysis's arrays for that sample, in rising order
    pattern: Ints
    y: Floats
    factors: Floats  # an outcome's own weights, as multiples of the design's

    @property
    def is_sample_a(self) -> bool:
        """Return whether these are the probability sample's answers, which have no bias."""
        return self.source is None

    @property
    def weights(self) -> Floats:
        """Return each answer's weight. Those of Sample B are equal: the model itself allows for who takes part."""
        return self.factors if self.design is None else self.factors * self.design.weights[self.rows]

    @property
    def mean(self) -> float:
        """Return the weighted mean of the answers."""
        return float(np.average(self.y, weights=self.weights))


def answers_by_sample(
    analysis: Analysis, layout: Layout, y_a: Floats | None, y_b: Floats, factors_a: Floats | None = None
) -> list[Answers]:
    """Return Sample A's answers, if it has any, and then those of each source that has any. NaN is no answer.

    Where Sample A has none, nothing tells which source is nearer the truth, so Sample B counts as one.
    """
    samples = []
    if y_a is not None:
        factors = np.ones(len(y_a)) if factors_a is None else factors_a
        in_use = analysis.everyone.a
        rows = in_use[~np.isnan(y_a[in_use]) & (factors[in_use] > 0)]
        if len(rows):
            samples.append(Answers(None, analysis.design, rows, layout.pattern_a[rows], y_a[rows], factors[rows]))

    has_answer = ~np.isnan(y_b)
    rows_by_source = {name: has_answer & (layout.source_b == number) for number, name in enumerate(layout.sources)}
    if layout.sources and not samples:
        rows_by_source = {"": has_answer}

    for source, is_chosen in rows_by_source.items():
        rows = np.flatnonzero(is_chosen)
        if len(rows):
            samples.append(
                Answers(source, analysis.clusters_b, rows, layout.pattern_b[rows], y_b[rows], np.ones(len(rows)))
            )
    return samples
