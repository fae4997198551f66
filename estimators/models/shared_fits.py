"""Makes, ahead of estimation, the fits that domains share.

A domain borrows a fit if its models are fitted on more rows than its own, such as the whole sample. Those fits are
made here, once, and kept in a store. A fit on a domain's own rows waits until that domain is estimated.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.analysis import Analysis, Outcome, Rows
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.records import cell_records
from surveyblend.estimators.models.store import Fits


class _BorrowedRows(NamedTuple):
    """The rows that some domain fits each of its two models on."""

    selection: Rows
    outcome: Rows


@np.errstate(all="ignore")  # a fit that overflows fails with a reason of its own
def fit_shared(analysis: Analysis) -> Fits:
    """Return a store that holds every shared fit, or the reason why it failed."""
    waves = [domain.wave for domain in analysis.domains]  # a study without waves has only the empty label
    if analysis.waves:
        waves.append(analysis.waves[-1].label)  # the diagnostics describe the last wave, so it is always fitted

    fits = Fits(analysis)
    for wave in dict.fromkeys(waves):
        _fill_store(fits.in_wave(wave))
    return fits


def _fill_store(fits: Fits) -> None:
    """Ask for all that one wave's domains share. The results are not needed here: asking makes the store keep them."""
    analysis = fits.analysis
    _ = fits.design_df

    borrowed_rows = _borrowed_rows(analysis)
    denominators = [outcome.denominator for outcome in analysis.outcomes if outcome.denominator is not None]
    for outcome in (*analysis.outcomes, *denominators):
        for borrowed in borrowed_rows:
            _fit_models(fits, outcome, borrowed)

        # These describe the outcome in the whole sample, and serve every domain.
        if outcome.a is not None:
            fits.clustering_effect_a(outcome, outcome.a)
        fits.clustering_effect_b(outcome)
        if not outcome.family.is_prevalence:
            fits.skewness(outcome)


def _borrowed_rows(analysis: Analysis) -> list[_BorrowedRows]:
    """Return each distinct choice of rows that a domain borrows. The whole sample is always one."""
    everyone = analysis.everyone
    by_keys = {(everyone.key, everyone.key): _BorrowedRows(everyone, everyone)}
    for domain in analysis.domains:
        if domain.fit_rows.key != domain.rows.key:
            keys = (domain.fit_rows.key, domain.outcome_fit_rows.key)
            by_keys[keys] = _BorrowedRows(domain.fit_rows, domain.outcome_fit_rows)
    return list(by_keys.values())


def _fit_models(fits: Fits, outcome: Outcome, borrowed: _BorrowedRows) -> None:
    fit_rows = fits.rows_for(borrowed.selection, outcome)
    outcome_rows = fits.rows_for(borrowed.outcome, outcome)
    cell_records(fits, outcome, fit_rows, outcome_rows)  # makes the selection and outcome fits, and their records

    # The store keeps a failure too, and raises it again in each cell that needs the fit.
    if fits.analysis.settings.learner is not None:
        with suppress(Unavailable):
            fits.learned_weights(outcome, fit_rows)
            fits.learned_outcome(outcome, fit_rows)
    if outcome.at_random:
        with suppress(Unavailable):
            fits.answer_fit(outcome, fit_rows)
