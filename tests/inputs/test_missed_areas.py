"""A level that only one sample has: an area that it missed, or a difference of coding."""

import re
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import surveyblend
from support.census import REGIONS, census, codes, estimate_with, message, saved
from support.generated import assert_same_numbers, estimate, row, samples
from support.shared import DATA, needs_shared

BY_REGION = {"outcomes": ["bmi"], "domains": [{"by": "region"}]}


def without_east(sample):
    return sample[sample.region != "east"]


def refusal(*samples, **settings):
    with pytest.raises(surveyblend.InputError) as raised:
        estimate(*samples, **settings)
    return raised.value.problems[0]


def test_only_the_fits_that_need_an_area_are_unavailable():
    a, b = samples()
    a = without_east(a)
    results = estimate(a, b, **BY_REGION)
    table = results.estimates

    for estimator in ("IPW2", "PL2", "KH2"):
        assert np.isnan(row(table, estimator).estimate) and "no_overlap" in row(table, estimator).reason_codes
    predictions = smf.ols("bmi ~ age + sex + region", b).fit().predict(a)
    assert row(table, "MI").estimate == pytest.approx(np.average(predictions, weights=a.weight))
    assert (row(results.headline).estimator, row(results.headline).status) == ("Hajek", "fallback")
    assert row(results.headline).estimate == pytest.approx(np.average(a.bmi, weights=a.weight))
    assert row(results.headline, domain="region=east").status == "unavailable"

    # A fit within another area never meets the level.
    elsewhere = estimate(a, without_east(b), **BY_REGION).estimates
    assert row(table, "KH2", "region=north").estimate == pytest.approx(row(elsewhere, "KH2", "region=north").estimate)
    assert 'take "region" out of models.selection,' in message(results, "level_in_one_sample")


def test_taking_the_area_out_of_the_selection_model_gives_the_fits_back():
    a, b = samples()
    results = estimate(without_east(a), b, **BY_REGION, options={"selection": "age + sex"})
    assert row(results.headline).estimator == "Hajek+PL2:stable" and np.isfinite(row(results.estimates, "PL2").se)


def test_nothing_predicts_for_an_area_that_sample_b_missed():
    a, b = samples()
    results = estimate(a, without_east(b), **BY_REGION, options={"neighbours": 3, "learner": "boosting"})
    estimated = results.estimates.dropna(subset="estimate")
    assert set(estimated.query("domain == 'all'").estimator) == {"Hajek", "Naive"}
    assert set(estimated.query("domain == 'region=east'").estimator) == {"Hajek"}
    assert {"MI", "KH2"} <= set(estimated.query("domain == 'region=north'").estimator)
    assert "out of models.selection and models.outcome" in message(results, "level_in_one_sample")


@pytest.mark.parametrize(
    "settings",
    [
        {"options": {"select": "lasso"}},
        {"options": {"selection": "sex * region"}},
        {"options": {"selection": "age + C(region)", "outcome": "age + C(region)"}},
        {"inference": {"bias": "estimated"}},
        {"inference": {"bootstrap": 20}},
    ],
)
def test_other_options_run_too(settings):
    a, b = samples()
    results = estimate(without_east(a), b, **BY_REGION, **settings)
    assert "level_in_one_sample" in codes(results)
    assert row(results.headline).estimate == pytest.approx(row(results.estimates, "Hajek").estimate)


def test_an_area_that_sample_a_all_but_missed_runs():
    a, b = samples()
    results = estimate(a.assign(weight=a.weight.mask(a.region == "east", 1)), b, **BY_REGION)
    assert "level_overfull_in_b" in codes(results) and "no_overlap" in row(results.estimates, "PL2").reason_codes


def test_each_sample_may_miss_other_small_areas():
    a, b = (sample.assign(region=sample.region + (sample.index % 4).astype(str)) for sample in samples())
    a.loc[:1, "region"] = "isle"
    b.loc[:4, "region"] = "cape"
    assert "2 levels in only one sample" in message(estimate(a, b), "level_in_one_sample")


def test_cells_may_have_a_small_area_that_sample_b_missed_but_must_have_all_of_its_own(tmp_path):
    settings = {"domains": [{"by": "region"}]}
    results = estimate_with({"cells": saved(tmp_path, census(region=REGIONS | {"isle": 0.001}))}, **settings)
    status = results.headline.set_index("domain").status
    assert (status["all"], status["region=isle"], status["region=north"]) == ("unavailable", "unavailable", "ok")
    with pytest.raises(surveyblend.InputError, match='"east": 0 in A'):
        estimate_with({"cells": saved(tmp_path, without_east(census()))}, **settings)


@pytest.mark.parametrize("settings", [{}, BY_REGION])
def test_a_level_spelled_apart_is_refused_with_the_recode_that_mends_it(settings):
    a, b = samples()
    respelled = b.replace({"region": {"north": "N'th"}})
    problem = refusal(a, respelled, **settings)
    assert "variables.region.nonprobability.recode" in problem.message and "keep" not in str(problem)
    assert "N'th" not in problem.message

    recode = tomllib.loads(re.search("recode = .*", problem.values)[0])
    mended = estimate(a, respelled, variables={"region": {"nonprobability": recode}}, **settings)
    assert_same_numbers(mended, estimate(a, b, **settings))


@pytest.mark.parametrize("keep", [{}, {"keep": "age > 70 or age < 60"}])
def test_a_stray_level_is_refused_with_the_keep_that_mends_it(keep):
    a, b = samples()
    strays = pd.concat([b, b.query("age < 50")[:3].assign(sex="Don't know")])
    advice = tomllib.loads(re.search("keep = .*", refusal(a, strays, **keep).values)[0])
    assert_same_numbers(estimate(a, strays, **advice), estimate(a, b, **keep))


@needs_shared
def test_an_election_survey_without_three_small_states():
    a, b = (pd.read_csv(DATA / "election" / f"{side}.csv") for side in ("probability", "nonprobability"))
    a = a[~a.state.isin(["AK", "WY", "ND"])]

    def results(**models):
        study = {
            "probability": {"weight": "wt", "strata": "stratum", "clusters": "psu", "lonely_clusters": "adjust"},
            "outcomes": {"trump": {"family": "binomial"}},
            "models": models,
            "inference": {"bias": "none"},
        }
        with warnings.catch_warnings(action="ignore", category=surveyblend.SurveyblendWarning):
            return surveyblend.estimate(study, probability=a, nonprobability=b)

    model = "age + sex + eth + college"
    in_both = results(selection=f"{model} + state")
    assert "3 levels in only one sample" in message(in_both, "level_in_one_sample")
    assert "state=AK is in Sample B only" in row(in_both.estimates, "PL2").reason
    assert row(in_both.headline).estimate == pytest.approx(np.average(a.trump, weights=a.wt))
    assert np.isfinite(row(results(selection=model, outcome=f"{model} + state").estimates, "PL2").se)
