"""Runs that earlier releases wrote hold only text. They gain codes and questions as they are read."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from support.commands import surveyblend
from surveyblend.outputs.archive import Archive, Run
from surveyblend.outputs.tables.old_wording import codes_of_reason

ARCHIVES = Path(__file__).parents[1] / "archives"
# Release 0.3.0 wrote this, from generated data: an anchored run, and a rerun of `region=east` with another outcome
# model. It must never be made again.
ANCHORED = ARCHIVES / "anchored-0.3.0"
QUESTIONS = {
    "bmi": "bmi",
    "bmi@0.5": "bmi@0.5",
    "vote=left": "vote",
    "vote=other": "vote",
    "vote=right": "vote",
    "visits": "visits",
}
# Texts that 0.3.0 could write, with the codes that the first version to have any gave them. These never change.
OLD_REASONS = json.loads(Path(__file__).with_name("reasons-of-0.3.0.json").read_text(encoding="utf-8"))
RESULT_TABLES = ("headline", "estimates", "differences", "totals", "bias", "changes")


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_no_holes(table):
    assert table.question.notna().all() and (table.question != "").all()
    for column in {"reason", "objection", "caution"} & set(table):
        codes = table[f"{column}_codes"]
        assert codes.notna().all() and not codes.str.contains("uncoded").any()
        assert ((codes == "") == (table[column] == "")).all()


@pytest.mark.parametrize("table", ["cells", "differences"])
def test_every_old_remark_gets_its_code(table):
    codes = {text: codes_of_reason(text, of_difference=table == "differences") for text in OLD_REASONS[table]}
    assert codes == OLD_REASONS[table]


def test_an_unknown_text_is_uncoded_and_no_text_has_no_code():
    assert [codes_of_reason(text) for text in ("something else; and more", "")] == ["uncoded", ""]


def test_old_tables_gain_questions_and_codes_and_keep_all_that_they_had():
    for run in Archive(ANCHORED).runs():
        for name in RESULT_TABLES:
            stored = pd.read_parquet(run.folder / f"{name}.parquet")
            table = run.table(name)
            assert "question" not in stored and "reason_codes" not in stored
            pd.testing.assert_frame_equal(table[list(stored)], stored, check_dtype=False)
            assert table.question.tolist() == [QUESTIONS[outcome] for outcome in table.outcome]
            assert_no_holes(table)


def test_an_anchored_archive_of_0_3_0_opens_verifies_recomputes_and_exports(tmp_path):
    archive = shutil.copytree(ANCHORED, tmp_path / "archive")
    first, second = json.loads(surveyblend("runs", "--archive", archive, "--format", "json").out)
    assert second["parent"] == first["run"]

    for run in (archive / first["run"], archive / second["run"]):
        surveyblend("verify", run, "--recompute")
        for name in RESULT_TABLES:
            surveyblend("show", run, "--table", name)
        assert "It leans on" in surveyblend("explain", run, "--outcome", "vote=left", "--domain", "region=east").out
        assert "nothing tests Sample B" in surveyblend("explain", run, "--outcome", "visits").out

        out = surveyblend("export", run, tmp_path / run.name, "--excel").folder
        assert "Where Sample A has no answers" in (out / "report.html").read_text(encoding="utf-8")
        # In the east, one category is flagged `suppress`, and the smaller of the other two goes with it.
        east = pd.read_csv(out / "headline.csv").query("domain == 'region=east'")
        assert east.outcome[east.estimate.isna()].tolist() == ["vote=left", "vote=other"]

    assert "models.outcome" in surveyblend("diff", first["run"], second["run"], "--archive", archive).out
    assert contents(archive) == contents(ANCHORED)


@pytest.mark.parametrize("fixture", ["format-1", "anchored-0.3.0"])
def test_a_rerun_of_an_old_run_has_no_holes(server, tmp_path, fixture):
    archive = shutil.copytree(ARCHIVES / fixture, tmp_path / "archive")
    parent = Archive(archive).runs()[-1]
    child = surveyblend("rerun", parent.folder, "--domain", "all").folder

    surveyblend("verify", child, "--recompute")
    surveyblend("export", child, tmp_path / "out")
    for name in RESULT_TABLES:
        assert_no_holes(pd.read_parquet(child / f"{name}.parquet"))
    # A rerun makes the anchored rows by the corrected method. Every other figure is the parent's.
    for name in ("headline", "estimates"):
        before, after = (run.table(name).query("estimator != 'Anchored'").estimate for run in (parent, Run(child)))
        assert after.tolist() == pytest.approx(before.tolist(), nan_ok=True)
    before, after = parent.table("headline"), Run(child).table("headline")
    assert after.estimator.tolist() == before.estimator.tolist()
    assert ((after.estimate - before.estimate).abs() < before.se).all()
    assert contents(parent.folder) == contents(ARCHIVES / fixture / parent.id)
