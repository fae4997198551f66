"""Population tables, in place of Sample A and beside it."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import surveyblend
from support.generated import estimate, row, said, samples
from support.shared import DATA, needs_shared, reference

MARGINS = [
    ("sex", "F", 31000),
    ("sex", "M", 29000),
    ("region", "east", 9000),
    ("region", "north", 21500),
    ("region", "south", 29500),
]
PLAIN = {"strata": None, "clusters": None}


@pytest.fixture
def margins(tmp_path):
    def written(rows=MARGINS):
        pd.DataFrame(rows, columns=["variable", "level", "count"]).to_csv(tmp_path / "margins.csv", index=False)
        return {"margins": str(tmp_path / "margins.csv")}

    return written


def cells(folder, columns=("age", "sex", "region"), a=None):
    a = samples()[0] if a is None else a
    a.groupby(list(columns)).weight.sum().rename("count").reset_index().to_parquet(folder / "cells.parquet")
    return {"cells": str(folder / "cells.parquet")}


def without_a(population, b=None, model="sex + region", **settings):
    study = {"population": population, "outcomes": {"bmi": {"family": "gaussian"}}, "models": {"selection": model}}
    with warnings.catch_warnings(action="ignore", category=surveyblend.SurveyblendWarning):
        results = surveyblend.estimate(study | settings, nonprobability=samples()[1] if b is None else b)
    assert not results.estimates.reason.str.contains("computation failed").any()
    return results


def test_cells_of_sample_as_weights_give_its_point_estimates_without_its_error(tmp_path):
    settings = {"domains": [{"by": "region"}, {"where": "age > 50"}]}
    table = without_a(cells(tmp_path), model="age + sex + region", **settings)
    survey = estimate(outcomes={"bmi": {"family": "gaussian", "probability": False}}, **settings)
    both = table.estimates.merge(survey.estimates, on=["domain", "estimator"], suffixes=("", "_a")).query(
        "estimator != 'Naive'"
    )
    np.testing.assert_allclose(both.estimate, both.estimate_a, rtol=1e-7)
    np.testing.assert_allclose(both.se**2, both.se_a**2 * both.share_of_b_a, rtol=1e-5)
    a = samples()[0]
    np.testing.assert_allclose(
        table.totals["size"], [a.weight.sum(), *a.groupby("region").weight.sum(), a.weight[a.age > 50].sum()]
    )
    assert len(both) == 25 and set(table.headline.estimator) == {"KH2"}
    assert table.findings.query("severity == 'warning'").code.tolist() == ["bias_untested"]


def test_a_joint_margin_gives_post_stratification(margins):
    b, sizes = samples()[1], {("F", "east"): 5000, ("F", "north"): 10000, ("F", "south"): 15000}
    sizes |= {("M", region): size - 500 for (_, region), size in sizes.items()}
    results = without_a(
        margins([("sex:region", ":".join(key), size) for key, size in sizes.items()]),
        model="sex * region",
        domains=[{"by": "sex"}],
    )
    groups, n = b.groupby(["sex", "region"]).bmi, pd.Series(sizes)
    variance = (n**2 * (1 - groups.size() / n) * groups.var(ddof=0) / groups.size()).sum() / n.sum() ** 2
    found = row(results.headline)
    assert (found.estimator, found.estimate, found.se**2) == (
        "CAL2",
        pytest.approx(np.average(groups.mean(), weights=n)),
        pytest.approx(variance),
    )
    assert row(results.estimates, "MI", "sex=F").estimate == pytest.approx(
        np.average(groups.mean()["F"], weights=n["F"])
    )


def test_a_domain_that_the_margins_do_not_cross_gets_the_weighted_mean_and_says_why(margins):
    b, results = samples()[1], without_a(margins(), domains=[{"by": "region"}, {"where": "age > 50"}])
    w = results.weights()
    assert w.groupby(b.sex).sum().tolist() == pytest.approx([31000, 29000])
    for label, inside in (("region=east", b.region == "east"), ("age > 50", b.age > 50)):
        assert row(results.headline, domain=label).estimate == pytest.approx(
            np.average(b.bmi[inside], weights=w[inside])
        )
    assert "the term sex needs a margin of sex:region" in row(results.estimates, "MI", "region=east").reason
    assert "needs population.cells" in row(results.estimates, "KH2").reason
    assert results.totals["size"].tolist() == [60000, 9000, 21500, 29500]


def test_a_further_survey_brings_its_sampling_error(margins, tmp_path):
    a, b = samples()
    a.to_csv(tmp_path / "survey.csv")
    survey = {
        "path": str(tmp_path / "survey.csv"),
        "weight": "weight",
        "strata": "stratum",
        "clusters": "psu",
        "variables": "age",
    }
    results = without_a(margins() | {"surveys": [survey]}, model="age + sex + region", inference={"bootstrap": 200})
    age = row(
        estimate(
            outcomes={
                "y": {"family": "gaussian", "probability": {"column": "age"}, "nonprobability": {"column": "bmi"}}
            }
        ).estimates,
        "Hajek",
    )
    exact = without_a(margins([*MARGINS, ("age", "", 60000 * age.estimate)]), model="age + sex + region")
    found, known = row(results.estimates, "MI"), row(exact.estimates, "MI")
    slope = smf.ols("bmi ~ age + sex + region", b).fit().params["age"]
    assert found.estimate == pytest.approx(known.estimate) and found.se**2 == pytest.approx(
        known.se**2 + (slope * age.se) ** 2
    )
    assert row(results.headline).bootstrap_se == pytest.approx(row(results.headline).se, rel=0.15)


def test_levels_are_matched_as_in_the_samples(margins):
    respelled = [
        ("Sex", "female", 31000),
        ("SEX", "male", 29000),
        *((name, level.upper(), n) for name, level, n in MARGINS[2:]),
    ]
    variables = {"sex": {"population": {"recode": {"F": ["female"], "M": ["male"]}}}}
    results = without_a(margins([*respelled, ("tenure", "own", 60000)]), variables=variables)
    assert row(results.headline).estimate == row(without_a(margins()).headline).estimate and "tenure" in said(results)


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        ([*MARGINS[:4], ("region", "south", 20000)], {}, "totals disagree .sex 60,000, region 50,500"),
        ([*MARGINS[:4], ("region", "south", 29000), ("region", "west", 500)], {}, 'Sample B has no row with "west"'),
        ([*MARGINS[:3], ("region", "south", 51000)], {}, "levels that it does not count"),
        ([(name, level, n / 60000) for name, level, n in MARGINS], {}, "they are shares"),
        ([(name, level, n / 600) for name, level, n in MARGINS], {}, "they are shares"),
        ([*MARGINS[:4], ("region", "south", None)], {}, "a missing value"),
        ([*MARGINS, MARGINS[0]], {}, "needs one row"),
        (MARGINS, {"model": "sex * region"}, "the term sex:region needs a margin of sex:region"),
        (MARGINS, {"model": "sex + age"}, "the term age needs a margin of age"),
        (MARGINS, {"domains": [{"by": "sex", "fit_on": "domain"}]}, "fit_on: there the term region needs"),
        (MARGINS, {"population_size": 50000}, "the population table counts 60,000"),
        (MARGINS, {"inference": {"bias": "estimated"}}, "needs Sample A"),
    ],
)
def test_refusals(margins, rows, settings, message):
    with pytest.raises(surveyblend.InputError, match=message):
        without_a(margins(rows), **settings)


def test_shares_in_cells_are_refused(tmp_path):
    a = samples()[0]
    with pytest.raises(surveyblend.InputError, match="they are shares"):
        without_a(cells(tmp_path, a=a.assign(weight=a.weight / a.weight.sum())))


def jackknife():
    a = samples()[0]
    for psu in a.psu.unique():
        a[f"rep{psu}"] = a.weight * np.where(a.stratum == psu % 4, (a.psu != psu) * 10 / 9, 1)
    return a, PLAIN | {"replicates": {"columns": "rep*", "method": "jkn", "rscales": [0.9] * 40}}


@pytest.mark.parametrize(
    ("a", "design", "errors"),
    [(None, {}, [0.182444890976, 0.221387124716]), (*jackknife(), [0.183587597401, 0.223023235326])],
)
def test_raking_equals_r(margins, a, design, errors):
    """survey 4.1: svymean(~bmi) after calibrate(design, ~sex + region, totals, calfun = "raking")."""
    results = estimate(
        a, outcomes=["bmi"], design=design | {"rake": True}, population=margins(), domains=[{"by": "sex"}]
    )
    found = results.estimates.query("estimator == 'Hajek'")[:2]
    np.testing.assert_allclose(found.estimate, [26.472183013540, 26.048057374461], rtol=1e-6)
    np.testing.assert_allclose(found.se, errors, rtol=1e-6)


def test_beside_sample_a_a_table_gives_sizes_and_moves_no_ratio(tmp_path):
    other = samples(2)[0]
    settings = {
        "variables": {"band": {"from": "age", "bands": [18, 50]}},
        "domains": [{"by": ["band", "sex"]}, {"where": "age < 30"}],
        "keep": "region != 'east'",
    }
    results, other = estimate(population=cells(tmp_path, a=other), **settings), other[other.region != "east"]
    sizes = [
        other.weight.sum(),
        *other.groupby([other.age >= 50, "sex"]).weight.sum(),
        other.weight[other.age < 30].sum(),
    ]
    np.testing.assert_allclose(results.totals["size"], sizes)
    np.testing.assert_allclose(results.headline.estimate, estimate(**settings).headline.estimate)
    assert "population table" not in said(results)


def test_cells_apply_as_much_of_keep_as_they_can(tmp_path):
    a, results = samples()[0], estimate(population=cells(tmp_path), keep="age >= 40 and visits >= 0")
    assert row(results.totals)["size"] == pytest.approx(a.weight[a.age >= 40].sum()) and 'lacks "visits"' in said(
        results
    )


@needs_shared
def test_margins_alone_equal_nonprobsvy(margins):
    a, b = (
        pd.read_csv(DATA / "jobs" / f"{side}.csv", dtype={"region": str}) for side in ("probability", "nonprobability")
    )
    names = ["region", "private", "nace", "size"]
    rows = [(name, *each) for name in names for each in a.groupby(name).weight.sum().items()]
    results = without_a(margins(rows), b, " + ".join(names), outcomes={"single_shift": {"family": "binomial"}})
    expected = reference("jobs")["outside"]["margins_only"]
    assert row(results.headline).estimate == pytest.approx(expected["calibrated_mean"], abs=1e-6)
    assert row(results.estimates, "MI").estimate == pytest.approx(expected["MI"], abs=1e-6)


@needs_shared
def test_the_job_surveys_cells_give_its_own_point_estimates(tmp_path):
    a, b = (
        pd.read_csv(DATA / "jobs" / f"{side}.csv", dtype={"region": str}) for side in ("probability", "nonprobability")
    )
    names = ["region", "private", "nace", "size"]
    results = without_a(
        cells(tmp_path, names, a), b, " + ".join(names), outcomes={"single_shift": {"family": "binomial"}}
    )
    outside = reference("jobs")["outside"]
    for key in ("IPW1", "IPW2", "PL1_binomial", "CAL1_binomial"):
        assert row(results.estimates, key.partition("_")[0]).estimate == pytest.approx(outside[key], abs=1e-6)
