"""The anchored estimator, from the data to the table, against its method worked out apart.

The answers are normal scores and not random draws, so every domain's mean and variance is known exactly.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import surveyblend
from support.generated import row

ROWS_A, ROWS_B, WEIGHT = 100, 400, 1000.0


def scores(count, seed=0):
    """Mean 0 and sample variance 1, in a shuffled order."""
    values = stats.norm.ppf((np.arange(count) + 0.5) / count)
    return np.random.default_rng(seed).permutation(values / values.std(ddof=1))


def sample(means, rows):
    parts = [pd.DataFrame({"group": f"g{at}", "y": mean + scores(rows, at)}) for at, mean in enumerate(means)]
    return pd.concat(parts, ignore_index=True)


def anchored(a, b, model="1", design=None, outcomes=None, **settings):
    study = {
        "name": "by hand",
        "probability": {"weight": "weight"} | (design or {}),
        "nonprobability": {},
        "outcomes": outcomes or {"y": {"family": "gaussian"}},
        "models": {"selection": "1", "outcome": model},
        "domains": [{"by": "group"}],
        "inference": {"bias": "estimated"},
    }
    with warnings.catch_warnings(action="ignore", category=surveyblend.SurveyblendWarning):
        return surveyblend.estimate(study | settings, probability=a.assign(weight=WEIGHT), nonprobability=b)


def by_hand(means_a, means_b):
    """Sums over even grids of δ and τ. Given those, each domain is a mixture of two normal posteriors."""
    r_a, r_b = 1 / ROWS_A, 1 / ROWS_B
    gaps = np.array(means_b) - means_a
    tau = np.arange(0.001, 10, 0.004)[:, None, None]
    delta = gaps.mean() + np.sinh(np.linspace(-6, 6, 601))[:, None] / 20
    prior = stats.halfcauchy.pdf(tau, scale=0.25) * np.cosh(np.linspace(-6, 6, 601))[:, None]
    if len(gaps) == 2:
        prior = prior * tau**2 / (tau**2 + 2 * r_a + 2 * r_b)

    mass, first, second = 0, 0, 0
    for chance, more in ((0.95, 0), (0.05, 9 * (r_a + r_b))):
        total = r_a + r_b + tau**2 + more
        density = chance * stats.norm.pdf(gaps, delta, np.sqrt(total)) + 1e-300
        shift = (gaps - delta) * r_a / total
        mass, first = mass + density, first + density * shift
        second = second + density * (shift**2 + r_a * (1 - r_a / total))
    weights = special.softmax(np.log(prior) + np.log(mass).sum(axis=2, keepdims=True))
    shift = (weights * first / mass).sum(axis=(0, 1))
    return means_a + shift, np.sqrt((weights * second / mass).sum(axis=(0, 1)) - shift**2)


@pytest.mark.parametrize(
    ("means_a", "biases"),
    [
        pytest.param([0, 0.3], [0.5, 0.55], id="two domains"),
        pytest.param([0, 0.3, -0.2, 0.1], [0.5, 0.7, 0.3, 0.45], id="a spread"),
        pytest.param([0.1] * 6 + [0] * 6, [0.95] + [0.5] * 11, id="one departs"),
    ],
)
def test_a_mean_equals_the_posterior_worked_by_hand(means_a, biases):
    means_b = np.add(means_a, biases)
    headline = anchored(sample(means_a, ROWS_A), sample(means_b, ROWS_B), model="group").headline.set_index("domain")
    domains = headline.loc[[f"group=g{at}" for at in range(len(means_a))]]
    estimates, errors = by_hand(np.array(means_a), means_b)
    np.testing.assert_allclose((domains.estimate - estimates) / errors, 0, atol=0.03)
    np.testing.assert_allclose(domains.se, errors, rtol=0.02)


def test_blanks_add_the_error_of_the_answerers_own_covariates():
    """Sample B's bias differs so much that it adds nothing, so the SE must be that of the answers' plain mean."""
    a, b = sample([0, 0, 0], 400), sample([-5, 0, 5], ROWS_B)
    for frame in (a, b):
        frame["x"] = scores(len(frame), seed=99)
        frame["y"] += 3 * frame.x
    # The answers are every fourth row in the order of x, so they are like the blanks.
    a["y"] = a.y.where(a.groupby("group").x.rank() % 4 == 2)
    answers = a.y[a.group == "g1"].dropna()
    assert row(anchored(a, b, model="x + group").headline, domain="group=g1").se == pytest.approx(
        answers.sem(), rel=0.1
    )


def test_a_ratios_domains_carry_the_error_of_the_level_that_clusters_cause():
    """Domains that cut across clusters all take their level from the same 20 cluster means."""
    a, b = sample([10] * 8, 200), sample([11] * 8, 2000)
    a["cluster"] = a.index % 20
    a["y"] += 0.25 * scores(20)[a.cluster]
    a["x"], b["x"] = 1 + scores(len(a), 5) / 100, 1 + scores(len(b), 5) / 100
    outcomes = {"y": {"family": "gaussian", "per": "x"}, "x": {"family": "gaussian"}}
    headline = anchored(a, b, design={"clusters": ["cluster"]}, outcomes=outcomes).headline
    assert row(headline, "Anchored", "group=g0", "y/x").se >= a.groupby("cluster").y.mean().sem()


def test_in_waves_no_domain_claims_to_know_more_than_the_level_that_it_is_moved_to():
    """The groups' means differ widely and are in no model, so the whole population's error exceeds the domains'."""
    means = np.linspace(-4, 4, 8)
    a = sample(means, ROWS_A).assign(month=1)
    b = pd.concat([sample(means + 1, 2000).assign(month=month) for month in (1, 2)])
    headline = anchored(a, b, waves={"variable": "month", "drift": 0.0}).headline
    assert row(headline, domain="month=2 & group=g3").se >= 0.9 * a.y.sem()
