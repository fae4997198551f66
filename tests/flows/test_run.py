"""The main flow against a real Prefect server."""

import base64
import contextlib
import errno
import hashlib
import json
import os
import sqlite3
import stat
import subprocess
from pathlib import Path

import pandas as pd
import psutil

import surveyblend as package
from support.commands import COMMAND, surveyblend, wait_for, without_server
from support.generated import row, samples, write_study
from support.hard_data import needs_a_retry, separated
from support.prefect_api import flow_run_of, task_runs
from support.processes import embedded_server_of, gone, running


def test_the_archive_holds_the_numbers_of_the_python_api(first_run):
    expected = package.estimate(first_run.parent.parent / "study.toml")
    for name in ("estimates", "headline", "differences", "totals"):
        archived = pd.read_parquet(first_run / f"{name}.parquet").drop(columns="computed_by", errors="ignore")
        pd.testing.assert_frame_equal(archived, getattr(expected, name), check_exact=True)
    assert pd.read_csv(first_run / "headline.csv", converters={"estimate": float}).estimate.equals(
        expected.headline.estimate
    )


def test_the_manifest_and_the_kept_inputs(first_run):
    manifest, study = json.loads((first_run / "manifest.json").read_text()), first_run.parent.parent
    assert manifest["format_version"] == 1 and manifest["study"]["inference"]["level"] == 0.95
    assert [counts["used"] for counts in manifest["row_counts"].values()] == [len(frame) for frame in samples()]
    assert (first_run / "study.toml").read_text() == (study / "study.toml").read_text()
    for name, digest in manifest["outputs"].items():
        assert hashlib.sha256((first_run / name).read_bytes()).hexdigest() == digest
    for entry in manifest["inputs"].values():
        kept = first_run.parent / "inputs" / hashlib.sha256((study / entry["name"]).read_bytes()).hexdigest()
        assert kept.name == entry["sha256"] and stat.S_IMODE(kept.stat().st_mode) == 0o400
    assert {path.suffix for path in first_run.iterdir()} == {".json", ".sha256", ".parquet", ".csv", ".toml", ".html"}


def test_tasks_and_artifacts_are_readable_in_the_ui(server, first_run):
    names = {task["name"] for task in task_runs(server, first_run)}
    assert {"validate both samples", "harmonise the samples", "fit the shared models", "estimate sex=F"} <= names
    only_this_run = {"artifacts": {"flow_run_id": {"any_": [flow_run_of(first_run)]}}}
    artifacts = {
        each["key"].rpartition("-")[2]: json.loads(each["data"])
        for each in server.post("/artifacts/filter", json=only_this_run).json()
    }
    assert "expectations met" in artifacts["validation"][0]["detail"]
    assert artifacts["headline"][0]["estimate"] == pd.read_parquet(first_run / "headline.parquet").estimate[0]


def estimate_task(server, folder):
    (task,) = (task for task in task_runs(server, folder) if task["name"] == "estimate all")
    return task


def test_a_kh_retry_is_a_prefect_retry(server, tmp_path):
    a, b, settings = needs_a_retry()
    folder = surveyblend(
        "run", write_study(tmp_path, a, b, ["smokes"], **settings), "--archive", tmp_path / "archive"
    ).folder
    assert estimate_task(server, folder)["run_count"] == 2
    attempts = json.loads((folder / "manifest.json").read_text())["fits"][-1]["attempts"]
    assert [(each["strategy"], each["converged"]) for each in attempts] == [("newton", False), ("alternation", True)]
    assert row(pd.read_parquet(folder / "estimates.parquet"), "KH2").status == "ok"


def test_exhausted_strategies_end_in_a_fallback_that_names_them(server, tmp_path):
    study = write_study(tmp_path, outcomes=["smokes"], solver={"max_iterations": 1})
    folder = surveyblend("run", study, "--archive", tmp_path / "archive").folder
    task, headline = estimate_task(server, folder), row(pd.read_csv(folder / "headline.csv"))
    assert (task["run_count"], task["state"]["name"], headline.estimator) == (3, "FellBack", "Hajek+PL2:stable")
    for strategy in ("newton", "alternation", "continuation"):
        assert strategy in task["state"]["message"] and strategy in headline.reason


def test_separation_falls_back_without_a_retry(server, tmp_path):
    folder = surveyblend("run", write_study(tmp_path, *separated()), "--archive", tmp_path / "archive").folder
    task = estimate_task(server, folder)
    assert (task["run_count"], task["state"]["name"]) == (1, "FellBack") and "separation" in task["state"]["message"]
    assert pd.read_csv(folder / "headline.csv").status.tolist() == ["fallback", "ok"]


def test_a_passing_fault_is_retried_and_what_is_hashed_is_what_was_parsed(server, tmp_path, monkeypatch):
    study, read, reads = write_study(tmp_path), Path.read_bytes, []
    original = read(tmp_path / "b.csv")

    def flaky_then_replaced(path):
        if path != tmp_path / "b.csv":
            return read(path)
        reads.append(path)
        if len(reads) == 1:
            raise OSError(errno.ESTALE, "Stale file handle")
        content = read(path)
        path.write_text("a later delivery")
        return content

    monkeypatch.setattr(Path, "read_bytes", flaky_then_replaced)
    folder = surveyblend("run", study, "--archive", tmp_path / "archive").folder
    assert len(reads) == 2 and read(tmp_path / "archive" / "inputs" / hashlib.sha256(original).hexdigest()) == original
    surveyblend("verify", folder, "--recompute")


def test_bad_data_is_not_retried(server, tmp_path):
    study = write_study(tmp_path / "refused", samples()[0].assign(weight=-1))
    surveyblend("run", study, status=2)
    (flow_run,) = server.post("/flow_runs/filter", json={"flow_runs": {"name": {"like_": "refused/study.toml"}}}).json()
    assert flow_run["state"]["type"] == "FAILED"
    failed = {"flow_runs": {"id": {"any_": [flow_run["id"]]}}, "task_runs": {"state": {"type": {"any_": ["FAILED"]}}}}
    assert [task["run_count"] for task in wait_for(lambda: server.post("/task_runs/filter", json=failed).json())] == [1]


def test_nothing_new_is_archived_until_something_changes(archived):
    study, archive = archived.parent.parent / "study.toml", archived.parent
    again = surveyblend("run", study, "--archive", archive, "--skip-unchanged")
    assert again.folder == archived and "unchanged" in again.err
    samples()[1][1:].to_csv(study.parent / "b.csv", index=False)
    changed = surveyblend("run", study, "--archive", archive, "--skip-unchanged").folder
    assert changed != archived and len(list((archive / "inputs").iterdir())) == 3
    report = surveyblend("diff", archived, changed).out
    assert all(line in report for line in ("Data: changed", "Settings: the same", "Code: the same", "12 headlines"))


def test_a_setting_keeps_the_hashes_alone(server, tmp_path):
    folder = surveyblend(
        "run", write_study(tmp_path, archive={"keep_inputs": False}), "--archive", tmp_path / "archive"
    ).folder
    assert not (tmp_path / "archive" / "inputs").exists()
    surveyblend("verify", folder, "--recompute")
    (tmp_path / "b.csv").write_text("other")
    surveyblend("verify", folder)
    assert "only its hash" in surveyblend("verify", folder, "--recompute", status=1).err


def test_respondents_values_reach_no_log_database_or_export(server, tmp_path, monkeypatch):
    a, b = (frame.assign(name="MARKER-NAME") for frame in samples())
    b.loc[0, "bmi"], b.loc[0, "age"], a.loc[0, "weight"] = 31.4159265, 79.98765, 77.27182818
    markers = [b"MARKER", b"31.41592", b"79.98765", b"77.27182"]
    study = write_study(
        tmp_path / "study", a, b, domains=[{"name": "one person", "where": "79.98 < age < 79.99 or age < 0"}]
    )
    done = surveyblend("run", study, "--archive", tmp_path / "archive")
    shown = [done.err, surveyblend("export", done.folder, tmp_path / "export", "--excel").err]
    write_study(tmp_path / "study", a, b.assign(region=b.region.mask(b.index == 3, "MARKER-LEVEL")))
    assert "MARKER-LEVEL" in surveyblend("run", study, status=2).err  # the user's own terminal may show it
    write_study(tmp_path / "study", a, b.assign(age=b.age.astype(object).mask(b.index == 3, "MARKER-TEXT")))
    shown.append(surveyblend("run", study, status=2).err)
    write_study(tmp_path / "study", a, b)
    with monkeypatch.context() as patch:
        patch.setattr("surveyblend.pipeline.fit", lambda harmonised, only: float(b.name[0]))
        shown.append(surveyblend("run", study, status=1).err)
    database = f"file:{os.environ['PREFECT_HOME']}/prefect.db?mode=ro"

    def dump():
        with sqlite3.connect(database, uri=True) as connection:
            text = "\n".join(line for line in connection.iterdump() if line.startswith("INSERT"))
        return text if "ValueError at" in text and text.count("Encountered exception") >= 3 else ""

    workbook = pd.read_excel(tmp_path / "export" / "results.xlsx", sheet_name=None, engine="calamine")
    contents = [text.encode() for text in (*shown, wait_for(dump), *(sheet.to_csv() for sheet in workbook.values()))]
    contents += [
        path.read_bytes()
        for path in (*(tmp_path / "export").iterdir(), done.folder / "report.html", done.folder / "manifest.json")
    ]
    stored = [path.read_bytes() for path in Path(os.environ["PREFECT_HOME"]).glob("storage/*") if path.is_file()]
    pickles = [base64.b64decode(content) for content in stored if content.startswith(b"gA")] + stored
    assert any(b"only one sample" in content for content in pickles)  # Prefect stores a failed flow's exception
    assert not [marker for marker in markers for content in contents + pickles if marker in content]


def test_the_demo_runs_from_nothing_on_its_embedded_server(tmp_path):
    process = subprocess.Popen(
        [*COMMAND, "demo"], cwd=tmp_path, env=without_server(tmp_path / "home"), stdout=-1, stderr=-1, text=True
    )
    embedded = embedded_server_of(process)
    out, err = process.communicate()
    assert process.returncode == 0 and not embedded.is_running()
    assert len(err.splitlines()) == 9 and "Traceback" not in err, err
    assert "truth" in out and "anchored" in out and (Path(out.splitlines()[-1]) / "report.html").exists()
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    assert readme.split("```text\n")[1].split("```")[0] in out
    with sqlite3.connect(tmp_path / "home" / "prefect.db") as database:
        states = [name for (name,) in database.execute("select state_name from task_run")]
    domains = pd.read_parquet(Path(out.splitlines()[-1]) / "headline.parquet").domain.nunique()
    assert len(states) == 7 + domains and set(states) == {"Completed"}


def test_local_workers_share_the_embedded_server_and_give_the_same_numbers(first_run, tmp_path):
    command = [
        *COMMAND,
        "run",
        first_run.parent.parent / "study.toml",
        "--archive",
        tmp_path / "archive",
        "--workers",
        "2",
    ]
    started = {}
    with running(command, env=without_server(tmp_path / "home"), stderr=subprocess.DEVNULL) as process:

        def ended():
            with contextlib.suppress(psutil.Error):
                started.update({child: child.cmdline() for child in psutil.Process(process.pid).children(True)})
            return process.poll() is not None

        wait_for(ended)
    assert process.returncode == 0 and "uvicorn" not in str(started.values())
    assert wait_for(lambda: all(map(gone, started)))
    tables = [pd.read_parquet(run / "estimates.parquet") for run in (first_run, *(tmp_path / "archive").glob("2*"))]
    pd.testing.assert_frame_equal(*(table.drop(columns="computed_by") for table in tables), check_exact=True)
    with sqlite3.connect(tmp_path / "home" / "prefect.db") as database:
        assert database.execute("select count(*) from task_run").fetchone() == (7 + 6,)
