"""The multilevel estimator where a sample's design, or the size of an area, decides what a figure is worth."""

import numpy as np
import pandas as pd
import pytest

from support import small_areas
from support.small_areas import estimate, figures, people, samples


def test_a_stated_bias_counts_once_however_many_sources_there_are(tmp_path):
    a, b = samples()
    b["vendor"] = b.index % 8
    outcomes = {"bmi": {"family": "gaussian", "bias": {"sd": 0.15}}}
    one, eight = (
        figures(estimate(tmp_path, a, b, outcomes=outcomes, nonprobability=settings), "bmi").se["all"]
        for settings in ({}, {"source": "vendor"})
    )
    assert eight == pytest.approx(one, rel=0.05)


def test_stating_that_there_is_no_bias_leaves_the_error_of_bs_clusters(tmp_path):
    a, b = samples()
    b["clinic"] = b.area + (b.index % 2).astype(str)
    b["bmi"] += 2 * np.sin(pd.factorize(b.clinic)[0] ** 2)
    settings = {"nonprobability": {"clusters": "clinic"}}
    unstated, stated = (
        figures(estimate(tmp_path, a.drop(columns="bmi"), b, outcomes={"bmi": outcome}, **settings), "bmi")
        for outcome in ({"family": "gaussian"}, {"family": "gaussian", "bias": {"sd": 0}})
    )
    np.testing.assert_allclose(stated[["estimate", "se"]], unstated[["estimate", "se"]], rtol=1e-3)


def test_an_areas_effect_does_not_hide_the_error_of_its_only_cluster(tmp_path):
    a, b = samples()
    a = people()[people().cluster.isin(range(12))][a.columns.drop("weight")]
    a["bmi"] += np.sin(a.cluster**2)
    results = estimate(tmp_path, a.assign(weight=small_areas.PEOPLE / len(a)), b, outcomes=["bmi"])

    # The clusters' errors are what is left of their means once the areas' true means are taken off.
    errors = (a.bmi - a.area.map(people().groupby("area").bmi.mean())).groupby(a.cluster).mean()
    assert figures(results, "bmi").se["all"] > 0.9 * errors.sem()
    assert not results.headline.caution_codes.str.contains("model_contradicted").any()


def test_a_villages_interval_allows_for_the_chance_in_its_own_people(tmp_path):
    content = small_areas.study(tmp_path, outcomes=["bmi"])
    cells = pd.read_csv(tmp_path / "cells.csv")
    cells.loc[cells.area == small_areas.UNSAMPLED_AREA, "count"] = 2  # so 16 people live there
    cells.to_csv(tmp_path / "few.csv", index=False)
    ordinary, village = (
        figures(estimate(tmp_path, outcomes=["bmi"], population=population), "bmi").se["area=A29"]
        for population in (content["population"], {"cells": str(tmp_path / "few.csv")})
    )
    assert village**2 - ordinary**2 == pytest.approx(3**2 / 16, rel=0.15)  # one person's SD is 3


def test_an_oversampled_area_gets_the_benefit_of_its_own_rows(tmp_path):
    a, b = samples()
    boosted = people()[people().area == "A00"].sample(600, random_state=0)
    a = pd.concat([a[a.area != "A00"], boosted[a.columns.drop("weight")].assign(weight=3000 / 600)])
    a.loc[a.area == "A00", "bmi"] += 1  # which neither the area's variables nor Sample B foresee
    results = estimate(tmp_path, a, b[b.area != "A00"], outcomes=["bmi"], probability={"weight": "weight"})

    area = figures(results, "bmi").loc["area=A00"]
    own = a.bmi[a.area == "A00"]
    assert area.se < 1.15 * own.sem()
    assert area.estimate == pytest.approx(own.mean(), abs=3 * own.sem())
