"""The profile of a run's inputs, which the next run is compared with."""

from dataclasses import asdict

import pandas as pd
import pytest

from support.generated import samples, study
from surveyblend import pipeline
from surveyblend.inputs.study.loading import parse_study
from surveyblend.outputs.monitoring.profile import profile_of


@pytest.mark.parametrize("formula", ["sex", "region", "age", "sex + region", "sex + age", "sex * region"])
def test_calibrated_weights_have_a_total_without_error(formula, tmp_path):
    a, b = samples()
    settings = parse_study(study(design={"calibrated_on": formula}), "study")
    validated = pipeline.validate(settings, {}, {"probability": a, "nonprobability": b})
    profile = profile_of(validated.samples, pipeline.harmonise(validated).analysis.design)

    table = pd.DataFrame(map(asdict, profile))
    table.to_parquet(tmp_path / "profile.parquet")
    total = table.set_index("what").loc["the total of the weights"]
    assert total.value == pytest.approx(a.weight.sum())
    assert 0 <= total.se < 1e-6 * total.value
