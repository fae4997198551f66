"""Checks between files: Great Expectations and the direct judge give the same verdicts, in the same words."""

from dataclasses import replace

import numpy as np
import pytest

from support.generated import SIZE, estimate, samples, study
from surveyblend.inputs.cross_checks import Between, CrossCheck, EqualTo
from surveyblend.inputs.reading_samples import read_samples
from surveyblend.inputs.study.loading import load_study
from surveyblend.inputs.validation_rules import judge_directly
from surveyblend.validation import inspect


@pytest.fixture(params=["surveyblend", "great_expectations"])
def judge(request):
    from surveyblend.expectations.suites import judge_with_expectations

    return judge_directly if request.param == "surveyblend" else judge_with_expectations


def cross_check(column, figures, expected, severity="warning"):
    return CrossCheck(
        sample="both",
        place="a.csv and b.csv",
        column=column,
        problem="a difference",
        severity=severity,
        code="some_code",
        figures=np.array(figures, dtype=float),
        expected=expected,
        message=lambda positions: f"Figures {positions.tolist()} differ.",
        values=lambda _: "an answer",
    )


def read(**settings):
    a, b = samples()
    return read_samples(load_study(study(**settings)).study, {}, {"probability": a, "nonprobability": b})


def test_each_judge_finds_the_figures_that_fail(judge):
    checks = [
        cross_check("size", [0.5, 0.9, 1.1, np.nan, np.inf], Between(0.9, 1.1)),
        cross_check("SIZE", [3, -7], Between(highest=2)),
        cross_check("size", [1], Between(lowest=1)),
        cross_check("code", [1, 2, np.nan, 4], EqualTo(np.array([1, 5, 3, np.nan]))),
        cross_check("blank", [np.nan], Between(0, 1)),
        cross_check("empty", [], EqualTo(np.zeros(0))),
    ]
    assert [positions.tolist() for positions in judge.failing_figures(checks)] == [[0, 4], [0], [], [1], [], []]
    assert [positions.tolist() for positions in judge.failing_figures(checks[-1:])] == [[]]


@pytest.mark.parametrize("severity", ["warning", "error"])
def test_a_failed_check_has_a_verdict_and_a_finding(judge, severity):
    check = cross_check("code", [1, 2, 3], EqualTo(np.array([1.0, 3, 2])), severity)
    validated = inspect(replace(read(), cross_checks=(check,)), judge)

    (verdict,) = [verdict for verdict in validated.verdicts if not verdict.passed]
    assert (verdict.column, verdict.severity, verdict.failed_rows) == ("code", severity, 2)
    assert (verdict.expectation, verdict.applied_by) == ("expect_column_pair_values_to_be_equal", judge.name)
    (finding,) = validated.findings
    assert (finding.severity, finding.code, finding.subject) == (severity, "some_code", "code")
    assert (finding.message, finding.values) == ("Figures [1, 2] differ.", "an answer")


@pytest.mark.parametrize(("factor", "passed"), [(1, True), (2, False)])
def test_the_total_of_the_weights_has_a_row_in_the_validation_table(factor, passed):
    results = estimate(population_size=SIZE * factor)
    table = results.validation
    assert table.passed[table.against == "a total far from the population's size"].tolist() == [passed]
    assert ("weights_far_from_population_size" in set(results.findings.code)) != passed
