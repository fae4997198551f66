"""`surveyblend run` on real data, against R's nonprobsvy and a separate implementation."""

import json

import pandas as pd
import pytest
import tomli_w

from support.commands import surveyblend
from support.shared import DATA, needs_shared, reference

pytestmark = needs_shared


def run(folder, data, model, **settings):
    study = {side: {"path": str(DATA / data / f"{side}.csv")} for side in ("probability", "nonprobability")}
    study["probability"] |= {"weight": "weight"} | settings.pop("design", {})
    (folder / "study.toml").write_text(
        tomli_w.dumps(study | {"models": {"selection": model, "outcome": model}} | settings)
    )
    return surveyblend("run", folder / "study.toml", "--archive", folder / "archive").folder


def estimates(run):
    return pd.read_parquet(run / "estimates.parquet").set_index(["outcome", "domain", "estimator"])[["estimate", "se"]]


@pytest.fixture(scope="module")
def jobs(server, tmp_path_factory):
    outcomes = {
        family: {"family": family, "nonprobability": {"column": "single_shift"}} for family in ("binomial", "gaussian")
    }
    settings = {
        "population_size": 51870,
        "outcomes": outcomes,
        "domains": [{"by": ["size"]}],
        "design": {"strata": "size"},
    }
    return run(tmp_path_factory.mktemp("jobs"), "jobs", "region + private + nace + size", **settings)


def test_jobs_against_the_separate_implementation(jobs):
    table, cells = estimates(jobs), reference("jobs")["second_implementation"]
    cells = {tuple(key.split(", ")): values for key, values in cells.items() if isinstance(values, dict)}
    assert len(cells) >= 5
    for (domain, family), values in cells.items():
        for name, expected in values.items():
            assert table.loc[family, domain, name].to_dict() == pytest.approx(expected, abs=1e-6)


def test_jobs_against_r(jobs):
    table, outside = estimates(jobs), reference("jobs")["outside"]
    for key in ("IPW1", "IPW2", "PL1_binomial", "PL1_gaussian", "CAL1_binomial"):
        name, _, family = key.partition("_")
        assert table.estimate[family or "binomial", "all", name] == pytest.approx(outside[key], abs=1e-6)
    for domain, expected in outside["IPW2_by_size"].items():
        assert table.estimate["binomial", domain, "IPW2"] == pytest.approx(expected, abs=1e-6)
    for family in ("binomial", "gaussian"):
        assert table.loc[family, "all", "MI"].to_dict() == pytest.approx(outside[f"MI_{family}"], abs=1e-6)


@pytest.mark.parametrize(
    ("key", "fit", "model"),
    [
        ("selection_coefficients", "selection [all]", "selection"),
        ("outcome_coefficients_binomial", "outcome binomial [all]", "outcome"),
        ("kh_selection_coefficients_binomial", "Kim-Haziza binomial [all]", "selection"),
        ("kh_outcome_coefficients_binomial", "Kim-Haziza binomial [all]", "outcome"),
    ],
)
def test_jobs_coefficients_against_r(jobs, key, fit, model):
    table = pd.read_parquet(jobs / "coefficients.parquet").query("fit == @fit and model == @model")
    terms = table.term.str.replace("=", "").replace("Intercept", "(Intercept)")
    assert dict(zip(terms, table.coefficient, strict=True)) == pytest.approx(
        reference("jobs")["outside"][key], abs=1e-6
    )


def test_espacov(server, tmp_path):
    outcomes = {name: {"family": "binomial"} for name in ("health", "cost")}
    settings = {"population_size": 37355034, "outcomes": outcomes, "domains": [{"by": ["gender"]}]}
    table = estimates(run(tmp_path, "espacov", "age1 + age2 + age3 + educ + gender", **settings))
    cells = {tuple(key.split(", ")): values for key, values in reference("espacov").items() if isinstance(values, dict)}
    assert len(cells) == 4
    for (outcome, domain), values in cells.items():
        for name, expected in values.items():
            assert table.loc[outcome, domain, name].to_dict() == pytest.approx(expected, abs=1e-6)


def test_a_new_user_gets_from_init_to_a_result(server, tmp_path):
    study = tmp_path / "study.toml"
    surveyblend("init", DATA / "espacov" / "probability.csv", DATA / "espacov" / "nonprobability.csv", "--out", study)
    assert 'selection = "sex + education + age1 + age2 + age3"' in study.read_text()
    folder = surveyblend("run", study, "--archive", tmp_path / "archive").folder
    headline = json.loads(surveyblend("show", folder, "--format", "json").out)
    assert {("health", "sex=1"), ("y", "all")} <= {
        (row["outcome"], row["domain"]) for row in headline if row["estimate"]
    }
