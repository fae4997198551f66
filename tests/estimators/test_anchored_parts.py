"""The parts of the anchored estimator that its headline alone would not show to be wrong."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from support.generated import estimate, row, samples
from surveyblend.estimators.anchored.conditional_posterior import updated
from surveyblend.estimators.anchored.design_effects import with_design_effects
from surveyblend.estimators.anchored.likelihood import Likelihood, likelihood_of
from surveyblend.estimators.anchored.posterior import posterior_of
from surveyblend.estimators.anchored.priors import Prior
from surveyblend.estimators.anchored.sample_scores import SampleScores
from surveyblend.estimators.anchored.scale import IDENTITY, LOGIT, scale_of
from surveyblend.estimators.anchored.stated_bias import BiasPrior
from surveyblend.estimators.numerics.families import FAMILIES
from surveyblend.simulation.coverage import estimate_quietly
from surveyblend.simulation.hard_cases.cases import CASES
from surveyblend.simulation.hard_cases.trials import anchored_study

ESTIMATED = {"inference": {"bias": "estimated"}, "domains": [{"by": "region"}]}
LOG_LIKELIHOODS = {
    "binomial": lambda mean, n, linked: stats.beta.logpdf(special.expit(linked), n * mean + 1, n * (1 - mean) + 1),
    "poisson": lambda mean, n, linked: stats.gamma.logpdf(np.exp(linked), n * mean + 1, scale=1 / n),
    "gamma": lambda mean, n, linked: stats.gamma.logpdf(mean, n, scale=np.exp(linked) / n),
}


def exact_sample(shapes, rows):
    shares = (np.arange(rows) + 0.5) / rows
    groups = np.repeat([f"g{number}" for number in range(len(shapes))], rows)
    return pd.DataFrame({"group": groups, "y": np.concatenate([shape.ppf(shares) for shape in shapes]), "weight": 1e3})


@pytest.mark.parametrize("family", LOG_LIKELIHOODS)
@pytest.mark.parametrize("information", [0, 0.5, 12])
def test_one_domains_posterior_equals_a_sum_over_a_fine_grid(family, information):
    linked = np.linspace(-9, 7, 8001)
    log_likelihood = LOG_LIKELIHOODS[family](0.25, information, linked) if information else 0
    weights = special.softmax(stats.norm.logpdf(linked, -0.5, 0.8) + log_likelihood)
    mean = weights @ linked

    scale = scale_of(SimpleNamespace(reported_family=FAMILIES[family], a=[]))
    with np.errstate(all="ignore"):
        posterior = updated(scale, *(np.array([value], float) for value in (0.25, information, -0.5, 0.64)))
    assert posterior.linked_shift[0] == pytest.approx(mean + 0.5, abs=1e-3)
    assert posterior.linked_variance[0] == pytest.approx(weights @ (linked - mean) ** 2, rel=5e-3)


def test_thousands_of_domains_that_agree_pin_the_spread_near_zero():
    ones = np.ones(3000)
    gaps = stats.norm.ppf((np.arange(3000) + 0.5) / 3000) * 0.02**0.5
    posterior = posterior_of(Likelihood(IDENTITY, 0 * ones, 100 * ones, gaps, ones / 100, ones / 100), Prior(0.25, 1e4))
    # The gaps' variance is known to 2.6%, which leaves τ² under about 0.001.
    assert 0.003 < posterior.spread_quantiles([0.5])[0] < 0.03


def test_a_departing_domain_has_nine_times_the_variance_of_its_gap():
    a, b = (SimpleNamespace(value=np.ones(1), model_mean=np.ones(1), variance=np.array([v])) for v in (0.3, 0.1))
    likelihood = likelihood_of(SimpleNamespace(scale=IDENTITY, a=a, b=b), level=1.0)
    assert likelihood.departure_variance[0] == pytest.approx(9 * 0.4)


def test_a_domain_with_no_cases_takes_its_design_effect_from_the_others():
    answers = np.concatenate([np.arange(100) < 20, np.arange(100) < 20, np.zeros(100)])
    residuals = np.concatenate([answers[:200] - 0.2, np.linspace(-0.01, 0.01, 100)])
    sample = SampleScores(
        row_counts=np.full(3, 100),
        answers=np.full(3, 100.0),
        df=np.full(3, 99.0),
        value=np.array([0.2, 0.2, 0]),
        model_mean=np.full(3, 0.2),
        expected_variance=np.full(3, 0.16 / 100),
        rows=np.arange(300),
        scores=residuals / 100,
        scores_of_weight=np.full(300, 1 / 100),
    )
    with np.errstate(all="ignore"):
        estimates = with_design_effects(sample, None, np.full(3, 1 / 3), LOGIT, overall_effect=1.0)
    np.testing.assert_allclose(estimates.variance, 0.16 / 100, rtol=0.01)


def test_a_prior_from_few_questions_is_as_wide_as_its_t():
    # The 97.5% point of t on 2 degrees of freedom is 4.303.
    assert 1.96 * BiasPrior(0, 4.0, df=2).variance_as_normal ** 0.5 == pytest.approx(2 * 4.303, rel=1e-3)


def test_biases_that_lie_evenly_around_a_half_give_an_even_interval_around_it():
    a = exact_sample([stats.norm()] * 5, 100)
    b = exact_sample([stats.norm(0.5 + shift) for shift in np.linspace(-0.1, 0.1, 5)], 400)
    bias = estimate_quietly(anchored_study("gaussian", "group"), a, b).bias.iloc[1]
    assert (bias.estimate, bias.ci_low + bias.ci_high) == pytest.approx((0.5, 1), abs=0.002)
    assert bias.ci_high - bias.ci_low == pytest.approx(2 * 1.96 * bias.se, rel=0.15)


def test_a_positive_mean_gains_from_a_sample_b_whose_bias_is_alike():
    means = np.linspace(24, 60, 6)
    a, b = (
        exact_sample([stats.gamma(4, scale=m / 4) for m in means * share], n) for share, n in ((1, 200), (0.9, 2000))
    )
    estimates = estimate_quietly(anchored_study("gamma", "group"), a, b).estimates
    assert (estimates.query("estimator == 'Anchored' and domain != 'all'").efficiency_vs_a > 1.5).all()


def test_a_skewed_mean_with_enough_rows_in_sample_a_alone_has_no_caution():
    """A lognormal's skewness is 3.3 here, which asks for about 135 rows."""
    a, b = (exact_sample([stats.lognorm(0.75, scale=s * share) for s in (1, 1.01)], 150) for share in (1, 0.9))
    assert set(estimate_quietly(anchored_study("gaussian", "group"), a, b).headline.caution) == {""}


def test_no_domain_has_more_degrees_of_freedom_than_the_design_and_blanks_leave_it_modelled():
    a, b = samples()
    results = estimate(a.assign(bmi=a.bmi.mask(a.index % 30 == 0)), b, outcomes=["bmi"], **ESTIMATED)
    assert (results.headline.df <= 40 - 4).all() and (results.headline.weight[1:] > 0).all()
    last_rows = results.estimates.domain != results.estimates.domain.shift(-1)
    assert results.estimates.estimator[last_rows].tolist() == ["Anchored"] * 4


def in_months(sample, *months):
    return pd.concat([sample.assign(month=month) for month in months], ignore_index=True)


def test_two_surveys_of_the_same_clusters_share_their_error_despite_blanks():
    a, b = samples()
    a = in_months(a.assign(bmi=a.bmi.mask(a.index % 30 == 0)), 1, 2)
    settings = {"outcomes": ["bmi"], "waves": {"variable": "month", "drift": 5.0}}
    same = estimate(a, in_months(b, 1, 2), **settings).changes.se[0]
    other = estimate(a.assign(psu=a.psu + 1000 * a.month), in_months(b, 1, 2), **settings).changes.se[0]
    assert same < 0.3 * other


def test_a_survey_with_no_cases_anchors_no_other_wave_and_one_wave_needs_no_drift():
    a, b = samples()
    waves = {"variable": "month", "drift": 0.05}
    headline = estimate(in_months(a.assign(smokes=0), 1), in_months(b, 1, 2), waves=waves).estimates
    assert row(headline, "Anchored", "month=2").reason_codes == "no_level"
    one_wave = estimate(in_months(a, 1), in_months(b, 1), waves={"variable": "month"})
    assert one_wave.headline.estimate[0] == pytest.approx(np.average(a.smokes, weights=a.weight), abs=1e-3)


def test_the_shared_first_guess_stands_where_a_domains_own_would_change_little():
    trial = CASES["median far from the rest"](np.random.default_rng(0))
    # Sample B is drawn at random here, so the outcome model has nothing to correct.
    a = trial.b.drop(columns="y").assign(weight=1000.0)
    assert "own_first_guess" not in " ".join(estimate_quietly(trial.study, a, trial.b).estimates.reason_codes)
