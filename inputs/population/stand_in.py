"""What changes when a study has no Sample A, and a population table stands in for it.

The estimators always get two sides, A and B. There are two kinds of stand-in for A's side:

- Cells count the people in every combination of the variables. Each cell is a row of A, with its count as its weight.
- Margins count them by one variable, or a few, at a time, so they have no rows to offer. Sample B's own rows then serve
  as A's, raked to the margins. Only the totals that the margins give are really known of that side.

Every function here but `stand_in_design` also serves a study that has a Sample A, so callers need not ask.
"""

from __future__ import annotations

from dataclasses import replace

from surveyblend.estimators.analysis import Analysis, Domain
from surveyblend.estimators.designs.table import TableDesign
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.population.raking import rake_sample_b
from surveyblend.inputs.samples import Sample, Samples

# By side, "probability" or "nonprobability": how many rows were read, used, and left out for each reason.
RowCounts = dict[str, dict[str, int]]


def stand_in_design(samples: Samples) -> TableDesign:
    """Return the design of A's side in a study without Sample A."""
    if samples.plan.study.margins_only:
        return rake_sample_b(samples)
    return TableDesign(samples.design.numbers["count"])


def adapt_to_stand_in(samples: Samples, analysis: Analysis) -> Analysis:
    """Return the analysis with what its stand-in implies, or unchanged if the study has a Sample A."""
    study = samples.plan.study
    if study.has_a:
        return analysis

    if study.margins_only:
        # The rows are raked after any were dropped or filled in, so neither affects the totals of A's side.
        return replace(analysis, margins_only=True, why_sizes_unusable=None, donors_a=None)

    cell_counts = analysis.design.weights
    return replace(analysis, domains=tuple(_with_counted_size(domain, cell_counts) for domain in analysis.domains))


def _with_counted_size(domain: Domain, cell_counts: Floats) -> Domain:
    """Return the domain with the total of its cells as its size. With no cells, its size is unknown."""
    size = float(cell_counts[domain.rows.a].sum())
    return replace(domain, size=size or None)


def distinct_samples(samples: Samples) -> tuple[Sample, ...]:
    """Return both sides, or Sample B alone where A's side is only a copy of B's rows."""
    if samples.plan.study.margins_only:
        return (samples.b,)
    return (samples.a, samples.b)


def count_rows(samples: Samples) -> RowCounts:
    """Return what became of each side's rows. For margins, A's side reports the margins' counts as its rows."""
    counts_a = samples.a.row_counts
    if samples.population and samples.plan.study.margins_only:
        margin_rows = sum(len(margin.counts) for margin in samples.population.margins)
        counts_a = dict.fromkeys(counts_a, 0) | {"read": margin_rows, "used": margin_rows}
    return {"probability": counts_a, "nonprobability": samples.b.row_counts}
