"""Every anchored outcome in every grouping: the whole population first, then the domains, moved to agree with it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np
from scipy import special

from surveyblend.estimators.analysis import Analysis, Outcome
from surveyblend.estimators.anchored.area_model import Pooled, default_prior, observed, pooled, unpooled
from surveyblend.estimators.anchored.benchmarking import benchmarked, summing_to_one
from surveyblend.estimators.anchored.groupings import FitsOf, Gathered, gather, settings_of
from surveyblend.estimators.anchored.stated_bias import Belief, Stated, from_figures, from_others
from surveyblend.estimators.numerics.arrays import Floats

Key = tuple[str, str]


@dataclass(frozen=True)
class Request:
    outcomes: Mapping[str, Stated | None]  # those to anchor, by name
    fall_back_below: float = 0.001  # a stated bias that the data contradict at this level is not used
    drifts: Mapping[str, float] = field(default_factory=dict)  # by outcome, where the study states one


@dataclass(frozen=True)
class Anchored:
    """One outcome in one grouping."""

    outcome: Outcome
    gathered: Gathered
    pooled: Pooled
    shares: Floats
    value: Floats  # after the move
    variance: Floats
    df: Floats | None = None  # if a stated bias decides them


class Anchors:
    """For the outcomes that A lacks, `from_b` has the ladder's estimate, SE and df, by outcome and domain."""

    def __init__(
        self, analysis: Analysis, fits_of: FitsOf, request: Request, from_b: Mapping[Key, tuple[float, float, float]]
    ) -> None:
        self.analysis, self._fits_of, self.request, self._from_b = analysis, fits_of, request, from_b
        like = {name for each in request.outcomes.values() if each for name in each.like}
        self._names = [y.name for y in analysis.outcomes if y.name in request.outcomes or y.question in like]
        self.settings, self._centres = settings_of(fits_of("all"), self._names)
        self.whole = gather(analysis, analysis.domains[:1], fits_of, self._centres)
        self.contradicted: list[str] = []
        self.beliefs = {name: self._belief(name, each) for name, each in request.outcomes.items() if each}
        self._levels: dict[str, float] = {}

    def groupings(self) -> Iterator[list[Anchored]]:
        for number, domains in groupby(self.analysis.domains, lambda each: each.grouping):
            gathered = gather(self.analysis, list(domains), self._fits_of, self._centres) if number else self.whole
            wanted = (each for each in self.analysis.outcomes if each.name in self.request.outcomes)
            for _, categories in groupby(wanted, lambda each: each.question):
                found = with_sums_of_one([self._anchored(each, gathered) for each in categories])
                if not number:
                    self._levels |= {each.outcome.name: float(each.value[0]) for each in found}
                yield found

    def gap(self, name: str) -> tuple[float, float]:
        """g(D) − g(H) in the whole population, and its sampling variance."""
        setting = self.settings[name]
        gap, variance = observed(self.whole.evidence[name], setting, setting.kappa_a, setting.kappa_b).gaps()
        return float(gap[0]), float(variance[0])

    def _unit(self, name: str) -> float:
        return 1.0 if self.settings[name].prevalence else self.settings[name].sd

    def _like(self, stated: Stated) -> list[Outcome]:
        named = (each for each in self.analysis.outcomes if each.question in stated.like)
        return [each for each in named if np.isfinite(sum(self.gap(each.name)))]

    def _belief(self, name: str, stated: Stated) -> Belief | None:
        setting = self.settings[name]
        if not stated.like:
            d = self._from_b.get((name, "all"), self.whole.evidence[name].d)[0]
            belief = from_figures(stated, setting, float(d))
        elif like := self._like(stated):
            gaps = [
                (gap / self._unit(y.name), v / self._unit(y.name) ** 2) for y in like for gap, v in [self.gap(y.name)]
            ]
            belief = from_others(gaps, len({each.question for each in like}), self._unit(name))
        else:
            return None
        gap, variance = self.gap(name)
        z = abs(gap - belief.centre) / np.sqrt(variance + belief.variance)
        if 2 * special.stdtr(belief.df, -z) < self.request.fall_back_below:
            self.contradicted.append(name)
            return None
        return belief if np.isfinite(belief.centre + belief.variance) else None

    def _anchored(self, outcome: Outcome, gathered: Gathered) -> Anchored:
        name, found, setting = outcome.name, gathered.evidence[outcome.name], self.settings[outcome.name]
        belief, prior, df = self.beliefs.get(name), default_prior(setting), None
        if belief:  # a normal with the t's 95% range, and never quite a point
            variance = belief.variance * (special.stdtrit(belief.df, 0.975) / special.ndtri(0.975)) ** 2
            prior = replace(prior, centre=belief.centre, variance=max(variance, (1e-6 * prior.scale) ** 2))
        if outcome.a is None:
            own, df = self._from_b_alone(name, gathered, belief)
        elif gathered is not self.whole:
            own = pooled(found, setting, prior)
            if outcome.derived_from:  # what the whole population's variance has beyond its domains' is common to them
                apart = np.nansum((found.size / found.size.sum()) ** 2 * found.r_a)
                common = max(self.whole.evidence[name].r_a[0] - apart, 0) * own.from_b
                own = replace(own, variance=own.variance + common, common=np.sqrt(common))
        else:
            own = pooled(found, setting, replace(prior, spread=0.0, odd_share=0.0)) if belief else unpooled(found)
        return moved_to(outcome, gathered, own, np.nan if gathered is self.whole else self._levels[name], df)

    def _from_b_alone(self, name: str, gathered: Gathered, belief: Belief | None) -> tuple[Pooled, Floats]:
        setting, count, stated = self.settings[name], len(gathered.evidence[name].h), self.request.outcomes[name]
        rows = [self._from_b[name, label] for label in gathered.labels] + [(np.nan,) * 3] * (
            count - len(gathered.labels)
        )
        (d, se, df), belief = np.array(rows).T, belief or Belief(np.nan, np.nan)
        spread = 0.0
        if stated and (like := self._like(stated)) and gathered is not self.whole:
            spread = self._unit(name) ** 2 * float(np.mean([self._spread(each.name, gathered) ** 2 for each in like]))
        value = setting.mean(setting.link(d) - belief.centre)
        slope = setting.slope(value)
        sampling, of_bias = (se * slope / setting.slope(d)) ** 2, (belief.variance + spread) * slope**2
        df = (sampling + of_bias) ** 2 / (sampling**2 / df + of_bias**2 / belief.df)
        # A stated figure says nothing of how the bias varies, so no part of it is taken to cancel in a difference.
        common = slope * np.sqrt(belief.variance) * bool(stated and stated.like)
        modelled = np.isfinite(value + sampling + of_bias)
        value = np.where(modelled, value, np.nan)
        return Pooled(value, sampling + of_bias, modelled, 1.0 * modelled, np.zeros(count, dtype=bool), common), df

    def _spread(self, name: str, gathered: Gathered) -> float:
        setting = self.settings[name]
        prior = default_prior(setting)
        found = pooled(gathered.evidence[name], setting, prior).posterior
        return (float(found.spread_quantiles(np.array([0.5]))[0]) if found else prior.scale) / self._unit(name)


def moved_to(outcome: Outcome, gathered: Gathered, own: Pooled, level: float, df: Floats | None = None) -> Anchored:
    """`level` is the whole population's headline, or NaN if there is none to agree with."""
    # The level has Sample A's own mix of domains in it, so known sizes would move them for the wrong reason.
    shares = gathered.evidence[outcome.name].size / gathered.evidence[outcome.name].size.sum()
    if np.isnan(level) or outcome.per or outcome.quantile:  # these are no averages of their domains
        return Anchored(outcome, gathered, own, shares, own.value, own.variance, df)
    prevalence = outcome.family.is_prevalence
    moved = benchmarked(own.value, np.nan_to_num(own.variance), shares, level, outcome.limits, prevalence)
    return Anchored(outcome, gathered, own, shares, moved, own.variance, df)


def with_sums_of_one(categories: list[Anchored]) -> list[Anchored]:
    if len(categories) == 1:
        return categories
    values = np.array([each.value for each in categories])
    free = np.isfinite(values).all(axis=0) & np.any([each.pooled.modelled for each in categories], axis=0)
    totals = values.sum(axis=0)  # Sample A's own shares miss 1 if it predicts its missing answers
    values = summing_to_one(values / np.where(free | ~(totals > 0), 1, totals), free, categories[0].shares)
    return [replace(each, value=own) for each, own in zip(categories, values, strict=True)]
