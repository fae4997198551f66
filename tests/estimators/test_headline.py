"""The ladder, the disagreement guard and the reliability flags."""

import numpy as np
import pytest
from scipy import stats

from support.commands import surveyblend
from support.generated import SIZE, estimate, row, said, samples, write_study
from surveyblend.estimators.inference.reliability import reliability

REGIONS = [{"by": "region"}]


def test_no_cases_in_a_still_gives_a_sensible_estimate():
    a, b = samples()
    domains = [{"name": "d", "where": "age < 30 and region == 'east'"}]
    a.loc[a.eval(domains[0]["where"]), "smokes"] = 0
    results = estimate(a, b, domains=domains)
    hajek, headline = row(results.estimates, "Hajek", "d"), row(results.headline, domain="d")
    assert (hajek.estimate, hajek.ci_low) == (0, 0) and hajek.ci_high > 0.1
    assert row(results.estimates, "Hajek+PL2", "d").ci_high == pytest.approx(hajek.ci_high)  # the paper's w is 0
    assert headline.estimator.endswith(":stable")
    assert 0 < headline.ci_low < headline.estimate < row(results.estimates, "PL2", "d").estimate < 0.3
    assert headline.ci_high > headline.estimate


@pytest.mark.parametrize("seed", range(1, 9))
@pytest.mark.parametrize("sign", [1, -1])
def test_a_bias_of_ten_standard_errors_never_reaches_the_headline(seed, sign):
    a, b = samples(seed)
    clean = estimate(a, b, outcomes=["bmi"]).estimates
    h, d, both = (row(clean, name) for name in ("Hajek", "KH2", "Hajek+KH2"))
    b["bmi"] += sign * 10 * np.sqrt(h.se**2 + d.se**2 - 2 * both.covariance)
    headline = estimate(a, b, outcomes=["bmi"], domains=[*REGIONS, {"name": "few", "where": "age > 78"}]).headline
    assert set(headline.estimator) == {"Hajek"} and set(headline.status) == {"fallback"}
    assert headline.reason.str.contains("disagree").all()
    assert row(headline).estimate == h.estimate


def test_a_reversed_recode_draws_a_warning(tmp_path):
    study = write_study(tmp_path, samples()[0].assign(smokes=lambda a: 1 - a.smokes))
    for command in ("check", "preview"):
        assert surveyblend(command, study).err.count("The samples disagree on") == 1


def test_a_bias_in_one_domain_costs_the_cells_that_share_its_rows():
    a, b = samples()
    b.loc[b.age > 76, "bmi"] += 8
    domains = [{"name": "old", "where": "age > 76", "fit_on": "domain"}, {"name": "young", "where": "age < 50"}]
    headline = estimate(a, b, outcomes=["bmi"], domains=domains).headline
    assert headline.estimator.tolist() == ["Hajek", "Hajek", "Hajek+KH2:stable"]
    assert "disagree in old" in headline.reason[0] and headline.disputed.tolist() == [True, True, False]


def test_outcome_in_b_alone_uses_the_doubly_robust_ladder():
    results = estimate(samples()[0].drop(columns="smokes"))
    assert (row(results.headline).estimator, row(results.headline).status) == ("KH2", "ok")
    assert not results.estimates.estimator.str.contains("Hajek").any()
    assert results.findings.message.str.contains("Sample B alone").any()


def test_a_thin_domain_passes_over_kh_and_says_why():
    results = estimate(domains=[{"name": "d", "where": "age < 24"}])
    assert row(results.estimates, "KH2", "d").status == "ok"
    headline = row(results.headline, domain="d")
    assert (headline.estimator, headline.status) == ("Hajek+PL2:stable", "fallback") and "too thin" in headline.reason


def test_awkward_domains_keep_their_rows_and_cost_no_other():
    a, b = samples()
    a["area"], b["area"] = np.where(a.psu == a.psu[0], "one cluster", "rest"), "rest"
    a.loc[(a.area == "rest") & (a.index % 9 == 0), "area"] = "A only"
    b.loc[:60, "area"], b.loc[61:120, "area"] = "one cluster", "B only"
    results = estimate(a, b, domains=[{"by": "area"}])
    headline = results.headline.set_index("domain")
    assert headline.estimate["all"] == row(estimate().headline).estimate
    assert (headline.estimator["area=A only"], headline.status["area=A only"]) == ("Hajek", "fallback")
    assert (
        "no rows in Sample A" in headline.reason["area=B only"] and "one cluster" in headline.reason["area=one cluster"]
    )
    assert headline.loc[["area=B only", "area=one cluster"], "estimate"].isna().all()
    assert results.estimates.groupby("domain").size().nunique() == 1
    assert not (results.estimates.ci_high <= results.estimates.ci_low).any()


def test_a_level_in_one_sample_within_a_fit_is_named():
    a, b = samples()
    b = b[~((b.region == "east") & (b.sex == "F"))]
    results = estimate(a, b, domains=[{"by": "sex", "fit_on": "domain"}])
    women = row(results.headline, domain="sex=F")
    assert women.estimator == "Hajek" and "region=east is in Sample A only" in women.reason
    assert row(results.headline, domain="sex=M").status == "ok"


@pytest.mark.parametrize("value", [0, 1, np.nan])
def test_an_outcome_that_never_varies_keeps_the_table_shape(value):
    results = estimate(*(frame.assign(smokes=value) for frame in samples()), domains=REGIONS, population_size=SIZE)
    assert results.estimates.shape == estimate(domains=REGIONS, population_size=SIZE).estimates.shape
    headline = results.headline
    assert (headline.reason != "").all()
    if np.isnan(value):
        assert set(headline.status) == {"unavailable"}
    else:
        assert (headline.estimate == value).all() and (headline.ci_high > headline.ci_low).all()
        assert "show" not in set(headline.reliability)


def test_an_outcome_that_nobody_in_a_answered_falls_back_to_b():
    headline = row(estimate(samples()[0].assign(smokes=np.nan)).headline)
    assert (headline.estimator, headline.status) == ("KH2", "fallback")


def test_an_estimate_out_of_range_is_passed_over():
    a, b = (frame.assign(smokes=1 * (frame.index % 50 > 0)) for frame in samples())
    results = estimate(a, b, population_size=0.9 * a.weight.sum(), inference={"headline": ["HT", "Hajek"]})
    assert row(results.estimates, "HT").estimate > 1
    assert row(results.headline).estimator == "Hajek" and "outside" in row(results.headline).reason


@pytest.mark.parametrize(
    ("p", "n", "df", "flag"),
    [
        (0.5, 29, 100, "suppress"),  # effective size under 30
        (0.5, 40, 100, "suppress"),  # wider than 0.30
        (0.5, 60, 100, "show"),
        (0.05, 100, 100, "suppress"),  # wider than 1.3 p
        (0.05, 250, 100, "show"),  # wider than p, but not than 1.3 p
        (0.05, 400, 100, "show"),
        (0.005, 400, 100, "show"),  # relatively wide, but no wider than 0.05
        (0.5, 400, 7, "review"),
        (0.0, 400, 100, "review"),
    ],
)
def test_reliability_follows_the_nchs_standards(p, n, df, flag):
    arguments = (np.array([value]) for value in (p, np.sqrt(p * (1 - p) / n), df, 400, True))
    assert reliability(*arguments)[0] == flag


def test_no_cases_get_the_exact_binomial_limit():
    a, b = samples()
    hajek = row(estimate(a.assign(smokes=0), b, design={"strata": None, "clusters": None}).estimates, "Hajek")
    assert hajek.ci_high == pytest.approx(stats.binomtest(0, len(a)).proportion_ci().high)


@pytest.mark.parametrize(
    ("settings", "table", "column"),
    [
        ({"inference": {"level": 0.9}}, "headline", "ci_low"),
        ({"inference": {"variance": "both-correct"}}, "estimates", "se"),
        ({"inference": {"interval": "wald"}}, "headline", "ci_low"),
        ({"inference": {"interval": "korn-graubard"}}, "headline", "ci_low"),
        ({"inference": {"headline": ["PL2"]}}, "headline", "estimate"),
        ({"inference": {"disagreement_flag": 0.99}}, "headline", "reason"),
        ({"inference": {"disagreement_fallback": 0.99}}, "headline", "estimator"),
        ({"solver": {"max_iterations": 1}}, "headline", "estimator"),
        ({"solver": {"tolerance": 1e-3}}, "fits", "iterations"),
        ({"solver": {"strategies": ["alternation"]}}, "fits", "iterations"),
        ({"domains": [{"by": "region", "fit_on": "domain"}]}, "estimates", "estimate"),
        ({"domains": [{"by": "region", "outcome_fit_on": "domain"}]}, "estimates", "estimate"),
        ({"models": {"selection": "age + sex + region", "outcome": "sex"}}, "estimates", "estimate"),
        ({"outcomes": {"smokes": {"family": "binomial", "model": "sex"}}}, "estimates", "estimate"),
        ({"outcomes": {"smokes": {"family": "binomial", "probability": False}}}, "headline", "estimator"),
        ({"outcomes": {"smokes": {"family": "gaussian"}}}, "headline", "estimate"),
        ({"design": {"strata": None}}, "headline", "se"),
        ({"design": {"clusters": None}}, "headline", "se"),
        ({"design": {"calibrated_on": "age + sex"}}, "headline", "se"),
        ({"keep": "age < 70"}, "headline", "estimate"),
    ],
    ids=str,
)
def test_each_setting_changes_the_output(settings, table, column):
    before, after = (getattr(estimate(**{"domains": REGIONS} | each), table)[column] for each in ({}, settings))
    assert not before.equals(after)


def test_a_declared_range_reaches_the_ladder():
    a, b = (frame.assign(bmi=(frame.age / 5 + frame.visits / 99).clip(upper=10)) for frame in samples())
    outcomes = {"bmi": {"family": "gaussian", "range": [0, 10], "probability": False}}
    results = estimate(a, b.assign(bmi=b.bmi.mask(b.age > 50)), outcomes=outcomes, domains=[{"where": "age > 45"}])
    assert row(results.estimates, "PL2", "age > 45").estimate > 10
    assert "outside the outcome's range" in row(results.headline, domain="age > 45").reason


def test_a_fallback_to_a_says_when_many_there_did_not_answer():
    a = samples()[0]
    a.loc[a.index % 4 == 0, "bmi"] = np.nan
    b = samples()[1].assign(bmi=lambda frame: frame.bmi + 3)
    east = row(estimate(a, b, outcomes=["bmi"], domains=REGIONS).headline, domain="region=east")
    assert east.estimator == "Hajek" and f"{a.bmi[a.region == 'east'].isna().mean():.0%} of the domain" in east.reason


def test_a_noisy_region_does_not_hide_the_bias_of_a_thin_domain():
    a, b = (frame.assign(bmi=frame.bmi + (frame.region == "south") * 30 * np.sin(frame.index)) for frame in samples())
    thin = "region == 'east' and age < 45"
    b.loc[b.eval(thin), "bmi"] += 8
    results = estimate(a, b, outcomes=["bmi"], domains=[{"name": "d", "where": thin}])
    assert "too thin" in row(results.estimates, "KH2", "d").objection and row(results.headline).disagreement_p > 0.001
    assert row(results.headline, domain="d").estimator == "Hajek"


@pytest.mark.parametrize("unit", [1, 0.001])
def test_a_poisson_outcome_is_guarded_in_any_unit(unit):
    a, b = samples()
    results = estimate(a.assign(visits=unit * a.visits), b.assign(visits=unit * (b.visits + 2)), outcomes=["visits"])
    assert row(results.headline).estimator == "Hajek"


def test_a_few_answers_in_other_units_draw_a_warning():
    a, b = samples()
    assert "spread out" not in said(estimate(a, b, outcomes=["bmi"]))
    b.loc[::100, "bmi"] *= 12
    ratio = b.bmi.std(ddof=0) / a.bmi.std(ddof=0)
    assert f"{ratio:.1f} times as spread out in Sample B" in said(estimate(a, b, outcomes=["bmi"]))


def test_a_missing_answer_leaves_the_forms_ending_in_1_guarded():
    a, b = samples()
    a.loc[0, "bmi"] = np.nan
    settings = {"outcomes": ["bmi"], "population_size": SIZE, "inference": {"headline": ["KH1", "PL1"]}}
    assert row(estimate(a, b, **settings).headline).estimator == "KH1"
    assert row(estimate(a, b.assign(bmi=b.bmi + 4), **settings).headline).estimator == "Hajek"


def test_answers_from_one_cluster_are_no_worse_than_none():
    a = samples()[0]
    headline = row(estimate(a.assign(smokes=a.smokes.where(a.psu == a.psu[0]))).headline)
    assert headline.estimator == "KH2" and "answers in Sample A come from one row or cluster" in headline.reason


@pytest.mark.parametrize("design", [{"fpc": "count"}, {"strata": None, "clusters": None, "sampling": "poisson"}])
def test_units_taken_for_certain_add_no_degrees_of_freedom(design):
    a = samples()[0]
    certain = a.stratum > 0
    a = a.assign(count=np.where(certain, 10, 75), weight=np.where(certain, 1, 4 * a.weight))
    expected = 10 - 1 if "fpc" in design else (~certain).sum() - 1
    assert row(estimate(a, design=design).estimates, "Hajek").df == pytest.approx(expected)


def test_a_difference_by_a_named_estimator_says_when_the_ladder_would_not_print_it():
    a, b = samples()
    asked = [{"between": ["sex=F", "sex=M"]} | named for named in ({}, {"estimator": "KH2"})]
    settings = {"outcomes": ["bmi"], "domains": [{"by": "sex"}], "differences": asked}
    assert estimate(a, b, **settings).differences.reason.tolist() == ["", ""]
    by_headline, named = estimate(a, b.assign(bmi=b.bmi + 4), **settings).differences.reason
    assert by_headline == "" and "KH2 is unfit to publish in sex=F: the samples disagree" in named
