"""The estimating equations hold at each solution, and the derivatives are the true ones."""

from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.api as sm
from formulaic import model_matrix
from scipy import optimize
from scipy.special import expit

from support.dense import GLM
from support.generated import FAMILIES, MODEL, estimate, row, samples
from support.hard_data import needs_a_retry, separated
from surveyblend.estimators.analysis import Settings
from surveyblend.estimators.linearisation.cells import Prediction
from surveyblend.estimators.linearisation.scores import Weighting
from surveyblend.estimators.methods.kim_haziza import further_term, kh1, kh2
from surveyblend.estimators.models import kim_haziza
from surveyblend.estimators.models.kim_haziza import Equations
from surveyblend.estimators.numerics import families
from surveyblend.estimators.numerics.arrays import Matrix
from surveyblend.estimators.numerics.newton import match_totals
from surveyblend.estimators.numerics.partition import Partition


def coefficients(results, fit, model):
    table = results.coefficients
    return table[table.fit.str.startswith(fit) & (table.model == model)].coefficient.to_numpy()


@pytest.mark.parametrize("outcome", FAMILIES)
def test_equations_hold_in_the_covariates_own_units(outcome):
    (a, b), results, glm = samples(), estimate(outcomes=[outcome]), GLM[FAMILIES[outcome]]
    xa, xb = (np.array(model_matrix(MODEL, frame), dtype=float) for frame in (a, b))
    d, y = a.weight.to_numpy(), b[outcome].to_numpy()
    same = pytest.approx
    assert (d * expit(xa @ coefficients(results, "selection", "selection"))) @ xa == same(xb.sum(axis=0), rel=1e-9)
    assert (1 / expit(xb @ coefficients(results, "calibration", "selection"))) @ xb == same(d @ xa, rel=1e-9)
    assert glm.link.inverse(xb @ coefficients(results, "outcome", "outcome")) @ xb == same(y @ xb, rel=1e-9)
    pi, beta = expit(xb @ coefficients(results, "Kim", "selection")), coefficients(results, "Kim", "outcome")
    ma, mb = glm.link.inverse(xa @ beta), glm.link.inverse(xb @ beta)
    assert ((1 - pi) / pi * mb) @ xb == same(((1 - pi) / pi * y) @ xb, rel=1e-9)
    assert (d * glm.variance(ma)) @ xa == same((glm.variance(mb) / pi) @ xb, rel=1e-9)
    further = further_term(kh_cell(d, (1 - pi) / pi, glm.variance(ma), glm.variance(mb)))
    assert abs(further) < 1e-9 * d.sum()


def kh_cell(d, odds, sigma2_a, sigma2_b):
    """One domain at given coefficients, which need not be a root."""
    cell = SimpleNamespace(a=Partition([len(d)]), b=Partition([len(odds)]), d=d, size=np.array([50.0]))
    cell.kh_weighting, cell.kh_prediction = Weighting(cell.b, odds), Prediction(d, 0 * odds, sigma2_a, sigma2_b)
    cell.grouping, cell.once = SimpleNamespace(n_a=cell.a.sum(d), every_row=d**0), lambda make: make(cell)
    return cell


def test_further_term_enters_the_kh_variance():
    cell = kh_cell(*np.array([[10.0, 30], [4, 9], [1, 2], [3, 1]]))
    assert further_term(cell) == 10 + 60 - 15 - 10
    assert kh1(cell).variance_in_b(None, []) == 45 / 50**2
    assert kh2(cell).variance_in_b(None, []) == 45 / 40**2


@pytest.mark.parametrize("family", families.FAMILIES.values(), ids=lambda family: family.name)
def test_derivatives_against_numerical_ones(family):
    rng, step = np.random.default_rng(0), 1e-6
    eta = rng.normal(size=9)
    m = family.mean(eta)

    def slope_of(function):
        return (function(eta + step) - function(eta - step)) / (2 * step)

    assert slope_of(family.cumulant) == pytest.approx(m, rel=1e-6)
    assert slope_of(family.mean) == pytest.approx(family.slope(m), rel=1e-6)
    assert slope_of(lambda at: family.slope(family.mean(at))) == pytest.approx(
        family.bend(m) * family.slope(m), rel=1e-6
    )
    assert family.link(m[0]) == pytest.approx(eta[0])
    x_a, x_b = (Matrix(np.vstack([np.ones(n), rng.normal(size=(2, n))])) for n in (30, 40))
    equations = Equations(family, x_a, rng.uniform(5, 50, 30), x_b, rng.integers(1, 4, 40) * 1.0, rng.random(40))
    theta = rng.normal(0, 0.4, 6)
    numerical = [
        (equations.at(theta + move).values - equations.at(theta - move).values) / (2 * step)
        for move in step * np.eye(6)
    ]
    np.testing.assert_allclose(equations.at(theta).jacobian(), np.transpose(numerical), atol=1e-7)


@pytest.mark.parametrize("outcome", FAMILIES)
@pytest.mark.parametrize("strategy", ["alternation", "continuation"])
def test_every_strategy_finds_the_same_root(outcome, strategy):
    results = estimate(outcomes=[outcome], solver={"strategies": [strategy]})
    assert results.fits.attempts.iloc[-1][0]["strategy"] == strategy
    assert row(results.estimates, "KH2").estimate == pytest.approx(
        row(estimate(outcomes=[outcome]).estimates, "KH2").estimate, rel=1e-9
    )


def test_a_retry_finds_the_root_that_newton_missed():
    a, b, settings = needs_a_retry()
    results = estimate(a, b, **settings)
    attempts = results.fits.attempts.iloc[-1]
    assert [attempt["converged"] for attempt in attempts] == [False] * (len(attempts) - 1) + [True] and len(
        attempts
    ) > 1
    xa, xb = (np.c_[np.ones(len(frame)), frame[["x1", "x2"]]] for frame in (a, b))
    pi, beta = expit(xb @ coefficients(results, "Kim", "selection")), coefficients(results, "Kim", "outcome")
    ma, mb = expit(xa @ beta), expit(xb @ beta)
    assert ((1 - pi) / pi * mb) @ xb == pytest.approx(((1 - pi) / pi * b.smokes.to_numpy()) @ xb, rel=1e-7)
    assert (a.weight.to_numpy() * ma * (1 - ma)) @ xa == pytest.approx((mb * (1 - mb) / pi) @ xb, rel=1e-7)
    alone = row(estimate(a, b, **settings, solver={"strategies": ["newton"]}).estimates, "KH2")
    assert alone.status == "unavailable" and "newton" in alone.reason


def test_a_separating_level_is_named_with_the_cure():
    a, b = (frame.assign(region=frame.region.replace("east", "coast & isles=2")) for frame in separated())
    assert "(separation), by region: merge region=coast & isles=2 with other" in row(estimate(a, b).headline).reason


def test_the_reason_does_not_tell_whether_a_separating_level_has_only_cases_or_none():
    a, b = (frame.assign(smokes=1 - frame.smokes) for frame in separated())
    reason = row(estimate(a, b).headline).reason
    assert "merge region=east" in reason and reason == row(estimate(*separated()).headline).reason


def test_separation_is_not_retried_and_falls_back_to_firth():
    a, b = separated()
    results = estimate(a, b)
    headline = row(results.headline)
    assert (headline.estimator, headline.status) == ("Hajek+PL2:stable", "fallback")
    assert "(separation), by region" in headline.reason and "Firth" in headline.reason
    assert results.fits.attempts.iloc[-1] == []
    x, y = np.array(model_matrix(MODEL, b), dtype=float), b.smokes.to_numpy()
    scale = np.abs(x).max(axis=0)

    def penalised_deviance(beta):
        eta = x / scale @ beta
        information = (x.T * expit(eta) * expit(-eta)) @ x
        return np.logaddexp(0, eta).sum() - y @ eta - np.linalg.slogdet(information)[1] / 2

    expected = optimize.minimize(
        penalised_deviance, np.zeros(5), method="BFGS", jac="3-point", options={"gtol": 1e-7}
    ).x
    assert coefficients(results, "outcome", "outcome") == pytest.approx(expected / scale, abs=1e-4)


def test_firth_adds_half_a_count_to_a_poisson_level_of_zeros():
    a, b = samples()
    b.loc[b.region == "east", "visits"] = 0
    results = estimate(a, b, outcomes=["visits"], models={"selection": "region", "outcome": "region"})
    assert np.exp(coefficients(results, "outcome", "outcome")[0]) == pytest.approx(0.5 / (b.region == "east").sum())


def test_saturated_models_give_the_poststratified_mean():
    a, b = samples()
    cells = ["sex", "region"]
    expected = np.average(b.groupby(cells).smokes.mean(), weights=a.groupby(cells).weight.sum())
    table = estimate(models={"selection": "sex * region"}).estimates.set_index("estimator")
    assert table.estimate[["MI", "IPW2", "CAL2", "PL2", "KH2"]].tolist() == pytest.approx([expected] * 5, rel=1e-10)


def test_a_retry_goes_on_until_every_cell_is_settled():
    a, b, settings = needs_a_retry()
    twins = {"smokes": {"family": "binomial"}, "x3": {"family": "gaussian"}}
    results = estimate(a.assign(x3=a.x1**2), b.assign(x3=b.x1**2), outcomes=twins, **settings)
    assert results.estimates.query("estimator == 'KH2'").status.tolist() == ["ok", "ok"]


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("start", [(-9, 0), (5, -4)])
def test_the_solver_reaches_the_maximum_likelihood_fit_from_far_away(family, start):
    b = samples()[1]
    x, y = np.array([np.ones(len(b)), (b.age - 50) / 20]), b["smokes" if family == "binomial" else "visits"].to_numpy()
    with np.errstate(all="ignore"):
        found = match_totals(families.FAMILIES[family], Matrix(x), np.ones(len(y)), x @ y, np.array(start, dtype=float))
    assert found.coefficients == pytest.approx(sm.GLM(y, x.T, GLM[family]).fit(tol=1e-13).params)


@pytest.mark.parametrize("family", families.FAMILIES.values(), ids=lambda family: family.name)
def test_alternation_comes_close_to_the_root_before_newton_finishes(family, monkeypatch):
    rng = np.random.default_rng(0)
    x_a, x_b = (np.vstack([np.ones(300), rng.normal(shift, 1, 300)]) for shift in (0, 0.7))
    y = family.mean(0.8 * x_b[1] - 0.3 * x_b[1] ** 2) * rng.uniform(0.6, 1, 300)
    equations = Equations(family, Matrix(x_a), np.full(300, 50.0), Matrix(x_b), rng.integers(1, 9, 300) * 1.0, y)
    handed_over, newton = [], kim_haziza.newton
    monkeypatch.setattr(kim_haziza, "newton", lambda *given: handed_over.append(given[1]) or newton(*given))
    root = kim_haziza.alternation(equations, np.array([-2.0, 0, 0, 0]), Settings()).coefficients
    # For a gaussian outcome, one pass is exact.
    assert handed_over[0] == pytest.approx(root, abs=1e-9 if family.name == "gaussian" else 0.02)


@np.errstate(all="ignore")
def test_damping_takes_kim_hazizas_newton_where_whole_steps_overshoot():
    (a, b), glm = samples(), GLM["binomial"]
    x_a, x_b = (np.array([np.ones(len(frame)), (frame.age - 50) / 20]) for frame in (a, b))
    d, y = a.weight.to_numpy(), b.smokes.to_numpy(float)
    equations = Equations(families.BINOMIAL, Matrix(x_a), d, Matrix(x_b), np.ones(len(y)), y)
    start = equations.at(np.array([-4.0, 0, 2, 0]))
    whole_step = equations.at(start.theta - np.linalg.solve(start.jacobian(), start.values))
    assert not np.linalg.norm(whole_step.values) < np.linalg.norm(start.values)
    alpha, beta = np.split(kim_haziza.newton(equations, start.theta, Settings()).coefficients, 2)
    assert beta == pytest.approx(sm.GLM(y, x_b.T, glm, var_weights=np.exp(-alpha @ x_b)).fit(tol=1e-13).params)
