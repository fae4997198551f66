"""Every estimator's value, variance and degrees of freedom against the literal second implementation."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

from support.dense import Dense
from support.generated import FAMILIES, MODEL, SIZE, estimate, row, samples


def assert_matches(results, dense, domain):
    table = results.estimates.query("domain == @domain and estimator != 'Naive' and status == 'ok'")
    assert len(table) >= 11
    for _, found in table.iterrows():
        expected = dense.row(found.estimator)
        assert found[list(expected)].to_dict() == pytest.approx(expected, rel=1e-6, nan_ok=True), found.estimator


@pytest.mark.parametrize("outcome", FAMILIES)
@pytest.mark.parametrize("variance", ["general", "both-correct"])
def test_whole_population(outcome, variance):
    results = estimate(outcomes=[outcome], population_size=SIZE, inference={"variance": variance})
    assert len(results.estimates) == 20
    assert_matches(
        results, Dense(*samples(), outcome, FAMILIES[outcome], MODEL, size=SIZE, general=variance == "general"), "all"
    )


@pytest.mark.parametrize(
    ("fit_on", "rows"), [("all", "age > 0"), ("domain", "sex == 'F' and age < 60"), ("age < 70", "age < 70")]
)
@pytest.mark.parametrize("outcome", ["smokes", "bmi"])
def test_domain(outcome, fit_on, rows):
    inside = "sex == 'F' and age < 60"
    results = estimate(outcomes=[outcome], domains=[{"name": "d", "where": inside, "fit_on": fit_on, "size": 20_000}])
    assert_matches(results, Dense(*samples(), outcome, FAMILIES[outcome], MODEL, inside, rows, 20_000), "d")


def test_missing_answers_leave_b_but_only_hajek_in_a():
    a, b = samples()
    a.loc[::7, "smokes"], b.loc[::5, "smokes"] = np.nan, np.nan
    a.loc[a.psu == a.psu[0], "smokes"] = np.nan
    results = estimate(a, b, population_size=SIZE)
    assert row(results.estimates, "HT").status == "unavailable"
    assert_matches(results, Dense(a, b.dropna().reset_index(drop=True), "smokes", "binomial", MODEL, size=SIZE), "all")
    assert row(results.headline).n_probability == a.smokes.count()


def test_naive_is_the_plain_mean():
    found, y = row(estimate(outcomes=["bmi"]).estimates, "Naive"), samples()[1].bmi
    assert (found.estimate, found.se, found.df) == pytest.approx((y.mean(), y.sem(), len(y) - 1))


def test_intervals():
    def limits(outcome, **inference):
        found = row(estimate(outcomes=[outcome], inference=inference).headline)
        return found, pytest.approx((found.ci_low, found.ci_high))

    mean, interval = limits("bmi", level=0.9)
    assert stats.t.interval(0.9, mean.df, mean.estimate, mean.se) == interval
    p, interval = limits("smokes", interval="wald")
    assert stats.norm.interval(0.95, p.estimate, p.se) == interval
    p, interval = limits("smokes")
    spread = p.estimate * (1 - p.estimate)
    assert tuple(expit(stats.t.interval(0.95, p.df, logit(p.estimate), p.se / spread))) == interval
    p, interval = limits("smokes", interval="korn-graubard")
    n = (
        spread
        / p.se**2
        * (stats.t.ppf(0.975, p.n_probability + p.n_nonprobability - 1) / stats.t.ppf(0.975, p.df)) ** 2
    )
    cases = n * p.estimate
    assert (stats.beta.ppf(0.025, cases, n - cases + 1), stats.beta.ppf(0.975, cases + 1, n - cases)) == interval


@pytest.mark.parametrize("name", ["Hajek", "MI", "PL2", "CAL2", "KH2", "Hajek+PL2:stable", "Hajek+KH2:stable"])
def test_difference_has_the_covariance_of_shared_fits_and_clusters(name):
    between = ["sex=F", "sex=M"]
    (found,) = estimate(
        domains=[{"by": "sex"}], differences=[{"between": between, "estimator": name}]
    ).differences.itertuples()
    women, men = (Dense(*samples(), "smokes", "binomial", MODEL, f"sex == '{sex}'") for sex in "FM")
    first, second = women.score(name)[0], men.score(name)[0]
    gap = tuple(one - other for one, other in zip(first, second, strict=True))
    expected = gap[0], np.sqrt(women.covariance(gap, gap)), women.covariance(first, second)
    assert (found.estimate, found.se, found.covariance) == pytest.approx(expected, rel=1e-6)
    assert (found.ci_low, found.ci_high) == pytest.approx(stats.t.interval(0.95, found.df, gap[0], found.se))
    assert found.p_value == pytest.approx(2 * stats.t.sf(abs(gap[0]) / found.se, found.df))
    if name == "Hajek":
        assert found.df == 40 - 4  # the two domains share their clusters


def test_totals_are_the_size_times_the_headline():
    results = estimate(
        population_size=SIZE, domains=[{"by": "sex"}, {"name": "young", "where": "age < 30", "size": 11_000}]
    )
    assert results.totals["domain"].tolist() == ["all", "young"]
    numbers = ["estimate", "se", "ci_low", "ci_high"]
    assert (
        row(results.totals, domain="young")[numbers].tolist()
        == (11_000 * row(results.headline, domain="young")[numbers]).tolist()
    )


def test_each_category_is_a_prevalence_of_its_own():
    a, b = (
        frame.assign(use=np.select([frame.visits == 0, frame.visits < 3], ["none", "some"], "many"))
        for frame in samples()
    )
    results = estimate(a, b, outcomes={"use": {"family": "categorical"}})
    assert results.headline["outcome"].tolist() == ["use=many", "use=none", "use=some"]
    alone = estimate(a.assign(smokes=a.use == "none"), b.assign(smokes=b.use == "none"))
    assert row(results.estimates, "KH2", outcome="use=none").estimate == row(alone.estimates, "KH2").estimate


def test_outcome_fit_on_chooses_the_rows_of_the_outcome_model():
    a, b = samples()
    domains = [{"name": "old", "where": "age > 60", "outcome_fit_on": "age > 40"}]
    found = row(estimate(outcomes=["bmi"], domains=domains).estimates, "MI", "old")
    assert found.estimate == pytest.approx(
        Dense(a, b, "bmi", "gaussian", MODEL, "age > 60", "age > 40").scores["MI"][0]
    )


def test_a_difference_across_strata_has_welchs_degrees_of_freedom():
    a, b = samples()
    a["half"], b["half"] = a.stratum == 0, b.index % 2 == 0
    between = [{"between": ["half=True", "half=False"], "estimator": "Hajek"}]
    results = estimate(a, b, domains=[{"by": "half"}], differences=between)
    v1, v2 = (row(results.estimates, "Hajek", label).se ** 2 for label in between[0]["between"])
    assert results.differences.df[0] == pytest.approx((v1 + v2) ** 2 / (v1**2 / 9 + v2**2 / 27))
