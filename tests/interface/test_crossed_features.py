"""Random studies that cross the features. Each gives coherent tables or is refused with a reason; none crashes."""

import warnings

import numpy as np
import pytest

import surveyblend
from support.random_studies import drawn


@pytest.mark.parametrize("seed", range(40))
def test_a_random_study_is_coherent_or_refused(seed, tmp_path):
    study, a, b = drawn(seed, tmp_path)
    try:
        with warnings.catch_warnings(action="ignore", category=surveyblend.SurveyblendWarning):
            results = surveyblend.estimate(study, probability=a, nonprobability=b)
    except surveyblend.InputError as error:
        assert any(
            words in str(error)
            for words in (
                "only Sample B",
                "needs a margin",
                "has no effect",
                "margins allow only",
                "cannot be anchored",
            )
        ), error
        return
    headline = results.headline
    assert not results.estimates.reason.str.contains("computation failed").any()
    assert headline.estimate.notna().mean() > 0.5 and (headline.reason[headline.estimate.isna()] != "").all()
    for table in (headline, results.totals, results.differences, results.changes, results.bias):
        made = table[table.estimate.notna()]
        assert ((made.ci_low <= made.estimate) & (made.estimate <= made.ci_high) & np.isfinite(made.se)).all()
    assert headline.estimate[headline.family == "binomial"].dropna().between(0, 1).all()
    sums = headline[headline.outcome.str.startswith("vote=")].groupby("domain").estimate.sum(min_count=3)
    np.testing.assert_allclose(sums.dropna(), 1)
    assert results._repr_html_() and len(results.gain) == len(results.sensitivity) == len(headline)
