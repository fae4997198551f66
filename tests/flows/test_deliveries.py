"""Monthly deliveries and population tables, through the flow and the audit."""

import json
import shutil

import pandas as pd
import pytest
import tomli_w

from support.commands import surveyblend
from support.generated import samples, write_study


def deliver(folder, name, side, month):
    samples(month)[side].to_csv(folder / f"{name}-2026-{month:02}.csv", index=False)


@pytest.fixture
def monthly(tmp_path):
    design, reading = {"path": "a-*.csv", "stack": True}, {"path": "b-*.csv", "stack": True}
    study = write_study(
        tmp_path,
        outcomes=["smokes"],
        design=design,
        reading=reading,
        waves={"variable": "month", "drift": 0.05},
        domains=[{"by": "sex"}],
    )
    for name, side, month in (("a", 0, 1), ("b", 1, 1), ("b", 1, 2)):
        deliver(tmp_path, name, side, month)
    return study


def test_a_delivery_adds_a_wave_and_only_a_survey_revises_the_earlier_ones(server, monthly):
    def run():
        return surveyblend("run", monthly, "--archive", monthly.parent / "archive").folder

    first = run()
    deliver(monthly.parent, "b", 1, 3)
    second = run()
    words = surveyblend("diff", first, second).out
    assert "New: month=2026-03. Revised in earlier waves: 0 headlines" in words and "b-2026-03.csv" in words
    deliver(monthly.parent, "a", 0, 3)
    third = run()
    assert "month=2026-02 & sex=F" in surveyblend("diff", second, third).out
    child = surveyblend("rerun", second, "--wave", "2026-02", "--study", monthly).folder
    assert json.loads((child / "manifest.json").read_text())["rerun_domains"] == [
        f"month=2026-02{end}" for end in ("", " & sex=F", " & sex=M")
    ]
    assert "Moved: 0 headlines" in surveyblend("diff", second, child).out
    surveyblend("verify", child, "--recompute")
    assert (
        "It leans on: month=2026-01"
        in surveyblend("explain", child, "--outcome", "smokes", "--domain", "month=2026-03").out
    )
    assert "has no wave" in surveyblend("rerun", child, "--wave", "2026-09", status=2).err
    exported = surveyblend("export", third, monthly.parent / "out").folder
    assert (
        len(pd.read_csv(exported / "changes.csv")) == 6
        and (exported / "report.html").read_text().count("<polyline") == 3
    )


def test_faulty_deliveries(monthly):
    folder = monthly.parent
    shutil.copy(folder / "b-2026-02.csv", folder / "b-2026-03.csv")
    assert "are the same file" in surveyblend("preview", monthly, status=2).err
    samples(3)[1].drop(columns="smokes").to_csv(folder / "b-2026-03.csv", index=False)
    done = surveyblend("preview", monthly, "--format", "json")
    assert 'b-2026-03.csv: no column "smokes"' in done.err
    assert [each["status"] for each in json.loads(done.out)] == ["ok"] * 6 + ["unavailable"] * 3


def test_deliveries_in_other_formats_and_spellings_stack(monthly):
    before, folder = surveyblend("preview", monthly).out, monthly.parent
    samples(2)[1].rename(columns=str.upper).assign(
        SMOKES=lambda frame: frame.SMOKES.map({0: "No", 1: "Yes"})
    ).to_parquet(folder / "b-2026-02.csv")
    assert surveyblend("preview", monthly).out == before


def test_a_population_table_is_validated_archived_and_traced(server, tmp_path):
    samples()[1].to_csv(tmp_path / "b.csv", index=False)
    (tmp_path / "margins.csv").write_text("variable,level,count\nsex,F,31000\nsex,M,-29000\n")
    study = {
        "population": {"margins": "margins.csv"},
        "nonprobability": {"path": "b.csv"},
        "models": {"selection": "sex"},
    }
    (tmp_path / "study.toml").write_text(
        tomli_w.dumps(study | {"outcomes": {"smokes": {"family": "binomial"}}, "domains": [{"by": "sex"}]})
    )
    assert "a negative count in 1 row" in surveyblend("check", tmp_path / "study.toml", status=2).err
    (tmp_path / "margins.csv").write_text("variable,level,count\nsex,F,31000\nsex,M,29000\n")
    run = surveyblend("run", tmp_path / "study.toml", "--archive", tmp_path / "archive").folder
    (tmp_path / "margins.csv").unlink()
    surveyblend("verify", surveyblend("rerun", run, "--domain", "sex=F").folder, "--recompute")
    words = surveyblend("explain", run, "--outcome", "smokes").out
    assert "population: margins.csv, sha256" in words and "Population table: 2 rows read" in words
    assert "draw on the population&#39;s margins" in (run / "report.html").read_text()
