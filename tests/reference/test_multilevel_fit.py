"""The multilevel model's fit, against dense formulas and mgcv 1.8-41. `mgcv/fit.R` makes the data, and fits it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from surveyblend.estimators.designs.multistage import MultistageDesign, nest
from surveyblend.estimators.multilevel.arrangement import arrange
from surveyblend.estimators.multilevel.covariance import EffectCovariance, Update
from surveyblend.estimators.multilevel.design_variances import SampleError
from surveyblend.estimators.multilevel.effects import Likelihood, most_probable_effects
from surveyblend.estimators.multilevel.layout import Term, TermKind, intercept
from surveyblend.estimators.multilevel.observations import Answers
from surveyblend.estimators.multilevel.priors import priors_of
from surveyblend.estimators.multilevel.variance_components import LogSdPosterior
from surveyblend.estimators.numerics.families import FAMILIES

PEOPLE = pd.read_csv(Path(__file__).parent / "mgcv" / "fitted.csv")  # each person is a pattern of their own
IN_B = PEOPLE.in_b.to_numpy() == 1
TERMS = [
    intercept(len(PEOPLE)),
    Term("area", TermKind.MAIN_EFFECT, pd.factorize(PEOPLE.area)[0]),
    Term("sex", TermKind.MAIN_EFFECT, pd.factorize(PEOPLE.sex)[0]),
    Term("area:sex", TermKind.INTERACTION, pd.factorize(PEOPLE.area + PEOPLE.sex)[0]),
    Term("age", TermKind.SLOPE, np.zeros(len(PEOPLE), dtype=np.intp), PEOPLE.age.to_numpy()[None]),
]
ARRANGEMENT = arrange(TERMS)
FLAT = 1e4
NONE = 1e-7
TRUE_SDS = [FLAT, 0.5, 0.7, 0.2, 1.0]
BIAS_SDS = [FLAT, 0.15, 0.1, NONE, 0.3]

X = ARRANGEMENT.matrix.toarray()
X_OF_TRUTH = np.hstack([X, 0 * X, 0 * X])
X_AS_SAMPLED = np.hstack([X, X * ~IN_B[:, None], X * IN_B[:, None]])
D = PEOPLE.weight.to_numpy(float)
FIT_WEIGHTS = np.where(IN_B, 1, D * D[~IN_B].sum() / (D[~IN_B] ** 2).sum())


def answers(family):
    y = PEOPLE[family].to_numpy(float)
    rows_a, rows_b = np.arange((~IN_B).sum()), np.arange(IN_B.sum())
    design = MultistageDesign(D[~IN_B], nest(0 * rows_a, [rows_a]), [np.zeros(len(rows_a))])
    return [
        Answers(None, design, rows_a, np.flatnonzero(~IN_B), y[~IN_B], np.ones(len(rows_a))),
        Answers("", None, rows_b, np.flatnonzero(IN_B), y[IN_B], np.ones(len(rows_b))),
    ]


def likelihood_of(family):
    samples = answers(family)
    first_guesses = [np.full(len(sample.y), 0.5) for sample in samples]
    return Likelihood(ARRANGEMENT, samples, FAMILIES[family], [1.0, 1.0], first_guesses)


def fixed_variances():
    variances = np.full((3, ARRANGEMENT.width), NONE**2)
    for columns, true_sd, bias_sd in zip(ARRANGEMENT.columns_of_term, TRUE_SDS, BIAS_SDS, strict=True):
        variances[0, columns] = true_sd**2
        variances[2, columns] = bias_sd**2
    return variances.ravel()


def test_the_areas_are_solved_as_blocks():
    assert ARRANGEMENT.block_count == 8


@pytest.mark.parametrize("family", ["binomial", "poisson", "gaussian"])
def test_with_fixed_variances_the_truth_and_its_errors_are_those_of_mgcv(family):
    likelihood, variances = likelihood_of(family), fixed_variances()
    effects = most_probable_effects(likelihood, variances, start=np.zeros(len(variances)))
    inverse = likelihood.linearised(effects).information.inverse_with(1 / variances)

    np.testing.assert_allclose(likelihood.offset + X_OF_TRUTH @ effects, PEOPLE[f"{family}_truth"], atol=1e-6)
    errors = np.sqrt([row @ inverse.times(row) for row in X_OF_TRUTH])
    np.testing.assert_allclose(errors, PEOPLE[f"{family}_se"], rtol=1e-6)


def test_the_sandwich_is_that_of_dense_matrices():
    likelihood, variances = likelihood_of("poisson"), fixed_variances().clip(max=100)
    effects = most_probable_effects(likelihood, variances, start=np.zeros(len(variances)))
    direction = np.random.default_rng(0).normal(size=len(effects))
    covariance = EffectCovariance(
        inverse=likelihood.linearised(effects).information.inverse_with(1 / variances),
        filling=sum(likelihood.score_variances(effects), start=sparse.csr_array(np.diag(1 / variances))),
        directions=direction[None],
        sizes=np.array([0.01]),
    )

    means = np.exp(likelihood.offset + X_AS_SAMPLED @ effects)
    bread = np.linalg.inv(X_AS_SAMPLED.T * (FIT_WEIGHTS * means) @ X_AS_SAMPLED + np.diag(1 / variances))
    filling = X_AS_SAMPLED.T * (FIT_WEIGHTS**2 * means) @ X_AS_SAMPLED + np.diag(1 / variances)
    of_effects = bread @ filling @ bread + 0.01 * np.outer(direction, direction)
    expected = X_OF_TRUTH @ of_effects @ X_OF_TRUTH.T
    np.testing.assert_allclose(covariance.matrix(sparse.csr_array(X_OF_TRUTH)), expected, atol=1e-9)
    np.testing.assert_allclose(X_OF_TRUTH @ covariance.times(X_OF_TRUTH[0]), expected[0], atol=1e-9)


def test_a_move_after_the_fit_has_the_covariance_of_dense_matrices():
    likelihood, variances = likelihood_of("gaussian"), fixed_variances().clip(max=100)
    effects = np.zeros(len(variances))
    removed, added = np.random.default_rng(0).normal(0, 0.01, (2, len(effects), len(effects)))
    of_a, of_b = likelihood.score_variances(effects)
    covariance = EffectCovariance(
        inverse=likelihood.linearised(effects).information.inverse_with(1 / variances),
        filling=of_a + of_b + sparse.csr_array(np.diag(1 / variances)),
        directions=np.zeros((0, len(effects))),
        sizes=np.zeros(0),
        update=Update(sparse.csr_array(removed), sparse.csr_array(added), of_a),
    )

    bread = np.linalg.inv(X_AS_SAMPLED.T * FIT_WEIGHTS @ X_AS_SAMPLED + np.diag(1 / variances))
    by_rest = X_OF_TRUTH @ (bread - removed @ bread)
    by_score_of_a = by_rest + X_OF_TRUTH @ added
    expected = by_score_of_a @ of_a @ by_score_of_a.T + by_rest @ (of_b + np.diag(1 / variances)) @ by_rest.T
    np.testing.assert_allclose(covariance.matrix(sparse.csr_array(X_OF_TRUTH)), expected, atol=1e-8)
    np.testing.assert_allclose(X_OF_TRUTH @ covariance.times(X_OF_TRUTH[0]), expected[0], atol=1e-8)


def test_the_posterior_of_the_standard_deviations_is_exact_for_a_normal_outcome():
    likelihood = likelihood_of("gaussian")
    priors = priors_of(TERMS, ARRANGEMENT, answers("gaussian"), [SampleError(1.0, {})] * 2, 1.0, 0.0)
    effects = most_probable_effects(likelihood, priors.variances(priors.mean), np.zeros(X_OF_TRUTH.shape[1]))
    posterior = LogSdPosterior(priors, likelihood.linearised(effects), effects)

    def exact_cost(log_sds):
        of_answers = X_AS_SAMPLED * priors.variances(log_sds) @ X_AS_SAMPLED.T + np.diag(1 / FIT_WEIGHTS)
        of_data = stats.multivariate_normal(cov=of_answers).logpdf(PEOPLE.gaussian - likelihood.offset)
        return -of_data - stats.multivariate_normal(priors.mean, priors.covariance).logpdf(log_sds)

    mode = posterior.mode(priors.mean)
    rise = posterior.cost_and_gradient(priors.mean)[0] - posterior.cost_and_gradient(mode)[0]
    assert rise == pytest.approx(exact_cost(priors.mean) - exact_cost(mode), abs=1e-6)

    step = 0.02
    above, below = (np.array([exact_cost(mode + way * row) for row in np.eye(len(mode))]) for way in (step, -step))
    np.testing.assert_allclose((above - below) / (2 * step), 0, atol=2e-3)
    curvatures = (above + below - 2 * exact_cost(mode)) / step**2
    reported = np.diag(np.linalg.inv(posterior.covariance(mode)))
    of_truth = np.array([component.source is None for component in priors.components])
    np.testing.assert_allclose(reported[of_truth], curvatures[of_truth], rtol=0.01)
    assert (reported >= 0.99 * curvatures).all()  # the bias is nearly flat in one direction, and has a floor there
