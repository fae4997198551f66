"""Doubts about the outcomes and the known sizes, which show only once the domains are built."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from surveyblend.errors import Finding, first_few
from surveyblend.estimators.analysis import Analysis, Outcome
from surveyblend.estimators.methods.sample_a import MUCH_MISSING
from surveyblend.estimators.numerics.arrays import Ints

_MOST_TESTED = 100  # domains; each costs a pass over Sample A


def _spread_findings(outcome: Outcome, rows_a: Ints) -> Iterator[Finding]:
    """A few wild values in one sample widen the test of disagreement as much as they move its mean."""
    if outcome.a is None or outcome.family.name == "binomial":
        return
    a, b = (y[~np.isnan(y)] for y in (outcome.a[rows_a], outcome.b))
    if min(len(a), len(b)) >= 30 and (narrow := min(spreads := [a.std(), b.std()])) > 0 and max(spreads) > 3 * narrow:
        message = f'The outcome "{outcome.name}" is {max(spreads) / narrow:,.1f} times as spread out in Sample '
        message += f"{'AB'[int(np.argmax(spreads))]} as in the other, which weakens the test of disagreement."
        yield Finding("warning", f"{message} Look for other units or stray codes; its range can refuse them.")


def answer_findings(analysis: Analysis) -> Iterator[Finding]:
    borrowing = {wave.label for wave in analysis.waves if wave.reference != wave.label}
    for outcome in (each for each in analysis.outcomes if not each.derived_from):
        yield from _spread_findings(outcome, analysis.everyone.a)
        if (
            outcome.a is None
            or outcome.at_random
            or outcome.reweighting is not None
            or not (missing := np.isnan(outcome.a)).any()
        ):
            continue
        asked = np.ones(len(missing), dtype=bool) if outcome.among_a is None else outcome.among_a == 1
        rows = (
            (domain.label, domain.rows.a[asked[domain.rows.a]])
            for domain in analysis.domains
            if domain.wave not in borrowing
        )
        shares = ((label, missing[own].mean()) for label, own in rows if len(own))
        if much := [f"{label} ({share:.0%})" for label, share in shares if share > MUCH_MISSING]:
            name = outcome.question
            message = f'The outcome "{name}" is often missing in Sample A, so Hajek may be biased in: '
            advice = f"Set outcomes.{name}.among if only some were asked, or else outcomes.{name}.missing."
            yield Finding("warning", f"{message}{first_few(much)}. {advice}")
    weights = analysis.design.weights
    sized = [(domain, domain.size) for domain in analysis.domains[1:] if domain.size and len(domain.rows.a) >= 30]
    if far := [domain.label for domain, size in sized if not 0.5 < weights[domain.rows.a].sum() / size < 2]:
        yield Finding("warning", f"The known size is over twice or under half the weights' total in: {first_few(far)}.")


def mix_findings(analysis: Analysis) -> Iterator[Finding]:
    """Where a population table shows that Sample A's weights have the wrong mix of domains."""
    design, wholes = analysis.design, {each.wave: each for each in analysis.domains if not each.grouping}
    surveyed = {wave.reference for wave in analysis.waves} or {""}
    sized = [each for each in analysis.domains if each.grouping and each.size and each.wave in surveyed][:_MOST_TESTED]
    off = []
    for domain in sized:
        rows, whole = wholes[domain.wave].rows.a, wholes[domain.wave].size
        inside, d = np.isin(rows, domain.rows.a, assume_unique=True), design.weights[rows]
        share, known = d @ inside / d.sum(), (domain.size or 0) / (whole or np.nan)
        variance = design.covariance(rows, ((inside - share) / d.sum())[None], [np.ones(len(rows))])[0, 0]
        if abs(share - known) > max(0.1 * known, 4 * np.sqrt(max(variance, known / len(rows)))):
            off.append(f"{domain.label} ({share:.0%} against {known:.0%})")
    if off:
        message = f"Sample A's weights do not have the population table's shares in: {first_few(off)}."
        yield Finding("warning", f"{message} The whole population's figure may be biased. Set probability.rake = true.")
