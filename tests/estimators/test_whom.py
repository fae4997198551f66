"""Filters, blanks and missing covariates: both parts of an estimate must describe the same people."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from support.generated import SIZE, assert_same_numbers, estimate, row, said, samples
from surveyblend import InputError
from surveyblend.estimators.catalogue import ESTIMATORS
from surveyblend.estimators.inference.influence import covariance, influence
from surveyblend.estimators.linearisation.cells import Cells

PLAIN = {"strata": None, "clusters": None}
SMOKERS = {"smokes": {"family": "binomial"}, "bmi": {"family": "gaussian", "among": "smokes == 1"}}
RATIOS = ["Hajek", "PL2", "KH2", "IPW2", "CAL2", "MI", "Naive", "Hajek+KH2:stable"]
NUMBERS = ["estimate", "se", "ci_low", "ci_high"]


def filtered():
    return [frame.assign(bmi=frame.bmi.where(frame.smokes == 1)) for frame in samples()]


def numbers(results, outcome="bmi"):
    table = results.estimates
    return table.loc[(table.outcome == outcome) & table.estimator.isin(RATIOS), NUMBERS]


def with_replacement(totals):
    return len(totals) * np.var(totals, ddof=1)


def test_among_gives_the_numbers_of_a_study_of_those_people_alone():
    settings = {"domains": [{"by": "sex"}], "differences": [{"between": ["sex=F", "sex=M"]}]}
    among = estimate(*filtered(), outcomes=SMOKERS, **settings)
    alone = estimate(outcomes=["bmi"], keep="smokes == 1", **settings)
    np.testing.assert_allclose(numbers(among), numbers(alone), rtol=1e-7)
    np.testing.assert_allclose(among.differences[NUMBERS][1:], alone.differences[NUMBERS], rtol=1e-7)
    assert "bmi" not in said(among)


def test_the_total_is_that_of_the_people_asked_with_the_error_of_their_number():
    a, b = filtered()
    results = estimate(a, b, outcomes=SMOKERS, population_size=SIZE, design=PLAIN, inference={"headline": "Hajek"})
    y = a.bmi.fillna(0)
    mean = np.average(y, weights=a.weight)
    se = np.sqrt(with_replacement(a.weight * (y - mean))) / a.weight.sum()
    total = row(results.totals, outcome="bmi")
    assert [total.estimate, total.se] == pytest.approx([SIZE * mean, SIZE * se])
    assert total.share == pytest.approx(np.average(a.smokes, weights=a.weight))
    assert "only some people" in row(results.estimates, "PL1", outcome="bmi").reason


def test_a_filter_behind_a_filter_counts_those_never_asked_as_outside():
    a, b = (each.assign(heavy=(each.bmi > 26).where(each.smokes == 1) * 1.0) for each in samples())
    outcomes = {
        "visits": {"family": "poisson", "among": "heavy == 1"},
        "heavy": {"family": "binomial", "among": "smokes == 1"},
    }
    total = row(estimate(a, b, outcomes=outcomes, population_size=SIZE).totals, outcome="visits")
    assert total.share == pytest.approx(np.average(a.heavy == 1, weights=a.weight))


def test_among_may_name_a_category():
    a, b = (each.assign(use=np.where(each.smokes == 1, "daily", "never")) for each in filtered())
    outcomes = {"use": {"family": "categorical"}, "bmi": {"family": "gaussian", "among": "use == 'daily'"}}
    np.testing.assert_allclose(numbers(estimate(a, b, outcomes=outcomes)), numbers(estimate(a, b, outcomes=SMOKERS)))


def test_where_only_b_can_tell_who_was_asked_the_estimate_is_a_ratio():
    a, b = filtered()
    a = a.drop(columns=["smokes", "bmi"])
    only_b = {name: each | {"probability": False} for name, each in SMOKERS.items()}
    results = estimate(a, b, outcomes=only_b, population_size=SIZE, inference={"bootstrap": 150})
    parts = estimate(a, b.fillna({"bmi": 0}), outcomes=["smokes", "bmi"]).estimates.query("estimator == 'PL2'").estimate
    found = row(results.headline, outcome="bmi")
    assert found.estimator == "PL2" and found.estimate == pytest.approx(parts.iloc[1] / parts.iloc[0])
    assert found.se == pytest.approx(found.bootstrap_se, rel=0.2) and found.n_nonprobability == b.smokes.sum()
    assert row(results.totals, outcome="bmi").estimate == pytest.approx(SIZE * parts.iloc[1])


@pytest.mark.parametrize(
    ("outcomes", "message"),
    [
        (SMOKERS | {"smokes": {"family": "binomial", "probability": False}}, "only Sample B has"),
        ({"bmi": {"family": "gaussian", "among": "age > 200"}}, "true of nobody"),
        ({"bmi": {"family": "gaussian", "among": "smoker == 1"}}, 'Did you mean "smokes"'),
        ({"bmi": {"family": "gaussian", "among": "age"}}, "needs a condition"),
    ],
)
def test_a_filter_that_cannot_work_is_refused(outcomes, message):
    with pytest.raises(InputError, match=message):
        estimate(outcomes=outcomes)


def test_an_undeclared_filter_gives_the_mean_of_those_who_answer_and_names_both_keys():
    results = estimate(*filtered(), outcomes=["bmi"], population_size=SIZE)
    np.testing.assert_allclose(numbers(results), numbers(estimate(*filtered(), outcomes=SMOKERS)))
    assert {*results.headline.reliability, *results.totals.reliability} == {"review"}
    assert "outcomes.bmi.among" in said(results) and "outcomes.bmi.missing" in said(results)


def test_an_undeclared_filter_is_caught_where_only_b_has_the_outcome():
    results = estimate(None, filtered()[1], outcomes={"bmi": {"family": "gaussian", "probability": False}})
    assert row(results.headline).reliability == "review" and "outcomes.bmi.among" in said(results)


def test_a_level_in_which_nobody_answers_is_a_filter():
    a, b = (each.assign(smokes=each.smokes.where(each.sex == "F")) for each in samples())
    results = estimate(a, b)
    assert row(results.headline).estimate == pytest.approx(row(estimate(keep="sex == 'F'").headline).estimate)
    assert "outcomes.smokes.among" in said(results)


def test_blanks_that_fall_at_random_leave_the_headline_alone_and_flag_only_the_total():
    a = samples()[0]
    results = estimate(a.assign(smokes=a.smokes.mask(a.index % 14 == 0)), population_size=SIZE)
    assert row(results.headline).reliability == "show" and not said(results)
    assert row(results.totals).reliability == "review" and row(results.totals).share == 1


def test_at_random_predicts_the_missing_answers_and_its_variance_allows_for_the_fit():
    a, b = samples()
    a["smokes"] = a.smokes.mask((a.age > 55) & (a.index % 3 > 0))
    x, answered = sm.add_constant(pd.get_dummies(a[["age", "sex", "region"]], drop_first=True) * 1.0), a.smokes.notna()

    def by_hand(d):
        model = sm.GLM(a.smokes[answered], x[answered], sm.families.Binomial(), var_weights=d[answered])
        return np.average(a.smokes.fillna(model.fit(tol=1e-13).predict(x)), weights=d)

    # A cluster's score is the estimate's derivative in its weights.
    scores = pd.Series({psu: by_hand(a.weight * (1 + 1e-5 * (a.psu == psu))) for psu in a.psu.unique()})
    scores = (scores - by_hand(a.weight)) / 1e-5
    variance = scores.groupby(scores.index % 4).agg(with_replacement).sum()
    results = estimate(a, b, outcomes={"smokes": {"family": "binomial", "missing": "at-random"}})
    found = row(results.estimates, "Hajek")
    assert found.estimate == pytest.approx(by_hand(a.weight)) and found.se**2 == pytest.approx(variance, rel=1e-4)
    assert row(results.headline).reliability == "show" and not said(results)


@pytest.mark.parametrize("clusters", [[], ["clinic"]])
def test_the_variances_by_domain_equal_those_from_scores_on_every_row(clusters):
    a, b = samples()
    a["smokes"], b["clinic"] = a.smokes.mask((a.age > 55) & (a.index % 3 > 0)), b.index % 25
    names = ["Hajek", "PL2", "CAL2", "MI", "KH2", "Hajek+PL2:stable"]
    cells = estimate(
        a,
        b,
        outcomes={"smokes": {"family": "binomial", "missing": "at-random"}},
        reading={"clusters": clusters},
        domains=[{"by": "sex"}],
    )
    cell = Cells.named(cells._fitted.fits, "smokes", "sex=F")
    for name in names:
        found = row(cells.estimates, name, "sex=F")
        scores = influence(cell, ESTIMATORS[name], found.weight)
        assert covariance(cell.analysis, scores, scores) == pytest.approx(found.se**2, rel=1e-6), name


def without_age(policy, **settings):
    a, b = samples()
    a["age"], b["age"] = a.age.mask((a.smokes == 1) & (a.index % 2 == 0)), b.age.mask(b.index % 9 == 0)
    return a, b, {"variables": {"age": {"missing": policy}} | settings, "population_size": SIZE}


@pytest.mark.parametrize(("policy", "rows_b"), [("drop", 8 / 9), ("impute", 1)])
def test_rows_without_a_covariate_stay_in_sample_as_own_estimate(policy, rows_b):
    a, b, settings = without_age(policy)
    results = estimate(a, b, **settings)
    for name in ("Hajek", "HT"):
        expected = row(estimate(population_size=SIZE).estimates, name)
        assert row(results.estimates, name)[NUMBERS].tolist() == expected[NUMBERS].tolist()
    assert row(results.headline).n_nonprobability == pytest.approx(rows_b * len(b), abs=1)
    assert results.row_counts.filled_in[0] == a.age.isna().sum()
    assert_same_numbers(estimate(a[::-1], b.sample(frac=1, random_state=1), **settings), results)


def test_a_row_with_no_value_is_in_no_domain_unless_it_is_imputed():
    bands, domains = {"band": {"from": "age", "bands": [18, 50]}}, [{"by": "band"}, {"where": "age >= 50"}]
    for policy in ("drop", "impute"):
        a, b, settings = without_age(policy, **bands)
        headline = estimate(a, b, domains=domains, **settings).headline
        assert headline.n_probability[1:3].sum() == (a.age.count() if policy == "drop" else len(a))
        assert headline.n_probability[2] == headline.n_probability[3]
        assert headline.reliability.tolist() == ["show", "review", "review", "review"]


def test_filling_in_over_a_quarter_needs_review():
    a = samples()[0]
    results = estimate(a.assign(sex=a.sex.mask(a.index % 3 == 0)), variables={"sex": {"missing": "impute"}})
    assert row(results.headline).reliability == "review" and "do not allow for" in said(results)


def test_rescaling_a_part_to_the_whole_population_is_named():
    a = samples()[0]
    settings = {"keep": "age < 40", "design": {"rescale_weights": True}}
    wrong = estimate(population_size=SIZE, **settings)
    assert "every total is too large" in said(wrong) and row(wrong.totals).reliability == "review"
    assert "keep" not in said(estimate(population_size=round(a.weight[a.age < 40].sum() * 1.02), **settings))


def test_filling_in_adds_the_variance_of_the_shared_values():
    """Each filled-in row repeats a donor's score t, which for a mean of m adds 2 t² to the variance."""
    a, b = (frame.assign(x=np.random.default_rng(len(frame)).normal(size=len(frame))) for frame in samples())
    a, b = a.drop(columns="bmi").assign(weight=100.0), b.assign(bmi=50 * b.x + b.bmi)
    settings = {"outcomes": ["bmi"], "design": PLAIN, "variables": {"x": {"missing": "impute"}}}
    results = estimate(a.assign(x=a.x.mask(a.index % 5 == 0)), b, models={"selection": "age + x"}, **settings)
    found = row(results.estimates, "PL2")
    assert found.share_of_b / (1 - found.share_of_b) == pytest.approx(2 / 5, abs=0.2)
