import json

import numpy as np
import pandas as pd
import pytest

from support.commands import surveyblend
from support.generated import estimate, row, samples
from surveyblend.simulation import bias
from surveyblend.simulation.experiments import BINARY, EXPERIMENTS, NORMAL_9
from surveyblend.simulation.population import chance_of_b, draw_a, make_population
from surveyblend.simulation.replicates import run_chunk
from surveyblend.simulation.scenarios import Experiment, Trial
from surveyblend.simulation.studies import SIMULATIONS
from surveyblend.simulation.summary import summarise


def test_the_population_has_the_margins_that_the_paper_states():
    population = make_population(1000, 1.0)
    assert len(population) == pytest.approx(600_000, abs=4 * np.sqrt(1000 * 5600))
    assert population.x[2:].mean(axis=1) == pytest.approx([0.2, 0.5], abs=0.015)
    assert chance_of_b(population, 250, 0).sum() == pytest.approx(250)
    rng = np.random.default_rng(0)
    draws = [draw_a(population, 50, 5, rng) for _ in range(400)]
    totals = np.array([design.weights @ population.x[3, people] for people, design in draws])
    assert totals.mean() == pytest.approx(population.x[3].sum(), abs=4 * totals.std() / 20)
    assert all(len(np.unique(population.cluster[people])) == 50 and len(set(people)) == 250 for people, _ in draws)


@pytest.mark.long
def test_standard_errors_match_the_spread_of_the_estimates():
    """The Monte Carlo errors are 0.03 for an SE ratio and 0.009 for a coverage. The limits allow 3.5 of them."""
    experiment = Experiment("", (Trial(50, 20, 1000, (NORMAL_9, BINARY)),), population_clusters=200)
    summary = summarise(run_chunk(experiment, 1, 0, 600)).query("estimator != 'Naive'")
    assert len(summary) == 42
    assert summary.se_ratio.between(0.895, 1.105).all(), summary[["estimator", "se_ratio"]]
    assert (summary.bias.abs() < 4 * summary.bias_mcse).all()
    assert summary.query("estimator == 'headline'").coverage.between(0.918, 0.982).all()


def test_the_summary_of_known_replicates():
    rng = np.random.default_rng(0)
    h, d = rng.normal(size=(2, 20_000))
    errors = {"Hajek": h, "PL2": d, "Hajek+PL2": (h + d) / 2}
    rows = [
        pd.DataFrame({"estimator": name, "error": e, "se": 1.0, "covered": abs(e) < 1}) for name, e in errors.items()
    ]
    summary = summarise(pd.concat(rows).assign(scenario="s", covered_wald=True)).set_index("estimator")
    both, alone = summary.loc["Hajek+PL2"], summary.loc["Hajek"]
    for found, mcse, truth in [
        (both.efficiency, both.efficiency_mcse, 2),
        (both.predicted_efficiency, both.efficiency_mcse, 2),
        (alone.coverage, alone.coverage_mcse, 0.6827),
    ]:
        assert found == pytest.approx(truth, abs=4 * mcse)
    assert alone.coverage_mcse == pytest.approx(np.sqrt(0.6827 * 0.3173 / 20_000), rel=0.02)
    assert alone.empirical_se_mcse == pytest.approx(1 / np.sqrt(2 * 20_000), rel=0.5)


@pytest.mark.parametrize(
    ("name", "scenarios"),
    [
        ("paper", 36),
        ("robustness", 8),
        ("domains", 54),
        ("clustered", 4),
        ("disagreement", 28),
        ("bootstrap", 2),
        ("differences", 16),
    ],
)
def test_a_replicate_does_not_depend_on_its_chunk(name, scenarios):
    both, second = (
        run_chunk(EXPERIMENTS[name], 5, start, 2).query("replicate == 1").reset_index(drop=True) for start in (0, 1)
    )
    pd.testing.assert_frame_equal(both, second, check_exact=True)
    assert second.query("estimator == 'headline'").dropna(subset="error").scenario.nunique() == scenarios


def test_an_interrupted_study_carries_on(server, tmp_path):
    arguments = ["simulate", "large-b", "--replicates", 22, "--workers", 1, "--out", tmp_path]
    surveyblend(*arguments)
    whole = (tmp_path / "summary.csv").read_text()
    first, last = sorted((tmp_path / "replicates").iterdir())
    written = first.stat().st_mtime_ns
    for path in (last, tmp_path / "summary.csv"):
        path.unlink()
    assert "20 are already saved" in surveyblend(*arguments).err
    assert (tmp_path / "summary.csv").read_text() == whole and first.stat().st_mtime_ns == written
    assert (tmp_path / "coverage.png").read_bytes().startswith(b"\x89PNG")
    assert "another study, seed or version" in surveyblend(*arguments, "--seed", 2, status=2).err


def planned(*arguments):
    return json.loads(surveyblend("plan", *arguments, "--format", "json").out)


@pytest.mark.parametrize(("eta", "g"), [(1, 0.3), (0.4, 0.1), (2.5, 0.3)])
def test_plan_against_a_search_over_weights(eta, g, tmp_path):
    w = np.linspace(-1, 2, 300_001)
    variance = (1 - w) ** 2 + 2 * w * (1 - w) * g + w**2 / eta
    (found,) = planned("--eta", eta, "--g", g, "--plot", tmp_path / "gain.svg")
    expected = [1 / variance.min(), 1 / eta / variance.min(), w[variance.argmin()]]
    assert [found["efficiency_vs_a"], found["efficiency_vs_dr"], found["weight"]] == pytest.approx(expected, abs=1e-5)
    assert "<svg" in (tmp_path / "gain.svg").read_text()


def test_plan_predicts_what_a_doubled_sample_b_gives(first_run):
    b = samples()[1]
    doubled = row(estimate(b=pd.concat([b, b])).estimates, "Hajek+KH2")
    assert planned(first_run)[0]["se"] == pytest.approx(row(estimate().estimates, "Hajek+KH2").se)
    assert planned(first_run, "--scale-b", 2)[0]["se"] == pytest.approx(doubled.se, rel=0.01)  # it ignores 1 − π
    surveyblend("plan", "--eta", 4, "--g", 0.9, status=2)


@pytest.mark.long
def test_anchoring_covers_and_gains_under_a_large_common_bias():
    rows = [row for number in range(40) for row in bias.trial(np.random.default_rng(number), 20, 0, missing=False)]
    table = bias.summarise(pd.DataFrame(rows))
    assert len(table) == 18 and (table.coverage + 3 * table.coverage_mcse > 0.93).all()
    assert (table.efficiency[table.scenario.str.endswith("bias 8 SE")] > 2).all()
    assert table.first_flagged[table.scenario.str.endswith("no bias")].mean() < 0.02


@pytest.mark.parametrize("name", ["tables", "waves", "models"])
@pytest.mark.long
def test_a_study_of_the_whole_product_summarises_its_replicates(name):
    study = SIMULATIONS[name]
    summary = study.summarise(study.run_chunk(1, 0, 2))
    assert summary.coverage.mean() > 0.8 and summary[list(study.printed)].notna().all(axis=None)
