"""Clusters, repeats and counts in Sample B, and weights of Sample A that are not what they seem."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from support.generated import MODEL, SIZE, assert_same_numbers, estimate, row, said, samples
from surveyblend import InputError

PLAIN = {"strata": None, "clusters": None}


def in_clinics(spread=1.0):
    b = samples()[1]
    clinic = b.index % 30
    return b.assign(clinic=clinic, bmi=b.bmi + spread * np.random.default_rng(3).normal(size=30)[clinic])


def test_clusters_give_the_variance_of_their_totals():
    a, b = samples()[0], in_clinics()
    settings = {"outcomes": ["bmi"], "reading": {"clusters": "clinic"}}
    results = estimate(a, b, inference={"variance": "both-correct"}, **settings)
    fit, w = smf.ols(f"bmi ~ {MODEL}", b).fit(), results.weights()
    totals = (np.sqrt(w * (w - 1)) * (fit.resid - np.average(fit.resid, weights=w)) / w.sum()).groupby(b.clinic).sum()
    found = row(results.estimates, "PL2")
    assert found.se**2 * found.share_of_b == pytest.approx(30 * totals.var())
    naive = smf.ols("bmi ~ 1", b).fit(cov_type="cluster", cov_kwds={"groups": b.clinic})
    assert row(results.estimates, "Naive")[["se", "df"]].tolist() == pytest.approx([naive.bse.iloc[0], 29])
    assert row(results.headline).weight < 0.6 * row(estimate(a, b, outcomes=["bmi"]).headline).weight


def test_the_bootstrap_resamples_whole_clusters():
    results = estimate(
        None, in_clinics(), outcomes=["bmi"], reading={"clusters": "clinic"}, inference={"bootstrap": 200}
    )
    found = results.estimates.query("estimator in ['PL2', 'KH2', 'MI', 'IPW2']")
    np.testing.assert_allclose(found.bootstrap_se, found.se, rtol=0.15)


def test_a_domain_inside_one_cluster_of_b_keeps_sample_as_estimate():
    b = in_clinics().assign(clinic=lambda frame: frame.clinic.mask(frame.region == "east", 99))
    east = row(
        estimate(None, b, reading={"clusters": "clinic"}, domains=[{"by": "region"}]).headline, domain="region=east"
    )
    assert east.estimator == "Hajek" and "one cluster of Sample B" in east.reason


def test_a_column_of_clinics_is_noticed_only_if_it_matters():
    results = estimate(None, in_clinics(), outcomes=["bmi"])
    assert 'nonprobability.clusters = ["clinic"]' in said(results) and row(results.headline).reliability == "review"
    assert not said(estimate(None, in_clinics(0).assign(id=lambda frame: frame.index), outcomes=["bmi"]))


def twice():
    b = samples()[1].assign(id=lambda frame: frame.index)
    return b, b.assign(smokes=1 - b.smokes)


@pytest.mark.parametrize(("repeats", "kept"), [("first", 0), ("last", 1)])
def test_one_answer_of_each_person_is_kept(repeats, kept):
    results = estimate(None, pd.concat(twice()), reading={"id": "id", "repeats": repeats})
    assert_same_numbers(results, estimate(None, twice()[kept]))
    assert results.row_counts.repeats[1] == len(twice()[0])


def test_a_stacked_file_as_clusters_is_as_precise_as_the_file_itself():
    b = twice()[0]
    stacked = estimate(None, pd.concat([b] * 3), reading={"id": "id", "repeats": "cluster"})
    # Tripling π takes a few per cent off through 1 − π.
    assert row(stacked.estimates, "KH2").se == pytest.approx(row(estimate().estimates, "KH2").se, rel=0.05)


def test_somebody_in_two_clinics_joins_them():
    b = in_clinics().assign(id=lambda frame: frame.index.where(frame.index != 1, 0))
    results = estimate(None, b, reading={"id": "id", "repeats": "cluster", "clusters": "clinic"})
    assert row(results.estimates, "Naive").df == 28


@pytest.mark.parametrize("columns", [["id"], []])
@pytest.mark.parametrize("again", [slice(None), slice(400)])
def test_undeclared_repeats_are_noticed(columns, again):
    b = twice()[0].filter([*samples()[1], *columns])
    results = estimate(None, pd.concat([b, b[again]]), outcomes=["bmi"])
    assert "nonprobability.repeats" in said(results) and row(results.headline).reliability == "review"


@pytest.mark.parametrize("extra", [0, 300])
def test_sample_a_inside_sample_b_is_noticed(extra):
    a, b = samples()
    assert "must be independent" in said(estimate(a, pd.concat([a[b.columns], b[:extra]]), outcomes=["bmi"]))


def test_a_row_with_a_count_is_that_many_people():
    a, b = (frame.assign(age=frame.age // 15 * 15.5) for frame in samples())
    counted = b[["age", "sex", "region", "smokes"]].value_counts().reset_index()
    counted.loc[len(counted)] = [15.5, "F", "east", 1, 0]
    results = estimate(a, counted, reading={"weight": "count"})
    assert_same_numbers(results, plain := estimate(a, b))
    assert results.weights().sum() == pytest.approx(plain.weights().sum()) and np.isnan(results.weights().iloc[-1])


@pytest.mark.parametrize(
    ("reading", "message"),
    [
        ({"id": "clinic"}, "an id repeats in"),
        ({"repeats": "first"}, "only together with id"),
        ({"weight": "bmi"}, "no whole number"),
        ({"weight": "visits", "id": "clinic"}, "id does not apply"),
        ({"clusters": "ward"}, "does not exist"),
        ({"clusters": "one"}, "only one cluster"),
        ({"clusters": "some"}, "needs its cluster"),
    ],
)
def test_refusals(reading, message):
    with pytest.raises(InputError, match=message):
        estimate(
            None, in_clinics().assign(one=1, some=lambda frame: frame.clinic.mask(frame.index < 3)), reading=reading
        )


def with_replicates():
    a = samples()[0]
    factors = 1 + np.random.default_rng(5).choice([-1, 0, 1], (40, len(a))) / np.sqrt(2)
    a = pd.concat([a, pd.DataFrame({f"REPWTP{n}": a.weight * each for n, each in enumerate(factors, 1)})], axis=1)
    return a, {"design": PLAIN | {"replicates": {"columns": "REPWTP*", "method": "sdr"}}}


def test_a_flag_among_the_replicate_weights_is_left_out():
    a, settings = with_replicates()
    results = estimate(a.assign(REPWTP=1), **settings)
    assert_same_numbers(results, clean := estimate(a, **settings))
    assert "also matches REPWTP," in said(results) and not said(clean)


def test_a_rare_negative_replicate_weight_is_used_as_published():
    a, settings = with_replicates()
    a.loc[0, "REPWTP7"] = -12
    means = np.array([np.average(a.smokes, weights=a[name]) for name in a.filter(like="REPWTP")])
    se = np.sqrt(4 / 40 * np.square(means - np.average(a.smokes, weights=a.weight)).sum())
    assert row(estimate(a, **settings).estimates, "Hajek").se == pytest.approx(se)
    a.loc[:50, "REPWTP7"] = -9
    with pytest.raises(InputError, match="a negative weight"):
        estimate(a, **settings)


def test_rows_that_keep_removes_need_no_weights():
    a, settings = with_replicates()
    blank = a.copy()
    blank.loc[a.age < 25, a.filter(regex="REPWTP|weight").columns] = np.nan
    assert_same_numbers(estimate(blank, keep="age >= 25", **settings), estimate(a, keep="age >= 25", **settings))
    with pytest.raises(InputError, match="a missing value"):
        estimate(blank, keep="age >= 20", **settings)


@pytest.mark.parametrize(
    ("factor", "warning"),
    [
        (lambda a: 3000 / a.weight.sum(), "give population_size"),
        (lambda a: np.where(a.index % 2, 1, 10_000), "times apart"),
        (lambda a: np.where(a.index == 5, 1000, 1), "one row holds"),
    ],
)
def test_doubtful_weights(factor, warning):
    a = samples()[0]
    assert warning in said(estimate(a.assign(weight=a.weight * factor(a))))
    assert not said(estimate()) and not said(estimate(population_size=SIZE))
