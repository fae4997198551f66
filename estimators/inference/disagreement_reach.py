"""How far a disagreement reaches: from the whole population to every domain, from a domain to all with its rows."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.analysis import Domain

# A disagreement this many times short of the level that shuts Sample B out still calls for review.
_NEARLY = 10


class Reach(NamedTuple):
    where: str
    shuts_out: bool


def reach(p: Mapping[str, float], whole: str, domains: Sequence[Domain], fall_back_below: float) -> dict[str, Reach]:
    """From one outcome's p-values in one wave, by domain. A domain's is first multiplied by the number tested."""
    if (overall := p.get(whole, math.nan)) < fall_back_below:
        return dict.fromkeys(p, Reach(f"in the whole population (p = {overall:.2g})", True))
    tested = {label: own for label, own in p.items() if label != whole and not math.isnan(own)}
    sources = [each for each in domains if tested.get(each.label, 1) * len(tested) < _NEARLY * fall_back_below]
    sources = sorted((each for each in sources if each.label in tested), key=lambda each: tested[each.label])
    if not sources:
        return {}
    rank = np.full(max(each.rows.b.max(initial=0) for each in domains) + 1, len(sources))
    for position in reversed(range(len(sources))):
        rank[sources[position].rows.b] = position
    reached = {}
    for domain in (each for each in domains if each.label in p):
        if (first := rank[domain.rows.b].min(initial=len(sources))) < len(sources):
            label = sources[first].label
            where = f"in {label} (p = {tested[label]:.2g}), whose rows this cell shares"
            if (shuts_out := tested[label] * len(tested) < fall_back_below) or label != domain.label:
                reached[domain.label] = Reach(where, shuts_out)
    return reached
