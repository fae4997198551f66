"""Warnings about the outcomes and the known sizes, which show only once the domains are built.

`Hajek` is Sample A's own weighted mean. The test of disagreement compares it with the estimate from Sample B. A
domain's *known size* comes from the study or from a population table.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from surveyblend.errors import Finding, first_few
from surveyblend.estimators.analysis import Analysis, Domain, Outcome
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.methods.sample_a import MUCH_MISSING
from surveyblend.estimators.numerics.arrays import Ints

_FEWEST_ROWS = 30  # with fewer, a spread or a total of weights is too noisy to judge
_LARGEST_SD_RATIO = 3
_MOST_DOMAINS_TESTED = 100  # each costs a pass over Sample A
# A domain's weighted share is off if it misses the known share by both of these.
_RELATIVE_GAP = 0.1
_STANDARD_ERRORS = 4


def answer_findings(analysis: Analysis) -> Iterator[Finding]:
    """Yield warnings of outcomes that are spread unequally or often missing, and of doubtful known sizes."""
    for outcome in analysis.outcomes:
        if not outcome.derived_from:
            yield from _spread_findings(outcome, analysis.everyone.a)
            yield from _often_missing_findings(outcome, analysis)
    yield from _known_size_findings(analysis)


def _spread_findings(outcome: Outcome, rows_a: Ints) -> Iterator[Finding]:
    """A few wild values in one sample widen the test of disagreement as much as they move its mean."""
    if outcome.a is None or outcome.family.name == "binomial":
        return
    in_a = outcome.a[rows_a]
    answers_a = in_a[~np.isnan(in_a)]
    answers_b = outcome.b[~np.isnan(outcome.b)]
    if min(len(answers_a), len(answers_b)) < _FEWEST_ROWS:
        return

    sd_a = answers_a.std()
    sd_b = answers_b.std()
    narrower = min(sd_a, sd_b)
    wider = max(sd_a, sd_b)
    if narrower > 0 and wider > _LARGEST_SD_RATIO * narrower:
        message = (
            f'The outcome "{outcome.name}" is {wider / narrower:,.1f} times as spread out in Sample '
            f"{'A' if sd_a > sd_b else 'B'} as in the other, which weakens the test of disagreement. "
            "Look for other units or stray codes; its range can refuse them."
        )
        yield Finding("warning", message, code="outcome_spreads_differ", subject=outcome.name)


def _often_missing_findings(outcome: Outcome, analysis: Analysis) -> Iterator[Finding]:
    """Yield a warning of the domains in which many of those whom Sample A asked gave no answer."""
    blanks_are_allowed_for = outcome.at_random or outcome.weight_factors_a is not None
    if outcome.a is None or blanks_are_allowed_for:
        return
    missing = np.isnan(outcome.a)
    if not missing.any():
        return

    asked = np.ones(len(missing), dtype=bool) if outcome.eligible_in_a is None else outcome.eligible_in_a == 1
    # Such a wave borrows another's rows of Sample A, but not their answers.
    waves_without_a = {wave.label for wave in analysis.waves if wave.reference != wave.label}
    affected = []
    for domain in analysis.domains:
        if domain.wave in waves_without_a:
            continue
        rows = domain.rows.a[asked[domain.rows.a]]
        share_missing = missing[rows].mean() if len(rows) else 0.0
        if share_missing > MUCH_MISSING:
            affected.append(f"{domain.label} ({share_missing:.0%})")

    if affected:
        name = outcome.question
        message = (
            f'The outcome "{name}" is often missing in Sample A, so Hajek may be biased in: {first_few(affected)}. '
            f"Set outcomes.{name}.among if only some were asked, or else outcomes.{name}.missing."
        )
        yield Finding("warning", message, code="outcome_often_missing", subject=name)


def _known_size_findings(analysis: Analysis) -> Iterator[Finding]:
    weights = analysis.design.weights
    whole_of_wave = {domain.wave: domain for domain in analysis.domains if not domain.grouping_number}
    # Validation has already compared the whole population's size with the weights.
    judged = [domain for domain in analysis.domains[1:] if domain.size and len(domain.rows.a) >= _FEWEST_ROWS]
    far_apart = [domain for domain in judged if not 0.5 < weights[domain.rows.a].sum() / domain.size < 2]

    affected = []
    for domain in far_apart[:_MOST_DOMAINS_TESTED]:
        whole = whole_of_wave[domain.wave]
        known_share = (domain.size or 0) / weights[whole.rows.a].sum()
        if domain is whole or _is_beyond_chance(analysis.design, domain, whole, known_share):
            affected.append(domain.label)

    if affected:
        message = f"The known size is over twice or under half the weights' total in: {first_few(affected)}."
        yield Finding("warning", message, code="known_size_far_from_weights")


def mix_findings(analysis: Analysis) -> Iterator[Finding]:
    """Yield a warning if a population table shows that Sample A's weights have the wrong mix of domains."""
    # A whole population has the grouping 0. In a study without waves, every domain's wave is "".
    whole_of_wave = {domain.wave: domain for domain in analysis.domains if not domain.grouping_number}
    waves_with_a = {wave.reference for wave in analysis.waves} or {""}
    testable = [
        domain for domain in analysis.domains if domain.grouping_number and domain.size and domain.wave in waves_with_a
    ]

    affected = []
    for domain in testable[:_MOST_DOMAINS_TESTED]:
        whole = whole_of_wave[domain.wave]
        known_share = (domain.size or 0) / (whole.size or np.nan)
        share = analysis.design.weights[domain.rows.a].sum() / analysis.design.weights[whole.rows.a].sum()
        is_far = abs(share - known_share) > _RELATIVE_GAP * known_share
        if is_far and _is_beyond_chance(analysis.design, domain, whole, known_share):
            affected.append(f"{domain.label} ({share:.0%} against {known_share:.0%})")

    if affected:
        advice = "Set probability.rake = true."
        if not all(len(domain.rows.a) for domain in testable):
            advice = "Sample A missed some domains: merge those with others by recode, and set probability.rake = true."
        message = (
            f"Sample A's weights do not have the population table's shares in: {first_few(affected)}. "
            f"The whole population's figure may be biased. {advice}"
        )
        yield Finding("warning", message, code="weights_differ_from_population_table")


def _is_beyond_chance(design: Design, domain: Domain, whole: Domain, known_share: float) -> bool:
    """Return whether the domain's share of Sample A's weight is too far from its known share to be sampling error.

    A domain that happens to hold few clusters shows too small a variance, so that is scaled up to the known share.
    """
    rows = whole.rows.a
    weights = design.weights[rows]
    in_domain = np.isin(rows, domain.rows.a, assume_unique=True)
    share = weights @ in_domain / weights.sum()

    if share > 0:
        linearised = (in_domain - share) / weights.sum()
        variance = design.covariance(rows, linearised[None], [np.ones(len(rows))])[0, 0] * max(known_share / share, 1)
    else:  # it might have been made of whole clusters
        variance = known_share / _independent_draws(design, rows)
    return bool(abs(share - known_share) > _STANDARD_ERRORS * np.sqrt(max(variance, known_share / len(rows))))


def _independent_draws(design: Design, rows: Ints) -> float:
    try:
        return design.degrees_of_freedom(rows) + 1
    except Unavailable:
        return 1.0
