"""Which domains are affected when the two samples disagree somewhere.

Each domain has a p-value for the test that the probability sample A and the nonprobability sample B estimate the same
thing. Below the level `fall_back_below`, Sample B is shut out, and the headline comes from Sample A alone.

- A disagreement in the whole population shuts Sample B out of every domain.
- A disagreement in one domain affects all the domains that share rows of B with it. Its p-value is first multiplied by
  the number of domains tested (Bonferroni's adjustment). If that is below the level, Sample B is shut out of them. If
  it is only nearly so, they need review.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.analysis import Domain
from surveyblend.estimators.numerics.arrays import Ints

# An adjusted p-value under this multiple of the level that shuts Sample B out still calls for review.
_REVIEW_MULTIPLE = 10


class Reach(NamedTuple):
    """The disagreement that affects a domain."""

    where: str  # the words that follow "the samples disagree"
    shuts_out: bool  # if not, it only calls for review


def reach(p: Mapping[str, float], whole: str, domains: Sequence[Domain], fall_back_below: float) -> dict[str, Reach]:
    """Return the strongest disagreement that affects each domain, by label. Unaffected domains are left out.

    `p` holds one outcome's p-values in one wave, by label, with NaN for no test. `whole` labels the whole population.
    """
    p_of_whole = p.get(whole, math.nan)
    if p_of_whole < fall_back_below:
        return dict.fromkeys(p, Reach(f"in the whole population (p = {p_of_whole:.2g})", shuts_out=True))

    tested = [label for label, p_value in p.items() if label != whole and not math.isnan(p_value)]
    adjusted_p = {label: p[label] * len(tested) for label in tested}
    review_below = _REVIEW_MULTIPLE * fall_back_below
    sources = [domain for domain in domains if adjusted_p.get(domain.label, math.inf) < review_below]
    if not sources:
        return {}

    sources.sort(key=lambda source: p[source.label])
    no_source = len(sources)
    source_of_row = _first_source_of_each_row(sources, domains)

    reached = {}
    for domain in domains:
        if domain.label not in p:
            continue
        strongest = source_of_row[domain.rows.b].min(initial=no_source)
        if strongest == no_source:
            continue

        source = sources[strongest].label
        shuts_out = adjusted_p[source] < fall_back_below
        # A domain's own milder disagreement is the ladder's to remark on.
        if shuts_out or source != domain.label:
            reached[domain.label] = Reach(f"in {source} (p = {p[source]:.2g}), whose rows this cell shares", shuts_out)
    return reached


def _first_source_of_each_row(sources: Sequence[Domain], domains: Sequence[Domain]) -> Ints:
    """Return, for each row of B, the position of the first source that holds it; `len(sources)` if none does."""
    last_row = max(domain.rows.b.max(initial=0) for domain in domains)
    source_of_row = np.full(last_row + 1, len(sources))
    for position in reversed(range(len(sources))):
        source_of_row[sources[position].rows.b] = position
    return source_of_row
