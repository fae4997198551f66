"""What must not change the numbers."""

import numpy as np
import pandas as pd
import pytest

from support.generated import FAMILIES, SIZE, assert_same_numbers, estimate, samples

SETTINGS = {"outcomes": list(FAMILIES), "population_size": SIZE, "domains": [{"by": "sex"}]}


@pytest.fixture(scope="module")
def plain():
    return estimate(**SETTINGS)


def test_row_and_column_order(plain):
    a, b = (frame.sample(frac=1, random_state=0).iloc[:, ::-1] for frame in samples())
    assert_same_numbers(estimate(a, b, **SETTINGS, models={"selection": "region + sex + age"}), plain)


@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (-1, 2026), (1, 1e7)])
def test_rescaled_covariate(plain, scale, shift):
    assert_same_numbers(
        estimate(*(frame.assign(age=frame.age * scale + shift) for frame in samples()), **SETTINGS), plain
    )


def test_relabelled_levels_and_clusters(plain):
    a, b = (frame.replace({"region": {"east": "z", "north": "07", "south": "a"}}) for frame in samples())
    a["psu"] = a.groupby("stratum").psu.rank(method="dense")  # codes now repeat across strata
    assert_same_numbers(estimate(a, b, **SETTINGS), plain)


def test_aliased_covariate_is_named_and_dropped(plain):
    a, b = (frame.assign(born=2026 - frame.age) for frame in samples())
    results = estimate(a, b, **SETTINGS, models={"selection": "age + born + sex + region"})
    assert_same_numbers(results, plain)
    assert results.findings.message.str.contains("aliased.*born").any()
    assert results.fits.set_index("fit").dropped["Kim-Haziza smokes [domain sex=F]"] == ["born", "sex=M"]


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_outcome_in_other_units(plain, scale):
    results = estimate(*(frame.assign(bmi=frame.bmi * scale) for frame in samples()), **SETTINGS)
    found, expected = (each.estimates.query("outcome == 'bmi'")[["estimate", "se"]] for each in (results, plain))
    np.testing.assert_allclose(found / scale, expected, rtol=1e-8)


def test_each_outcome_has_the_numbers_that_it_has_alone():
    a, b = samples()
    b.loc[::3, "bmi"], b.loc[::4, "visits"] = np.nan, np.nan
    together = estimate(a, b, **SETTINGS).estimates
    for outcome in FAMILIES:
        alone = estimate(a, b, **SETTINGS | {"outcomes": [outcome]}).estimates
        assert together[together.outcome == outcome].reset_index(drop=True).equals(alone)


def test_fits_are_shared_by_domains_and_by_outcomes_with_the_same_gaps():
    a, b = samples()
    b.loc[::3, ["bmi", "visits"]] = np.nan
    methods = estimate(a, b, **SETTINGS).fits.method.value_counts()
    assert (methods["pseudo-likelihood"], methods["maximum likelihood"], methods["Kim-Haziza"]) == (2, 3, 9)


def test_collapsed_rows_give_the_same_numbers_as_distinct_ones():
    a, b = (frame.assign(age=frame.age // 20) for frame in samples())
    jittered = (frame.assign(age=frame.age + np.linspace(0, 1e-11, len(frame))) for frame in (a, b))
    assert_same_numbers(estimate(a, b, **SETTINGS), estimate(*jittered, **SETTINGS))


def test_kh_uses_the_union_of_the_two_models(plain):
    results = estimate(**SETTINGS, models={"selection": "age + sex", "outcome": "region + age"})
    found, expected = (each.estimates.query("estimator == 'KH2'").estimate for each in (results, plain))
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    assert set(results.fits.query("method == 'Kim-Haziza'").formula) == {"age + sex + region"}


def test_the_paths_for_large_samples_give_the_same_numbers(plain, monkeypatch):
    monkeypatch.setattr("surveyblend.inputs.model_matrix.encoding._LARGEST_KEPT", 0)
    monkeypatch.setattr("surveyblend.estimators.numerics.streamed._BLOCK", 500)
    monkeypatch.setattr("surveyblend.estimators.numerics.arrays._BLOCK", 200)
    monkeypatch.setattr("surveyblend.estimators.numerics.arrays._MOST_PRODUCTS", 0)
    a, b = (frame.assign(born=2026 - frame.age) for frame in samples())
    assert_same_numbers(estimate(a, b, **SETTINGS, models={"selection": "age + born + sex + region"}), plain)
    many = pd.concat([b] * 4)
    cold = estimate(a, many, **SETTINGS)
    monkeypatch.setattr("surveyblend.estimators.models.outcome._MANY_ROWS", 1000)
    warm = estimate(a, many, **SETTINGS)
    assert_same_numbers(warm, cold)
    assert warm.fits.iterations.sum() < cold.fits.iterations.sum()
