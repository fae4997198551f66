"""Standardised figures, ratios and trends through a run, a rerun and the audit."""

import json
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w

from support.commands import surveyblend
from support.real_surveys import estimate_quietly
from surveyblend import SurveyblendError
from surveyblend.outputs.archive import Run
from surveyblend.reruns.recompute import require_reproducible

TABLES = ("standardised", "differences", "trends")


def test_the_tables_are_those_of_estimate_and_are_shown_exported_and_recomputed(standardised_run, tmp_path):
    expected = estimate_quietly(standardised_run.parents[1] / "study.toml")
    folder = surveyblend("export", standardised_run, tmp_path, "--excel").folder
    for name in TABLES:
        exported = pd.read_csv(folder / f"{name}.csv")
        np.testing.assert_allclose(exported[["estimate", "se"]], getattr(expected, name)[["estimate", "se"]], rtol=1e-9)

    assert "ratio" in surveyblend("show", standardised_run, "--table", "differences").out
    assert "age_group" in surveyblend("show", standardised_run, "--table", "trends").out
    assert "standard.csv" in [entry["name"] for entry in Run(standardised_run).manifest["inputs"].values()]
    surveyblend("verify", standardised_run, "--recompute")


@pytest.mark.parametrize("name", TABLES)
def test_recomputing_finds_a_changed_figure(standardised_run, name):
    class Changed(Run):
        def table(self, wanted):
            table = super().table(wanted)
            return table.assign(estimate=table.estimate * 1.001) if wanted == name else table

    with pytest.raises(SurveyblendError, match=f"other numbers in .* of {name}"):
        require_reproducible(Changed(standardised_run))


def test_explain_gives_the_bands_that_add_up_to_the_figure(standardised_run):
    cell = ("explain", standardised_run, "--outcome", "bmi", "--domain", "sex=F")
    (figure,) = json.loads(surveyblend(*cell, "--json").out)["comparisons"]["standardised"]
    assert [part["weight"] for part in figure["parts"]] == [0.5, 0.3, 0.2]
    assert sum(part["weight"] * part["estimate"] for part in figure["parts"]) == pytest.approx(figure["estimate"])

    words = surveyblend(*cell).out
    assert "in sex=F & age_group=60+" in words and "sex=M over sex=F, standardised" in words
    assert "Slope over age_group" in surveyblend("explain", standardised_run, "--outcome", "bmi").out


def test_a_rerun_of_a_domain_takes_in_its_bands_and_moves_its_standardised_figure(standardised_run, tmp_path):
    shutil.copytree(standardised_run.parents[1], tmp_path / "study")
    parent = tmp_path / "study" / "archive" / standardised_run.name
    path = tmp_path / "study" / "study.toml"
    path.write_text(tomli_w.dumps(tomllib.loads(path.read_text()) | {"models": {"selection": "age_group + sex"}}))
    child = surveyblend("rerun", parent, "--domain", "sex=F", "--study", path).folder

    before, after = (pd.read_parquet(run / "standardised.parquet").set_index("domain") for run in (parent, child))
    assert (before.estimate != after.estimate).to_dict() == {"all": False, "sex=F": True, "sex=M": False}
    assert set(after.computed_by) == {child.name}
    assert json.loads(surveyblend("diff", parent, child, "--format", "json").out)["standardised_moved"] == 1
    surveyblend("verify", child, "--recompute")
