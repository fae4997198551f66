"""An anchored study through the flow, a rerun and the audit; and the backtest."""

import io
import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w

import surveyblend as package
from support.commands import surveyblend
from support.generated import samples, write_study
from support.real_surveys import canada_study
from support.shared import needs_shared


def test_a_rerun_of_one_domain_moves_its_grouping_and_still_recomputes(server, anchored_run, tmp_path):
    study = tomllib.loads((anchored_run / "study.toml").read_text())
    for side in ("probability", "nonprobability"):
        del study[side]["path"]
    (tmp_path / "study.toml").write_text(
        tomli_w.dumps(study | {"models": {"selection": "age + I(age ** 2) + sex + region"}})
    )
    same = surveyblend("rerun", anchored_run, "--domain", "region=east").folder
    child = surveyblend("rerun", anchored_run, "--domain", "region=east", "--study", tmp_path / "study.toml").folder
    before, unchanged, after = (pd.read_parquet(run / "headline.parquet") for run in (anchored_run, same, child))
    np.testing.assert_allclose(unchanged.estimate, before.estimate, rtol=1e-12)
    assert (~np.isclose(after.estimate, before.estimate, rtol=1e-9)).tolist() == (before.grouping == "region").tolist()
    assert pd.read_parquet(child / "estimates.parquet").estimator.eq("Anchored").sum() == len(after)
    for run in (anchored_run, child):
        surveyblend("verify", run, "--recompute")
    words = surveyblend("explain", child, "--outcome", "bmi", "--domain", "region=north").out
    assert f"It leans on: all; region=east (from run {child.name}); region=south." in words


def test_the_bias_table_is_shown_and_exported(anchored_run, tmp_path):
    expected = package.estimate(anchored_run.parents[1] / "study.toml").bias
    shown = pd.DataFrame(json.loads(surveyblend("show", anchored_run, "--table", "bias", "--format", "json").out))
    exported = pd.read_csv(surveyblend("export", anchored_run, tmp_path).folder / "bias.csv")
    for table in (shown, exported):
        np.testing.assert_allclose(table[["estimate", "spread"]], expected[["estimate", "spread"]])
    assert "spread" in surveyblend("show", anchored_run, "--table", "bias").out


def backtest(study, *options):
    table = pd.read_csv(io.StringIO(surveyblend("backtest", study, "--format", "csv", *options).out))
    return table.set_index(["outcome", "estimator"])


def test_a_backtest_shows_a_known_bias(tmp_path):
    a, b = samples()
    study = write_study(tmp_path, a, b.assign(bmi=b.bmi + 3), ["bmi"], domains=[{"by": "sex"}, {"by": "region"}])
    table = backtest(study, "--rows", 300, "--splits", 40).loc["bmi"]
    assert table.true_over_claimed["PL2"] > 30 and table.efficiency["PL2"] < 0.05
    for name in ("Hajek", "Anchored"):
        assert table.true_over_claimed[name] == pytest.approx(1, abs=3 * table.true_over_claimed_se[name])
    assert "±" in surveyblend("backtest", study, "--splits", 2).out


def test_a_backtest_sizes_its_part_by_clusters_and_says_what_it_measured(tmp_path):
    outcomes = {"bmi": {"family": "gaussian", "quantiles": [0.5]}}
    study = write_study(tmp_path, outcomes=outcomes, domains=[{"by": "region"}], inference={"bias": "estimated"})
    done = surveyblend("backtest", study, "--splits", 2, "--format", "csv")
    assert "in 20 of its 40 clusters" in done.err and "Not tested: bmi@0.5." in done.err

    anchored = pd.read_csv(io.StringIO(done.out)).set_index("estimator").loc["Anchored"]
    errors = pd.read_csv(io.StringIO(surveyblend("preview", study, "--table", "estimates", "--format", "csv").out))
    variances = (errors.query("outcome == 'bmi' and domain != 'all'").set_index("estimator").se ** 2).groupby(level=0)
    assert anchored.claimed_efficiency_of_study == pytest.approx(variances.sum().Hajek / variances.sum().Anchored)
    assert anchored.rows_in_study == len(samples()[0]) == pytest.approx(2 * anchored.rows_in_part, abs=1)

    assert "too few of Sample A's 40 clusters" in surveyblend("backtest", study, "--rows", 100, status=2).err
    a = samples()[0]
    few = write_study(tmp_path, a[a.stratum < 2])
    assert "it has 20, and each part needs 15" in surveyblend("backtest", few, status=2).err


def test_a_backtest_refuses_what_it_cannot_split(tmp_path):
    assert "--rows must leave" in surveyblend("backtest", write_study(tmp_path), "--rows", 5000, status=2).err
    thin = write_study(tmp_path, domains=[{"where": "age > 79"}])
    assert "No domain has 30 answers" in surveyblend("backtest", thin, "--splits", 2, status=2).err
    study = write_study(tmp_path, samples()[0].drop(columns=["smokes", "bmi"]))
    assert "needs an outcome that Sample A has" in surveyblend("backtest", study, status=2).err


@needs_shared
@pytest.mark.long
def test_anchoring_is_honest_and_doubles_the_efficiency_on_real_surveys(tmp_path):
    (tmp_path / "study.toml").write_text(tomli_w.dumps(canada_study()))
    found = backtest(tmp_path / "study.toml", "--rows", 1000, "--splits", 10).loc["(all outcomes)", "Anchored"]
    assert found.true_over_claimed <= 1.1 and found.efficiency >= 2
