"""Quantiles and ratios."""

import numpy as np
import pytest

from support.generated import SIZE, estimate, row, samples
from surveyblend import InputError

OUTCOMES = {"bmi": {"family": "gaussian", "quantiles": [0.5, 0.9], "per": "visits"}, "visits": {"family": "poisson"}}
# survey 4.1: svyquantile(~bmi, design, qrule = "math"), with its interval and SE; then svyratio(~bmi, ~visits).
BY_R = {
    "all": (
        [26.52, 25.95, 27.07, 0.276121323632],
        [30.76, 30.47, 31.29, 0.202160254802],
        [16.008284061697, 0.730632598423],
    ),
    "sex=F": (
        [25.84, 25.32, 26.71, 0.342686285578],
        [30.44, 29.89, 30.85, 0.236675420256],
        [17.95061889251, 1.09578196868],
    ),
    "jackknife": (
        [26.52, 25.94, 27.08, 0.281052061554],
        [30.76, 30.47, 31.29, 0.202160254802],
        [16.008284061697, 0.730133221721],
    ),
}


@pytest.mark.parametrize("case", BY_R)
def test_sample_a_alone_equals_r(case):
    a, design = samples()[0], {}
    if case == "jackknife":
        for psu in a.psu.unique():
            a[f"rep{psu}"] = a.weight * np.where(a.stratum == psu % 4, (a.psu != psu) * 10 / 9, 1)
        design = {
            "strata": None,
            "clusters": None,
            "replicates": {"columns": "rep*", "method": "jkn", "rscales": [0.9] * 40},
        }
    table = estimate(a, outcomes=OUTCOMES, design=design, domains=[{"by": "sex"}]).estimates
    for name, expected in zip(("bmi@0.5", "bmi@0.9", "bmi/visits"), BY_R[case], strict=True):
        found = row(table, "Hajek", case.replace("jackknife", "all"), name)
        columns = ["estimate", "ci_low", "ci_high", "se"] if "@" in name else ["estimate", "se"]
        assert found[columns].tolist() == pytest.approx(expected, rel=1e-6)


def test_sample_bs_forms_and_their_errors():
    b, results = samples()[1], estimate(outcomes=OUTCOMES, inference={"bootstrap": 150}, population_size=SIZE)
    table, w = results.estimates, results.weights()
    assert row(table, "IPW2", outcome="bmi@0.9").estimate == min(
        y for y in b.bmi if w[b.bmi <= y].sum() >= 0.9 * w.sum()
    )
    top, bottom = (row(table, "PL2", outcome=name).estimate for name in ("bmi", "visits"))
    assert row(table, "PL2", outcome="bmi/visits").estimate == pytest.approx(top / bottom)
    # In one sample a quantile's SE is too noisy to compare; `simulate models` judges that.
    derived = table[table.outcome.str.contains("/") & table.estimator.isin(["PL2", "Hajek+PL2:stable"])]
    np.testing.assert_allclose(derived.se, derived.bootstrap_se, rtol=0.15)
    assert results.totals.outcome.tolist() == ["bmi", "visits"] and set(derived.family) == {"gaussian"}


def test_they_can_be_anchored_and_compared():
    a, b = samples()
    settings = {
        "outcomes": OUTCOMES,
        "domains": [{"by": "region"}],
        "differences": [{"between": ["region=east", "region=north"]}],
    }
    results = estimate(a, b.assign(bmi=b.bmi + 3), inference={"bias": "estimated"}, **settings)
    alone = results.estimates.query("estimator == 'Hajek'").reset_index()
    assert set(results.headline.estimator) == {"Anchored"} and set(results.differences.status) == {"ok"}
    assert (abs(results.headline.estimate - alone.estimate) < 2 * alone.se).all()
    assert results.bias.query("outcome == 'bmi@0.5'").estimate.tolist() == pytest.approx([3], abs=0.7)


def test_a_quantile_beyond_a_thin_domains_answers_is_not_given():
    found = row(estimate(outcomes=OUTCOMES, domains=[{"where": "age < 20"}]).estimates, "Hajek", "age < 20", "bmi@0.9")
    assert np.isnan(found.estimate) and "beyond the domain's answers" in found.reason


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        ({"family": "binomial", "quantiles": 0.5}, "not to prevalences"),
        ({"family": "gaussian", "quantiles": [50]}, "less than 1"),
        ({"family": "gaussian", "per": "vists"}, 'Did you mean "visits"'),
        ({"family": "gaussian", "per": "visits", "missing": "at-random"}, "predicts means"),
    ],
)
def test_refusals(outcome, message):
    with pytest.raises(InputError, match=message):
        estimate(outcomes=OUTCOMES | {"bmi": outcome})
