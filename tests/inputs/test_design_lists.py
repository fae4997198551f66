"""Strata and weights that come in several columns."""

import json

import numpy as np
import pandas as pd
import pytest

from support.commands import surveyblend
from support.generated import SIZE, assert_same_numbers, estimate, row, samples, study, write_study
from surveyblend import InputError
from surveyblend.api import estimate_quietly
from surveyblend.inputs.study.loading import load_study

LISTS = {"weight": ["Design weight", "size"], "strata": ["half", "Urban"]}
ONE_COEFFICIENT = {"selection": "1", "outcome": "1"}


def two_years():
    """Return two years of 14 strata with two clusters of ten. It uses no random numbers, so R can make it too."""
    i = np.arange(560)
    return pd.DataFrame(
        {
            "year": 2023 + i // 280,
            "stratum": i % 280 // 20,
            "psu": i % 20 // 10,
            "w1": 40 + i * 37 % 61,
            "w2": 0.5 + i * 11 % 7 / 4,
            "sex": np.where(i * i % 11 < 4, "F", "M"),
            "bmi": 20 + i * i % 97 / 10 + (i // 10) ** 2 % 13 / 2,
        }
    )


# R 4.2.2 with survey 4.1.1:
#   i <- 0:559
#   a <- data.frame(year = 2023 + i %/% 280, stratum = i %% 280 %/% 20, psu = i %% 20 %/% 10, w1 = 40 + (i * 37) %% 61,
#     w2 = 0.5 + (i * 11) %% 7 / 4, sex = ifelse((i * i) %% 11 < 4, "F", "M"),
#     bmi = 20 + (i * i) %% 97 / 10 + (i %/% 10)^2 %% 13 / 2)
#   d <- svydesign(ids = IDS, strata = STRATA, weights = ~I(w1 * w2), data = a, nest = TRUE)
#   svymean(~bmi, d); svytotal(~bmi, d); degf(d); svymean(~bmi, subset(d, sex == "F"))
# Each case gives the mean and its SE, the SE of the total, the degrees of freedom, and the women's mean and its SE.
R_SURVEY = {
    # IDS = ~psu and STRATA = ~interaction(year, stratum)
    (("year", "stratum"), ("psu",)): (27.7958283341, 0.304593167373, 23298.0526849, 28, 27.8695621952, 0.332042819854),
    # IDS = ~psu and STRATA = ~stratum
    (("stratum",), ("psu",)): (27.7958283341, 0.338067147107, 28737.8798932, 14, 27.8695621952, 0.402886145231),
    # IDS = ~1 and STRATA = ~interaction(year, stratum, psu)
    (("year", "stratum", "psu"), ()): (27.7958283341, 0.13967569568, 29693.4637481, 504, 27.8695621952, 0.246001300838),
}


@pytest.mark.parametrize(("strata", "clusters"), R_SURVEY)
def test_lists_match_r_survey(strata, clusters):
    a = two_years()
    size = float(a.w1 @ a.w2)
    design = {"weight": ["w1", "w2"], "strata": list(strata), "clusters": list(clusters)}
    settings = {"outcomes": ["bmi"], "options": ONE_COEFFICIENT, "domains": [{"by": "sex"}], "population_size": size}
    estimates = estimate(a, design=design, **settings).estimates

    everyone = row(estimates, "Hajek")
    women = row(estimates, "Hajek", "sex=F")
    figures = (everyone.estimate, everyone.se, row(estimates, "HT").se * size, everyone.df, women.estimate, women.se)
    assert figures == pytest.approx(R_SURVEY[strata, clusters], rel=1e-9)


def in_several_columns():
    """Return the generated Sample A, with its weights and strata each taken apart into two columns."""
    a = samples()[0]
    size = 1 + a.index % 3
    parts = {"Design weight": a.weight / size, "size": size, "half": a.stratum // 2, "Urban": a.stratum % 2}
    return a.assign(**parts).drop(columns=["weight", "stratum"])


@pytest.mark.parametrize(
    "settings", [{}, {"design": {"rescale_weights": True}, "population_size": SIZE}, {"inference": {"bootstrap": 5}}]
)
def test_lists_give_the_numbers_of_the_combined_columns(settings):
    with_lists = settings | {"design": settings.get("design", {}) | LISTS}
    assert_same_numbers(estimate(in_several_columns(), **with_lists), estimate(**settings))


def test_base_weights_and_an_outcomes_own_weights_are_multiplied():
    a = samples()[0]
    a = a.assign(factor=np.where(a.sex == "F", 0.8, 1.3), reached=np.where(a.index % 4, 1 + a.age / 100, np.nan))
    a = a.assign(base=a.weight * a.factor, later=a.weight * a.reached, smokes=a.smokes.where(a.reached > 0))

    def results(base_weight, own_weight):
        outcomes = {"smokes": {"family": "binomial", "weight": own_weight}}
        return estimate(a, design={"calibrated_on": "age", "base_weight": base_weight}, outcomes=outcomes)

    assert_same_numbers(results(["weight", "factor"], ["weight", "reached"]), results("base", "later"))


def test_replicate_factors_multiply_the_product_and_leave_its_columns_out():
    a = in_several_columns().rename(columns={"Design weight": "w_design", "size": "w_size"})
    factors = np.random.default_rng(3).choice([0.5, 1.5], (8, len(a)))
    a = a.assign(**{f"w_{number}": column for number, column in enumerate(factors)})
    replicates = {"columns": "w_*", "method": "fay", "rho": 0.5, "multiply": True, "mse": True}
    design = {"weight": ["w_design", "w_size"], "strata": None, "clusters": None, "replicates": replicates}

    weights = (a.w_design * a.w_size).to_numpy()
    means = np.array([np.average(a.smokes, weights=weights * column) for column in factors])
    se = np.sqrt(np.square(means - np.average(a.smokes, weights=weights)).mean() / 0.5**2)
    assert row(estimate(a, design=design).estimates, "Hajek").se == pytest.approx(se)


def test_a_further_survey_takes_lists(tmp_path):
    pd.DataFrame({"variable": "sex", "level": ["F", "M"], "count": SIZE / 2}).to_csv(tmp_path / "m.csv", index=False)
    a, b = samples()
    in_several_columns().assign(weight=a.weight, stratum=a.stratum).to_csv(tmp_path / "survey.csv", index=False)

    def results(design):
        survey = {"path": str(tmp_path / "survey.csv"), "variables": ["age"], "clusters": "psu"} | design
        settings = study(
            {"smokes": {"family": "binomial", "bias": {"sd": 0}}},
            options={"selection": "sex + age", "outcome": "sex + age"},
            population={"margins": str(tmp_path / "m.csv"), "surveys": [survey]},
        )
        del settings["probability"], settings["inference"]
        return estimate_quietly(settings, {"nonprobability": b}).results

    assert_same_numbers(results(LISTS), results({"weight": "weight", "strata": "stratum"}))


def test_one_name_stays_a_name():
    for design in ({}, {"weight": ["weight"], "strata": ["stratum"]}):
        loaded = load_study(study(design=design)).study
        resolved = loaded.resolved()["probability"]
        assert (loaded.probability.weight, resolved["weight"], resolved["strata"]) == ("weight", "weight", "stratum")
        assert "id" not in resolved


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"weight": []}, "probability.weight should be a column's name, or a list"),
        ({"strata": ["half", 2]}, "probability.strata should be a column's name, or a list"),
        ({"weight": ["size", "Size"]}, "probability.weight should name each column once"),
        ({"weight": ["size", "absent"]}, 'column "absent" does not exist'),
        ({"strata": ["half", "absent"]}, 'column "absent" does not exist'),
        ({"strata": ["half", "psu"]}, "every stratum has only one cluster"),
        ({"strata": ["half", "alone"]}, 'columns "half" × "alone": a stratum with only one cluster'),
        ({"weight": ["negative", "also negative"]}, 'column "also negative": a negative weight'),
        ({"strata": ["half", "gappy"]}, 'column "gappy": a missing value in 1 row'),
    ],
)
def test_a_refusal_names_the_key_or_the_column(design, message):
    a = in_several_columns()
    faulty = {"negative": -10, "also negative": -10, "gappy": a.Urban.where(a.index > 0), "alone": a.psu == a.psu[0]}
    with pytest.raises(InputError, match=message):
        estimate(a.assign(**faulty), design=LISTS | design)


def test_the_commands_work_with_lists(server, tmp_path):
    a = in_several_columns().assign(person=lambda a: a.index)
    path = write_study(tmp_path, a, outcomes=["smokes"], design=LISTS | {"id": "person"}, domains=[{"by": "sex"}])
    archive = ("--archive", tmp_path / "archive")
    surveyblend("check", path)
    surveyblend("backtest", path, "--splits", 2)

    first = surveyblend("run", path, *archive).folder
    manifest = json.loads((first / "manifest.json").read_text(encoding="utf-8"))
    assert manifest["study"]["probability"]["strata"] == LISTS["strata"]
    assert "stratification" in (first / "report.html").read_text(encoding="utf-8")
    validation = pd.DataFrame(manifest["validation"])
    assert {*LISTS["weight"], *LISTS["strata"], "person"} <= set(validation.column)

    surveyblend("rerun", "latest", "--domain", "sex=F", *archive)
    surveyblend("verify", "latest", "--recompute", *archive)
    surveyblend("explain", "latest", "--outcome", "smokes", *archive)

    a.assign(size=a["size"] * 2).to_csv(tmp_path / "a.csv", index=False)
    assert "weight" in surveyblend("run", path, *archive).err
