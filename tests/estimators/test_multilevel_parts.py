"""The multilevel estimator in the corners that its main tests pass over."""

import numpy as np
import pandas as pd
import pytest

from support.small_areas import AREA_ONLY_IN_B, estimate, figures, samples, truth


def test_without_a_census_every_area_has_an_error_and_shares_all_of_it_with_itself(tmp_path):
    a = samples()[0]
    area = a.groupby("area").cluster.nunique().idxmin()  # of one cluster, so the error of its mix is all hidden
    domains = [{"by": "area"}, {"where": f"area == '{area}'", "name": "again"}]
    results = estimate(tmp_path, cells=False, domains=domains, differences=[{"between": [f"area={area}", "again"]}])
    assert figures(results).se.between(0.005, 0.2).all()
    assert results.differences.reason_codes.tolist() == ["zero_variance"]


def test_the_error_that_a_clusters_rows_share_is_not_taken_for_their_areas(tmp_path):
    a, b = samples()
    a["bmi"] += 3 * np.sin(a.cluster**2)
    results = estimate(tmp_path, a, b, outcomes=["bmi"])
    errors = (figures(results, "bmi").estimate - truth("bmi", "area")).dropna()
    of_own_rows = (a.groupby("area").bmi.mean().add_prefix("area=") - truth("bmi", "area")).dropna()
    assert errors.std() < 0.3 * of_own_rows.std()


def test_with_no_terms_it_is_sample_as_own_mean(tmp_path):
    results = estimate(tmp_path, outcomes=["bmi"], cells=False, areas=None, domains=[], multilevel={"terms": "1"})
    rows = results.estimates.set_index("estimator")
    assert rows.estimate["Multilevel"] == pytest.approx(samples()[0].bmi.mean(), abs=1e-4)
    assert rows.se["Multilevel"] == pytest.approx(rows.se["Hajek"], rel=0.02)


def test_without_a_census_totals_add_up_to_the_known_sizes(tmp_path):
    pd.DataFrame({"sex": ["F", "M"], "size": [50_000, 40_000]}).to_csv(tmp_path / "sizes.csv", index=False)
    domains = [{"by": "sex", "sizes": str(tmp_path / "sizes.csv")}]
    whole, *sexes = estimate(tmp_path, cells=False, population_size=90_000, domains=domains).totals.estimate
    assert sum(sexes) == pytest.approx(whole, rel=1e-10)


def test_many_thin_areas_are_not_taken_for_flattened(tmp_path):
    """Sample B's bias is unrelated to the truth here, so the errors should be unrelated to the estimates."""
    rng = np.random.default_rng(0)
    true_means, biases = rng.normal(0, [[0.15], [0.5]], (2, 1000))
    area_a, area_b = (np.arange(1000).repeat(rows) for rows in (10, 40))
    a = pd.DataFrame({"area": area_a, "weight": 1000, "y": true_means[area_a] + rng.normal(size=len(area_a))})
    b = pd.DataFrame({"area": area_b, "y": (true_means + biases)[area_b] + rng.normal(size=len(area_b))})
    settings = {"cells": False, "areas": None, "probability": {"weight": "weight"}, "models": {"selection": "1"}}
    results = estimate(tmp_path, a, b, outcomes={"y": {"family": "gaussian"}}, domains=[{"by": "area"}], **settings)

    estimates = figures(results, "y").estimate[[f"area={area}" for area in range(1000)]]
    assert np.polyfit(estimates, true_means, 1)[0] == pytest.approx(1, abs=0.25)


def test_an_area_that_only_sample_b_has_takes_a_mix_of_people_that_is_weighted(tmp_path):
    a, b = samples()
    b = b[(b.sex == "F") | (b.index % 4 == 0)]
    a, b = (sample.assign(bmi=sample.bmi + 20 * (sample.sex == "M")) for sample in (a, b))
    area = figures(estimate(tmp_path, a, b, outcomes=["bmi"], cells=False), "bmi").loc[f"area={AREA_ONLY_IN_B}"]
    assert area.ci_low < truth("bmi", "area")[area.name] + 10 < area.ci_high  # half of its people are men
