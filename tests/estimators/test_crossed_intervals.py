"""Intervals where features meet. Each case has a known truth, or a standard error that can be worked by hand."""

import warnings

import numpy as np
import pandas as pd
import pytest

import surveyblend
from support.generated import estimate, row, samples
from surveyblend.outputs.tables.disclosure import withhold

STUDY = {
    "probability": {"weight": "w"},
    "outcomes": {"y": {"family": "gaussian"}},
    "models": {"selection": "x + g"},
    "domains": [{"by": "g"}],
    "inference": {"bias": "estimated"},
}


def people(rng, count, shift=0.0, slope=0.5):
    """The mean of y is 0 in every domain, and 0.5 too high in a shifted sample."""
    x = rng.normal(shift, 1, count)
    y = slope * x + rng.normal(0.5 * bool(shift), 1, count)
    return pd.DataFrame({"x": x, "g": rng.choice(list("abcd"), count), "y": y, "w": 500.0})


def run(a, b, **changes):
    with warnings.catch_warnings(action="ignore"):
        return surveyblend.estimate(STUDY | changes, probability=a, nonprobability=b)


def test_heavy_rows_that_vary_more_widen_an_anchored_mean():
    rng = np.random.default_rng(1)
    a, heavy = people(rng, 2000).assign(t=1), rng.random(2000) < 0.3
    a = a.assign(y=a.y * np.where(heavy, 3, 1), w=np.where(heavy, 2700, 300))
    b = pd.concat([people(rng, 3000, 0.3).assign(t=t) for t in (1, 2)], ignore_index=True)
    by_hand = np.sqrt(np.square(a.w * (a.y - np.average(a.y, weights=a.w))).sum()) / a.w.sum()
    assert row(run(a, b, waves={"variable": "t", "drift": 0.02}).headline, domain="t=1").se == pytest.approx(
        by_hand, rel=0.1
    )


def test_blanks_do_not_move_anchored_domains_that_lie_far_apart():
    truth, covered = {"a": 0, "b": 5, "c": 10, "d": 15}, []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        a, b = (
            each.assign(y=each.y + each.g.map(truth))
            for each in (people(rng, 1500, slope=1.5), people(rng, 2000, 0.3, 1.5))
        )
        found = run(a.assign(y=a.y.mask(rng.random(len(a)) < 0.6)), b).headline[1:]
        covered += list((found.ci_low <= list(truth.values())) & (found.ci_high >= list(truth.values())))
    assert np.mean(covered) >= 0.88  # three Monte Carlo errors under 95%


def test_an_error_that_clusters_give_every_domain_stays_in_its_levels_and_changes():
    rng = np.random.default_rng(1)

    def delivery(t):
        own, clinic = people(rng, 3000, 0.3), rng.integers(0, 40, 3000)
        return own.assign(y=own.y + rng.normal(0, 0.5, 40)[clinic], clinic=clinic + 100 * t, t=t)

    b = pd.concat(map(delivery, (1, 2, 3)), ignore_index=True)
    found = run(
        people(rng, 1600).assign(t=1), b, waves={"variable": "t", "drift": 0.01}, nonprobability={"clusters": "clinic"}
    )
    by_hand = np.sqrt(2 * (0.5**2 / 40 + 1 / 750))  # two waves' clinics, and a domain's own rows
    assert row(found.changes, domain="t=3 & g=a").se == pytest.approx(by_hand, rel=0.25)
    assert row(found.headline, domain="t=3 & g=a").se > row(found.headline, domain="t=3").se


def test_a_stated_bias_does_not_narrow_the_change_between_two_surveys():
    rng = np.random.default_rng(1)
    a = pd.concat([people(rng, 500).assign(t=t) for t in (1, 2)], ignore_index=True)
    panel = people(rng, 3000, 0.3, slope=1).assign(id=range(3000))
    b = pd.concat([panel.assign(t=t, y=panel.y + rng.normal(0, 0.1, 3000)) for t in (1, 2)], ignore_index=True)
    only_b = {"y": {"family": "gaussian", "probability": False, "bias": {"sd": 0.05}}}
    found = run(a, b, outcomes=only_b, waves={"variable": "t", "drift": 0.005}, nonprobability={"id": "id"}, domains=[])
    assert found.changes.se[0] == pytest.approx(np.sqrt(2 / 500), rel=0.15)  # each survey's mean of x


def test_matching_gives_a_difference_between_overlapping_domains():
    a, b = (people(rng := np.random.default_rng(1), 800), people(rng, 1500, 0.3))
    asked = [{"between": ["most", "all"], "estimator": name} for name in ("NN", "PL2")]
    settings = {"models": {"selection": "x + g", "neighbours": 5}, "inference": {}, "differences": asked}
    matched, modelled = run(a, b, domains=[{"name": "most", "where": "g != 'a'"}], **settings).differences.se
    assert modelled < matched < 2 * modelled


def test_a_domain_with_no_cases_has_none_when_its_blanks_are_predicted():
    a, b = samples()
    a = a.assign(smokes=(a.smokes * (a.region != "east")).mask(a.index % 10 == 0))
    found = estimate(
        a, b, outcomes={"smokes": {"family": "binomial", "missing": "at-random"}}, domains=[{"by": "region"}]
    )
    east = row(found.estimates, "Hajek", "region=east")
    assert (east.estimate, east.reason) == (0, "no cases") and east.ci_high > 3 / east.n_probability


def test_an_anchored_prevalence_is_not_shown_with_an_interval_that_is_too_wide():
    a, b = (each.assign(smokes=1 * ((each.index % 100 == 0) & (each.region == "east"))) for each in samples())
    found = estimate(a, b, domains=[{"by": "region"}], inference={"bias": "estimated"}).headline
    wide = found[found.ci_high - found.ci_low > np.maximum(0.05, 1.3 * found.estimate)]
    assert len(wide) and set(wide.reliability) == {"suppress"}


def test_one_category_is_never_blank_alone():
    a, b = (each.assign(vote=np.select([each.visits == 0, each.visits < 3], list("ab"), "c")) for each in samples())
    found = estimate(a, b, outcomes={"vote": {"family": "categorical"}}, domains=[{"by": "sex"}])
    tables = {
        name: getattr(found, name) for name in ("headline", "estimates", "totals", "differences", "changes", "bias")
    }
    own = (found.headline.outcome == "vote=c") & (found.headline.domain == "sex=F")
    tables["headline"] = found.headline.assign(reliability=np.where(own, "suppress", "show"))
    shown = withhold(tables, suppressed=True)["headline"]
    assert shown[shown.estimate.isna()][["outcome", "domain"]].to_numpy().tolist() == [
        ["vote=a", "sex=F"],
        ["vote=c", "sex=F"],
    ]


@pytest.mark.parametrize(
    ("outcomes", "words"),
    [
        (
            {
                "smokes": {"family": "binomial", "weight": "weight"},
                "bmi": {"family": "gaussian", "among": "smokes == 1"},
            },
            "of its own",
        ),
        (
            {"bmi": {"family": "gaussian", "per": "visits"}, "visits": {"family": "poisson", "missing": "at-random"}},
            "per does not",
        ),
    ],
)
def test_what_would_describe_other_people_is_refused(outcomes, words):
    with pytest.raises(surveyblend.InputError, match=words):
        estimate(outcomes=outcomes)
