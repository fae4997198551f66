"""Rare branches and exact formulas that the end-to-end tests pass over."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from support.generated import SIZE, estimate, row, samples, study
from surveyblend import pipeline
from surveyblend.estimators.analysis import Domain, Rows
from surveyblend.estimators.designs.multistage import MultistageDesign, fractions_in_use, nest
from surveyblend.estimators.designs.table import TableDesign
from surveyblend.estimators.inference import batch
from surveyblend.estimators.inference.disagreement_reach import reach
from surveyblend.estimators.inference.imputation_variance import _added_in_sample
from surveyblend.estimators.inference.intervals import korn_graubard
from surveyblend.estimators.inference.reliability import lucky
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.expected_variance import borne_out
from surveyblend.estimators.linearisation.grouping import passes
from surveyblend.estimators.models.neighbours import nearest
from surveyblend.estimators.numerics.partition import Partition
from surveyblend.inputs.study.loading import load_study

PLAIN = {"strata": None, "clusters": None}


def domain_of(label, rows_b, fit_on="all"):
    rows, fit_rows = Rows(label, np.arange(0), np.asarray(rows_b)), Rows(fit_on, np.arange(0), np.arange(0))
    return Domain(label, rows, fit_rows, fit_rows, grouping_number=1)


def fits_of(a, b, **settings):
    validated = pipeline.validate(load_study(study(**settings)).study, {}, {"probability": a, "nonprobability": b})
    return pipeline.fit(pipeline.harmonise(validated)).fits


def test_a_lonely_unit_at_a_middle_stage_makes_its_parent_count_as_drawn_with_replacement():
    stages = nest(np.zeros(6, int), [np.array([0, 0, 1, 1, 1, 1]), np.array([0, 0, 1, 1, 2, 2]), np.arange(6)])
    fractions = fractions_in_use(stages, [np.full(count, 0.5) for count in (2, 3, 6)])
    assert fractions[0].tolist() == [0, 0.5]


def test_a_lonely_cluster_taken_as_certain_keeps_the_variance_within_it():
    stages = nest(np.zeros(3, int), [np.zeros(3, int), np.arange(3)])
    design = MultistageDesign(np.ones(3), stages, [np.array([0.1]), np.full(3, 0.25)], "certainty")
    totals = np.array([1.0, 2, 6])
    assert design.quadratic(np.arange(3), totals[None])[0, 0] == pytest.approx(3 * 0.75 * totals.var(ddof=1))


def test_a_tables_bootstrap_weights_vary_around_its_counts_as_its_errors_say():
    design, rng = TableDesign(np.array([100.0, 200]), np.array([[0.1, 0]])), np.random.default_rng(0)
    draws = np.array([design.resample(rng) for _ in range(2000)])
    assert (*draws.mean(axis=0), *draws.std(axis=0)) == pytest.approx((100, 200, 10, 0), abs=1)


def test_a_cell_that_crashes_has_no_rows_for_estimators_that_the_study_lacks(monkeypatch):
    expected = estimate().estimates.estimator.tolist()
    monkeypatch.setattr(batch, "estimate_components", lambda cells: 1 / 0)
    assert estimate(may_crash=True).estimates.estimator.tolist() == expected


def test_a_strong_disagreement_reaches_its_own_domain_and_a_mild_one_only_the_others():
    domains = [domain_of("all", [0, 1]), domain_of("first", [0]), domain_of("second", [1])]
    strong, mild = (reach({"all": 0.5, "first": p, "second": 0.5}, "all", domains, 0.001) for p in (1e-5, 0.002))
    assert {label: reached.shuts_out for label, reached in strong.items()} == {"all": True, "first": True}
    assert {label: reached.shuts_out for label, reached in mild.items()} == {"all": False}


def test_a_donor_in_another_domain_adds_no_variance():
    # Row 0 takes its value from row 2, which is in the other domain. Its runner-up is row 1.
    added = _added_in_sample(np.array([[0], [2], [1]]), np.arange(3), Partition([2, 1]), np.array([3.0, 5, 7]))
    assert added.tolist() == [2 * 3 * (0 - 5), 0]


def test_two_rows_with_no_cases_have_clopper_and_pearsons_interval():
    _, high = korn_graubard(0.95, *(np.array([value]) for value in (0.0, 2.0, 1.0, 2.0)))
    assert high[0] == pytest.approx(1 - 0.025**0.5)


@pytest.mark.parametrize(("distance", "is_lucky"), [(4.9, True), (5.1, False)])
def test_a_cell_is_lucky_within_five_standard_errors_of_the_whole_population(distance, is_lucky):
    prevalence = 0.05 + distance * np.sqrt(0.05 * 0.95 / 100)
    figures = (prevalence, np.sqrt(prevalence * (1 - prevalence) / 100), 99, 100, 0.05)
    assert lucky(*(np.array([value], float) for value in figures)).tolist() == [is_lucky]


def test_one_row_cannot_show_that_the_models_variance_is_too_large():
    with np.errstate(all="ignore"):
        assert borne_out(Partition([1, 2]), np.array([0.0, -1, 1]), np.full(3, 8.0)).tolist() == [1, 0.25]


def test_domains_share_a_pass_only_with_the_same_fits_and_while_they_are_small():
    small = [domain_of("a", [0]), domain_of("b", [1]), domain_of("c", [2], fit_on="c")]
    assert [len(run) for run in passes(small)] == [2, 1]
    assert [len(run) for run in passes([domain_of(label, np.arange(40_000)) for label in "ab"])] == [1, 1]


def test_a_domain_needs_one_row_of_b_and_no_more_to_be_weighted():
    a, b = (sample.assign(band=np.digitize(sample.age, [30, 40])) for sample in samples())
    b = b.drop(b.index[b.band == 0]).drop(b.index[b.band == 1][1:])
    estimates = estimate(a, b, outcomes=["bmi"], domains=[{"by": "band"}], options={"selection": "sex"}).estimates
    assert row(estimates, "PL2", "band=0").reason_codes == "no_rows_in_b"
    assert "no_rows_in_b" not in row(estimates, "PL2", "band=1").reason_codes


def test_the_shared_fits_are_made_once_and_predict_nothing_for_a_level_that_they_never_saw():
    a, b = samples()
    b.loc[b.region == "east", "bmi"] = np.nan
    fits = fits_of(a, b, outcomes=["bmi"], domains=[{"by": "region"}])
    outcome = fits.analysis.outcomes[0]
    assert fits.stored_outcome_fit(outcome, fits.rows_for(fits.analysis.everyone, outcome)) is not None

    cells = Cells(fits, outcome, fits.analysis.domains[1:])
    assert np.isnan(cells.a.sum(cells.prediction.m_a)).tolist() == [True, False, False]


def test_a_search_counts_its_iterations_against_the_limit():
    iterations = estimate().fits.query("method == 'Kim-Haziza'").iterations.item()
    for limit, converges in ((iterations, True), (iterations - 1, False)):
        fits = estimate(solver={"strategies": ["newton"], "max_iterations": limit}).fits
        assert (fits.query("method == 'Kim-Haziza'").failure.item() == "") == converges


def test_neighbours_that_all_tie_share_equally():
    shares = nearest(np.zeros((1, 1)), np.array([[-1.0], [1.0]]), np.ones(2), 1)
    assert shares.toarray().tolist() == [[0.5, 0.5]]


def test_matching_counts_the_noise_of_a_rows_neighbours_once():
    """With one categorical covariate, a row's neighbours are its level's rows of B, and every term is a plain sum."""
    a, b = samples()
    options = {"selection": "sex", "outcome": "sex", "neighbours": 1}
    matched = row(estimate(a, b, outcomes=["bmi"], design=PLAIN, options=options).estimates, "NN")

    size, rows = a.weight.sum(), b.groupby("sex").bmi.count()
    squares = b.groupby("sex").bmi.var(ddof=0) * rows
    imputed = a.sex.map(b.groupby("sex").bmi.mean())
    in_a = len(a) * (a.weight * (imputed - np.average(imputed, weights=a.weight))).var()
    people = a.groupby("sex").weight.sum() / rows
    twice = (a.weight * (a.weight - 1) * a.sex.map(squares / rows**2)).sum()
    assert matched.se == pytest.approx(np.sqrt(in_a + (people * (people - 1) * squares).sum() - twice) / size)


def test_a_learner_with_no_covariates_gives_sample_bs_mean():
    from sklearn.linear_model import LinearRegression, LogisticRegression

    options = {"selection": "1", "outcome": "1", "learner": (LogisticRegression(), LinearRegression())}
    learned = row(estimate(outcomes=["bmi"], options=options).estimates, "ML2")
    assert learned.estimate == pytest.approx(samples()[1].bmi.mean(), abs=0.02)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_total_of_some_people_is_the_size_times_the_mean_with_zero_for_the_rest(family):
    a, b = samples()
    outcomes = {"visits": {"family": family, "among": "age > 50"}}
    settings = {"design": PLAIN, "population_size": SIZE, "inference": {"headline": ["Hajek"]}}
    total = SimpleNamespace(**estimate(a, b, outcomes=outcomes, **settings).totals.iloc[0])

    y = a.visits * (a.age > 50)
    mean = np.average(y, weights=a.weight)
    se = np.sqrt(len(a) * (a.weight * (y - mean)).var()) / a.weight.sum()
    margins = np.array([-1, 1]) * se * stats.t.ppf(0.975, total.df)
    limits = mean * np.exp(margins / mean) if family == "poisson" else mean + margins
    assert (total.estimate, total.se, total.ci_low, total.ci_high) == pytest.approx(
        SIZE * np.array([mean, se, *limits])
    )


def test_only_cases_have_a_standard_error_of_exactly_zero_and_every_difference_an_adjusted_p():
    a, b = samples()
    a = a.assign(weight=a.weight * (1 + a.age / 1000), smokes=a.smokes.mask(a.region == "east", 1))
    pairs = [{"between": ["region=north", other]} for other in ("region=south", "all")]
    results = estimate(a, b, domains=[{"by": "region"}], differences=pairs)
    assert row(results.estimates, "Hajek", "region=east").se == 0
    assert results.differences.p_adjusted.min() == pytest.approx(min(2 * results.differences.p_value.min(), 1))


@pytest.mark.parametrize("family", ["poisson", "gaussian"])
def test_an_anchored_count_that_is_zero_throughout_sample_b_is_sample_as_own(family):
    a, b = samples()
    layout = {"domains": [{"by": "region"}], "inference": {"bias": "estimated"}}
    with warnings.catch_warnings(action="ignore"):
        results = estimate(a.assign(n=a.age // 20), b.assign(n=0), outcomes={"n": {"family": family}}, **layout)
    east = a[a.region == "east"]
    expected = np.average(east.age // 20, weights=east.weight)
    assert row(results.headline, domain="region=east").estimate == pytest.approx(expected)
