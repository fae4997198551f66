"""The multilevel estimator where a sample's design, or the size of an area, decides what a figure is worth."""

import pytest

from support.small_areas import estimate, figures, samples


def test_a_stated_bias_counts_once_however_many_sources_there_are(tmp_path):
    a, b = samples()
    b["vendor"] = b.index % 8
    outcomes = {"bmi": {"family": "gaussian", "bias": {"sd": 0.15}}}
    one, eight = (
        figures(estimate(tmp_path, a, b, outcomes=outcomes, nonprobability=settings), "bmi").se["all"]
        for settings in ({}, {"source": "vendor"})
    )
    assert eight == pytest.approx(one, rel=0.05)
