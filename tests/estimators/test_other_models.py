"""Other links, the gamma family, trimming and matching, each against a calculation of its own."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import surveyblend
from support.generated import MODEL, assert_same_numbers, estimate, row, samples
from support.shared import DATA, needs_shared, reference

LINKS = {"probit": stats.norm, "cloglog": stats.gumbel_l}
PLAIN = {"strata": None, "clusters": None}


def matrix(frame):
    columns = [(frame.age - 50) / 20, frame.sex == "M", frame.region == "north", frame.region == "south"]
    return np.column_stack([np.ones(len(frame)), *columns]).astype(float)


def root(equations, start):
    found = optimize.root(equations, start, tol=1e-13)
    assert np.abs(equations(found.x)).max() < 1e-7
    return found.x


@pytest.mark.parametrize("name", LINKS)
def test_a_links_estimates_solve_their_equations_and_its_variance_is_their_sensitivity(name):
    (a, b), link = samples(), LINKS[name]
    x_a, x_b, d, y = matrix(a), matrix(b), a.weight.to_numpy(), b.bmi.to_numpy()

    def k(eta):
        return link._pdf(eta) / link._cdf(eta) / link._sf(eta)  # SciPy's checks of arguments would take minutes

    def ipw(copies, calibrated=False):
        def equations(alpha):
            if calibrated:
                return (copies / link.cdf(x_b @ alpha)) @ x_b / 100 - d @ x_a / 100
            return (copies * k(x_b @ alpha)) @ x_b - (d * link._cdf(x_a @ alpha) * k(x_a @ alpha)) @ x_a

        pi = link.cdf(x_b @ root(equations, [link.ppf(0.02), 0, 0, 0, 0]))
        return np.average(y, weights=copies / pi), pi

    def kim_haziza(theta):
        pi, r = link.cdf(x_b @ theta[:5]), y - x_b @ theta[5:]
        return np.concatenate([((1 - pi) / pi * k(x_b @ theta[:5]) * r) @ x_b, d @ x_a - (1 / pi) @ x_b]) / 1000

    results, (value, pi) = estimate(outcomes=["bmi"], options={"link": name}), ipw(np.ones(len(b)))
    found = row(results.estimates, "IPW2")
    assert found.estimate == pytest.approx(value, rel=1e-8)
    # For a linear outcome model on the same terms, CAL2 is the calibrated mean.
    assert row(results.estimates, "CAL2").estimate == pytest.approx(ipw(np.ones(len(b)), True)[0], rel=1e-8)
    theta = root(kim_haziza, [link.ppf(0.02), 0, 0, 0, 0, 26, 0, 0, 0, 0])
    kh = (d @ x_a @ theta[5:] + (y - x_b @ theta[5:]) @ (1 / link.cdf(x_b @ theta[:5]))) / d.sum()
    assert row(results.estimates, "KH2").estimate == pytest.approx(kh, rel=1e-7)
    slopes = np.array([ipw(1 + 1e-4 * (np.arange(len(b)) == at))[0] - value for at in range(len(b))]) / 1e-4
    assert found.se**2 * found.share_of_b == pytest.approx((1 - pi) @ slopes**2, rel=0.03)


@pytest.mark.parametrize("name", LINKS)
@pytest.mark.parametrize("strategy", ["alternation", "continuation"])
def test_every_strategy_finds_a_links_root(name, strategy):
    assert_same_numbers(
        estimate(options={"link": name}, solver={"strategies": strategy}), estimate(options={"link": name}), 1e-6
    )


@needs_shared
@pytest.mark.parametrize("name", LINKS)
def test_links_equal_nonprobsvy(name):
    study = {side: {"path": str(DATA / "jobs" / f"{side}.csv")} for side in ("probability", "nonprobability")}
    study["probability"]["weight"] = "weight"
    study |= {"population_size": 51870, "models": {"selection": "region + private + nace + size", "link": name}}
    results = surveyblend.estimate(study | {"outcomes": {"single_shift": {"family": "binomial", "probability": False}}})
    assert row(results.estimates, "IPW1").estimate == pytest.approx(
        reference("jobs")["outside"]["links"][name]["IPW1"], abs=1e-6
    )


def test_the_gamma_model_equals_statsmodels():
    a, b = (each.assign(spend=np.exp(each.bmi / 4)) for each in samples())
    results = estimate(a, b, outcomes={"spend": {"family": "gamma"}})
    fit = sm.GLM(b.spend, matrix(b), sm.families.Gamma(sm.families.links.Log())).fit(
        method="newton", tol=1e-12, cov_type="HC0"
    )
    m, found = fit.predict(matrix(a)), row(results.estimates, "MI")
    gradient = np.average(matrix(a) * m[:, None], axis=0, weights=a.weight)
    assert found.estimate == pytest.approx(np.average(m, weights=a.weight))
    assert found.se**2 * found.share_of_b == pytest.approx(gradient @ fit.cov_params() @ gradient, rel=1e-5)
    assert row(results.headline).estimator == "Hajek+KH2:stable"
    with pytest.raises(surveyblend.InputError, match="a negative amount"):
        estimate(a.assign(spend=-a.spend), b, outcomes={"spend": {"family": "gamma"}})


def test_trimming_caps_the_weights_keeps_their_total_and_shows_its_effect():
    b, plain = samples()[1], estimate(outcomes=["bmi"])
    results, w = estimate(outcomes=["bmi"], options={"trim": 2.0}, inference={"bootstrap": 300}), plain.weights()
    capped = w.clip(upper=2 * w.median())
    np.testing.assert_allclose(results.weights(), capped * w.sum() / capped.sum())
    found = row(results.estimates, "IPW2")
    assert found.estimate == pytest.approx(np.average(b.bmi, weights=capped)) and found.se == pytest.approx(
        found.bootstrap_se, rel=0.12
    )
    assert (
        row(results.estimates, "PL2:untrimmed")[["estimate", "se"]].tolist()
        == row(plain.estimates, "PL2")[["estimate", "se"]].tolist()
    )
    assert row(results.headline)[["estimator", "status"]].tolist() == ["Hajek+PL2:stable", "ok"]
    assert "Trimming moved" in results._repr_html_() and "Trimming" not in plain._repr_html_()
    assert results.weight_summary.effective_size.iloc[2] > results.weight_summary.effective_size.iloc[1]


@pytest.mark.parametrize("coarse", [False, True])
def test_matching_averages_the_nearest_rows_and_all_that_tie(coarse):
    a, b = (each.assign(age=each.age // 10 + 0.5 if coarse else each.age) for each in samples())
    settings = {"outcomes": ["bmi"], "options": {"neighbours": 3}, "domains": [{"by": "sex"}]}
    results, beta = estimate(a, b, **settings), np.linalg.lstsq(matrix(b), b.bmi)[0]
    assert_same_numbers(estimate(a[::-1], b.sample(frac=1, random_state=2), **settings), results)
    a, b = a[a.sex == "F"], b[b.sex == "F"]
    spread = np.where(matrix(b).std(axis=0) > 0, matrix(b).std(axis=0), 1)
    for name, place in (("NN", lambda x: x / spread), ("PMM", lambda x: x @ beta[:, None])):
        distances = np.linalg.norm(place(matrix(a))[:, None] - place(matrix(b)), axis=2)
        near = distances <= np.sort(distances, axis=1)[:, [2]] + 1e-9
        imputed = near @ b.bmi.to_numpy() / near.sum(axis=1)
        assert row(results.estimates, name, "sex=F").estimate == pytest.approx(np.average(imputed, weights=a.weight))


def test_only_a_study_that_asks_has_the_optional_estimators():
    assert not estimate().estimates.estimator.str.contains("NN|PMM|ML2|untrimmed").any()
    with pytest.raises(surveyblend.InputError, match=r"which needs models\.neighbours"):
        estimate(inference={"headline": ["Hajek+PMM:stable"]})


def test_p_values_are_adjusted_by_holms_rule():
    pairs = [{"between": [f"region={one}", f"region={other}"]} for one, other in (("east", "north"), ("east", "south"))]
    table = estimate(
        outcomes=["smokes", "bmi"], domains=[{"by": "region"}], differences=pairs, models={"selection": MODEL}
    ).differences
    ordered = table.sort_values("p_value")
    np.testing.assert_allclose(
        ordered.p_adjusted, (ordered.p_value * pd.Series([4, 3, 2, 1], ordered.index)).cummax().clip(upper=1)
    )
