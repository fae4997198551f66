"""The warnings that a headline takes Sample B to be unbiased."""

import pandas as pd
import pytest

from support.commands import surveyblend
from support.generated import estimate, samples, write_study
from surveyblend.simulation.coverage import estimate_quietly

UNSET = {"inference": {"bias": None}}
ONLY_IN_B = {"family": "binomial", "probability": False}


def codes(results):
    return results.findings.query("severity == 'warning'").code.tolist()


def test_each_outcome_that_nothing_tests_gets_one_warning_that_names_bias():
    a, b = samples()
    b["vote"] = (b.visits % 3).astype(str)
    outcomes = {
        "smokes": ONLY_IN_B,
        "vote": {"family": "categorical", "probability": False},
        "bmi": {"family": "gaussian", "probability": False, "quantiles": [0.5]},
        "visits": {"family": "poisson"},
    }
    findings = estimate(a, b, outcomes=outcomes, domains=[{"by": "sex"}]).findings.query("severity == 'warning'")
    assert findings.code.tolist() == ["bias_untested"] * 3
    for name, message in zip(["smokes", "vote", "bmi"], findings.message, strict=True):
        assert f"outcomes.{name}.bias" in message


def test_a_study_without_sample_a_gets_it_too_and_a_stated_bias_of_zero_silences_it(tmp_path):
    a, b = samples()
    a.groupby(["sex", "region"]).weight.sum().rename("count").to_csv(tmp_path / "cells.csv")
    for bias, expected in (({}, ["bias_untested"]), ({"bias": {"sd": 0}}, [])):
        study = {
            "population": {"cells": str(tmp_path / "cells.csv")},
            "outcomes": {"smokes": {"family": "binomial"} | bias},
            "models": {"selection": "sex + region"},
        }
        assert codes(estimate_quietly(study, None, b)) == expected


def test_a_study_that_leaves_the_bias_unset_keeps_its_numbers_and_is_asked_once_to_choose():
    unset, chosen = estimate(outcomes=["smokes", "bmi"], **UNSET), estimate(outcomes=["smokes", "bmi"])
    pd.testing.assert_frame_equal(unset.headline, chosen.headline)
    assert codes(unset) == ["bias_not_chosen"] and codes(chosen) == []


@pytest.mark.parametrize(
    "settings",
    [
        {"inference": {"bias": "estimated"}},
        {"inference": {"bias": None, "headline": ["Hajek"]}},
        UNSET | {"outcomes": {"smokes": {"family": "binomial", "bias": {"sd": 0.02}}}},
        UNSET | {"outcomes": {"smokes": ONLY_IN_B | {"bias": {"sd": 0.02}}}},
    ],
)
def test_a_study_that_assumes_nothing_in_silence_is_not_asked(settings):
    assert codes(estimate(**settings)) == []


def test_the_report_opens_with_the_outcomes_that_nothing_tests(server, first_run, tmp_path):
    study = write_study(tmp_path, outcomes={"smokes": ONLY_IN_B, "bmi": {"family": "gaussian"}})
    report = (surveyblend("run", study, "--archive", tmp_path / "archive").folder / "report.html").read_text("utf-8")
    assert "Nothing tests Sample B on smokes." in report[: report.index('<table class="glance">')]
    assert "Nothing tests Sample B" not in (first_run / "report.html").read_text("utf-8")
