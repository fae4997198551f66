"""Standardised figures, ratios and trends: under each kind of headline, and where a band or a level is at fault."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from support import small_areas
from support.small_areas import AGES, people, samples
from surveyblend import InputError
from surveyblend.outputs.tables.disclosure import withhold

HEADLINES = {
    "ladder": {"multilevel": None, "inference": {"bias": "none"}},
    "anchored": {"multilevel": None, "inference": {"bias": "estimated"}},
    "multilevel": {},
}
STANDARD = pd.DataFrame({"age": AGES, "count": [10, 20, 30, 40]})
PAIR = {"between": ["sex=M", "sex=F"]}
ORDERED_AGE = {"age": {"ordered": True}}


def estimate(folder, a=None, b=None, standard=STANDARD, headline="ladder", by="sex", **settings):
    standard.to_csv(folder / "standard.csv", index=False)
    domains = [{"by": by, "standardise": {"by": "age", "to": str(folder / "standard.csv")}}]
    defaults = {"outcomes": ["bmi"], "domains": domains, "cells": False, "areas": None} | HEADLINES[headline]
    return small_areas.estimate(folder, a, b, **(defaults | settings))


def by_domain(table, outcome="bmi"):
    return table[table.outcome == outcome].set_index("domain")


@pytest.mark.parametrize("headline", HEADLINES)
def test_each_is_the_function_of_the_published_headlines_and_near_the_truth(tmp_path, headline):
    results = estimate(
        tmp_path,
        headline=headline,
        variables=ORDERED_AGE,
        differences=[PAIR | {"standardised": True}, PAIR | {"measure": "ratio"}],
        trends=[{"over": "age"}],
    )
    crude = by_domain(results.headline).estimate
    standardised = by_domain(results.standardised)
    assert list(results.standardised) == list(results.headline)
    assert list(standardised.index) == ["all", "sex=F", "sex=M"]

    true_means = people().groupby(["sex", "age"]).bmi.mean()
    for sex in "FM":
        row = standardised.loc[f"sex={sex}"]
        bands = crude[[f"sex={sex} & age={age}" for age in AGES]]
        assert row.estimate == pytest.approx(np.average(bands, weights=STANDARD["count"]), rel=1e-12)
        assert row.estimate == pytest.approx(np.average(true_means[sex], weights=STANDARD["count"]), abs=3 * row.se)
        band_has_caution = (by_domain(results.headline).caution[bands.index] != "").any()
        assert row.reliability == ("review" if band_has_caution else "show")

    difference, ratio = results.differences.itertuples()
    assert difference.estimate == pytest.approx(standardised.estimate["sex=M"] - standardised.estimate["sex=F"])
    assert ratio.estimate == pytest.approx(crude["sex=M"] / crude["sex=F"], rel=1e-12)
    (trend,) = results.trends.itertuples()
    assert trend.estimate == pytest.approx(np.polyfit(range(4), crude[[f"age={age}" for age in AGES]], 1)[0])
    assert (trend.domain, trend.points, trend.first, trend.last) == ("all", 4, "age=18-34", "age=65+")


@pytest.mark.parametrize("headline", HEADLINES)
def test_each_comparison_has_the_test_of_sample_a_alone(tmp_path, headline):
    asked = {"differences": [PAIR | {"standardised": True, "measure": "ratio"}], "trends": [{"over": "age"}]}
    named = {key: [entry | {"estimator": "Hajek"} for entry in entries] for key, entries in asked.items()}
    modelled, direct = (estimate(tmp_path, headline=headline, variables=ORDERED_AGE, **keys) for keys in (asked, named))
    for table in ("differences", "trends"):
        assert getattr(modelled, table).p_direct[0] == pytest.approx(getattr(direct, table).p_value[0], rel=1e-9)
        assert getattr(modelled, table).p_value[0] != getattr(direct, table).p_value[0]


def test_a_ratios_interval_is_symmetric_in_logs_and_turns_over_with_its_sides(tmp_path):
    differences = [PAIR | {"measure": "ratio"}, {"between": PAIR["between"][::-1], "measure": "ratio"}]
    ratio, inverse = estimate(tmp_path, outcomes=["smokes"], differences=differences).differences.itertuples()
    se_of_log = ratio.se / ratio.estimate
    assert np.log(ratio.ci_high / ratio.estimate) == pytest.approx(stats.t.ppf(0.975, ratio.df) * se_of_log)
    assert ratio.p_value == pytest.approx(2 * stats.t.sf(abs(np.log(ratio.estimate)) / se_of_log, ratio.df))
    assert (inverse.ci_low, inverse.p_value) == pytest.approx((1 / ratio.ci_high, ratio.p_value))


def test_a_ratio_of_figures_that_are_not_positive_is_unavailable(tmp_path):
    a, b = (sample.assign(bmi=sample.bmi - 30) for sample in samples())
    (ratio,) = estimate(tmp_path, a, b, differences=[PAIR | {"measure": "ratio"}]).differences.itertuples()
    assert ratio.status == "unavailable" and "above zero" in ratio.reason


def test_a_gradient_that_only_sample_b_has_gets_a_caution(tmp_path):
    a, b = samples()
    a["bmi"] -= a.groupby("age").bmi.transform("mean") - a.bmi.mean()
    settings = {"inference": {"bias": "none", "disagreement_fallback": 0}, "variables": ORDERED_AGE}
    (trend,) = estimate(tmp_path, a, b, trends=[{"over": "age"}], **settings).trends.itertuples()
    assert trend.p_value < 0.05 < trend.p_direct and trend.caution_codes == "significant_only_by_model"


def test_standardising_moves_no_crude_figure_and_reuses_a_declared_grouping(tmp_path):
    plain = estimate(tmp_path, headline="anchored", domains=[{"by": "sex"}], differences=[PAIR])
    domains = [{"by": "sex", "standardise": {"by": "age", "to": "all"}}, {"by": ["age", "sex"]}]
    extended = estimate(tmp_path, headline="anchored", domains=domains, differences=[PAIR])
    pd.testing.assert_frame_equal(extended.headline.head(3), plain.headline)
    pd.testing.assert_frame_equal(extended.differences, plain.differences)
    assert extended.headline.grouping.unique().tolist() == ["all", "sex", "age & sex", "age"]


def test_the_whole_population_standardised_to_itself_is_its_crude_figure(tmp_path):
    domains = [{"by": "sex", "standardise": {"by": "age", "to": "all"}}]
    for settings in ({"inference": {"headline": ["Hajek"]}}, {"headline": "multilevel", "cells": True}):
        results = estimate(tmp_path, domains=domains, **settings)
        assert results.standardised.estimate[0] == pytest.approx(results.headline.estimate[0], rel=1e-12)


def test_standardised_categories_sum_to_one_and_a_quantile_has_no_figure(tmp_path):
    outcomes = {"health": {"family": "categorical"}, "bmi": {"family": "gaussian", "quantiles": [0.5]}}
    standardised = estimate(tmp_path, outcomes=outcomes).standardised
    np.testing.assert_allclose(standardised.query("question == 'health'").groupby("domain").estimate.sum(), 1)
    assert set(by_domain(standardised, "bmi@0.5").reason_codes) == {"no_such_form"}


@pytest.mark.parametrize(
    ("standard", "words"),
    [
        (STANDARD.head(3), r"has no row for age=65\+"),
        (pd.concat([STANDARD, pd.DataFrame({"age": ["0-17"], "count": [7]})]), "does not have: age=0-17"),
        (STANDARD.replace("65+", "65-74"), "age=65-74"),
        (STANDARD.assign(count=0), "counts nobody"),
        (STANDARD.assign(count=-1), "unusable"),
        (STANDARD.rename(columns={"count": "people"}), "needs the columns age, and count"),
    ],
)
def test_a_standard_that_does_not_match_is_refused_with_the_band(tmp_path, standard, words):
    with pytest.raises(InputError, match=words):
        estimate(tmp_path, standard=standard)


def test_a_standard_may_have_shares_any_order_and_a_row_of_totals(tmp_path):
    shares = STANDARD.assign(count=STANDARD["count"] / 100).iloc[::-1]
    with_total = pd.concat([STANDARD, pd.DataFrame({"age": ["Total"], "count": [100]})])
    plain, *others = (estimate(tmp_path, standard=table).standardised for table in (STANDARD, shares, with_total))
    for other in others:
        np.testing.assert_allclose(other[["estimate", "se"]], plain[["estimate", "se"]], rtol=1e-12)


def test_a_band_with_no_estimate_is_named_unless_the_standard_leaves_it_out(tmp_path):
    a, b = (sample[(sample.sex == "F") | (sample.age != "65+")] for sample in samples())
    results = estimate(tmp_path, a, b, differences=[PAIR | {"standardised": True}])
    rows = by_domain(results.standardised)
    assert rows.status["sex=M"] == "unavailable" and rows.estimate["sex=F"] > 0
    assert "band age=65+" in rows.reason["sex=M"] and "band age=65+" in results.differences.reason[0]

    without_old = estimate(tmp_path, a, b, standard=STANDARD.assign(count=[1, 1, 1, 0]))
    assert without_old.standardised.estimate.notna().all()


def test_a_figure_with_a_thin_band_needs_review_and_never_leaves_the_archive(tmp_path):
    a, b = samples()
    old_men = a.index[(a.sex == "M") & (a.age == "65+")]
    results = estimate(
        tmp_path,
        a.drop(old_men[::20].symmetric_difference(old_men)),
        b,
        inference={"headline": ["Hajek"]},
        variables=ORDERED_AGE,
        domains=[{"by": "sex", "standardise": {"by": "age", "to": "all"}}, {"by": ["sex", "age"]}],
        differences=[PAIR | {"standardised": True}, PAIR],
        trends=[{"over": "age"}],
    )
    men = by_domain(results.standardised).loc["sex=M"]
    assert men.reliability == "review" and "in age=65+, there are under 10 answers" in men.caution

    shown = withhold(results._tables, suppressed=True)
    assert by_domain(shown["standardised"]).estimate.isna().to_dict() == {"all": False, "sex=F": False, "sex=M": True}
    assert shown["differences"].estimate.isna().tolist() == [True, False]
    assert by_domain(shown["trends"]).estimate.isna().to_dict() == {"all": False, "sex=F": False, "sex=M": True}


def test_sample_as_own_test_is_withheld_where_its_own_band_is_thin(tmp_path):
    a, b = samples()
    old = a.index[a.age == "65+"]
    settings = {"differences": [PAIR | {"standardised": True}], "trends": [{"over": "age"}], "variables": ORDERED_AGE}
    results = estimate(tmp_path, a.drop(old[::35].symmetric_difference(old)), b, headline="multilevel", **settings)
    shown = withhold(results._tables, suppressed=True)
    for name in ("differences", "trends"):
        assert getattr(results, name).p_direct.notna().all() and shown[name].p_direct.isna().all()
        assert shown[name].estimate.notna().all()


def test_a_trend_follows_the_declared_order_and_leaves_out_the_missing_level(tmp_path):
    words = dict(zip(AGES, ["young", "adult", "middle", "old"], strict=True))
    a, b = (sample.assign(stage=sample.age.map(words).mask(sample.index % 10 == 0)) for sample in samples())
    stage = {"ordered": True, "missing": "level"}
    settings = {"trends": [{"over": "stage"}], "domains": []}
    with pytest.raises(InputError, match="order of stage is not clear"):
        estimate(tmp_path, a, b, variables={"stage": stage}, **settings)

    results = estimate(tmp_path, a, b, variables={"stage": stage | {"levels": list(words.values())}}, **settings)
    points = by_domain(results.headline).estimate[[f"stage={word}" for word in words.values()]]
    assert results.trends.estimate[0] == pytest.approx(np.polyfit(range(4), points, 1)[0])
    assert "stage" in set(results.findings.query("code == 'domain_not_in_models'").message.str.extract("of (\\w+),")[0])


def test_a_trend_over_waves_is_per_step_of_time_and_sample_a_tests_its_own_waves(tmp_path):
    a, b = samples()
    a = pd.concat([a.assign(month=1), samples(2)[0].assign(month=5, bmi=lambda rows: rows.bmi + 2)])
    b["month"] = np.array([1, 2, 3, 5])[b.index % 4]
    b["bmi"] += 0.5 * (b.month - 1)
    results = estimate(
        tmp_path,
        a,
        b,
        headline="anchored",
        waves={"variable": "month", "drift": 0.05},
        trends=[{"over": "month"}, {"over": "month", "standardised": True}],
        differences=[{"between": ["month=5", "month=1"], "estimator": "Hajek"}],
    )
    assert results.trends.domain.tolist() == ["all", "sex=F", "sex=M"] * 2
    for trend, table in zip(
        results.trends.iloc[::3].itertuples(), (results.headline, results.standardised), strict=True
    ):
        points = by_domain(table).estimate[[f"month={month}" for month in (1, 2, 3, 5)]]
        assert trend.estimate == pytest.approx(np.polyfit([1, 2, 3, 5], points, 1)[0])
        assert trend.ci_low < 0.5 < trend.ci_high
    assert results.trends.p_direct[0] == pytest.approx(results.differences.p_value[0], rel=1e-6)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"trends": [{"over": "sex"}]}, "which is not ordered"),
        (
            {"trends": [{"over": "age", "standardised": True}], "variables": ORDERED_AGE},
            'has by = "age" and standardise',
        ),
        ({"trends": [{"over": "age", "estimator": "Hayek"}], "variables": ORDERED_AGE}, "no estimator"),
        ({"by": "age"}, "names age twice"),
        ({"domains": [{"by": "sex"}], "differences": [PAIR | {"standardised": True}]}, '"sex=M" is not'),
        ({"differences": [PAIR | {"measure": "odds"}]}, "'difference' or 'ratio'"),
    ],
)
def test_a_comparison_that_cannot_be_made_is_refused_with_the_reason(tmp_path, settings, words):
    with pytest.raises(InputError, match=words):
        estimate(tmp_path, **settings)


def test_figures_with_different_standards_are_not_compared(tmp_path):
    domains = [
        {"by": "sex", "standardise": {"by": "age", "to": "all"}},
        {"where": "area in ['A00', 'A02', 'A03']", "name": "west", "standardise": {"by": "sex", "to": "all"}},
    ]
    assert estimate(tmp_path, domains=domains).standardised.domain.tolist() == ["sex=F", "sex=M", "west"]
    with pytest.raises(InputError, match="different standards"):
        estimate(tmp_path, domains=domains, differences=[{"between": ["west", "sex=F"], "standardised": True}])
