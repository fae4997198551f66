"""Tables that hold together, and flags that tell the truth."""

import numpy as np
import pytest
from scipy import stats

from support.generated import estimate, row, said, samples

REGIONS = [{"by": "region"}]
VOTE = {"vote": {"family": "categorical"}}


def voting():
    return [
        frame.assign(vote=np.select([frame.visits == 0, frame.visits < 3, frame.visits < 5], list("abc"), "d"))
        for frame in samples()
    ]


@pytest.mark.parametrize("only_b", [False, True])
def test_a_questions_categories_share_an_estimator_and_a_weight_and_sum_to_one(only_b):
    a, b = voting()
    results = estimate(a.drop(columns=["vote"] * only_b), b, outcomes=VOTE, domains=[*REGIONS, {"by": "sex"}])
    by_domain = results.headline.groupby("domain")
    np.testing.assert_allclose(by_domain.estimate.sum(), 1, rtol=1e-12)
    assert (by_domain.estimator.nunique() == 1).all() and (by_domain.weight.nunique() <= 1).all()
    # Alone, the common categories would have had KH.
    assert results.estimates.query("estimator == 'KH2' and domain == 'all'").objection.eq("").tolist()[:3] == [True] * 3
    assert "PL2" in row(results.headline, domain="region=north", outcome="vote=a").estimator


def test_one_category_that_disagrees_takes_the_question_to_sample_a():
    a, b = voting()
    b.loc[b.index % 8 == 0, "vote"] = "d"
    results = estimate(a, b, outcomes=VOTE)
    shares = a.groupby("vote").weight.sum() / a.weight.sum()
    np.testing.assert_allclose(results.headline.estimate, shares)
    assert results.estimates.query("estimator == 'KH2'").disagreement_p.max() > 0.01
    assert said(results).count("The samples disagree on") == 1


def test_a_difference_is_that_of_the_published_shares():
    settings = {"domains": [{"by": "sex"}], "differences": [{"between": ["sex=F", "sex=M"]}]}
    results = estimate(*voting(), outcomes=VOTE, **settings)
    shares = results.headline.pivot(index="outcome", columns="domain", values="estimate")
    np.testing.assert_allclose(results.differences.estimate, shares["sex=F"] - shares["sex=M"])


def test_a_regions_rejection_reaches_the_cells_that_hold_its_rows():
    a, b = samples()
    b.loc[b.region == "east", "bmi"] += 3
    results = estimate(a, b, outcomes=["bmi"], domains=[*REGIONS, {"by": "sex"}])
    alone = results.headline.query("estimator == 'Hajek'").domain.tolist()
    assert alone == ["all", "region=east", "sex=F", "sex=M"] and row(results.headline).disagreement_p > 0.001
    assert "in some domains" in said(results)


def test_overlap_is_judged_by_shares_domain_by_domain():
    a, b = samples()
    gap = (b.region == "south") & (b.age > 58)
    b = b[~gap | (gap.cumsum() <= 3)]
    results = estimate(a, b, outcomes={"smokes": {"family": "binomial", "probability": False}}, domains=REGIONS)
    assert results.headline.set_index("domain").reliability[1:].tolist() == ["show", "show", "review"]
    assert "high values of age" in row(results.headline, domain="region=south").caution


def test_three_clusters_cap_the_degrees_of_freedom_and_the_test_uses_them():
    a, b = samples()
    a["psu"] %= 3
    results = estimate(a, b, design={"strata": None})
    headline, combined = row(results.headline), row(results.estimates, "Hajek+KH2")
    assert (headline.df, headline.reliability) == (2, "review") and "probability.clusters" in said(results)
    h, d = (row(results.estimates, name) for name in ("Hajek", "KH2"))
    z = abs(h.estimate - d.estimate) / np.sqrt(h.se**2 + d.se**2 - 2 * combined.covariance)
    # The floor under the variance can only raise p.
    assert headline.disagreement_p >= 2 * stats.t.sf(z, 2) - 1e-12 > 2 * stats.norm.sf(z)


def test_a_very_skewed_mean_needs_review_and_a_count_does_not():
    rng = np.random.default_rng(8)
    a, b = (frame.assign(bmi=rng.lognormal(0, 1.5, len(frame))) for frame in samples())
    results = estimate(a, b, outcomes=["bmi", "visits"])
    assert results.headline.reliability.tolist() == ["review", "show"] and "too skewed" in said(results)


def test_a_thin_cell_is_not_shown_for_coming_out_high():
    a, b = (frame.assign(smokes=1 * (frame.index % 20 == 7), area=frame.index // 20 % 12) for frame in samples())
    for frame in (a, b):
        frame.loc[(frame.area == 0) & (frame.index % 20 == 3), "smokes"] = 1
        frame.loc[(frame.area == 1) & (frame.index % 20 < 8), "smokes"] = 1
    a["smokes"] = a.smokes.mask(a.index % 97 == 0, 1)
    flags = estimate(a, b, design={"strata": None, "clusters": None}, domains=[{"by": "area"}]).headline.set_index(
        "domain"
    )
    assert flags.reliability[["area=0", "area=1"]].tolist() == ["review", "show"]
    assert "whole population's prevalence" in flags.caution["area=0"]
