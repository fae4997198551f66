"""Each design's variance against a textbook formula, or against every possible sample. No outside data."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from support.dense import cluster_covariance
from support.generated import SIZE, assert_same_numbers, estimate, row, samples
from surveyblend import InputError
from surveyblend.estimators.designs.calibrated import CalibratedDesign
from surveyblend.estimators.designs.independent import PoissonDesign
from surveyblend.estimators.designs.multistage import MultistageDesign, nest

UNCLUSTERED = {"strata": None, "clusters": None}


def variance_of_total(a, **design):
    return (row(estimate(a, outcomes=["bmi"], population_size=SIZE, design=design).estimates, "HT").se * SIZE) ** 2


def test_two_stage_variance_is_unbiased_over_every_possible_sample():
    y = np.random.default_rng(0).normal(size=(4, 3))
    totals, variances = [], []
    for clusters in combinations(range(4), 2):
        for members in product(combinations(range(3), 2), repeat=2):
            z = np.concatenate([y[cluster, list(own)] for cluster, own in zip(clusters, members, strict=True)])
            stages = nest(np.zeros(4, dtype=int), [np.array([0, 0, 1, 1]), np.arange(4)])
            design = MultistageDesign(np.full(4, 3.0), stages, [np.full(2, 2 / 4), np.full(4, 2 / 3)])
            totals.append(3 * z.sum())
            variances.append(design.covariance(np.arange(4), z[None], [None])[0, 0])
    assert np.mean(variances) == pytest.approx(np.var(totals))


def test_fpc_as_counts_or_fractions():
    a = samples()[0].assign(count=75, fraction=10 / 75)
    expected = (1 - 10 / 75) * cluster_covariance(a, a.bmi, a.bmi)
    assert [variance_of_total(a, fpc=name) for name in ("count", "fraction")] == pytest.approx([expected] * 2)


def test_one_person_a_household_keeps_the_variance_within_households():
    a = samples()[0].assign(n1=75, n2=200, n3=2, household=lambda a: a.index)
    t = a.assign(t=a.weight * a.bmi).groupby("psu").t
    expected = (1 - 10 / 75) * cluster_covariance(a, a.bmi, a.bmi) + 10 / 75 * (t.size() * t.var()).sum()
    assert variance_of_total(a, clusters=["psu", "household"], fpc=["n1", "n2", "n3"]) == pytest.approx(expected)


def test_poisson_and_brewer():
    a = samples()[0].assign(p=0.5)
    t, n = a.weight * a.bmi, len(a)
    assert variance_of_total(a, **UNCLUSTERED, sampling="poisson") == pytest.approx(((1 - 1 / a.weight) * t**2).sum())
    assert variance_of_total(a, **UNCLUSTERED, sampling="poisson", inclusion_probabilities="p") == pytest.approx(
        (t**2).sum() / 2
    )
    assert row(estimate(a, design=UNCLUSTERED | {"sampling": "poisson"}).estimates, "Hajek").df == n - 1
    brewer = n / (n - 1) * ((1 - 1 / a.weight) * (t - t.mean()) ** 2).sum()
    assert variance_of_total(a, **UNCLUSTERED, sampling="brewer") == pytest.approx(brewer)


def test_joint_probabilities_in_both_forms(tmp_path):
    a = samples()[0][:150].assign(weight=lambda a: a.weight * 4)
    p, t = 1 / a.weight.to_numpy(), (a.weight * a.bmi).to_numpy()
    joint = np.outer(p, p) * (1 - 1 / 150)
    np.fill_diagonal(joint, p)
    np.savetxt(tmp_path / "joint.csv", joint, delimiter=",")
    design, check = UNCLUSTERED | {"joint_probabilities": tmp_path / "joint.csv"}, 1 - np.outer(p, p) / joint
    assert variance_of_total(a, **design) == pytest.approx(t @ check @ t)
    assert row(estimate(a, design=design).estimates, "Hajek").df == 149
    yates_grundy = -(check * np.subtract.outer(t, t) ** 2).sum() / 2
    assert variance_of_total(a, **design, joint_form="yates-grundy") == pytest.approx(yates_grundy)
    with pytest.raises(InputError, match="149 rows of 149"):
        variance_of_total(a[1:], **design)


@pytest.mark.parametrize("base", [None, "base"])
def test_calibrated_weights_vary_by_the_residual(base):
    a = samples()[0].assign(base=lambda a: 1 + a.index % 3)
    x, root = np.c_[np.ones(len(a)), a.age, a.sex == "F"], np.sqrt(a[base or "weight"].to_numpy())
    residual = a.bmi - x @ np.linalg.lstsq(x * root[:, None], a.bmi * root)[0]
    assert variance_of_total(a, calibrated_on="age + sex", base_weight=base) == pytest.approx(
        cluster_covariance(a, residual, residual)
    )


def test_lonely_cluster_policies():
    a = samples()[0]
    a.loc[a.psu == a.psu[0], "stratum"] = 9
    with pytest.raises(InputError, match=r"only one cluster.*lonely_clusters"):
        estimate(a)
    rest, totals = a[a.stratum != 9], (a.weight * a.bmi).groupby(a.psu).sum()
    others = cluster_covariance(rest, rest.bmi, rest.bmi)
    expected = {"remove": others, "certainty": others, "average": others * 5 / 4}
    expected["adjust"] = others + (totals[a.psu[0]] - totals.mean()) ** 2
    assert {policy: variance_of_total(a, lonely_clusters=policy) for policy in expected} == pytest.approx(expected)
    assert (
        len({row(estimate(a, design={"lonely_clusters": policy}).estimates, "Hajek").estimate for policy in expected})
        == 1
    )


def with_replicates(count=20):
    a = samples()[0]
    factors = np.random.default_rng(0).uniform(0.3, 1.7, (len(a), count))
    return a.join(pd.DataFrame(factors * a[["weight"]].to_numpy()).add_prefix("rep")).join(
        pd.DataFrame(factors).add_prefix("f")
    )


@pytest.mark.parametrize(
    ("settings", "scale", "mse"),
    [
        ({"method": "jk1"}, 19 / 20, False),
        ({"method": "jkn", "rscales": [0.5] * 20}, 0.5, False),
        ({"method": "brr"}, 1 / 20, False),
        ({"method": "fay", "rho": 0.5}, 4 / 20, False),
        ({"method": "bootstrap", "mse": True}, 1 / 19, True),
        ({"method": "sdr"}, 4 / 20, True),
        ({"method": "bootstrap", "scale": 0.3, "columns": "f*", "multiply": True}, 0.3, False),
    ],
    ids=str,
)
def test_replicate_weights_recompute_the_ratio(settings, scale, mse):
    a = with_replicates()
    design = UNCLUSTERED | {"replicates": {"columns": "rep*"} | settings}
    found = row(estimate(a, outcomes=["bmi"], design=design).estimates, "Hajek")
    means = np.array([np.average(a.bmi, weights=a[f"rep{number}"]) for number in range(20)])
    assert found.se**2 == pytest.approx(scale * ((means - (found.estimate if mse else means.mean())) ** 2).sum())
    assert found.df == 19
    totals = a.bmi @ a.filter(like="rep")
    centre = a.bmi @ a.weight if mse else totals.mean()
    assert variance_of_total(a, **design) == pytest.approx(scale * ((totals - centre) ** 2).sum())


def test_jackknife_agrees_with_linearisation_for_every_estimator():
    a = samples()[0]
    for psu, stratum in a.groupby("psu").stratum.first().items():
        a[f"rep{psu}"] = a.weight * np.select([a.psu == psu, a.stratum == stratum], [0, 10 / 9], 1)
    replicates = {"columns": "rep*", "method": "jkn", "rscales": [0.9] * 40, "df": 30}
    found = estimate(a, population_size=SIZE, design=UNCLUSTERED | {"replicates": replicates}).estimates
    expected = estimate(population_size=SIZE).estimates
    linear = ~found.estimator.str.contains("Hajek|2|MI")
    np.testing.assert_allclose(found.se[linear], expected.se[linear], rtol=1e-9)
    np.testing.assert_allclose(found.se, expected.se, rtol=0.01)
    assert row(found, "Hajek").df == 30
    a["inside"], b = a.stratum == 0, samples()[1].assign(inside=True)
    part = estimate(a, b, design=UNCLUSTERED | {"replicates": replicates}, domains=[{"name": "d", "where": "inside"}])
    assert row(part.estimates, "Hajek", "d").df == 10 - 1


def test_rescaling_follows_keep_and_precedes_drops():
    a, b = with_replicates(), samples()[1]
    a.loc[:20, "sex"] = None
    keep, variables = "age < 70 and sex != 'X'", {"sex": {"missing": "drop"}}
    settings = {"keep": keep, "population_size": 50_000, "variables": variables}
    design = UNCLUSTERED | {"replicates": {"columns": "rep*", "method": "brr"}}
    by_hand = a.copy()
    by_hand[a.filter(regex="^rep|^weight").columns] *= 50_000 / a.weight[a.age < 70].sum()
    results = estimate(a, b, **settings, design=design | {"rescale_weights": True})
    assert_same_numbers(results, estimate(by_hand, b, **settings, design=design))
    assert "dropped for missing values" in row(results.estimates, "PL1").reason


def test_rows_left_out_keep_their_place_in_the_design():
    a, b = samples()
    gone = a.psu == a.psu[0]
    kept = estimate(a.assign(age=a.age.mask(gone, 5)), b, keep="age >= 18", outcomes=["bmi"])
    assert_same_numbers(estimate(a.assign(weight=a.weight.mask(gone, 0)), b, outcomes=["bmi"]), kept)
    hajek = row(kept.estimates, "Hajek")
    z = ~gone * (a.bmi - hajek.estimate) / a.weight[~gone].sum()
    assert hajek.se**2 == pytest.approx(cluster_covariance(a, z, z))


def designs():
    rng, rows = np.random.default_rng(0), np.arange(60)
    weights, strata = rng.uniform(5, 15, 60), np.minimum(rows // 25, 2)
    stages = nest(strata, [np.minimum(rows // 5, 10), rows])
    fractions = [rng.uniform(0.2, 0.6, 11), np.full(60, 0.3)]
    yield from (
        MultistageDesign(weights, stages, fractions, policy) for policy in ("remove", "certainty", "adjust", "average")
    )
    yield PoissonDesign(weights, rng.uniform(0.1, 0.9, 60))


@pytest.mark.parametrize(
    "design", [*designs(), CalibratedDesign(next(designs()), np.vander(np.linspace(0, 1, 60), 2).T, np.ones(60))]
)
def test_a_domain_and_a_shared_score_have_the_covariance_of_whole_columns(design):
    z, rows, everyone = np.random.default_rng(1).normal(size=(2, 60)), np.arange(3, 60, 7), np.arange(60)
    z[0, np.setdiff1d(everyone, rows)] = 0
    whole, shared = design.covariance(everyone, z, [None] * 2), design.share(everyone, z[1:])
    assert design.covariance(rows, z[:1, rows], [None])[0, 0] == pytest.approx(whole[0, 0])
    assert design.cross_covariance(rows, z[:1, rows], [None], shared)[0, 0] == pytest.approx(whole[0, 1])
    assert shared.covariance[0, 0] == pytest.approx(whole[1, 1])


@pytest.mark.parametrize("design", list(designs()))
def test_bootstrap_weights_reproduce_the_design_variance(design):
    rng = np.random.default_rng(2)
    z = rng.normal(size=60)
    totals = [design.resample(rng) @ z for _ in range(4000)]
    # Four Monte Carlo errors of a variance from 4,000 draws.
    assert np.var(totals) == pytest.approx(design.covariance(np.arange(60), z[None], [None])[0, 0], rel=0.09)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"fpc": "age"}, "varies within its stratum"),
        ({"fpc": "few"}, "below the number sampled"),
        ({"clusters": "stratum"}, "every stratum has only one cluster"),
        (UNCLUSTERED | {"replicates": {"columns": "f?", "method": "brr"}}, "multiply"),
        (UNCLUSTERED | {"replicates": {"columns": "rep*", "method": "jkn", "rscales": [1]}}, "1 factors for 20"),
        (UNCLUSTERED | {"replicates": {"columns": "none*", "method": "brr"}}, "no column like"),
        ({"calibrated_on": "absent"}, "absent"),
    ],
    ids=str,
)
def test_a_design_that_contradicts_itself_is_refused(design, message):
    with pytest.raises(InputError, match=message):
        estimate(with_replicates().assign(few=5), design=design)


def test_raked_replicates_do_not_hide_a_domain_inside_one_cluster():
    a, b = samples()
    for psu in a.psu.unique():
        kept = a.weight * (a.psu != psu)
        a[f"rep{psu}"] = kept * a.weight.groupby(a.sex).transform("sum") / kept.groupby(a.sex).transform("sum")
    a["inside"], b["inside"] = a.psu == a.psu[0], b.index < 99
    design = UNCLUSTERED | {"replicates": {"columns": "rep*", "method": "jk1"}}
    found = row(estimate(a, b, design=design, domains=[{"name": "d", "where": "inside"}]).headline, domain="d")
    assert found.status == "unavailable" and "one cluster" in found.reason


def test_a_variance_that_the_design_cannot_show_is_not_counted_as_zero():
    a, b = samples()
    a["inside"], b["inside"] = a.psu.isin(a.psu.unique()[:3]), b.index < 300
    a["stratum"] = a.stratum.mask(a.inside, 100 + a.psu)
    results = estimate(a, b, design={"lonely_clusters": "remove"}, domains=[{"name": "d", "where": "inside"}])
    assert row(results.headline, domain="d").status == "unavailable"


def test_adjust_with_fpc_in_a_domain_that_lacks_the_lonely_cluster():
    a, b = samples()
    lonely = a.psu == a.psu[0]
    a, b = a.assign(stratum=a.stratum.mask(lonely, 9), f=0.25, inside=~lonely), b.assign(inside=True)
    domains = [{"name": "d", "where": "inside", "size": SIZE}]
    results = estimate(a, b, outcomes=["bmi"], design={"lonely_clusters": "adjust", "fpc": "f"}, domains=domains)
    found, rest = row(results.estimates, "HT", "d"), a[~lonely]
    expected = 0.75 * (cluster_covariance(rest, rest.bmi, rest.bmi) + ((rest.weight * rest.bmi).sum() / 40) ** 2)
    assert ((found.se * SIZE) ** 2, found.df) == pytest.approx((expected, 39 - 4))


def test_a_cluster_taken_with_certainty_is_not_lonely_and_adds_its_second_stage():
    a = samples()[0]
    certain = a.psu == a.psu[0]
    a = a.assign(stratum=a.stratum.mask(certain, 9), f1=np.where(certain, 1, 1e-12), f2=0.5)
    rest, t = a[~certain], (a.weight * a.bmi)[certain]
    expected = cluster_covariance(rest, rest.bmi, rest.bmi) + 0.5 * len(t) * t.var()
    assert variance_of_total(a, fpc=["f1", "f2"]) == pytest.approx(expected, rel=1e-9)


def test_bootstrap_weights_of_a_calibrated_design_keep_its_totals():
    x, sampling = np.vander(np.linspace(0, 1, 60), 2).T, next(designs())
    drawn = CalibratedDesign(sampling, x, np.ones(60)).resample(np.random.default_rng(0))
    assert x @ drawn == pytest.approx(x @ sampling.weights) and not np.allclose(drawn, sampling.weights)


def test_a_replicate_with_no_rows_in_the_domain_is_left_out_and_the_rest_scaled_up():
    a = with_replicates()
    a.loc[a.age > 70, "rep0"] = 0
    design = UNCLUSTERED | {"replicates": {"columns": "rep*", "method": "brr"}}
    results = estimate(a, outcomes=["bmi"], design=design, domains=[{"name": "d", "where": "age > 70"}])
    old = a[a.age > 70]
    means = [np.average(old.bmi, weights=old[f"rep{number}"]) for number in range(1, 20)]
    assert row(results.estimates, "Hajek", "d").se ** 2 == pytest.approx(np.var(means))


def three_stages():
    """Two of four clusters, two of three households in each, and two of five people in each of those."""
    rows = np.arange(8)
    fractions = [np.full(2, 2 / 4), np.full(4, 2 / 3), np.full(8, 2 / 5)]
    return MultistageDesign(np.full(8, 7.5), nest(0 * rows, [rows // 4, rows // 2, rows]), fractions)


def test_the_third_stage_counts_with_the_chance_of_both_above_it():
    z = np.array([[1.0, -1, 0, 0, 0, 0, 0, 0]])
    expected = 2 / 4 * 2 / 3 * (1 - 2 / 5) * 2 * np.var([7.5, -7.5], ddof=1)
    assert three_stages().covariance(np.arange(8), z, [None])[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("design", "z"),
    [
        (three_stages(), np.array([1.0, -1, 0, 0, 0, 0, 0, 0])),
        (list(designs())[2], 1.0 * (np.arange(60) >= 50)),  # the lonely cluster, under "adjust"
        (list(designs())[4], np.ones(60)),
    ],
)
def test_bootstrap_weights_have_the_mean_and_variance_of_each_part_of_a_design(design, z):
    rng = np.random.default_rng(2)
    totals, variance = (
        [design.resample(rng) @ z for _ in range(4000)],
        design.covariance(np.arange(len(z)), z[None], [None]),
    )
    assert np.mean(totals) == pytest.approx(design.weights @ z, abs=4 * np.sqrt(variance.item() / 4000))
    squares = np.square(np.subtract(totals, design.weights @ z))
    assert squares.mean() == pytest.approx(variance.item(), abs=4 * stats.sem(squares))


def test_rows_of_weight_zero_stay_out_of_the_calibration():
    a = samples()[0].assign(base=5.0, weight=lambda a: a.weight * (a.index % 4 > 0))
    x, used = np.c_[np.ones(len(a)), a.age], a.weight > 0
    design = CalibratedDesign(PoissonDesign(a.weight.to_numpy(), np.zeros(len(a))), x.T, a.base.to_numpy())
    residual = a.bmi - x @ np.linalg.lstsq(x[used], a.bmi[used])[0]
    found = design.covariance(np.arange(len(a)), a.bmi.to_numpy()[None], [None])
    assert found.item() == pytest.approx(((a.weight * residual) ** 2).sum())


def test_a_replicate_with_a_factor_of_zero_counts_for_nothing():
    a = with_replicates()
    design = UNCLUSTERED | {"replicates": {"columns": "rep*", "method": "jkn", "rscales": [0] + [1] * 19}}
    assert variance_of_total(a, **design) == pytest.approx(19 * np.var((a.bmi @ a.filter(like="rep"))[1:]))


def test_the_publishers_degrees_of_freedom_cap_a_domains():
    a = with_replicates()
    design = UNCLUSTERED | {"replicates": {"columns": "rep*", "method": "brr", "df": 5}}
    domains = [{"name": "d", "where": f"age > {a.age.nlargest(12).iloc[-1]}"}]
    assert row(estimate(a, outcomes=["bmi"], design=design, domains=domains).estimates, "Hajek", "d").df == 5


def test_replicate_weights_recompute_both_sides_of_a_difference():
    a = with_replicates()
    design = UNCLUSTERED | {"replicates": {"columns": "rep*", "method": "brr"}}
    asked = [{"between": ["sex=F", "sex=M"], "estimator": "Hajek"}]
    found = estimate(a, outcomes=["bmi"], design=design, domains=[{"by": "sex"}], differences=asked).differences
    women, men = (own.bmi @ own.filter(like="rep") / own.filter(like="rep").sum() for _, own in a.groupby("sex"))
    assert found.se[0] ** 2 == pytest.approx(np.var(women - men))
