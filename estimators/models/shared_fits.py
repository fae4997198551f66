"""The fits that domains borrow. A fit on a domain's own rows waits until that domain is estimated."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.records import cell_records
from surveyblend.estimators.models.store import Fits


@np.errstate(all="ignore")
def fit_shared(analysis: Analysis) -> Fits:
    fits = Fits(analysis)
    # The last wave is always fitted, as the diagnostics describe it.
    for wave in dict.fromkeys(
        [*(each.wave for each in analysis.domains), *(each.label for each in analysis.waves[-1:])]
    ):
        _fit_borrowed(fits.in_wave(wave))
    return fits


def _fit_borrowed(fits: Fits) -> None:
    """Asking for a fit's record makes both, and the store keeps them."""
    analysis = fits.analysis
    _ = fits.design_df
    borrowed = {(analysis.everyone.key,) * 2: (analysis.everyone, analysis.everyone)}
    for domain in analysis.domains:
        if domain.fit_rows.key != domain.rows.key:
            borrowed[domain.fit_rows.key, domain.outcome_fit_rows.key] = domain.fit_rows, domain.outcome_fit_rows
    for outcome in (*analysis.outcomes, *(each.per for each in analysis.outcomes if each.per)):
        for fit_rows, outcome_rows in borrowed.values():
            cell_records(fits, outcome, fits.answered(fit_rows, outcome), fits.answered(outcome_rows, outcome))
            if analysis.settings.learner is not None:
                with suppress(Unavailable):
                    fits.learned_weights(outcome, fits.answered(fit_rows, outcome))
                    fits.learned_outcome(outcome, fits.answered(fit_rows, outcome))
            if outcome.at_random:
                with suppress(Unavailable):
                    fits.answers(outcome, fits.answered(fit_rows, outcome))
        if outcome.a is not None:
            fits.kappa(outcome, outcome.a)
        fits.kappa_b(outcome)
        if not outcome.family.is_prevalence:
            fits.skewness(outcome)
