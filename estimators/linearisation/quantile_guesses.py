"""Gives a domain a first guess of its own at a quantile, where the whole population's guess lies far from it.

The outcome model corrects the share of amounts at or below the first guess, and that correction is then used at the
quantile. In a domain far from the rest, it is the correction for quite another amount. Only the selection model is
then left to remove Sample B's bias, and the estimate is no longer doubly robust.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import special

from surveyblend.estimators.analysis import Outcome
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.quantiles import WeightedAmounts, quantile_score
from surveyblend.estimators.linearisation.scores import PartInB, Score
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.reasons import Code, because, same_reason

# In logits of the domain's share at the guess. At this distance from a median, a third of the amounts are below it.
_FAR = 0.75
# The shared guess stands unless the domain's own moves the quantile by this share of its standard error in Sample B.
_MATERIAL = 0.5

_OWN_GUESS = because(
    Code.OWN_FIRST_GUESS, "the domain is far from the rest, so its model is fitted at its own quantile"
)


def quantile_with_best_guess(cells: Cells, estimator: Callable[[Cells], Score], df: Floats) -> Score:
    """Return each domain's quantile and its scores. `estimator` gives a share, and `df` the degrees of freedom."""
    share_at_guess = estimator(cells)
    from_shared_guess = quantile_score(cells, share_at_guess, df)
    if not isinstance(from_shared_guess.in_b, PartInB):  # Sample A's own estimate uses no model
        return from_shared_guess

    own_shares = {}
    for position, domain_cell in cells.once(_with_own_guesses).items():
        with suppress(Unavailable):
            own_shares[position] = (domain_cell, estimator(domain_cell))
    if not own_shares:
        return from_shared_guess

    from_own_guess = _quantile_from(cells, share_at_guess, own_shares, df)
    se = np.sqrt(from_own_guess.variance_in_b(cells.analysis.clusters_b, cells.grouping.rows_b))
    stands = np.abs(from_own_guess.value - from_shared_guess.value) <= _MATERIAL * se
    stands |= np.isnan(from_own_guess.value + se)
    adopted = {position: own for position, own in own_shares.items() if not stands[position]}
    if not adopted:
        return from_shared_guess
    note = same_reason(len(cells))
    note[list(adopted)] = _OWN_GUESS
    return replace(_quantile_from(cells, share_at_guess, adopted, df), note=note)


def _with_own_guesses(cells: Cells) -> dict[int, Cells]:
    """Return, by position, each far domain with its own weighted quantile in Sample B as the first guess."""
    quantile = cells.outcome.quantile
    assert quantile is not None
    try:
        fit = cells.fits.weighting(cells.grouping.fit_rows, cells.outcome)
    except Unavailable:
        return {}
    weights = cells.grouping.weighting(fit, with_b=True).inverse
    sample = WeightedAmounts(cells.b, quantile.b[cells.grouping.rows_b], weights, below_guess=cells.y_b)

    distance = np.abs(special.logit(sample.mean(cells.y_b).clip(0, 1)) - special.logit(quantile.share))
    guesses = sample.quantile(np.full(len(cells), quantile.share))
    return {
        position: Cells(cells.fits, _at_guess(cells.outcome, guesses[position]), [cells.grouping.domains[position]])
        for position in np.flatnonzero(distance > _FAR).tolist()
    }


def _at_guess(outcome: Outcome, guess: float) -> Outcome:
    """The name keeps this outcome's fits apart from those at other guesses. It is never stored or shown."""
    assert outcome.quantile is not None
    amounts = outcome.quantile.b
    at_most_guess = np.where(np.isnan(amounts), np.nan, amounts <= guess)
    return replace(outcome, name=f"{outcome.name} at {guess!r}", a=None, b=at_most_guess)


def _quantile_from(cells: Cells, shared: Score, own_shares: dict[int, tuple[Cells, Score]], df: Floats) -> Score:
    """Return the quantiles, with these domains' own shares in place of those at the shared guess."""
    assert isinstance(shared.in_b, PartInB)
    value = shared.value.copy()
    z = shared.z.copy()
    u = shared.in_b.u.copy()
    below_guess = cells.y_b.copy()
    for position, (domain_cell, own) in own_shares.items():
        assert isinstance(own.in_b, PartInB)
        value[position] = own.value[0]
        z[cells.a.slices[position]] = own.z
        u[cells.b.slices[position]] = own.in_b.u
        below_guess[cells.b.slices[position]] = domain_cell.y_b

    share_at_guess = replace(shared, value=value, z=z, in_b=PartInB(shared.in_b.weighting, u))
    return quantile_score(cells, share_at_guess, df, below_guess)
