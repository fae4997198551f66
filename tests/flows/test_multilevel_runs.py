"""A multilevel study through the flow, a rerun, the audit and the backtest."""

import io
import json
import tomllib

import numpy as np
import pandas as pd
import tomli_w

from support import small_areas
from support.commands import surveyblend
from support.prefect_api import task_runs
from support.real_surveys import estimate_quietly

NUMBERS = ["estimate", "se", "ci_low", "ci_high"]


def headline_of(run):
    return pd.read_parquet(run / "headline.parquet")


def test_a_run_gives_the_figures_of_estimate_and_recomputes(multilevel_run):
    expected = estimate_quietly(multilevel_run.parents[1] / "study.toml")
    np.testing.assert_allclose(headline_of(multilevel_run)[NUMBERS], expected.headline[NUMBERS], rtol=1e-9)
    terms = pd.DataFrame(json.loads(surveyblend("show", multilevel_run, "--table", "terms", "--format", "json").out))
    np.testing.assert_allclose(terms.estimate, expected.terms.estimate, rtol=1e-9)
    surveyblend("verify", multilevel_run, "--recompute")


def test_the_terms_and_each_sources_bias_are_shown_to_people(multilevel_run):
    terms = surveyblend("show", multilevel_run, "--table", "terms").out
    assert terms.split()[:7] == ["outcome", "term", "part", "source", "estimate", "interval", "slope"]
    assert {"web", "app"} <= set(surveyblend("show", multilevel_run, "--table", "bias").out.split())


def test_explain_gives_the_terms_the_biases_and_the_file_of_areas(multilevel_run):
    words = surveyblend("explain", multilevel_run, "--outcome", "smokes", "--domain", "area=A00").out
    for expected in ("Multilevel", "Term poverty has a slope", "The bias of web", "The bias of app", "areas.csv"):
        assert expected in words


def test_a_rerun_takes_the_archived_file_of_areas_and_keeps_the_domains_in_agreement(multilevel_run, tmp_path):
    study = tomllib.loads((multilevel_run / "study.toml").read_text())
    for side in ("probability", "nonprobability"):
        del study[side]["path"]
    (tmp_path / "study.toml").write_text(tomli_w.dumps(study | {"multilevel": {"terms": "age + sex"}}))
    same = surveyblend("rerun", multilevel_run, "--domain", "area=A00").folder
    child = surveyblend("rerun", multilevel_run, "--domain", "area=A00", "--study", tmp_path / "study.toml").folder

    np.testing.assert_allclose(headline_of(same)[NUMBERS], headline_of(multilevel_run)[NUMBERS], rtol=1e-12)
    assert "poverty" not in set(pd.read_parquet(child / "terms.parquet").term)
    rows = headline_of(child).query("outcome == 'smokes'").set_index("domain")
    assert np.isclose(rows.estimate[rows.grouping == "area"].mean(), rows.estimate["all"])  # the areas are of one size
    surveyblend("verify", child, "--recompute")


def test_an_export_has_the_area_with_no_rows_and_withholds_one_with_few(multilevel_run, tmp_path):
    folder = surveyblend("export", multilevel_run, tmp_path).folder
    exported = pd.read_csv(folder / "headline.csv").query("outcome == 'smokes'").set_index("domain").estimate
    assert exported[f"area={small_areas.UNSAMPLED_AREA}"] > 0
    assert np.isnan(exported[f"area={small_areas.AREA_ONLY_IN_B}"])
    assert set(pd.read_csv(folder / "bias.csv").source) == {"app", "web"}
    assert len(pd.read_csv(folder / "terms.csv"))


def test_a_fit_that_fails_is_a_task_that_fell_back(server, tmp_path):
    a, b = small_areas.samples()
    outcomes = {"smokes": {"family": "binomial"}, "bmi": {"family": "gaussian"}}
    study = small_areas.write_study(tmp_path, a.assign(smokes=0), b, outcomes=outcomes, domains=[{"by": "sex"}])
    done = surveyblend("run", study, "--archive", tmp_path / "archive")
    assert '"smokes" has no multilevel estimates' in done.err
    by_outcome = headline_of(done.folder).groupby("outcome").estimator.agg(set)
    assert by_outcome["bmi"] == {"Multilevel"} and "Multilevel" not in by_outcome["smokes"]

    states = {task["name"]: task["state"]["name"] for task in task_runs(server, done.folder)}
    assert states["fit the multilevel model to smokes"] == "FellBack"
    assert states["fit the multilevel model to bmi"] == "Completed"


def test_a_backtest_tells_the_gain_of_smoothing_from_that_of_sample_b(tmp_path):
    study = small_areas.write_study(tmp_path, outcomes=["bmi"], domains=[{"by": "region"}])
    table = pd.read_csv(io.StringIO(surveyblend("backtest", study, "--splits", 5, "--format", "csv").out))
    claimed = table.query("outcome == 'bmi'").set_index("estimator").claimed_efficiency_of_study
    assert claimed["Multilevel"] > claimed["Multilevel without B"] > claimed["Hajek"] == 1


def test_the_demo_of_areas_beats_both_samples_in_the_districts(server, tmp_path):
    lines = surveyblend("demo", tmp_path, "--areas").out.splitlines()
    (districts,) = (line.split() for line in lines if line.startswith("district "))
    survey, panel, multilevel = (float(districts[position]) for position in (1, 4, 7))
    assert multilevel < 0.6 * min(survey, panel)
