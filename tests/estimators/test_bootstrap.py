import numpy as np
import pytest

from support.generated import SIZE, estimate, row, samples
from surveyblend.estimators.inference.bootstrap import _copies


@pytest.mark.parametrize("replicated", [False, True])
def test_bootstrap_agrees_with_every_formula(replicated):
    a, design = samples()[0], {}
    if replicated:
        for psu, stratum in a.groupby("psu").stratum.first().items():
            a[f"rep{psu}"] = a.weight * np.select([a.psu == psu, a.stratum == stratum], [0, 10 / 9], 1)
        design = {
            "strata": None,
            "clusters": None,
            "replicates": {"columns": "rep*", "method": "jkn", "rscales": [0.9] * 40},
        }
    table = estimate(a, outcomes=["bmi"], population_size=SIZE, design=design, inference={"bootstrap": 600}).estimates
    # An SE from 600 replicates has a relative error of 2.9%; this allows four times that.
    np.testing.assert_allclose(table.bootstrap_se, table.se, rtol=0.12)
    assert (table.bootstrap_failed == 0).all()


def test_the_seed_decides_the_replicates():
    first, again, other = (
        estimate(inference={"bootstrap": 5, "seed": seed}).headline.bootstrap_se[0] for seed in (1, 1, 2)
    )
    assert first == again != other


def test_failed_replicates_are_counted():
    a, b = samples()
    b.loc[b.index[(b.region == "east") & (b.smokes == 1)][1:], "smokes"] = 0  # one case left, which half the draws lose
    table = estimate(a, b, inference={"bootstrap": 40}).estimates
    assert 8 <= row(table, "KH2").bootstrap_failed <= 32 and row(table, "KH2").bootstrap_se > 0
    assert row(table, "Hajek").bootstrap_failed == 0


def test_copies_of_b_have_the_variance_of_poisson_sampling():
    copies = _copies((np.arange(1000) + 0.5) / 1000, np.full(1000, 0.3))
    assert (copies.mean(), copies.var()) == pytest.approx((1, 0.7))


def test_published_replicates_alone_give_the_bootstrap_of_hajek():
    a = samples()[0]
    a[[f"rep{number}" for number in range(5)]] = np.random.default_rng(0).uniform(30, 170, (len(a), 5))
    design = {"strata": None, "clusters": None, "replicates": {"columns": "rep*", "method": "sdr"}}
    found = row(estimate(a, design=design, inference={"bootstrap": 2}).estimates, "Hajek")
    assert found.bootstrap_se == pytest.approx(found.se)
