"""Labels, derived categories, ranges, dates, and weights and conditions for one sample or outcome."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy.special import expit

from support.commands import surveyblend
from support.generated import assert_same_numbers, estimate, row, said, samples, write_study
from surveyblend import InputError
from surveyblend import estimate as estimate_file

pytestmark = pytest.mark.filterwarnings("ignore::surveyblend.SurveyblendWarning")
CODES = {"east": 1, "north": 2, "south": 3}


def with_spss_a(folder, a, b, labels, titles=None, **settings):
    settings.setdefault("outcomes", ["smokes"])
    study = write_study(folder, a, b, design={"path": "a.sav"}, **settings)
    pyreadstat.write_sav(a, folder / "a.sav", variable_value_labels=labels, column_labels=titles)
    return study


def test_bare_codes_beside_labels_draw_a_warning_that_a_recode_ends(tmp_path):
    a, b = samples()
    a, b = a.assign(region=a.region.map(CODES)), b.assign(region=b.region.map({"east": 1, "north": 3, "south": 2}))
    labels = {"region": {code: name for name, code in CODES.items()}}
    assert 'bare codes, which are read by the other sample\'s labels: 1 "east", 2 "north"' in said(
        estimate_file(with_spss_a(tmp_path, a, b, labels))
    )
    variables = {"region": {"nonprobability": {"recode": {"east": 1, "north": 3, "south": 2}}}}
    results = estimate_file(with_spss_a(tmp_path, a, b, labels, variables=variables))
    assert_same_numbers(results, estimate())
    assert "bare codes" not in said(results)


def test_codes_labelled_with_years_are_no_missing_codes(tmp_path):
    a, b = (each.assign(age=each.age.round()) for each in samples())
    coded = a.assign(born=2026 - a.age - 1919)
    labels = {"born": {code: str(code + 1919) for code in range(1, 90)}}

    def run(expression):
        variables = {"age": {"probability": {"expression": expression}}}
        return estimate_file(with_spss_a(tmp_path, coded, b, labels, variables=variables))

    results = run("2026 - label(born)")
    assert {66, 77} <= set(coded.born) and "missing" not in said(results) and "labelled" not in said(results)
    assert_same_numbers(results, estimate(a, b))
    assert "1 is labelled 1920. For the labels, use label(column)" in said(run("107 - born"))


def test_codes_labelled_yes_and_no_are_a_binary_outcome(tmp_path):
    a, b = samples()
    a, labels = a.assign(smokes=2 - a.smokes), {"smokes": {1: "Yes", 2: "No", 8: "Don't know"}}
    assert_same_numbers(estimate_file(with_spss_a(tmp_path, a, b, labels)), estimate())
    study = with_spss_a(tmp_path, a.assign(smokes=a.smokes.mask(a.index == 0, 8)), b, labels)
    assert 'found: 8 "Don\'t know"' in surveyblend("preview", study, status=2).err


def test_labels_that_carry_their_code_match_the_label_and_count_as_the_code():
    a, b = samples()
    worded = a.assign(
        region=[f"({CODES[each]}) {each}" for each in a.region],
        visits=a.visits.astype(object).replace({0: "0 - Never", 1: "1. Once"}),
        smokes=a.smokes.map({1: "(1) Yes", 0: "(2) No"}),
    )
    settings = {"outcomes": ["smokes", "visits"], "domains": [{"by": "region"}, {"where": "region == 'east'"}]}
    results, expected = estimate(worded, b, **settings), estimate(**settings)
    assert_same_numbers(results, expected)
    assert results.headline.domain.equals(expected.headline.domain)
    alike = estimate(worded, b.assign(region=[f"({CODES[each]}) {each}" for each in b.region]), **settings)
    assert "region=(1) east" in set(alike.headline.domain)
    assert_same_numbers(alike, expected)


def test_a_categorical_outcome_with_no_answers_costs_no_other():
    a, b = (each.assign(vote=np.nan) for each in samples())
    headline = estimate(a, b, outcomes={"smokes": {"family": "binomial"}, "vote": {"family": "categorical"}}).headline
    assert row(headline, outcome="vote").status == "unavailable"
    assert row(headline, outcome="smokes").estimate == row(estimate().headline).estimate


def test_a_category_from_a_category_with_ranges_and_else():
    a, b = samples()
    variables = {
        "half": {"from": "region", "recode": {"up": ["north"], "down": "else"}},
        "life": {"from": "age", "recode": {"young": "..29.9", "old": ["65.."], "between": "else"}},
    }
    results = estimate(variables=variables, domains=[{"by": ["half", "life"]}])
    a, b = (
        each.assign(
            half=np.where(each.region == "north", "up", "down"),
            life=np.select([each.age < 30, each.age >= 65], ["young", "old"], "between"),
        )
        for each in (a, b)
    )
    expected = estimate(a, b, domains=[{"by": ["half", "life"]}]).headline.set_index("domain").estimate
    assert len(expected) == 7 and "neither model" not in said(results)
    np.testing.assert_allclose(results.headline.set_index("domain").estimate[expected.index], expected)
    with pytest.raises(InputError, match="List each once"):
        estimate(variables={"life": {"from": "age", "recode": {"a": "..50", "b": "40.."}}})


def test_else_leaves_a_missing_value_missing():
    a, b = samples()
    variables = {"region": {"missing": "level"}, "half": {"from": "region", "recode": {"up": "north", "down": "else"}}}
    a, b = (each.assign(region=each.region.mask(each.index % 5 == 0)) for each in (a, b))
    headline = estimate(a, b, variables=variables, domains=[{"by": "half"}]).headline
    assert row(headline, domain="half=Missing").n_probability == a.region.isna().sum()


def test_a_domain_that_a_covariate_determines_draws_no_warning():
    a, b = (each.assign(half=each.region == "north", other=each.index % 2) for each in samples())
    assert "neither model" not in said(estimate(a, b, domains=[{"by": "half"}]))
    assert "other is in neither model" in said(estimate(a, b, domains=[{"by": "other"}]))


def test_keep_for_one_sample():
    a, b = samples()
    unfinished = pd.concat([b.assign(finished=1), b[:200].assign(finished=0, age=np.nan, smokes=7)], ignore_index=True)
    results = estimate(a, unfinished, reading={"keep": "finished == 1"})
    assert_same_numbers(results, estimate())
    assert results.row_counts.outside_keep.tolist() == [0, 200]
    old = estimate(a.assign(own=a.age), b[b.age > 30], design={"keep": "own > 30"})
    assert_same_numbers(old, estimate(keep="age > 30"))


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y-%m-%dT%H:%M:%SZ", "%d/%m/%Y", "%m/%d/%Y %I:%M %p", "%d.%m.%Y", None])
def test_dates(form):
    a, b = samples()
    when = pd.Series(pd.date_range("2025-12-20 15:00", periods=len(b), freq="h"))
    chosen = (when.dt.year == 2026) & (when < "2026-02-01") & (when.dt.day != 5)
    dated = b.assign(when=when.dt.strftime(form) if form else when)
    keep = "year(when) == 2026 and when <= '2026-01-31' and when != '2026-01-05' and when - '2025-01-01' > month(when)"
    assert_same_numbers(estimate(a, dated, reading={"keep": keep}), estimate(a, b[chosen]))


def test_dates_that_could_be_read_two_ways_are_refused():
    a, b = samples()
    with pytest.raises(InputError, match="whether the day or the month comes first"):
        estimate(a, b.assign(when="03/04/2026"), reading={"keep": "when > '2026-03-15'"})


def test_an_outcome_with_a_weight_of_its_own():
    """Those who stay are the survey of the follow-up, and the others weigh nothing."""
    rng, (a, b) = np.random.default_rng(1), samples()
    stays = rng.random(len(a)) < (chance := expit((a.age - 45) / 15))
    a = a.assign(later=(a.weight / chance / 1000).where(stays), bmi=a.bmi.where(stays))
    outcomes = {"bmi": {"family": "gaussian", "weight": "later", "quantiles": 0.5}, "smokes": {"family": "binomial"}}
    results = estimate(a, b, outcomes=outcomes, domains=[{"by": "sex"}], inference={"bias": "estimated"})
    outcomes = {"bmi": {"family": "gaussian", "quantiles": 0.5}}
    alone = estimate(a.assign(weight=1000 * a.later.fillna(0)), b, outcomes=outcomes, domains=[{"by": "sex"}])
    for domain in ("all", "sex=F"):
        for outcome in ("bmi", "bmi@0.5"):
            found, expected = (row(each.estimates, "Hajek", domain, outcome) for each in (results, alone))
            assert [found.estimate, found.se] == pytest.approx([expected.estimate, expected.se])
    assert (
        row(results.estimates, "PL2", outcome="bmi").estimate
        == row(estimate(outcomes=["bmi"]).estimates, "PL2").estimate
    )
    assert row(results.headline, outcome="bmi").reliability == "show" and "blank" not in said(results)
    with pytest.raises(InputError, match='an answer to "smokes" with no weight'):
        estimate(a, b, outcomes={"smokes": {"family": "binomial", "weight": "later"}})


def test_labels_reach_the_report_and_the_export_as_text(server, tmp_path):
    a, b = samples()
    outcomes = {"smokes": {"family": "binomial"}, "bmi": {"family": "gaussian", "label": "=Mass <b>index"}}
    variables = {"sex": {"label": "Sex at birth", "labels": {"F": "Women"}}}
    study = with_spss_a(
        tmp_path, a, b, {}, {"smokes": "Smokes daily"}, outcomes=outcomes, variables=variables, domains=[{"by": "sex"}]
    )
    run = surveyblend("run", study, "--archive", tmp_path / "archive").folder
    surveyblend("export", run, tmp_path / "out")
    table = pd.read_csv(tmp_path / "out" / "headline.csv")
    assert set(table.outcome_label) == {"Smokes daily", "'=Mass <b>index"} and set(table.outcome) == {"smokes", "bmi"}
    assert set(table.domain_label) == {"all", "Sex at birth: Women", "Sex at birth: M"}
    report = (run / "report.html").read_text(encoding="utf-8")
    assert "<h3>Smokes daily</h3>" in report and "Sex at birth: Women" in report and "Mass &lt;b&gt;index" in report


def _check(expectation, **arguments):
    return {"expectation": f"expect_column_{expectation}", "arguments": arguments, "sample": "nonprobability"}


def test_checks_pass_good_data_and_fail_bad(tmp_path):
    import datetime

    b = pd.concat([samples()[1]] * 6, ignore_index=True)
    b = b.assign(
        long=[str(10**17 + each) for each in b.index],
        padded=[f"{each:08}" for each in b.index],
        day=pd.date_range("2026-01-01 10:00", periods=len(b), freq="55s").astype(str),
    )
    ranges = {"quantiles": [0.5], "value_ranges": [[20, 60]]}
    checks = [
        _check("values_to_be_unique", column="long"),
        _check("value_lengths_to_equal", column="padded", value=8),
        _check("values_to_be_of_type", column="smokes", type_="int"),
        _check("values_to_be_in_type_list", column="visits", type_list=["int", "int64"]),
        _check("values_to_be_between", column="day", min_value=datetime.date(2026, 1, 1), max_value="2026-01-06"),
        _check("quantile_values_to_be_between", column="age", quantile_ranges=ranges),
    ]
    b.loc[5, "visits"] = np.nan
    assert "checks[" not in surveyblend("check", write_study(tmp_path, b=b, checks=checks)).err
    bad = b.assign(age=b.age + 19, smokes=b.smokes / 2, visits=b.visits / 2)
    bad.loc[1, ["long", "padded", "day"]] = b.long[0], "1", "2026-01-07 00:00:00"
    bad.loc[: len(b) // 2, "age"] = 70
    told = surveyblend("check", write_study(tmp_path, b=bad, checks=checks), status=2).err
    assert [f"checks[{number}], expect" in told for number in range(1, 7)] == [True] * 6, told
    running = [_check("values_to_be_between", column="age", min_value={"$PARAMETER": "1 + 1"})]
    assert "may not hold $PARAMETER" in surveyblend("check", write_study(tmp_path, checks=running), status=2).err
