"""Waves: each a population of its own, anchored to those that Sample A has."""

import numpy as np
import pandas as pd
import pytest

import surveyblend
from support.generated import SIZE, estimate, row, said, samples
from surveyblend import InputError
from surveyblend.estimators.anchored.random_walk import Drifts, GapSeries, smoothed_bias

NUMBERS = ["estimate", "se", "ci_low", "ci_high"]
SEX = [{"by": "sex"}]


def months(surveyed=(1,), delivered=(1, 2, 3, 4), rise=0.0):
    a, b = (
        [samples(month)[side].assign(month=f"2026-{month:02}") for month in own]
        for side, own in enumerate((surveyed, delivered))
    )
    return pd.concat(a, ignore_index=True), pd.concat(
        [each.assign(bmi=each.bmi + 2 + rise * at) for at, each in enumerate(b)], ignore_index=True
    )


def in_waves(a, b, drift=0.1, **settings):
    return estimate(a, b, **({"outcomes": ["bmi"], "waves": {"variable": "month", "drift": drift}} | settings))


def test_each_wave_has_the_fits_of_a_study_of_its_own_with_the_latest_earlier_survey():
    a, b = months((1, 3))
    results = in_waves(a, b, domains=SEX, population_size=SIZE, design={"rescale_weights": True})
    for month, survey in ((2, 1), (3, 3), (4, 3)):
        own_a, own_b = a[a.month == f"2026-0{survey}"], b[b.month == f"2026-0{month}"]
        own_a = own_a if month == survey else own_a.drop(columns="bmi")
        alone = estimate(
            own_a, own_b, outcomes=["bmi"], domains=SEX, population_size=SIZE, design={"rescale_weights": True}
        )
        found = results.estimates[results.estimates.domain.str.startswith(f"month=2026-0{month}")].query(
            "estimator != 'Anchored'"
        )
        np.testing.assert_allclose(found[NUMBERS], alone.estimates[NUMBERS], rtol=1e-6)
    assert results.headline.domain[3:5].tolist() == ["month=2026-02", "month=2026-02 & sex=F"] and not said(results)


def test_one_survey_gives_its_level_plus_the_panels_change_and_the_interval_widens():
    results = in_waves(*months(delivered=(1, 2, 3, 7), rise=0.5), drift=0.3)
    headline, d = results.headline, results.estimates.query("estimator == 'PL2'")
    h = row(results.estimates, "Hajek", "month=2026-01")
    np.testing.assert_allclose(headline.estimate, h.estimate + d.estimate - d.estimate.iloc[0], rtol=1e-6)
    assert headline.se[0] == pytest.approx(h.se, rel=0.1)
    # Sample B's noise is much the same in each month, which leaves the walk's own variance.
    assert np.diff(headline.se[1:] ** 2) == pytest.approx([0.09, 4 * 0.09], rel=0.1)
    noise = (d.se**2 * d.share_of_b).to_numpy()
    np.testing.assert_allclose(results.changes.estimate, np.diff(headline.estimate))
    np.testing.assert_allclose(results.changes.se**2, noise[1:] + noise[:-1] + [0.09, 0.09, 0.36], rtol=0.05)


def test_the_smoother_equals_a_weighted_least_squares_fit():
    rng, times = np.random.default_rng(1), np.array([0.0, 1, 2, 4, 5])
    noise, precision = 0.02 * (np.eye(5) + 0.5), np.array([30.0, 0, 0, 50, 0])
    pattern, h = rng.normal(size=(2, 5))
    # The unknowns are θ and δ. The rows are D, H and the walk's steps, each scaled to an error of 1.
    in_b, steps = (
        np.linalg.inv(np.linalg.cholesky(noise)),
        np.diff(np.eye(5), axis=0) / (0.2 * np.sqrt(np.diff(times)))[:, None],
    )
    x = np.block([[in_b, in_b], [np.diag(precision**0.5), np.zeros((5, 5))], [np.zeros((4, 5)), steps]])
    theta = np.linalg.lstsq(x, np.concatenate([in_b @ pattern, precision**0.5 * h, np.zeros(4)]))[0][:5]
    series = GapSeries(times, (pattern - h)[None], precision[None], noise[None], np.zeros(1), 1e6, np.eye(5))
    found = smoothed_bias(series, Drifts([0.2], [1.0]))
    np.testing.assert_allclose(pattern - found.mean[0], theta, atol=1e-6)
    np.testing.assert_allclose(found.covariance[0], np.linalg.inv(x.T @ x)[:5, :5], atol=1e-6)


def test_people_who_answer_again_make_a_change_more_precise():
    a, b = samples()
    b = b.assign(id=b.index)
    a, b = a.assign(month=1), pd.concat([b.assign(month=1), b.assign(month=2, bmi=b.bmi + 0.5 * np.sin(b.index))])
    for inference in ({}, {"bias": "none", "headline": "PL2", "disagreement_fallback": 0.0}):
        waves = {"variable": "month"} | ({} if inference else {"drift": 0.0})
        linked, apart = (
            estimate(a, b, outcomes=["bmi"], waves=waves, reading=each, inference=inference)
            for each in ({"id": "id"}, {})
        )
        w = linked.weights().iloc[: len(b) // 2]
        assert linked.changes.se[0] == pytest.approx(0.5 * np.sqrt((w**2).sum() / 2) / w.sum(), rel=0.2)
        assert apart.changes.se[0] > 5 * linked.changes.se[0] and not said(linked) and not said(apart)
    with pytest.raises(InputError, match="an id repeats"):
        in_waves(a, pd.concat([b, b[:1]]), reading={"id": "id"})


def test_in_each_wave_domains_average_to_the_whole_and_categories_sum_to_one():
    a, b = (
        each.assign(vote=np.select([each.visits == 0, each.visits < 3], list("ab"), "c")) for each in months((1, 2, 4))
    )
    headline = in_waves(a, b, None, outcomes={"vote": {"family": "categorical"}}, domains=[{"by": "region"}]).headline
    np.testing.assert_allclose(headline.groupby("domain").estimate.sum(), 1)
    shares = a[a.month == "2026-02"].groupby("region").weight.sum()
    march = headline.query("wave == 'month=2026-03' and outcome == 'vote=a'").estimate
    assert np.average(march[1:], weights=shares) == pytest.approx(march.iloc[0])


def test_a_table_serves_every_wave(tmp_path):
    a, b = months()
    a.groupby(["sex", "region"]).weight.sum().rename("count").to_csv(tmp_path / "cells.csv")
    a.groupby("sex").weight.sum().rename("count").rename_axis("level").reset_index().assign(variable="sex").to_csv(
        tmp_path / "margins.csv"
    )
    for kind in ("cells", "margins"):
        study = {
            "population": {kind: tmp_path / f"{kind}.csv"},
            "models": {"selection": "sex"},
            "waves": {"variable": "month", "drift": 0.1},
        }
        results = surveyblend.estimate(
            study | {"outcomes": {"bmi": {"family": "gaussian", "bias": {"mean": 2.0, "sd": 0.5}}}}, nonprobability=b
        )
        means = b.groupby(["month", "sex"]).bmi.mean().unstack() @ a.groupby("sex").weight.sum() / a.weight.sum()
        np.testing.assert_allclose(results.headline.estimate, means - 2)
        assert (results.headline.se > 0.5).all() and (results.changes.se < 0.25).all()


@pytest.mark.parametrize(
    ("rename", "settings", "message"),
    [
        (str, {"drift": None}, "it takes three to estimate"),
        (str, {"drift": {"bim": 0.1}}, 'Did you mean "bmi"'),
        (str, {"domains": [{"by": "month"}]}, "each domain is in every wave"),
        (str, {"models": {"selection": "age + month"}}, "Each wave has fits of its own"),
        (lambda month: ["Jan", "Feb", "Mar", "Apr"][int(month[-1]) - 1], {}, "order of the waves"),
        (lambda month: f"{month[-2:]}/2026", {}, "order of the waves"),
    ],
)
def test_refusals(rename, settings, message):
    with pytest.raises(InputError, match=message):
        in_waves(*(each.assign(month=each.month.map(rename)) for each in months()), **settings)


@pytest.mark.parametrize(
    "labels", ["2025-12-01 2026-01-01 2026-11-01", "2512 2601 2611", "2025Q4 2026Q1 2028Q3", "w1 w2 w12"]
)
def test_labels_keep_their_gaps(labels):
    frames, names = (
        months(delivered=(1, 2, 12)),
        dict(zip(["2026-01", "2026-02", "2026-12"], labels.split(), strict=True)),
    )
    found = in_waves(*(each.assign(month=each.month.map(names)) for each in frames))
    np.testing.assert_allclose(found.headline.se, in_waves(*frames).headline.se)


def test_a_survey_of_the_same_people_three_times_is_worth_one():
    a, b = samples()
    b = pd.concat([b.assign(month=month, id=b.index) for month in (1, 2, 3)])
    once, thrice = (
        in_waves(pd.concat([a.assign(month=each) for each in own]), b, 0.0, reading={"id": "id"})
        for own in ([1], [1, 2, 3])
    )
    np.testing.assert_allclose(thrice.headline.se, once.headline.se, rtol=0.01)


def test_a_filter_needs_review_in_the_waves_that_cannot_tell_who_meets_it():
    outcomes = {"smokes": {"family": "binomial"}, "bmi": {"family": "gaussian", "among": "smokes == 1"}}
    results = in_waves(*months(delivered=(1, 2)), outcomes=outcomes, population_size=SIZE)
    assert results.headline.reliability.tolist() == results.totals.reliability.tolist() == ["show"] * 3 + ["review"]


@pytest.mark.parametrize(("stated", "contradicted"), [(2.0, False), (-2.0, True)])
def test_a_stated_bias_is_tested_against_the_first_survey(stated, contradicted):
    outcomes = {"bmi": {"family": "gaussian", "bias": {"mean": stated, "sd": 0.1}}}
    results = estimate(*months(), outcomes=outcomes, waves={"variable": "month", "drift": 0.05})
    assert ("stated_bias_contradicted" in set(results.findings.code)) == contradicted
