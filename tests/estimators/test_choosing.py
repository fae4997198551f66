"""Models that choose themselves: penalised terms, and cross-fitted learners."""

import numpy as np
import pytest
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from support.commands import surveyblend
from support.generated import MODEL, assert_same_numbers, estimate, row, samples, write_study
from surveyblend import InputError
from surveyblend.estimators.models.group_lasso import PATH, penalty_paths
from surveyblend.simulation import models

NOISE = [f"z{n}" for n in range(12)]


def with_noise():
    return [
        each.assign(**dict(zip(NOISE, np.random.default_rng(len(each)).normal(size=(12, len(each))), strict=True)))
        for each in samples()
    ]


def choosing(penalty, **settings):
    return {"outcomes": ["bmi"], "models": {"selection": " + ".join([MODEL, *NOISE]), "select": penalty}} | settings


def test_the_lasso_path_equals_scikit_learns():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(200, 6)) + rng.normal(size=(200, 1))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    y = x[:, 0] - 0.5 * x[:, 1] + rng.normal(size=200)
    (path,) = penalty_paths(np.linalg.lstsq(x, y)[0][None], (x.T @ x / 200)[None], np.arange(6), scad=False)
    for at in (5, 15, 30):
        level = 1.001 * np.abs(x.T @ y / 200).max() * PATH[at]
        np.testing.assert_allclose(path[:, at], Lasso(level, tol=1e-12).fit(x, y).coef_, atol=1e-3)


def test_scad_leaves_large_coefficients_whole_and_a_terms_columns_go_together():
    theta, group = np.array([[5.0, 0.0, 0.05, 0.05]]), np.array([0, 0, 1, 1])
    lasso, scad = (penalty_paths(theta + 1e-3, np.eye(4)[None], group, scad=each)[0, :, 15] for each in (False, True))
    assert scad[0] == pytest.approx(5.001) and lasso[0] < 4.5 and lasso[1] != 0 and not lasso[2:].any()


@pytest.mark.parametrize("penalty", ["lasso", "scad"])
def test_both_models_are_fitted_again_on_the_terms_kept(penalty):
    a, b = with_noise()
    results = estimate(a, b, **choosing(penalty, domains=[{"where": "z3 > 0"}]))
    (formula,) = set(results.fits.formula)
    assert {"age", "sex", "region", "z3"} <= set(formula.split(" + ")) and formula.count("z") < len(NOISE)
    assert_same_numbers(
        results, estimate(a, b, outcomes=["bmi"], models={"selection": formula}, domains=[{"where": "z3 > 0"}]), 1e-7
    )
    assert_same_numbers(estimate(a[::-1], b[::-1], **choosing(penalty, domains=[{"where": "z3 > 0"}])), results, 1e-7)


def test_boosting_finds_an_interaction_that_the_models_lack():
    (setup,) = (each for each in models.SETUPS if each.name == "an interaction")
    errors = {each["scenario"]: each["error"] / each["se"] for each in models.trial(setup, 1, 0)}
    assert errors["an interaction: PL2"] > 3 > abs(errors["an interaction: ML2"])


@pytest.mark.parametrize(
    "learner", ["boosting", (make_pipeline(StandardScaler(), LogisticRegression()), LinearRegression())]
)
def test_a_seed_fixes_a_learner_whatever_the_order_of_the_rows(learner):
    (a, b), settings = samples(), {"outcomes": ["smokes", "bmi"], "options": {"learner": learner}}
    results = estimate(a, b, **settings)
    assert set(results.headline.estimator) == {"Hajek+ML2:stable"}
    assert_same_numbers(estimate(a.sample(frac=1, random_state=1), b[::-1], **settings), results, 1e-7)
    learned, fitted = (results.estimates[results.estimates.estimator == name] for name in ("ML2", "PL2"))
    assert (abs(learned.estimate.to_numpy() - fitted.estimate) < 1.5 * fitted.se).all()
    assert (
        row(estimate(a, b, inference={"seed": 5}, **settings).estimates, "ML2", outcome="bmi").estimate
        != learned.estimate.iloc[1]
    )


def test_a_learner_that_cannot_serve_is_refused_or_passed_over():
    with pytest.raises(InputError, match='should be "boosting"'):
        estimate(options={"learner": "forest"})
    found = row(estimate(outcomes=["visits"], options={"learner": LogisticRegression()}).headline)
    assert found.estimator == "Hajek+KH2:stable" and "a mean needs a regressor" in found.reason
    found = row(estimate(options={"learner": LogisticRegression(C=-1)}).headline)
    assert found.estimator == "Hajek+KH2:stable" and "the learner failed (InvalidParameterError)" in found.reason


def test_every_option_through_the_flow(server, tmp_path):
    options = {"select": "scad", "learner": "boosting", "neighbours": 2, "trim": 10, "link": "probit"}
    settings = choosing("scad", domains=[{"by": "sex"}], inference={"bias": "estimated", "seed": 3})
    settings |= {"outcomes": {"bmi": {"family": "gamma", "quantiles": 0.5}}, "models": settings["models"] | options}
    study = write_study(tmp_path, *with_noise(), **settings)
    run = surveyblend("run", study, "--archive", tmp_path / "archive", "--workers", 2).folder
    surveyblend("verify", surveyblend("rerun", run, "--domain", "sex=F").folder, "--recompute")
    report = (run / "report.html").read_text()
    assert all(
        words in report for words in ("Terms that the scad penalty kept", "probit regression", "Sample B, trimmed")
    )
    assert "ML2 here is" in surveyblend("explain", run, "--outcome", "bmi@0.5", "--domain", "sex=M").out
