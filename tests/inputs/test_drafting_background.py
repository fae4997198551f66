"""Which columns `init` takes for the background variables."""

import tomllib

import pandas as pd

from support.commands import surveyblend


def test_answers_that_are_only_signs_make_no_region(tmp_path):
    sample = pd.DataFrame({"sex": ["Male", "Female"] * 30, "result": ["+", "+", "<"] * 20})
    sample.assign(weight=100.0).to_csv(tmp_path / "a.csv", index=False)
    sample.to_csv(tmp_path / "b.csv", index=False)

    draft = surveyblend("init", tmp_path / "a.csv", tmp_path / "b.csv").out

    assert tomllib.loads(draft)["models"]["selection"] == "sex"
    assert "region" not in draft
