"""The people over whom each domain's predictions are averaged. This step is poststratification.

The *frame* is the census cells, if the study has them. Otherwise it is Sample A's weighted rows, and a domain's mix of
people is then an estimate with an error of its own. Either way all domains come from one set of weights, so they agree:
a region's figure is the weighted mean of its districts' figures.

Without a census, a domain that Sample A missed takes its mix of people from its rows of Sample B, weighted by the
selection model.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy import sparse

from surveyblend.estimators.analysis import Analysis, Domain
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.multilevel.layout import Layout
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints

_MOST_RAKING_ROUNDS = 200
_RAKING_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Frame:
    """Units that stand for the population: census cells, or Sample A's rows followed by Sample B's."""

    pattern: Ints  # of each unit
    pattern_count: int
    weights: sparse.csr_array  # domains by units: the people whom the unit stands for in the domain
    is_census: bool
    from_sample_b: Bools  # by domain

    def by_pattern(self, by_unit: Floats | None = None) -> sparse.csr_array:
        """Return the people of each domain in each pattern, with each unit's multiplied by `by_unit`."""
        unit_count = len(self.pattern)
        factors = np.ones(unit_count) if by_unit is None else by_unit
        to_patterns = sparse.csr_array(
            (factors, self.pattern, np.arange(unit_count + 1)), (unit_count, self.pattern_count)
        )
        return sparse.csr_array(self.weights @ to_patterns)


def frame_of(analysis: Analysis, layout: Layout) -> Frame:
    """Return the frame of every domain of the analysis, in order."""
    domains = analysis.domains
    census = layout.census
    if census is not None:
        cells = [census.cells_of_domain[domain.label] for domain in domains]
        weights = _membership(cells, census.count)
        return Frame(census.pattern, layout.pattern_count, weights, True, np.zeros(len(domains), dtype=bool))

    first_unit_of_b = len(layout.pattern_a)
    from_sample_b = np.array([len(domain.rows.a) == 0 for domain in domains])
    units = [domain.rows.a if len(domain.rows.a) else first_unit_of_b + domain.rows.b for domain in domains]
    weights_b = np.ones(len(layout.pattern_b))
    if from_sample_b.any():
        with suppress(Unavailable):  # as when the selection model itself has the areas that Sample A missed
            weights_b[analysis.everyone.b] = Fits(analysis).weighting(analysis.everyone).weights(analysis.settings.trim)
    unit_weights = np.append(_raked_to_known_sizes(analysis), weights_b)
    pattern = np.append(layout.pattern_a, layout.pattern_b)
    return Frame(pattern, layout.pattern_count, _membership(units, unit_weights), False, from_sample_b)


def groupings(domains: Sequence[Domain]) -> list[Ints]:
    """Return the positions of each grouping's domains."""
    by_number = groupby(range(len(domains)), key=lambda position: domains[position].grouping_number)
    return [np.array(list(positions)) for _, positions in by_number]


def _membership(units_of_domain: Sequence[Ints], unit_weights: Floats) -> sparse.csr_array:
    units = np.concatenate(units_of_domain)
    starts = np.cumsum([0, *map(len, units_of_domain)])
    return sparse.csr_array((unit_weights[units], units, starts), (len(units_of_domain), len(unit_weights)))


def _raked_to_known_sizes(analysis: Analysis) -> Floats:
    """Return Sample A's weights, raked to the domains' known sizes, so that the domains' totals add up."""
    weights = analysis.design.weights.copy()
    sized = [domain for domain in analysis.domains if domain.size and len(domain.rows.a)]
    if analysis.why_sizes_unusable is not None:
        return weights

    for _ in range(_MOST_RAKING_ROUNDS):
        largest_change = 0.0
        for domain in sized:
            factor = (domain.size or 0.0) / weights[domain.rows.a].sum()
            weights[domain.rows.a] *= factor
            largest_change = max(largest_change, abs(factor - 1))
        if largest_change < _RAKING_TOLERANCE:
            break
    return weights
