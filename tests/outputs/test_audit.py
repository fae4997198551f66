"""What an auditor can do with the archive alone."""

import hashlib
import io
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from prov.model import ProvActivity, ProvDocument, ProvEntity

from support.commands import overwrite, surveyblend
from support.generated import row, samples, write_study
from support.hard_data import separated

FORMAT_1 = Path(__file__).parents[1] / "archives" / "format-1"


def reseal(run, name=None, content=None):
    """What a careful forger would do: change a file, and bring the hashes into line."""
    manifest = json.loads((run / "manifest.json").read_text()) | {"created_by": "somebody else"}
    if name:
        overwrite(run / name, content)
        manifest["outputs"][name] = hashlib.sha256(content).hexdigest()
    overwrite(run / "manifest.json", json.dumps(manifest).encode())
    overwrite(
        run / "manifest.sha256",
        f"{hashlib.sha256(json.dumps(manifest).encode()).hexdigest()}  manifest.json\n".encode(),
    )


def test_verify_finds_any_changed_missing_or_added_file(archived):
    for path in [*archived.iterdir(), *(archived.parent / "inputs").iterdir()]:
        content = path.read_bytes()
        overwrite(path, content + b" ")
        assert path.name in surveyblend("verify", archived, status=1).err
        path.unlink()
        assert f"{path.name}" in surveyblend("verify", archived, status=1).err
        path.write_bytes(content)
    surveyblend("verify", archived)
    (archived / ".extra").write_text("")
    assert ".extra was added" in surveyblend("verify", archived, status=1).err
    surveyblend("publish", archived, status=1)
    surveyblend("export", archived, archived.parent.parent / "out", status=1)


@pytest.mark.parametrize("name", ["estimates", "headline", "differences", "totals"])
def test_recompute_catches_a_forged_number(archived, name):
    table = pd.read_parquet(archived / f"{name}.parquet")
    table.loc[1, "estimate"] *= 1.00001
    reseal(archived, f"{name}.parquet", table.to_parquet())
    surveyblend("verify", archived)
    assert f"1 row of {name}" in surveyblend("verify", archived, "--recompute", status=1).err


def test_recompute_catches_a_forged_csv(archived):
    reseal(archived, "headline.csv", (archived / "headline.csv").read_bytes().replace(b",0.", b",1.", 1))
    assert "headline.csv" in surveyblend("verify", archived, "--recompute", status=1).err


def test_releases_supersede_and_digests_can_be_checked(archived):
    digest = surveyblend("publish", archived).out.strip()
    assert digest == "sha256:" + hashlib.sha256((archived / "manifest.json").read_bytes()).hexdigest()
    record = (archived.parent / "releases" / "000001.json").read_bytes()
    later = surveyblend("rerun", archived, "--domain", "all").folder
    assert "supersedes release 1" in surveyblend("publish", later).err
    assert "release 2" in surveyblend("publish", later).err and len(list((archived.parent / "releases").iterdir())) == 2
    assert (archived.parent / "releases" / "000001.json").read_bytes() == record
    assert "release 1, superseded by 2" in surveyblend("runs", "--archive", archived.parent).out
    assert archived.name in surveyblend("verify", digest, "--archive", archived.parent).out
    surveyblend("verify", archived, "--digest", digest)
    assert "not the one cited" in surveyblend("verify", later, "--digest", digest, status=1).err
    reseal(archived)
    assert "published as release 1" in surveyblend("verify", archived, status=1).err
    assert "ancestor" in surveyblend("verify", later, status=1).err


def test_no_command_vouches_for_a_release_that_was_edited_or_lost(archived):
    digest, archive = surveyblend("publish", archived).out.strip(), ["--archive", archived.parent]
    assert "It is release 1. Its digest is the one cited." in surveyblend("verify", "--digest", digest, *archive).err
    assert "whole digest" in surveyblend("verify", archived, "--digest", digest[:20], status=2).err
    overwrite(archived / "manifest.json", (archived / "manifest.json").read_bytes().replace(b"generated", b"forged"))
    for command in (["show", archived], ["explain", archived, "--outcome", "bmi"], ["verify", digest, *archive]):
        assert "was changed" in surveyblend(*command, status=1).err
    reseal(archived)
    assert "changed since release 1" in surveyblend("explain", archived, "--outcome", "bmi").out
    shutil.rmtree(archived)
    lost = f"Release 1 is run {archived.name}, which is missing."
    assert lost in surveyblend("runs", *archive).err
    for command in (["verify", digest], ["rerun", archived.name, "--fallbacks"], ["plan", digest]):
        assert lost in surveyblend(*command, *archive, status=1).err


def test_explain_traces_a_number(first_run):
    arguments = ["explain", first_run, "--outcome", "smokes", "--domain", "sex=F"]
    lineage, words = json.loads(surveyblend(*arguments, "--format", "json").out), surveyblend(*arguments).out
    (h, d), w = lineage["components"], lineage["headline"]["weight"]
    published = row(pd.read_csv(first_run / "headline.csv"), domain="sex=F", outcome="smokes")
    assert (1 - w) * h["estimate"] + w * d["estimate"] == pytest.approx(published.estimate)
    assert [fit["fit"] for fit in lineage["fits"] if fit["used"]] == ["Kim-Haziza smokes [domain sex=F]"]
    digest = hashlib.sha256((first_run.parent.parent / "b.csv").read_bytes()).hexdigest()
    assert all(
        part in words
        for part in (f"{published.estimate:.1%}", f"Weight {w:.3f} on KH2", "dropped sex=M", digest, "rows read")
    )
    assert 'Did you mean "smokes"' in surveyblend("explain", first_run, "--outcome", "smoke", status=2).err


def test_export_blanks_suppressed_cells_and_keeps_text_as_text(server, tmp_path):
    labels = ["=SUM(A1)", "{=1+1}", "\x1b[31m[bold]red"]
    domains = [
        {"name": labels[0], "where": "age > 77.5"},
        {"name": labels[1], "where": "age < 50"},
        {"name": labels[2], "where": "age > 50"},
    ]
    study = write_study(tmp_path / "s", name="../../x", domains=domains, differences=[{"between": ["all", labels[0]]}])
    done = surveyblend("run", study, "--archive", tmp_path / "s" / "archive")
    assert "\x1b" not in done.out and "[bold]red" in done.out and [path.name for path in tmp_path.iterdir()] == ["s"]
    archived = row(pd.read_parquet(done.folder / "headline.parquet"), domain=labels[0], outcome="smokes")
    assert archived.reliability == "suppress" and archived.estimate > 0
    out = surveyblend("export", done.folder, tmp_path / "out", "--excel").folder
    for name in ("headline", "estimates"):
        table = pd.read_csv(out / f"{name}.csv").query("outcome == 'smokes'")
        hidden = table.domain == "'" + labels[0]
        assert table.loc[hidden, ["estimate", "se", "ci_low", "ci_high", "weight"]].isna().all(axis=None)
        assert hidden.any() and table.estimate[~hidden].notna().all()
    assert pd.read_csv(out / "differences.csv").estimate.isna().tolist() == [True, False]
    assert (done.folder / "report.html").read_text().count("=SUM(A1) is too unreliable") == 1
    why = surveyblend("explain", done.folder, "--outcome", "smokes", "--domain", labels[0]).out
    assert "Reliability: suppress; too few effective rows" in why
    shown = f">{archived.estimate:.1%}<"
    assert shown in (done.folder / "report.html").read_text() and shown not in (out / "report.html").read_text()
    sheet = pd.read_excel(out / "results.xlsx", engine="calamine")
    assert sheet.domain.tolist()[1:3] == labels[:2] and sheet.estimate.isna().sum() == 1
    document = ProvDocument.deserialize(io.StringIO((out / "provenance.json").read_text()))
    hashes = {value for entity in document.get_records(ProvEntity) for value in entity.get_attribute("sb:sha256")}
    assert {
        hashlib.sha256(path.read_bytes()).hexdigest() for path in (tmp_path / "s" / "a.csv", out / "headline.csv")
    } <= hashes
    assert len(list(document.get_records(ProvActivity))) == 1
    assert "not an empty folder" in surveyblend("export", done.folder, out, status=2).err


def test_withheld_cells_are_still_counted_and_no_difference_gives_one_away(server, tmp_path):
    a, b = samples()
    few = f"age > {a.age.nlargest(5).iloc[-1]}"
    domains = [{"name": "few", "where": few}, {"name": "many", "where": "age > 70"}]
    differences = [{"between": ["few", "many"], "estimator": "Hajek"}]
    study = write_study(tmp_path, a, b.assign(bmi=b.bmi + 5), domains=domains, differences=differences)
    run = surveyblend("run", study, "--archive", tmp_path / "archive").folder
    out = surveyblend("export", run, tmp_path / "out").folder
    for folder in (run, out):
        report = (folder / "report.html").read_text()
        assert "In 3 the two samples disagree" in report and "This happened in 3 cells" in report
        assert "nothing tests for bias" not in report
    assert pd.read_csv(run / "differences.csv").estimate.notna().all()
    assert pd.read_csv(out / "differences.csv").estimate.isna().all()


def test_the_methods_paragraph_says_what_each_estimator_needs(server, tmp_path):
    def report(ladder):
        study = write_study(tmp_path / ladder, *separated(), outcomes=["smokes"], inference={"headline": [ladder]})
        return (surveyblend("run", study, "--archive", tmp_path / "archive").folder / "report.html").read_text()

    weighted, imputed = report("IPW2"), report("MI")
    assert "they need the selection model" in weighted and "replaced a separated outcome model" not in weighted
    assert "they need the outcome model" in imputed and "separated outcome model in 1 estimate" in imputed


def test_an_archive_of_format_1_opens_whole(server, tmp_path):
    """The fixture was written by the first release. It must never be made again."""
    archive = shutil.copytree(FORMAT_1, tmp_path / "archive")
    first, second = json.loads(surveyblend("runs", "--archive", archive, "--format", "json").out)
    assert (first["release"], second["parent"]) == ("release 1", first["run"])
    for run in (archive / first["run"], archive / second["run"]):
        surveyblend("verify", run, "--recompute")
        header, *rows = (run / "headline.csv").read_text().splitlines()
        migrated = [f"{header},question,reason_codes", *(f"{line},smokes," for line in rows)]
        assert surveyblend("show", run, "--format", "csv").out.splitlines() == migrated
        assert "Kim-Haziza" in surveyblend("explain", run, "--outcome", "smokes").out
        surveyblend("export", run, tmp_path / run.name)
    assert "Settings: changed" in surveyblend("diff", first["run"], "latest", "--archive", archive).out
    surveyblend("verify", surveyblend("rerun", archive / second["run"], "--domain", "all").folder, "--recompute")


def test_a_newer_format_is_refused(archived):
    overwrite(archived / "manifest.json", b'{"format_version": 2}')
    assert "Upgrade" in surveyblend("show", archived, status=2).err
