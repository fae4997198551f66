"""The priors of the terms' standard deviations, and the variance that they give each effect.

The model has several *sets* of effects, each with one effect for every column of the model matrix. The first set is the
truth. Each sample then has a set of its own, its *departure* from the truth. Sample A departs only by the excess error
of its design. A source of Sample B departs by that and by its bias.

A term has one standard deviation σ for the truth, and one τ for each source's bias. Their logarithms have normal
priors. The figures below are in logits. For an amount they are multiplied by its `unit`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.multilevel.arrangement import Arrangement, enclosing_levels
from surveyblend.estimators.multilevel.design_variances import SampleError
from surveyblend.estimators.multilevel.layout import Term, TermKind
from surveyblend.estimators.multilevel.observations import Answers
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.estimators.numerics.families import Family

_MEDIAN_OF_TRUTH = {TermKind.MAIN_EFFECT: 0.5, TermKind.INTERACTION: 0.12, TermKind.SLOPE: 1.0}
_SPREAD_OF_TRUTH = {TermKind.MAIN_EFFECT: 1.0, TermKind.INTERACTION: 1.0, TermKind.SLOPE: 0.5}  # the SD of log σ
_MEDIAN_OF_BIAS = {TermKind.MAIN_EFFECT: 0.12, TermKind.INTERACTION: 0.08, TermKind.SLOPE: 0.12}
_OWN_SPREAD_OF_BIAS = 0.7
# All of a source's log τ share this part, so that its bias by age says how far it can be trusted by sex.
_SHARED_SPREAD_OF_BIAS = 0.8

_FLAT = 30.0  # the SD of an intercept: wide enough to mean nothing, and finite so that a source with no cases can fit
_HELD_AT_ZERO = 1e-6  # the SD of an effect that the model does not have


class Component(NamedTuple):
    """One standard deviation that is estimated."""

    term: int  # its position among the terms
    source: str | None  # whose bias it describes; None for the truth


@dataclass(frozen=True)
class Priors:
    """An effect's variance is its fixed part, plus the square of its component's standard deviation."""

    components: tuple[Component, ...]
    mean: Floats  # of the components' log SDs
    covariance: Floats
    fixed_variance: Floats  # by effect, with the sets end to end
    component_of_effect: Ints  # −1 for an effect that has only a fixed part

    def estimated_variances(self, log_sds: Floats) -> Floats:
        """Return the part of each effect's variance that its component gives."""
        return np.append(np.exp(2 * log_sds), 0)[self.component_of_effect]

    def variances(self, log_sds: Floats) -> Floats:
        """Return each effect's variance."""
        return self.fixed_variance + self.estimated_variances(log_sds)

    def sum_by_component(self, by_effect: Floats) -> Floats:
        """Return each component's sum over its effects."""
        return np.bincount(self.component_of_effect + 1, by_effect, len(self.components) + 1)[1:].astype(float)


def unit_of(answers: Answers, family: Family) -> float:
    """Return what stands for one logit on this outcome's scale.

    An answer of 0 or 1 with even chances has a standard deviation of two logits. So an amount's unit is half of its
    standard deviation, on the scale of its link. That of a very skewed amount is no more than a logit.
    """
    if family.is_prevalence:
        return 1.0
    half_sd = float(np.sqrt(np.average((answers.y - answers.mean) ** 2, weights=answers.weights))) / 2
    return half_sd if family.is_linear else min(half_sd / answers.mean, 1.0)


def priors_of(
    terms: Sequence[Term],
    arrangement: Arrangement,
    samples: Sequence[Answers],
    errors: Sequence[SampleError],
    unit: float,
    untested_spread: float,
    chance_variances: Floats | float = 0.0,
) -> Priors:
    """Return the priors of the truth and of each sample's departure.

    Without answers in Sample A no τ can be estimated. It is then `untested_spread` for a main effect.
    `chance_variances` are those of `variances_by_chance`.
    """
    fixed = excess_variances(arrangement, errors) + (_HELD_AT_ZERO * unit) ** 2
    fixed[0] += chance_variances
    component_of_effect = np.full(fixed.shape, -1)
    components: list[Component] = []

    biased_sets = {number: answers.source for number, answers in enumerate(samples, 1) if not answers.is_sample_a}
    for number, source in {0: None, **biased_sets}.items():
        for position, (term, columns) in enumerate(zip(terms, arrangement.columns_of_term, strict=True)):
            if source is not None and not samples[0].is_sample_a:
                fixed[number, columns] += _untested_variance(term, untested_spread)
            elif term.kind is TermKind.INTERCEPT:
                fixed[number, columns] += (_FLAT * unit) ** 2
            else:
                component_of_effect[number, columns] = len(components)
                components.append(Component(position, source))

    mean, covariance = _moments_of_log_sds(components, terms)
    return Priors(tuple(components), mean + np.log(unit), covariance, fixed.ravel(), component_of_effect.ravel())


def variances_by_chance(terms: Sequence[Term], arrangement: Arrangement, people: Floats, of_person: float) -> Floats:
    """Return the variance that each true effect has only because its level holds a finite number of people.

    The mean of a village of 100 differs from any model's by chance, and that mean is what is published. `people` is by
    pattern, and `of_person` is one person's variance on the scale of the link.
    """
    variances = np.zeros(arrangement.width)
    factors = [term for term in terms if term.is_factor]
    for term, columns in zip(terms, arrangement.columns_of_term, strict=True):
        finer_terms = (other for other in factors if other.level_count > term.level_count)
        # A region's share of this variance is already in its districts.
        if term.is_factor and not any(enclosing_levels(finer.level, term.level) is not None for finer in finer_terms):
            variances[columns[:, 0]] = of_person / np.bincount(term.level, people).clip(min=1)
    return variances


def excess_variances(arrangement: Arrangement, errors: Sequence[SampleError]) -> Floats:
    """Return the variance that the samples' designs give each effect, as sets by columns. The truth has none."""
    variances = np.zeros((1 + len(errors), arrangement.width))
    for number, error in enumerate(errors, start=1):
        for position, excess in error.excess.items():
            variances[number, arrangement.columns_of_term[position][:, 0]] = excess
    return variances


def _untested_variance(term: Term, spread: float) -> float:
    """The intercept's is zero here, since `stated_bias.py` sets the level."""
    return (spread * _MEDIAN_OF_BIAS.get(term.kind, 0) / _MEDIAN_OF_BIAS[TermKind.MAIN_EFFECT]) ** 2


def _moments_of_log_sds(components: Sequence[Component], terms: Sequence[Term]) -> tuple[Floats, Floats]:
    mean = np.zeros(len(components))
    covariance = np.zeros((len(components), len(components)))
    for number, component in enumerate(components):
        kind = terms[component.term].kind
        if component.source is None:
            mean[number] = np.log(_MEDIAN_OF_TRUTH[kind])
            covariance[number, number] = _SPREAD_OF_TRUTH[kind] ** 2
        else:
            mean[number] = np.log(_MEDIAN_OF_BIAS[kind])
            covariance[number] = [
                _SHARED_SPREAD_OF_BIAS**2 * (other.source == component.source) for other in components
            ]
            covariance[number, number] += _OWN_SPREAD_OF_BIAS**2
    return mean, covariance
