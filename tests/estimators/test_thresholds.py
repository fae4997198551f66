"""Each floor, cap and threshold, from both sides."""

import numpy as np
import pytest
from scipy import stats

from support.dense import Dense
from support.generated import MODEL, estimate, row, samples
from surveyblend.estimators.designs.base import rows_df
from surveyblend.estimators.inference.combinations import relative_efficiencies
from surveyblend.estimators.inference.intervals import korn_graubard
from surveyblend.estimators.inference.reliability import reliability
from surveyblend.estimators.linearisation.expected_variance import borne_out, expected_in_a
from surveyblend.estimators.numerics.partition import Partition

ONE_COVARIATE = {"models": {"selection": "age"}}


@pytest.mark.parametrize(("rows_a", "rows_b", "thin"), [(40, 40, False), (39, 400, True), (400, 39, True)])
def test_kh_needs_twenty_rows_a_column_in_each_sample(rows_a, rows_b, thin):
    a, b = samples()
    results = estimate(a[:rows_a], b[:rows_b], outcomes=["bmi"], design={"strata": None}, **ONE_COVARIATE)
    assert ("under 20 rows" in row(results.estimates, "KH2").objection) == thin


@pytest.mark.parametrize(("cases", "thin"), [(9, True), (10, False), (190, False), (191, True)])
def test_kh_needs_five_cases_and_five_others_a_column(cases, thin):
    a, b = samples()
    results = estimate(a, b[:200].assign(smokes=lambda b: 1 * (b.index < cases)), **ONE_COVARIATE)
    assert ("under 5 cases" in row(results.estimates, "KH2").objection) == thin


def test_clustering_never_counts_in_sample_as_favour():
    a, b = samples()
    a["bmi"] -= a.groupby("psu").bmi.transform("mean") - a.bmi.mean()
    dense = Dense(a, b, "bmi", "gaussian", MODEL)
    found = row(estimate(a, b, outcomes=["bmi"]).estimates, "Hajek+PL2:stable")
    assert dense.kappa == 1 and found.weight == pytest.approx(dense.score("Hajek+PL2:stable")[1])


def test_a_weight_under_one_adds_no_negative_noise():
    assert expected_in_a(Partition([2]), np.array([0.5, 3.5]), np.array([7.0, 2.0]), 1.5) == pytest.approx(
        1.5 * 3.5 * 2.5 * 2 / 4**2
    )


def test_the_floor_is_at_most_twice_what_the_residuals_show():
    r = np.array([4.0, 6.0])
    assert [borne_out(Partition([2]), r, np.full(2, sigma2)) for sigma2 in (1, 2, 8)] == [1, 1, 0.25]


def test_relative_efficiencies_are_those_of_the_best_weight():
    covariance = np.array([[1, 0.3], [0.3, 1 / 2.5]])
    least = 1 / np.linalg.inv(covariance).sum()
    assert relative_efficiencies(2.5, 0.3) == pytest.approx(covariance.diagonal() / least)


def test_one_row_drawn_by_chance_leaves_one_degree_of_freedom():
    assert rows_df(np.array([1, 1, 0.5])) == 1


def test_more_degrees_of_freedom_than_rows_do_not_narrow_korn_graubard():
    exact = stats.binomtest(3, 10).proportion_ci()
    assert np.ravel(korn_graubard(0.95, *np.array([[0.3], [10], [500], [10]]))) == pytest.approx(tuple(exact))


def test_the_effective_size_is_at_most_the_rows():
    flags = [reliability(*map(np.atleast_1d, (0.5, 0.001, 100.0, rows, True)))[0] for rows in (29, 60)]
    assert flags == ["suppress", "show"]


@pytest.mark.parametrize("value", [-7.3, 0.1, 1e9 + 0.1])
def test_rounding_error_is_no_variance(value):
    results = estimate(*(frame.assign(bmi=value) for frame in samples()), outcomes=["bmi"])
    assert (
        row(results.headline).status == "unavailable"
        and row(results.estimates, "Hajek").reason == "its variance is zero"
    )


def test_a_small_spread_about_a_large_mean_is_still_a_variance():
    found = row(estimate(*(frame.assign(bmi=1e6 + frame.bmi / 1000) for frame in samples()), outcomes=["bmi"]).headline)
    assert found.se == pytest.approx(row(estimate(outcomes=["bmi"]).headline).se / 1000, rel=1e-5)


def test_a_constant_answer_in_b_is_no_headline():
    a, b = samples()
    b.loc[b.age > 70, "bmi"] = 27.0
    results = estimate(a, b, outcomes=["bmi"], domains=[{"name": "d", "where": "age > 70"}])
    assert "does not vary" in row(results.estimates, "PL2", "d").objection


@pytest.mark.parametrize(("family", "low"), [("gaussian", 0), ("poisson", None)])
def test_an_estimate_below_the_range_is_no_headline(family, low):
    a, b = samples()
    b["y"] = np.where(b.age < 50, 50 - b.age, 0) if family == "gaussian" else np.exp(b.age / 8) * (b.age < 70)
    outcomes = {"y": {"family": family, "probability": False, "range": None if low is None else [low, 99]}}
    b["y"] = b.y.mask((b.age > 50) & (family == "gaussian"))
    inside = "age > 45" if family == "gaussian" else "age > 70 and age < 73"
    table = estimate(a, b, outcomes=outcomes, domains=[{"name": "d", "where": inside}]).estimates
    found = row(table, "PL2", "d")
    assert found.estimate < 0 and "outside" in found.objection


@pytest.mark.parametrize("sample", [0, 1])
def test_a_column_that_is_constant_in_one_sample_of_a_fit_is_named(sample):
    frames = samples()
    frames[sample].loc[frames[sample].sex == "F", "visits"] = 2
    results = estimate(*frames, models={"selection": "age + visits"}, domains=[{"by": "sex", "fit_on": "domain"}])
    assert (
        f"visits is constant or aliased in Sample {'AB'[sample]} only" in row(results.estimates, "PL2", "sex=F").reason
    )
