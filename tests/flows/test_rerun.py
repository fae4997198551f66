import json
import tomllib

import pandas as pd
import pytest
import tomli_w

import surveyblend as package
from support.commands import surveyblend
from support.generated import samples, write_study


def changed_study(run, **changes):
    path = run.parent.parent / "changed.toml"
    path.write_text(tomli_w.dumps(tomllib.loads((run / "study.toml").read_text()) | changes))
    return path


def table(run, name):
    return pd.read_parquet(run / f"{name}.parquet")


def test_a_chain_of_reruns_carries_every_other_cell_bit_for_bit(archived):
    study = changed_study(archived, models={"selection": "age + I(age ** 2) + sex + region"})
    fresh = package.estimate(study).estimates
    for name in ("a.csv", "b.csv"):
        (study.parent / name).unlink()  # the archive alone serves
    child = surveyblend("rerun", archived, "--domain", "sex=F", "--study", study).folder
    grandchild = surveyblend("rerun", "latest", "--archive", archived.parent, "--domain", "region=east").folder
    before, after = table(archived, "estimates"), table(child, "estimates")
    women = after.domain == "sex=F"
    pd.testing.assert_frame_equal(after[~women], before[~women], check_exact=True)
    pd.testing.assert_frame_equal(after[women].drop(columns="computed_by"), fresh[women], check_exact=True)
    assert not after[women].estimate.equals(before[women].estimate)
    makers = table(grandchild, "headline").set_index("domain").computed_by.to_dict()
    assert [makers[label] for label in ("all", "sex=F", "region=east")] == [archived.name, child.name, grandchild.name]
    assert table(grandchild, "estimates").estimate.equals(after.estimate)
    moved = table(child, "differences").estimate != table(archived, "differences").estimate
    assert moved.tolist() == [True, False, True, False]
    assert json.loads((child / "manifest.json").read_text())["parent"] == archived.name
    surveyblend("verify", grandchild, "--recompute")
    lineage = json.loads(surveyblend("explain", grandchild, "--outcome", "bmi", "--domain", "sex=F", "--json").out)
    assert [parent["run_id"] for parent in lineage["parents"]] == [child.name, archived.name]
    assert all("age ** 2" in fit["formula"] for fit in lineage["fits"]) and len(lineage["fits"]) == 4
    assert "For sex=F" in (grandchild / "report.html").read_text()
    assert "models.selection" in surveyblend("diff", archived, child).out


def test_a_changed_verdict_on_the_whole_population_remakes_every_headline(server, tmp_path):
    a, b = (frame.assign(bmi=frame.bmi + frame.age / 3) for frame in samples())
    write_study(tmp_path, a, b, ["bmi"], models={"selection": "sex"}, domains=[{"by": "sex", "fit_on": "domain"}])
    parent = surveyblend("run", tmp_path / "study.toml", "--archive", tmp_path / "archive").folder
    study = changed_study(parent, models={"selection": "sex + age"})
    women = surveyblend("rerun", parent, "--domain", "sex=F", "--study", study).folder
    assert table(women, "headline").disagreement_p[1] > 0.001
    assert table(women, "headline").estimator.tolist() == ["Hajek"] * 3  # the parent's verdict holds
    everyone = surveyblend("rerun", women, "--domain", "all", "--study", study).folder
    assert table(everyone, "headline").estimator.tolist() == [
        "Hajek",
        "Hajek+KH2:stable",
        "Hajek",
    ]  # men still disagree
    rest = table(surveyblend("rerun", everyone, "--fallbacks", "--study", study).folder, "headline")
    assert set(rest.status) == {"ok"} and rest.computed_by.nunique() == 2


def test_cells_that_keep_a_rejected_model_are_named_until_they_are_rerun(server, tmp_path):
    a, b = (frame.assign(bmi=frame.bmi + frame.age / 3) for frame in samples())
    write_study(tmp_path, a, b, ["bmi"], models={"selection": "sex"}, domains=[{"name": "d", "where": "45 < age < 49"}])
    parent = surveyblend("run", tmp_path / "study.toml", "--archive", tmp_path / "archive").folder
    study = changed_study(parent, models={"selection": "sex + age"})
    lifted = surveyblend("rerun", parent, "--domain", "all", "--study", study)
    warning = "in d its headline rests on the models under which they did"
    words = surveyblend("explain", lifted.folder, "--outcome", "bmi", "--domain", "d").out
    assert warning in lifted.err and warning in words and "when the cell was computed: The samples disagree" in words
    assert "warning" not in surveyblend("rerun", lifted.folder, "--domain", "d", "--study", study).err


def test_diff_compares_the_settings_behind_each_cell(archived):
    study = changed_study(archived, models={"selection": "age + sex"})
    child = surveyblend("rerun", archived, "--domain", "sex=F", "--study", study).folder
    again = surveyblend("rerun", child, "--domain", "sex=M")  # whose own study is the first again
    assert "0 headlines moved" in again.err and "sex=M" in again.out and "sex=F" not in again.out
    grandchild = again.folder
    said = surveyblend("diff", archived, grandchild).out
    assert "models.selection: age + sex + region -> age + sex (in sex=F)" in said
    assert "Settings: the same" in surveyblend("diff", child, grandchild).out
    assert "Moved: 2 headlines" in said and "2 differences" in said


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"keep": "age > 20"}, "keep"),
        ({"variables": {"sex": {"probability": {"recode": {"F": ["M"], "M": ["F"]}}}}}, "variables.sex"),
        ({"inference": {"level": 0.9}}, "inference.level"),
        ({"domains": [{"by": "sex"}]}, "domains"),
        ({"nonprobability": {"path": "a.csv"}}, "other data"),
        ({"variables": {"visits": {"missing": "drop", "probability": {"missing_codes": [0]}}}}, "which rows"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_change_that_would_make_carried_cells_untrue_is_refused(archived, changes, message):
    assert (
        message
        in surveyblend(
            "rerun", archived, "--domain", "sex=F", "--study", changed_study(archived, **changes), status=2
        ).err
    )
    assert len(list(archived.parent.glob("2*"))) == 1


def test_the_domain_must_exist(archived):
    assert 'Did you mean "sex=F"' in surveyblend("rerun", archived, "--domain", "sex=f", status=2).err
    assert 'Did you mean "sex=F"' in surveyblend("rerun", archived, "--domain", "F", status=2).err
    assert "--domain" in surveyblend("rerun", archived, status=2).err
