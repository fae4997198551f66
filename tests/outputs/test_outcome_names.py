"""What an outcome is follows from the study, whatever signs its name holds."""

import json
import re

import numpy as np
import pytest

from support.commands import surveyblend
from support.generated import estimate, samples, write_study
from surveyblend.outputs.tables.disclosure import withhold
from surveyblend.outputs.tables.outcome_names import DeclaredOutcomes

RESULT_TABLES = ("headline", "estimates", "totals", "differences", "changes", "bias")


def from_column(column, family, **keys):
    return {"family": family, "probability": {"column": column}, "nonprobability": {"column": column}, **keys}


def with_columns(sample):
    vote = np.select([sample.visits == 0, sample.visits < 3], list("ab"), "c")
    return sample.assign(heavy=1 * (sample.bmi >= 24), obese=1 * (sample.bmi >= 32), vote=vote)


def blank_outcomes(outcomes, suppressed_outcome):
    results = estimate(*map(with_columns, samples()), outcomes=outcomes)
    tables = {name: getattr(results, name) for name in RESULT_TABLES}
    flags = np.where(results.headline.outcome == suppressed_outcome, "suppress", "show")
    shown = withhold(tables | {"headline": results.headline.assign(reliability=flags)}, suppressed=True)["headline"]
    return shown.outcome[shown.estimate.isna()].tolist()


def test_outcomes_with_an_equals_sign_do_not_blank_each_other():
    outcomes = {"bmi>=24": from_column("heavy", "binomial"), "bmi>=32": from_column("obese", "binomial")}
    assert blank_outcomes(outcomes, "bmi>=32") == ["bmi>=32"]


def test_a_category_takes_a_second_from_its_own_question():
    """The rarest outcome of all is no category, so blanking it would leave the suppressed one to be worked out."""
    outcomes = {"x=1": from_column("vote", "categorical"), "x=2": from_column("obese", "binomial")}
    assert blank_outcomes(outcomes, "x=1=c") == ["x=1=a", "x=1=c"]


def test_the_kind_of_figure_is_the_declared_one():
    outcomes = {
        "kg/m2": from_column("bmi", "gaussian", quantiles=[0.5]),
        "visits@0.5": from_column("visits", "poisson", per="kg/m2"),
    }
    kinds = re.findall(r"<b>(.*?)</b> \((\w+)\)", estimate(outcomes=outcomes)._repr_html_())
    assert dict(kinds) == {"kg/m2": "mean", "kg/m2@0.5": "quantile", "visits@0.5": "mean", "visits@0.5/kg/m2": "ratio"}


def test_the_study_gives_each_outcome_the_question_that_the_tables_do():
    outcomes = {
        "vote": from_column("vote", "categorical"),
        "vote=late": from_column("heavy", "binomial"),
        "vote=last time": from_column("vote", "categorical"),
        "bmi": from_column("bmi", "gaussian", quantiles=[0.25]),
    }
    headline = estimate(*map(with_columns, samples()), outcomes=outcomes).headline
    assert list(map(DeclaredOutcomes(outcomes).question_of, headline.outcome)) == headline.question.tolist()


@pytest.mark.parametrize(("outcome", "key"), [("bmi/2", "bmi/2"), ("bmi@0.5", "bmi")])
def test_explain_gives_an_outcomes_own_coding_alone(server, tmp_path, outcome, key):
    outcomes = {"bmi": {"family": "gaussian", "quantiles": [0.5]}, "bmi/2": from_column("visits", "poisson")}
    run = surveyblend("run", write_study(tmp_path, outcomes=outcomes), "--archive", tmp_path / "archive").folder
    recodes = json.loads(surveyblend("explain", run, "--outcome", outcome, "--format", "json").out)["recodes"]
    assert [name for name in recodes if name.endswith(".family")] == [f"outcomes.{key}.family"]
