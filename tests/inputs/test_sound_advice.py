"""Warnings whose advice, if followed, would spoil a right figure."""

import numpy as np
import pandas as pd
import pytest

from support.generated import estimate, row, samples


def with_placeholders():
    a, b = samples()
    return a, b.assign(id=np.where(np.arange(len(b)) % 5, np.arange(len(b)), 9999999))


def test_a_placeholder_is_not_taken_for_repeats_of_an_undeclared_id():
    assert "undeclared_id" not in estimate(*with_placeholders()).findings.code.tolist()


@pytest.mark.parametrize("repeats", ["error", "first", "cluster"])
def test_people_who_share_a_placeholder_are_all_kept(repeats):
    a, b = with_placeholders()
    results = estimate(a, b, nonprobability={"id": "id", "repeats": repeats})
    assert row(results.estimates, "Naive").estimate == pytest.approx(b.smokes.mean())
    assert "placeholder_id" in results.findings.code.tolist()


def test_a_person_who_answers_three_times_is_no_placeholder():
    a, b = samples()
    ids = np.append([12, 12], np.arange(len(b) - 2))
    results = estimate(a, b.assign(id=ids), nonprobability={"id": "id", "repeats": "first"})
    assert "placeholder_id" not in results.findings.code.tolist()
    assert row(results.headline).n_nonprobability == len(b) - 2


def size_warnings(seed, tmp_path, size_of_first=10_000):
    """40 clusters of 30 people are drawn with replacement from 20 areas of 10,000."""
    rng = np.random.default_rng(seed)
    area = rng.integers(20, size=40).repeat(30)
    a = pd.DataFrame({"area": area, "psu": np.arange(40).repeat(30), "weight": 200_000 / 1200})
    b = pd.DataFrame({"area": rng.integers(20, size=600)})
    pd.DataFrame({"area": range(20), "count": [size_of_first] + [10_000] * 19}).to_csv(tmp_path / "c.csv", index=False)
    results = estimate(
        a.assign(smokes=rng.integers(2, size=1200)),
        b.assign(smokes=rng.integers(2, size=600)),
        probability={"weight": "weight", "clusters": "psu"},
        population={"cells": str(tmp_path / "c.csv")},
        models={"selection": "1"},
        domains=[{"by": "area"}],
    )
    return set(results.findings.code) & {"known_size_far_from_weights", "weights_differ_from_population_table"}


def test_areas_that_a_clustered_sample_hits_unevenly_by_chance_draw_no_warning(tmp_path):
    assert not any(size_warnings(seed, tmp_path) for seed in range(10))


def test_an_area_far_larger_than_its_weights_draws_the_warning(tmp_path):
    assert "weights_differ_from_population_table" in size_warnings(0, tmp_path, size_of_first=400_000)
