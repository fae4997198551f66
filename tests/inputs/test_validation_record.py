"""What validation records: the user's own column names, what applied each rule, and no respondent's value."""

import json
from dataclasses import asdict

import numpy as np
import pytest

from support.generated import estimate, samples, study
from surveyblend.inputs.reading_samples import read_samples
from surveyblend.inputs.study.loading import load_study
from surveyblend.inputs.validation_rules import judge_directly
from surveyblend.validation import inspect

REPLICATES = [f"rw{number}" for number in range(1, 21)]
WITH_REPLICATES = {"strata": None, "clusters": None, "replicates": {"columns": "rw*", "method": "bootstrap"}}


@pytest.fixture
def library_results(monkeypatch):
    """Every result that the real Great Expectations gives during the test, as it would store it."""
    from surveyblend.expectations.engine import Batch

    results = []
    validate = Batch.validate

    def recording(*arguments, **options):
        validation = validate(*arguments, **options)
        results.extend(validation.to_json_dict()["results"])
        return validation

    monkeypatch.setattr(Batch, "validate", recording)
    return results


def validated(a, b, directly=False, **settings):
    from surveyblend.expectations.suites import judge_with_expectations

    read = read_samples(load_study(study(**settings)).study, {}, {"probability": a, "nonprobability": b})
    return inspect(read, judge_directly if directly else judge_with_expectations)


def column_of(result):
    return result["expectation_config"]["kwargs"]["column"]


def failures(validation):
    return [(verdict.column, verdict.failed_rows) for verdict in validation.verdicts if not verdict.passed]


def test_the_library_sees_and_reports_the_users_column_names(library_results):
    a, b = samples()
    b = b.rename(columns={"age": "Q1 Age"})
    b.loc[[2, 4], "Q1 Age"] = np.nan
    validation = validated(a, b, variables={"age": {"nonprobability": {"column": "Q1 Age"}}})

    names = {"weight", "stratum", "psu", "age", "Q1 Age", "sex", "region", "smokes"}
    assert {column_of(result) for result in library_results} == names
    assert {verdict.column for verdict in validation.verdicts} == names
    assert len(library_results) == len(validation.verdicts)

    (failed,) = [result for result in library_results if not result["success"]]
    assert column_of(failed) == "Q1 Age"
    assert failed["expectation_config"]["type"] == "expect_column_values_to_not_be_null"
    assert failed["result"]["unexpected_index_list"] == [2, 4]


def test_an_absent_column_is_reported_by_its_name(library_results):
    a, b = samples()
    assert failures(validated(a.drop(columns="psu"), b)) == [("psu", 0)]
    assert [column_of(result) for result in library_results if not result["success"]] == ["psu"]


def test_replicate_weights_share_expectations_that_name_them_all(library_results):
    a, b = samples()
    a = a.assign(**dict.fromkeys(REPLICATES, a.weight))
    a.loc[[0, 5], "rw7"] = np.nan
    a.loc[len(a) - 1, "rw20"] = np.nan
    validation = validated(a, b, design=WITH_REPLICATES)

    assert failures(validation) == [("rw7", 2), ("rw20", 1)]
    assert validation.findings == validated(a, b, directly=True, design=WITH_REPLICATES).findings
    (failed,) = [result for result in library_results if not result["success"]]
    assert set(REPLICATES) <= set(column_of(failed).split(", "))
    asked_to_exist = [result["expectation_config"]["kwargs"].get("column_set", []) for result in library_results]
    assert any(set(REPLICATES) <= set(names) for names in asked_to_exist)


@pytest.mark.parametrize("name", ["AGE", '"age"', "age.1", "{{ age }}", "$PARAMETER", "index", "âge, en années"])
def test_no_name_is_taken_for_another_columns(name):
    a, b = (frame.assign(**{name: frame.bmi}) for frame in samples())
    b.loc[[1, 3, 8], name] = np.nan
    origin = {"column": name}
    assert failures(validated(a, b, variables={"other": {"probability": origin, "nonprobability": origin}})) == [
        (name, 3)
    ]


def test_no_respondents_value_gets_into_the_results(library_results):
    a, b = samples()
    b.loc[:9, "region"] = "Rose Cottage"
    b.loc[3, "bmi"] = 987654.25
    validation = validated(
        a,
        b,
        outcomes={"bmi": {"family": "gaussian", "range": [5, 90]}},
        variables={"region": {"levels": ["east", "north", "south"]}},
        checks=[{"expectation": "expect_column_values_to_be_between", "arguments": {"column": "bmi", "max_value": 99}}],
    )

    assert failures(validation) == [("region", 10), ("bmi", 1), ("bmi", 1)]
    recorded = json.dumps([library_results, [asdict(verdict) for verdict in validation.verdicts]])
    assert "Rose Cottage" not in recorded
    assert "987654" not in recorded


def test_the_verdicts_credit_the_library_with_just_what_it_checked(library_results):
    check = {"expectation": "expect_column_values_to_not_be_null", "arguments": {"column": "visits"}}
    table = estimate(checks=[check]).validation

    is_users_check = table.against == "checks[1]"
    assert [column_of(result) for result in library_results] == ["visits", "visits"]
    assert table.applied_by[is_users_check].tolist() == ["great_expectations"] * 2
    assert set(table.applied_by[~is_users_check]) == {"surveyblend"}
    assert {verdict.applied_by for verdict in validated(*samples()).verdicts} == {"great_expectations"}


def test_a_finding_about_a_column_names_it_as_its_subject():
    a, b = samples()
    b = b.rename(columns={"age": "Q1"})
    b.loc[:3, "Q1"] = -9
    b.loc[:3, "bmi"] = 999
    age = {"missing": "drop", "nonprobability": {"column": "q1", "missing_codes": [-9]}}
    findings = validated(a, b, directly=True, outcomes=["bmi"], variables={"age": age}).findings
    assert [(finding.code, finding.subject) for finding in findings] == [
        ("missing_codes_applied", "Q1"),
        ("suspected_missing_code", "bmi"),
    ]
