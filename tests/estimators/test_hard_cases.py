"""One quick check of each setting of `simulate hard-cases`. The simulation itself measures their coverage."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from support.generated import row
from support.shared import DATA, needs_shared
from surveyblend.simulation.coverage import estimate_quietly
from surveyblend.simulation.hard_cases import scoring
from surveyblend.simulation.hard_cases.cases import CASES


def drawn(name, seed=0):
    return CASES[name](np.random.default_rng(seed))


def results_of(trial):
    return estimate_quietly(trial.study, trial.a, trial.b)


def summary_of(name, replicates):
    return scoring.summarise(pd.DataFrame([scoring.run_case(name, 0, number) for number in range(replicates)])).iloc[0]


def with_useless_b(trial):
    """Sample B's bias differs so widely between domains that it can tell them nothing."""
    alternating = np.where(trial.b.group.str[1:].astype(int) % 2, 1, -1)
    if trial.study["outcomes"]["y"]["family"] == "gaussian":
        return replace(trial, b=trial.b.assign(y=trial.b.y + 20 * alternating))
    chance = special.expit(special.logit(trial.b.y.mean()) + 1.5 * alternating)
    return replace(trial, b=trial.b.assign(y=1.0 * (np.random.default_rng(0).random(len(chance)) < chance)))


@pytest.mark.parametrize(
    "name",
    [
        "half of the schools, mean",
        "undersampled group",
        "two clustered domains, mean",
        "one varied domain",
        "calibrated overall",
        "calibrated within domains",
        "districts of whole clusters",
    ],
)
def test_without_help_from_b_a_domain_has_the_variance_that_the_design_gives(name):
    anchored, alone = 0, 0
    for seed in range(4):
        trial = with_useless_b(drawn(name, seed))
        estimates = results_of(trial).estimates
        variances = estimates[estimates.domain.isin(trial.truth)].set_index("estimator").se ** 2
        anchored += variances[["Anchored"]].sum()
        alone += variances[["Hajek"]].sum()
    assert np.sqrt(anchored / alone) == pytest.approx(1, abs=0.12)


def test_domains_that_cut_across_clusters_share_the_error_of_the_level():
    results = results_of(drawn("clusters across domains"))
    assert (results.headline.se[1:] > 0.9 * results.headline.se[0]).all()


@pytest.mark.parametrize("family", ["gamma", "poisson"])
@pytest.mark.parametrize("additive", [False, True])
def test_a_bias_that_is_alike_in_share_or_in_amount_moves_neither_end(family, additive):
    """Each domain's answers are exact quantiles, so any error in the estimates is the model's."""
    means = np.linspace(2.4, 6, 6)
    biased = means + 0.8 if additive else means * 1.2

    def sample(domain_means, rows):
        shares = (np.arange(rows) + 0.5) / rows
        shapes = [stats.gamma(4, scale=mean / 4) if family == "gamma" else stats.poisson(mean) for mean in domain_means]
        answers = np.concatenate([shape.ppf(shares) for shape in shapes])
        return pd.DataFrame({"group": np.repeat([f"g{number}" for number in range(6)], rows), "y": answers})

    trial = drawn("income 10% low")
    trial.study["outcomes"]["y"]["family"] = family
    headline = estimate_quietly(trial.study, sample(means, 1000).assign(weight=1000.0), sample(biased, 8000)).headline
    np.testing.assert_allclose((headline.estimate[1:] - means) / headline.se[1:], 0, atol=0.3)
    # A model that has the bias's form sees that it is alike, and so takes most of each domain from Sample B.
    assert headline.weight[1:].min() > 0.4


def test_a_domain_with_five_rows_does_not_make_two_domains_three():
    trial = drawn("two sexes and a few others")
    study = trial.study | {"differences": [{"between": ["group=g0", "group=g1"]}]}
    # The two biases are made alike, which is when believing in a small spread would narrow the difference most.
    b = pd.concat([trial.a] * 6)
    three = estimate_quietly(study, trial.a, b).differences
    two = estimate_quietly(study, trial.a.query("group != 'g2'"), b.query("group != 'g2'")).differences
    assert three.se[0] == pytest.approx(two.se[0], rel=0.05)


def test_a_difference_that_only_the_model_finds_has_a_caution_beside_sample_as_own_test():
    trials = [drawn("bias that grows with age", seed) for seed in range(15)]
    modelled = pd.concat([results_of(trial).differences for trial in trials], ignore_index=True)
    alone = pd.concat([results_of(replace(trial, study=by_hajek(trial.study))).differences for trial in trials])
    np.testing.assert_array_equal(modelled.p_direct, alone.p_value)
    np.testing.assert_array_equal(alone.p_direct, alone.p_value)

    only_by_model = (modelled.p_value < 0.05) & (modelled.p_direct >= 0.05)
    assert only_by_model.any() and set(alone.caution) == {""}
    assert modelled.caution_codes.tolist() == np.where(only_by_model, "significant_only_by_model", "").tolist()


def test_a_large_difference_has_a_caution_only_if_sample_a_cannot_test_it():
    trial = drawn("bias that grows with age")
    a, b = (
        sample.assign(y=sample.y.mask((sample.group == "g0") & (sample.index % 2 == 0), 1))
        for sample in (trial.a, trial.b)
    )
    confirmed = estimate_quietly(trial.study, a, b).differences.iloc[0]
    untested = estimate_quietly(trial.study, a.assign(y=a.y.mask(a.group == "g0")), b).differences.iloc[0]
    assert confirmed.p_value < 0.05 and confirmed.caution == ""
    assert np.isnan(untested.p_direct) and "no test of its own" in untested.caution


def test_nearly_the_same_people_give_nearly_the_same_error():
    results = results_of(drawn("from 50 minus from 52"))
    alone = results_of(replace(drawn("from 50 minus from 52"), study=by_hajek(drawn("from 50 minus from 52").study)))
    assert results.differences.se[0] == pytest.approx(alone.differences.se[0], rel=0.3)


@pytest.mark.parametrize("name", ["district minus its region of 2", "domain minus its whole, surveyed wave"])
def test_a_domain_less_one_that_holds_it_is_no_vaguer_than_from_sample_a_alone(name):
    trials = [drawn(name, seed) for seed in range(4)]
    anchored = [results_of(trial).differences.se[0] for trial in trials]
    alone = [results_of(replace(trial, study=by_hajek(trial.study))).differences.se[0] for trial in trials]
    assert np.mean(anchored) < np.mean(alone)


def by_hajek(study):
    return study | {"differences": [entry | {"estimator": "Hajek"} for entry in study["differences"]]}


@pytest.mark.parametrize("name", ["rounded medians", "median days of illness", "medians in areas"])
def test_an_anchored_quantile_is_sample_as_own(name):
    results = results_of(drawn(name))
    medians = results.estimates.query("outcome == 'y@0.5'").set_index("estimator")
    anchored, alone = medians.loc["Anchored"], medians.loc["Hajek"]
    np.testing.assert_array_equal(anchored[["estimate", "se", "ci_high"]], alone[["estimate", "se", "ci_high"]])
    assert not (anchored.ci_low.to_numpy() > alone.ci_low.to_numpy()).any()


def test_the_interval_of_a_tied_median_reaches_the_value_below():
    """Of 400 answers, 48% are 30 or less and 60% are 35 or less, so the median may well be 30."""
    answers = np.repeat([25.0, 30, 35, 40, 45], [150, 42, 48, 60, 100])
    trial = drawn("rounded medians")
    a = pd.DataFrame({"group": "g0", "y": answers, "weight": 1000.0})
    median = row(estimate_quietly(trial.study | {"domains": []}, a, trial.b).headline, outcome="y@0.5")
    assert (median.estimate, median.ci_low) == (35, 30)


def test_a_domain_far_from_the_rest_has_its_quantile_corrected_at_its_own_guess():
    cells = [results_of(drawn("median far from the rest", seed)).headline for seed in range(8)]
    far = pd.concat(cells).query("outcome == 'y@0.5' and domain == 'group=g0'")
    assert far.estimate.mean() == pytest.approx(4, abs=3 * far.se.mean() / np.sqrt(len(far)))
    assert far.reason_codes.str.contains("own_first_guess").any()
    assert "own_first_guess" not in " ".join(results_of(drawn("rounded medians")).estimates.reason_codes)


def test_waves_between_yearly_surveys_need_review_unless_the_drift_is_stated_or_seen():
    trial = drawn("seasonal bias")
    headline = results_of(trial).headline
    assert headline.caution_codes.tolist() == ["", *["drift_unseen"] * 3] * 4 + [""]

    stated = trial.study | {"waves": {"variable": "quarter", "drift": 0.15}}
    assert set(estimate_quietly(stated, trial.a, trial.b).headline.caution) == {""}
    every_quarter = trial.a.assign(quarter=trial.a.quarter // 4 + 1)
    assert set(estimate_quietly(trial.study, every_quarter, trial.b).headline.caution) == {""}


def test_skewness_holds_back_the_means_whose_coverage_it_spoils():
    headline = results_of(drawn("lognormal mean, log SD 0.75")).headline.set_index("n_probability")
    # This lognormal's skewness is 3.3. A t interval of 60 rows covers 92.5%, and one of 250 covers 94.3%.
    assert headline.caution_codes[[60, 250]].tolist() == ["skewed", ""]


def test_an_amount_with_a_ceiling_is_given_no_long_tail():
    days = np.tile(np.repeat([0.0, 1, 3, 7, 14, 30], [58, 10, 14, 7, 5, 6]), 12)
    a = pd.DataFrame({"group": np.repeat([f"g{number}" for number in range(12)], 100), "y": days, "weight": 1000.0})
    headline = estimate_quietly(drawn("lognormal mean, log SD 1").study, a, a).headline
    assert set(headline.reliability) == {"show"}


@needs_shared
def test_means_of_bad_days_are_shown():
    people = pd.read_csv(DATA / "health" / "population.csv").dropna(subset="bad_days")
    a, b = people.sample(1000, random_state=1).assign(weight=9.7), people.sample(2000, random_state=2)
    study = {
        "probability": {"weight": "weight"},
        "outcomes": {"bad_days": {"family": "gaussian"}},
        "models": {"selection": "age + sex"},
        "domains": [{"by": "age"}, {"by": "sex"}],
        "inference": {"bias": "estimated"},
    }
    assert "skewed" not in " ".join(estimate_quietly(study, a, b).headline.caution_codes)


@pytest.mark.long
@pytest.mark.parametrize("name", ["half of the schools, mean", "rounded medians"])
def test_trusted_cells_cover(name):
    summary = summary_of(name, 100)
    assert summary.coverage_of_trusted > 0.92 - 2 * summary.coverage_of_trusted_mcse
