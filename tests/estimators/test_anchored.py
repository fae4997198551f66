"""The anchored estimator, from the study to the tables."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from support.generated import FAMILIES, MODEL, SIZE, assert_same_numbers, estimate, row, said, samples
from surveyblend import InputError

ESTIMATED = {"inference": {"bias": "estimated"}}
CROSSED = [{"by": ["region", "sex"]}]
NUMBERS = ["estimate", "se", "ci_low", "ci_high"]
PLAIN = {"strata": None, "clusters": None}


def biased(by=3.0):
    a, b = samples()
    return a, b.assign(bmi=b.bmi + by)


def anchored(a=None, b=None, **settings):
    return estimate(a, b, **({"outcomes": ["bmi"], "domains": CROSSED} | ESTIMATED | settings))


def with_vote():
    return [each.assign(vote=np.select([each.visits == 0, each.visits < 3], list("ab"), "c")) for each in samples()]


def test_the_whole_population_is_sample_as_own_and_the_domains_average_to_it():
    a, b = with_vote()
    outcomes = {name: {"family": family} for name, family in (FAMILIES | {"vote": "categorical"}).items()}
    results = anchored(a, b, outcomes=outcomes)
    headline, shares = results.headline, a.groupby(["region", "sex"]).weight.sum() / a.weight.sum()
    assert set(headline.estimator) == {"Anchored"} and set(headline.status) == {"ok"} and not said(results)
    for outcome, own in headline.groupby("outcome"):
        alone = row(results.estimates, "Hajek", outcome=outcome)
        assert own[NUMBERS].iloc[0].tolist() == pytest.approx(alone[NUMBERS].tolist(), rel=1e-12)
        assert own.estimate[1:].to_numpy() @ shares.to_numpy() == pytest.approx(alone.estimate, rel=1e-9)
    np.testing.assert_allclose(headline[headline.outcome.str.startswith("vote")].groupby("domain").estimate.sum(), 1)


def test_known_sizes_move_no_domain_and_raking_makes_the_totals_add_up(tmp_path):
    (tmp_path / "margins.csv").write_text("variable,level,count\nsex,F,42000\nsex,M,18000\n")
    settings = {"outcomes": ["smokes"], "domains": [{"by": "sex"}]}
    population = {"margins": str(tmp_path / "margins.csv")}
    unraked = anchored(population=population, **settings)
    np.testing.assert_allclose(unraked.headline[NUMBERS], anchored(**settings).headline[NUMBERS])
    raked = anchored(population=population, design={"rake": True}, **settings)
    assert raked.totals.estimate[1:].sum() == pytest.approx(raked.totals.estimate[0])
    assert "probability.rake = true" in said(unraked) and not said(raked)


def test_two_conditions_that_exclude_each_other_differ_as_a_groupings_domains_do():
    conditions = [{"name": f"sex={each}", "where": f"sex == '{each}'"} for each in "FM"]
    apart, together = (
        anchored(domains=each, differences=[{"between": ["sex=F", "sex=M"]}]) for each in (conditions, [{"by": "sex"}])
    )
    assert apart.differences.se[0] == pytest.approx(together.differences.se[0], rel=0.03)


def test_an_interval_stays_in_the_range_and_an_estimate_at_its_end_needs_review():
    outcomes = {"visits": {"family": "poisson", "probability": False, "bias": {"mean": 1.3, "sd": 0.1}}}
    headline = anchored(outcomes=outcomes, domains=[{"where": "age < 30"}]).headline
    assert (headline.ci_low >= 0).all() and (headline.estimate[1], headline.reliability[1]) == (0, "review")


def test_a_constant_bias_moves_the_bias_table_and_nothing_else():
    plain, shifted = anchored(), anchored(*biased(2.5))
    np.testing.assert_allclose(shifted.headline[NUMBERS], plain.headline[NUMBERS], rtol=1e-7)
    np.testing.assert_allclose(shifted.bias.estimate, plain.bias.estimate + 2.5, rtol=1e-6)
    assert shifted.bias.grouping.tolist() == ["all", "region & sex"] and shifted.bias.domains.tolist() == [1, 6]
    assert ((shifted.bias.ci_low < 2.5) & (shifted.bias.ci_high > 2.5)).all() and not said(shifted)
    assert (shifted.gain.efficiency[1:] > 1).mean() > 0.5


def test_a_study_without_the_key_is_told_of_it_and_a_huge_bias_is_still_questioned():
    without = estimate(*biased(), outcomes=["bmi"])
    assert 'inference.bias = "estimated"' in said(without) and without.bias.empty
    assert "Anchored" not in set(without.estimates.estimator)
    assert "code it alike" in said(anchored(*biased(30)))


def test_a_bias_that_varies_widely_leaves_sample_a_almost_alone():
    a, b = samples()
    results = anchored(a, b.assign(bmi=b.bmi + 40 * (b.sex == "F") - 25 * (b.region == "north")), design=PLAIN)
    alone = results.estimates.query("estimator == 'Hajek'")
    np.testing.assert_allclose(
        (results.headline.estimate - alone.estimate.to_numpy()) / alone.se.to_numpy(), 0, atol=0.1
    )
    assert results.bias.spread_low[1] > 8


def test_a_domain_that_a_lacks_rests_on_the_model_and_one_that_b_lacks_keeps_as_estimate():
    a, b = (each.assign(band=each.age // 10) for each in biased())
    a, b = a[a.band != 3], b[b.band != 5]
    results = anchored(a, b, domains=[{"by": "band"}])
    modelled, kept = (row(results.headline, domain=f"band={band}") for band in (3, 5))
    assert modelled.ci_low < samples()[1].query("30 <= age < 40").bmi.mean() < modelled.ci_high
    assert (modelled.reliability, modelled.weight) == ("review", 1) and "rests on the model" in modelled.caution
    assert kept[NUMBERS].tolist() == row(results.estimates, "Hajek", "band=5")[NUMBERS].tolist() and kept.weight == 0


def test_only_the_domain_that_departs_is_flagged():
    a, b = biased()
    b.loc[(b.region == "north") & (b.sex == "F"), "bmi"] += 4
    headline = anchored(a, b).headline
    assert headline.domain[headline.caution.str.contains("departs")].tolist() == ["region=north & sex=F"]


def test_a_where_has_the_rest_of_the_population_for_its_other_domain():
    pair, alone = anchored(domains=[{"by": "sex"}]), anchored(domains=[{"where": "sex == 'F'"}])
    np.testing.assert_allclose(alone.headline[NUMBERS], pair.headline[NUMBERS][:2])


def test_differences_use_the_joint_posterior():
    pairs = [["sex=F", "sex=M"], ["sex=F", "all"], ["sex=F", "region=east"]]
    settings = {"domains": [{"by": "sex"}, {"by": "region"}], "differences": [{"between": each} for each in pairs]}
    results = anchored(*biased(), design=PLAIN, **settings)
    (between, from_all, across), a = (each for _, each in results.differences.iterrows()), samples()[0]
    women, men, whole = (row(results.headline, domain=label) for label in ("sex=F", "sex=M", "all"))
    share = a.weight[a.sex == "F"].sum() / a.weight.sum()
    assert between.estimate == pytest.approx(women.estimate - men.estimate) and between.covariance > 0
    # The whole is the two sexes' average, which ties these together.
    average = (share * women.se) ** 2 + ((1 - share) * men.se) ** 2 + 2 * share * (1 - share) * between.covariance
    assert np.sqrt(average) == pytest.approx(whole.se, rel=0.1)
    assert from_all.se == pytest.approx((1 - share) * between.se, rel=0.15)
    assert across.status == "ok" and across.covariance > 0


def test_a_stated_bias_of_nothing_gives_the_stable_combination():
    a, b = samples()
    results = estimate(a, b, outcomes={"bmi": {"family": "gaussian", "bias": {"sd": 0.0}}}, design=PLAIN)
    found, stable = row(results.headline), row(results.estimates, "Hajek+PL2:stable")
    # They differ only in that the anchored estimator takes each sample's variance from its own residuals.
    fit = smf.ols(f"bmi ~ {MODEL}", b).fit()
    r, d = a.bmi - fit.predict(a), a.weight
    in_a = np.sum((d * (r - np.average(r, weights=d))) ** 2) * len(a) / (len(a) - 1) / d.sum() ** 2
    w = results.weights()
    in_b = np.sum(w * (w - 1) * (fit.resid - np.average(fit.resid, weights=w)) ** 2) / w.sum() ** 2
    odds = in_a / in_b
    h, d = (row(results.estimates, name).estimate for name in ("Hajek", "PL2"))
    assert found.estimator == "Anchored" and found.weight == pytest.approx(odds / (1 + odds), abs=0.002)
    assert found.estimate == pytest.approx(h + found.weight * (d - h))
    assert found.se == pytest.approx(stable.se, rel=0.05)


def test_a_stated_bias_is_taken_out_unless_the_data_contradict_it():
    def stating(by, mean):
        return anchored(*biased(by), outcomes={"bmi": {"family": "gaussian", "bias": {"mean": mean, "sd": 0.05}}})

    np.testing.assert_allclose(stating(2, 2.0).headline[NUMBERS], stating(0, 0.0).headline[NUMBERS], rtol=1e-6)
    assert row(stating(2, 2.0).headline).se < 0.9 * row(anchored().headline).se
    np.testing.assert_allclose((wrong := stating(2, 0.0)).headline[NUMBERS], anchored().headline[NUMBERS], rtol=1e-6)
    assert "contradict outcomes.bmi.bias" in said(wrong)


def test_an_outcome_that_only_b_has_gets_its_total_error_or_a_label():
    only_b, pair = {"family": "gaussian", "probability": False}, [{"between": ["sex=F", "sex=M"]}]
    settings = {"domains": [{"by": "sex"}], "differences": pair, "population_size": SIZE}
    plain = anchored(outcomes={"bmi": only_b}, **settings)
    for table in (plain.headline, plain.estimates, plain.differences, plain.totals):
        assert table.reason[table.estimate.notna()].str.contains("sampling error alone").all()
    assert all(
        "sampling error alone" in each for each in (repr(plain), plain._repr_html_(), plain.plot().axes[0].get_xlabel())
    )
    stated = anchored(outcomes={"bmi": only_b | {"bias": {"mean": 1.0, "sd": 0.5}}}, **settings)
    before, after = row(plain.headline), row(stated.headline)
    assert [after.estimate, after.se] == pytest.approx([before.estimate - 1, np.hypot(before.se, 0.5)])
    assert "sampling error alone" not in after.reason + stated.differences.reason[0]
    assert stated.differences.se[0] > plain.differences.se[0]


def test_like_takes_the_bias_from_other_questions():
    a, b = samples()
    for frame, shift in ((a, 0), (b, 1.5)):
        frame["heavy"], frame["light"] = 1 * (frame.bmi + shift > 27), 1 * (frame.bmi + shift < 24)
    like = {"family": "binomial", "probability": False, "bias": {"like": ["heavy", "light"]}}
    outcomes = {"smokes": like, "heavy": {"family": "binomial"}, "light": {"family": "binomial"}}
    results = estimate(a, b, outcomes=outcomes, domains=[{"by": "sex"}], differences=[{"between": ["sex=F", "sex=M"]}])
    table = results.estimates.query("domain == 'all'").pivot(index="outcome", columns="estimator", values="estimate")
    gaps = (stats.logistic.ppf(table.PL2) - stats.logistic.ppf(table.Hajek))[:2]
    found = row(results.headline, outcome="smokes")
    assert found.estimate == pytest.approx(table.KH2["smokes"]) and found.df == pytest.approx(2, abs=0.1)
    assert found.se / (found.estimate * (1 - found.estimate)) == pytest.approx(np.sqrt(np.mean(gaps**2)), rel=0.03)
    assert results.differences.se[0] < found.se  # most of the bias cancels
    assert results.headline.query("outcome == 'heavy'").estimator.tolist() == ["Hajek"] * 3


def designs():
    a = samples()[0]
    for psu in a.psu.unique():
        a[f"rep{psu}"] = a.weight * (a.psu != psu) * 40 / 39
    yield a, {"design": PLAIN | {"replicates": {"columns": "rep*", "method": "jk1"}}}
    yield a, {"design": PLAIN | {"sampling": "poisson"}}
    yield a, {"design": {"calibrated_on": "sex + region"}}
    yield a, {"reading": {"clusters": "clinic"}}
    yield a, {"domains": [CROSSED[0] | {"fit_on": "domain"}]}
    yield (
        a.assign(bmi=a.bmi.mask(a.index % 9 == 0)),
        {"outcomes": {"bmi": {"family": "gaussian", "missing": "at-random"}}},
    )


@pytest.mark.parametrize(("a", "settings"), list(designs()))
def test_every_design_gives_much_the_same(a, settings):
    b = biased()[1].assign(clinic=lambda frame: frame.index % 50)
    found, expected = anchored(a, b, **settings).headline, anchored().headline
    assert set(found.estimator) == {"Anchored"} and (found.weight[1:] > 0).all() and found.weight[1:].mean() > 0.1
    np.testing.assert_allclose((found.estimate - expected.estimate) / expected.se, 0, atol=0.8)
    np.testing.assert_allclose(found.se, expected.se, rtol=0.3)


def test_the_order_of_rows_and_the_units_do_not_matter():
    a, b = biased()
    assert_same_numbers(anchored(a[::-1], b[::-1]), plain := anchored(a, b), 1e-7)
    cents = anchored(a.assign(bmi=a.bmi * 1e6), b.assign(bmi=b.bmi * 1e6))
    np.testing.assert_allclose(cents.headline[NUMBERS] / 1e6, plain.headline[NUMBERS], rtol=1e-6)


@pytest.mark.parametrize("side", [0, 1])
def test_an_outcome_with_no_cases_in_one_sample_keeps_sample_as_figures(side):
    frames = list(samples())
    frames[side]["smokes"] = 0
    results = anchored(*frames, outcomes=["smokes"])
    np.testing.assert_allclose(results.headline[NUMBERS], results.estimates.query("estimator == 'Hajek'")[NUMBERS])


@pytest.mark.parametrize(
    ("bias", "inference", "message"),
    [
        ({"mean": 0.01}, {}, "needs sd"),
        ({"sd": 2.0}, {}, "2 points are 0.02"),
        ({"like": ["bmi", "visits"]}, {}, "no common scale"),
        ({"like": ["smokes", "other"]}, {}, "no other outcome"),
        ({"sd": 0.01}, {"headline": "Anchored"}, "Set inference.bias"),
        ({"sd": 0.01}, {"headline": "PL2", "bias": "estimated"}, "has no effect"),
    ],
)
def test_refusals(bias, inference, message):
    outcomes = {name: {"family": family} for name, family in FAMILIES.items()}
    outcomes["smokes"]["bias"] = bias
    with pytest.raises(InputError, match=message):
        estimate(outcomes=outcomes, inference=inference)
