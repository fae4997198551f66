"""The multilevel estimator's figures: that they agree with each other, and come near a truth that is known."""

import numpy as np
import pandas as pd
import pytest

from support import small_areas
from support.small_areas import AREA_ONLY_IN_B, OUTCOMES, UNSAMPLED_AREA, estimate, figures, people, samples, truth

NUMBERS = ["estimate", "se", "ci_low", "ci_high"]
MEANS = ["smokes", "bmi", "visits", "income"]
GROUPINGS = [{"by": "area"}, {"by": "region"}, {"by": "sex"}, {"by": "age"}, {"by": ["sex", "age"]}]


@pytest.fixture(scope="module")
def with_cells(tmp_path_factory):
    domains = [*GROUPINGS, {"where": "sex == 'F'", "name": "women"}, {"where": "age == '65+' or sex == 'M'"}]
    pairs = [["sex=F", "sex=M"], ["area=A00", "region=east"], ["women", "sex=F"], ["sex=F", "all"]]
    differences = [{"between": pair} for pair in pairs]
    return estimate(tmp_path_factory.mktemp("cells"), outcomes=OUTCOMES, domains=domains, differences=differences)


def errors_in_standard_errors(rows, true_values):
    return ((rows.estimate - true_values) / rows.se).dropna()


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_it_is_the_headline_of_every_cell(with_cells):
    assert set(with_cells.headline.estimator) == {"Multilevel"}
    assert with_cells.headline[NUMBERS].notna().all(axis=None)


def test_without_its_key_no_other_estimate_moves(tmp_path):
    settings = {"outcomes": ["smokes", "bmi"], "inference": {"bias": "estimated"}, "cells": False}
    modelled = estimate(tmp_path, **settings).estimates.query("estimator != 'Multilevel'")
    plain = estimate(tmp_path, multilevel=None, areas=None, domains=[{"by": "area"}, {"by": "sex"}], **settings)
    shared = plain.estimates.merge(modelled, on=["outcome", "domain", "estimator"], suffixes=("", "_beside"))
    assert len(shared) == len(plain.estimates) and "Anchored" in set(shared.estimator)
    np.testing.assert_array_equal(shared[NUMBERS], shared[[f"{name}_beside" for name in NUMBERS]])


@pytest.mark.parametrize("outcome", MEANS)
def test_areas_are_nearer_the_truth_than_their_own_rows_and_their_errors_are_honest(with_cells, outcome):
    true_values = truth(outcome, "area")
    rows = figures(with_cells, outcome).loc[true_values.index]
    direct = samples()[0].groupby("area")[outcome].mean().add_prefix("area=")
    assert rms(rows.estimate - true_values) < 0.6 * rms((direct - true_values).dropna())
    assert 0.5 < rms(errors_in_standard_errors(rows, true_values)) < 1.5


@pytest.mark.parametrize("outcome", [*MEANS, "health=poor"])
@pytest.mark.parametrize("by", ["area", "region", "sex", "age"])
def test_the_census_weighted_mean_of_any_grouping_is_the_whole(with_cells, outcome, by):
    rows = figures(with_cells, outcome)
    sizes = people().groupby(by).size().add_prefix(f"{by}=")
    assert np.average(rows.estimate[sizes.index], weights=sizes) == pytest.approx(rows.estimate["all"], rel=1e-12)


def test_a_region_is_the_mean_of_its_areas_and_an_age_of_its_sexes(with_cells):
    rows = figures(with_cells)
    east = people().query("region == 'east'").groupby("area").size().add_prefix("area=")
    old = people().query("age == '65+'").groupby("sex").size().add_prefix("sex=").add_suffix(" & age=65+")
    for whole, sizes in {"region=east": east, "age=65+": old}.items():
        assert np.average(rows.estimate[sizes.index], weights=sizes) == pytest.approx(rows.estimate[whole], rel=1e-12)


def test_without_a_census_the_domains_agree_by_sample_as_weights(tmp_path):
    a = samples()[0]
    a["weight"] *= np.where(a.sex == "F", 1.5, 0.5)
    rows = figures(estimate(tmp_path, a, cells=False))
    for by in ("area", "sex"):
        sizes = a.groupby(by).weight.sum().add_prefix(f"{by}=")
        assert np.average(rows.estimate[sizes.index], weights=sizes) == pytest.approx(rows.estimate["all"], rel=1e-12)
    assert "rests_on_model" in rows.caution_codes[f"area={AREA_ONLY_IN_B}"]


def test_a_domain_reached_in_two_ways_has_one_figure(with_cells):
    for outcome in ("smokes", "bmi", "cigarettes"):
        rows = figures(with_cells, outcome)
        assert rows.loc["women", NUMBERS].tolist() == rows.loc["sex=F", NUMBERS].tolist()


def test_differences_are_those_of_the_figures_and_allow_for_shared_people(with_cells):
    rows = figures(with_cells)
    between_sexes, from_region, from_itself, from_whole = with_cells.differences.query(
        "outcome == 'smokes'"
    ).itertuples()
    assert between_sexes.estimate == pytest.approx(rows.estimate["sex=F"] - rows.estimate["sex=M"], rel=1e-12)
    assert from_region.se < np.hypot(rows.se["area=A00"], rows.se["region=east"])
    assert np.isnan(from_itself.p_value)

    # Women less everyone is the men's share times women less men.
    share_of_men = (people().sex == "M").mean()
    assert from_whole.estimate == pytest.approx(share_of_men * between_sexes.estimate, rel=1e-9)
    assert from_whole.se == pytest.approx(share_of_men * between_sexes.se, rel=1e-9)


@pytest.mark.parametrize("outcome", ["smokes", "cigarettes"])
def test_totals_add_up_and_are_near_the_truth(with_cells, outcome):
    totals = with_cells.totals[with_cells.totals.outcome == outcome].set_index("domain")
    for grouping in ("area", "region", "sex"):
        parts = totals.estimate.filter(regex=rf"^{grouping}=\w+$")
        assert parts.sum() == pytest.approx(totals.estimate["all"], rel=1e-12)
    assert totals.reliability["all"] == "show"
    assert totals.estimate["all"] == pytest.approx(people()[outcome].sum(), abs=3 * totals.se["all"])


def test_categories_sum_to_one_in_every_domain(with_cells):
    shares = with_cells.headline.query("question == 'health'").pivot(index="domain", columns="outcome")["estimate"]
    assert shares.shape[1] == 3
    np.testing.assert_allclose(shares.sum(axis=1), 1, rtol=1e-12)


@pytest.mark.parametrize("cells", [True, False])
def test_a_filtered_question_describes_those_who_were_asked(tmp_path, cells):
    rows = figures(estimate(tmp_path, outcomes=["smokes", "cigarettes"], cells=cells), "cigarettes")
    true_values = pd.concat([truth("cigarettes", "region"), truth("cigarettes", "sex")])
    assert errors_in_standard_errors(rows, true_values).abs().max() < 3
    assert rows.se["all"] < 0.25


def test_a_filter_that_the_cells_can_decide_is_the_same_as_a_domain(tmp_path):
    outcomes = {"bmi": {"family": "gaussian", "among": "sex == 'F'"}}
    rows = figures(estimate(tmp_path, outcomes=outcomes), "bmi")
    assert rows.estimate["all"] == pytest.approx(rows.estimate["sex=F"], rel=1e-12)
    assert np.isnan(rows.estimate["sex=M"]) and "nobody_described" in rows.reason_codes["sex=M"]


def test_blanks_that_depend_on_the_covariates_leave_no_bias(tmp_path):
    rng = np.random.default_rng(0)
    a, b = samples()
    for sample in (a, b):
        sample.loc[rng.random(len(sample)) < np.where(sample.age >= "50", 0.9, 0.0), "bmi"] = np.nan
    whole = figures(estimate(tmp_path, a, b, outcomes={"bmi": {"family": "gaussian", "missing": "at-random"}}), "bmi")
    assert whole.estimate["all"] == pytest.approx(people().bmi.mean(), abs=2 * whole.se["all"])
    assert abs(a.bmi.mean() - people().bmi.mean()) > 2 * whole.se["all"]


def test_an_area_with_no_rows_gets_its_figure_from_the_cells_and_says_so(with_cells):
    rows = figures(with_cells)
    area = rows.loc[f"area={UNSAMPLED_AREA}"]
    assert area.ci_low < truth("smokes", "area")[area.name] < area.ci_high
    assert area.n_probability == area.n_nonprobability == 0
    assert "rests_on_model" in area.caution_codes and area.reliability != "show"
    assert area.se > rows.se[rows.grouping == "area"].median()


def test_an_area_with_a_tight_interval_is_shown_however_few_clusters_it_has(with_cells):
    rows = figures(with_cells).query("grouping == 'area'")
    assert (rows.reliability == "show").mean() > 0.8
    assert "model_contradicted" not in " ".join(with_cells.headline.query("outcome == 'smokes'").caution_codes)


def test_an_area_with_a_wide_interval_is_held_back(tmp_path):
    a, b = samples()
    rare = [sample.assign(smokes=sample.smokes * (sample.index % 25 == 0)) for sample in (a, b.head(300))]
    rows = figures(estimate(tmp_path, *rare, areas=None, domains=[{"by": "area"}])).query("grouping == 'area'")
    # The presentation standards refuse an interval that is wider than 5 points and than 1.3 times its estimate.
    is_too_wide = rows.ci_high - rows.ci_low > np.maximum(0.05, 1.3 * rows.estimate)
    assert is_too_wide.sum() > 10 and set(rows.reliability[is_too_wide]) == {"suppress"}


def test_an_area_that_its_own_rows_contradict_needs_review(tmp_path):
    a, b = samples()
    odd_area = a.area.value_counts().idxmax()
    a.loc[a.area == odd_area, "bmi"] += 4
    results = estimate(tmp_path, a, b, outcomes=["bmi"])
    area = figures(results, "bmi").loc[f"area={odd_area}"]
    assert "model_contradicted" in area.caution_codes and area.reliability == "review"
    assert results.model_fit.set_index("grouping").contradicted["area"] == 1


def test_the_fit_table_counts_the_direct_intervals_that_hold_the_figure(with_cells):
    direct = with_cells.estimates.query("outcome == 'bmi' and estimator == 'Hajek'")
    direct = direct.set_index("domain").filter(like="area=", axis=0).dropna(subset="ci_low")
    holds = figures(with_cells, "bmi").estimate[direct.index].between(direct.ci_low, direct.ci_high)
    fit = with_cells.model_fit.set_index(["outcome", "grouping"]).loc["bmi", "area"]
    assert (fit.direct_intervals, fit.share_agreeing) == (len(direct), holds.mean())


def test_the_size_of_a_term_is_near_the_spread_that_was_put_in(tmp_path):
    shift_of_area = pd.Series(3 * np.sin(np.arange(30)), small_areas.AREAS)
    a, b = (sample.assign(bmi=sample.bmi + sample.area.map(shift_of_area)) for sample in samples())
    terms = estimate(tmp_path, a, b, outcomes=["bmi"]).terms.set_index(["part", "term"])
    assert terms.estimate["truth", "area"] == pytest.approx(shift_of_area.std(), rel=0.15)
    assert terms.ci_high["bias", "area"] < 1


def test_a_slope_is_that_of_the_population(with_cells):
    poverty = with_cells.terms.set_index(["outcome", "part", "term"]).loc["bmi", "truth", "poverty"]
    true_slope = np.polyfit(people().poverty, people().bmi, 1)[0] * people().poverty.std()
    assert poverty.slope == pytest.approx(true_slope, abs=2 * poverty.slope_se)
    assert poverty.slope > 2 * poverty.slope_se


def test_a_common_bias_in_b_moves_no_figure(tmp_path):
    a, b = samples()
    plain, shifted = (estimate(tmp_path, a, b.assign(bmi=b.bmi + bias), outcomes=["bmi"]) for bias in (0, 3))
    np.testing.assert_allclose(shifted.headline[NUMBERS], plain.headline[NUMBERS], rtol=2e-3)
    np.testing.assert_allclose(shifted.bias.estimate - plain.bias.estimate, 3, atol=0.02)


def test_each_source_has_a_bias_of_its_own(tmp_path):
    a, b = samples()
    b["vendor"] = np.where((b.index % 4 == 0) == (b.sex == "F"), "web", "app")
    b.loc[b.vendor == "app", "bmi"] += 2
    results = estimate(tmp_path, a, b, outcomes=["bmi"], nonprobability={"source": "vendor"})
    bias = results.bias.query("grouping == 'all'").set_index("source").estimate
    assert bias["app"] - bias["web"] == pytest.approx(2, abs=0.3)
    assert errors_in_standard_errors(figures(results, "bmi"), truth("bmi", "sex")).abs().max() < 3


def test_the_order_of_rows_and_the_unit_of_a_mean_change_nothing(tmp_path):
    a, b = samples()
    plain = estimate(tmp_path, a, b, outcomes=["bmi"]).headline
    changed = [sample.assign(bmi=1000 * sample.bmi + 5).sample(frac=1, random_state=0) for sample in (a, b)]
    rescaled = estimate(tmp_path, *changed, outcomes=["bmi"]).headline
    np.testing.assert_allclose((rescaled.estimate - 5) / 1000, plain.estimate, rtol=1e-6)
    np.testing.assert_allclose(rescaled.se / 1000, plain.se, rtol=1e-4)


def test_repeating_bs_rows_within_clusters_adds_no_precision(tmp_path):
    a, b = samples()
    b = b.assign(clinic=b.index)
    settings = {"outcomes": ["bmi"], "nonprobability": {"clusters": "clinic"}}
    once, thrice = (estimate(tmp_path, a, pd.concat([b] * times), **settings).headline for times in (1, 3))
    undeclared = estimate(tmp_path, a, pd.concat([b] * 3), outcomes=["bmi"]).headline
    np.testing.assert_allclose(thrice.se, once.se, rtol=0.03)
    assert (thrice.estimate - once.estimate).abs().max() < 0.2 * (undeclared.estimate - once.estimate).abs().max()


def test_replicate_weights_give_what_their_clusters_give(tmp_path):
    a, b = samples()
    clusters = a.cluster.unique()
    kept_weight = a.weight * len(clusters) / (len(clusters) - 1)
    replicates = pd.DataFrame({f"jk{cluster}": kept_weight * (a.cluster != cluster) for cluster in clusters})
    design = {"weight": "weight", "replicates": {"columns": list(replicates), "method": "jk1"}}
    by_replicates = estimate(tmp_path, a.join(replicates), b, probability=design).headline
    by_clusters = estimate(tmp_path, a, b).headline
    np.testing.assert_allclose(by_replicates.estimate, by_clusters.estimate, atol=0.003)
    np.testing.assert_allclose(by_replicates.se, by_clusters.se, rtol=0.1)


def test_a_finite_population_correction_narrows_the_whole_populations_interval(tmp_path):
    a, b = samples()
    a["half"] = 0.5
    designs = ({"weight": "weight"}, {"weight": "weight", "fpc": "half"})
    plain, corrected = (figures(estimate(tmp_path, a, b, probability=design)).se["all"] for design in designs)
    assert corrected / plain == pytest.approx(np.sqrt(0.5), rel=0.05)


def test_without_sample_a_it_is_plain_poststratification_and_warns(tmp_path):
    results = estimate(tmp_path, probability=None, outcomes=["bmi"])
    cell_means = samples()[1].groupby(small_areas.CELL_VARIABLES).bmi.mean().rename("mean_in_b")
    poststratified = people().join(cell_means, on=small_areas.CELL_VARIABLES).groupby("sex").mean_in_b.mean()
    np.testing.assert_allclose(figures(results, "bmi").estimate[["sex=F", "sex=M"]], poststratified, atol=0.05)
    assert "bias_untested" in set(results.findings.code) and results.bias.empty


def test_a_stated_bias_moves_and_widens_an_outcome_that_only_b_has(tmp_path):
    a = samples()[0].drop(columns="bmi")
    stated = {"bmi": {"family": "gaussian", "bias": {"mean": 1.0, "sd": 0.5}}}
    plain, moved = (figures(estimate(tmp_path, a, outcomes=outcomes), "bmi") for outcomes in (["bmi"], stated))
    assert moved.estimate["all"] == pytest.approx(plain.estimate["all"] - 1, abs=0.03)
    assert moved.se["all"] == pytest.approx(np.hypot(plain.se["all"], 0.5), rel=0.01)


def test_a_stated_bias_sharpens_the_level_unless_sample_a_contradicts_it(tmp_path):
    a, b = samples()
    true_bias = b.bmi.mean() - people().bmi.mean()

    def with_statement(bias):
        return estimate(tmp_path, a, b, outcomes={"bmi": {"family": "gaussian", "bias": bias}})

    plain = figures(estimate(tmp_path, a, b, outcomes=["bmi"]), "bmi")
    assert figures(with_statement({"mean": true_bias, "sd": 0.02}), "bmi").se["all"] < 0.7 * plain.se["all"]
    wrong = with_statement({"mean": 3, "sd": 0.02})
    np.testing.assert_array_equal(figures(wrong, "bmi").estimate, plain.estimate)
    assert "stated_bias_contradicted" in set(wrong.findings.code)


def test_a_question_that_cannot_be_fitted_falls_back_and_says_so(tmp_path):
    a, b = samples()
    results = estimate(tmp_path, a.assign(smokes=0), b, outcomes=["smokes", "bmi"])
    fallen = figures(results).loc["all"]
    assert fallen.estimator != "Multilevel" and "multilevel_failed" in fallen.reason_codes
    assert set(figures(results, "bmi").estimator) == {"Multilevel"}
    assert results.findings.query("code == 'multilevel_failed'").message.str.contains("smokes").all()
    assert (results.findings.code == "multilevel_failed").sum() == 1


def test_an_ordered_variable_gets_a_slope_over_its_ranks(tmp_path):
    terms = [set(estimate(tmp_path, variables={"age": {"ordered": ordered}}).terms.term) for ordered in (False, True)]
    assert terms[0] == {"age", "sex", "area", "region", "poverty"}
    assert terms[1] == terms[0] | {"rank(age)"}


def test_a_ratio_beside_it_has_the_headline_that_the_study_chooses(tmp_path):
    outcomes = {"income": {"family": "gamma", "per": "bmi"}, "bmi": {"family": "gaussian"}}
    headline = estimate(tmp_path, outcomes=outcomes, inference={"bias": "estimated"}).headline.query("domain == 'all'")
    assert dict(zip(headline.outcome, headline.estimator, strict=True)) == {
        "income": "Multilevel",
        "bmi": "Multilevel",
        "income/bmi": "Anchored",
    }
