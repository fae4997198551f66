"""Both routes to scheduled runs, on real servers and a real worker."""

import contextlib
import json
import os
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path
from uuid import uuid4

import httpx
import psutil

from support.commands import COMMAND, surveyblend, wait_for, without_server
from support.generated import write_study
from support.prefect_server import api_client
from support.processes import embedded_server_of, gone, running

PREFECT = [sys.executable, "-m", "prefect"]
QUICK = {"PREFECT_RUNNER_POLL_FREQUENCY": "1", "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "1"}


def trigger(api, deployment, **parameters):
    created = api.post(
        f"/deployments/{deployment['id']}/create_flow_run",
        json={"parameters": parameters, "state": {"type": "SCHEDULED"}},
    )
    return created.raise_for_status().json()["id"]


def final_state(api, flow_run):
    def ended():
        state = api.get(f"/flow_runs/{flow_run}").json()["state"]
        return state if state["type"] in ("COMPLETED", "FAILED", "CRASHED") else None

    return wait_for(ended)


def test_serve_works_from_nothing_and_leaves_no_server(tmp_path):
    study, archive = write_study(tmp_path, reading={"path": "b*.csv"}), tmp_path / "archive"
    command = [*COMMAND, "serve", study, "--cron", "0 6 1 1 *", "--port", "0", "--archive", archive]
    with running(command, env=without_server(tmp_path / "home") | QUICK, stdout=-1, stderr=-1, text=True) as process:
        address = process.stdout.readline().strip()
        assert address.startswith("http://127.0.0.1:")
        assert "Prefect" in httpx.get(address, follow_redirects=True, trust_env=False).text
        api = api_client(f"{address}/api")
        assert "access-control-allow-origin" not in api.get("/health", headers={"Origin": "http://other.test"}).headers
        (deployment,) = wait_for(lambda: api.post("/deployments/filter").json())
        assert deployment["parameters"]["skip_unchanged"] is True
        # The schedule makes the run; the test only brings it forward.
        scheduled = wait_for(lambda: api.post("/flow_runs/filter", json={"sort": "EXPECTED_START_TIME_ASC"}).json())[0]
        assert scheduled["auto_scheduled"] and "-01-01T06:00" in scheduled["expected_start_time"]
        now = {"type": "SCHEDULED", "state_details": {"scheduled_time": "2020-01-01T00:00:00Z"}}
        api.post(f"/flow_runs/{scheduled['id']}/set_state", json={"state": now, "force": True}).raise_for_status()
        assert final_state(api, scheduled["id"])["name"] == "Completed"
        assert any("Completed: Archived as run" in line for line in process.stderr)
        surveyblend("verify", "latest", "--archive", archive)
        children = psutil.Process(process.pid).children()
        process.kill()
        assert children and wait_for(lambda: all(map(gone, children)))


def test_serve_makes_up_for_a_missed_run_and_ends_with_its_server(tmp_path):
    study, home = write_study(tmp_path), tmp_path / "home"
    command = [*COMMAND, "serve", study, "--cron", "0 6 1 1 *", "--port", "0", "--archive", tmp_path / "archive"]
    no_blocks = {"PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false"}
    options = {"env": without_server(home) | QUICK | no_blocks, "stdout": -1, "stderr": -1, "text": True}
    with running(command, **options) as process:
        api = api_client(f"{process.stdout.readline().strip()}/api")
        wait_for(lambda: [each for each in api.post("/deployments/filter").json() if each["last_polled"]])
        process.terminate()
        assert "missed" not in process.stderr.read() and process.wait() == 0
    with contextlib.closing(sqlite3.connect(home / "prefect.db")) as database, database:  # years pass
        database.execute("update deployment set created = '2020-06-01 00:00:00.000000'")
    with running(command, **options) as process:
        assert any("due on 2021-01-01 at 06:00 UTC was missed" in line for line in process.stderr)
        assert any("Completed: Archived as run" in line for line in process.stderr)
        embedded_server_of(process).kill()
        assert "The Prefect server stopped" in process.stderr.read() and process.wait() == 1
    assert len(surveyblend("runs", "--archive", tmp_path / "archive").out.splitlines()) == 2


def test_two_studies_with_like_paths_are_served_apart_and_a_cancelled_run_says_so(server, tmp_path):
    from surveyblend.flows.run import run_study

    year = uuid4().hex
    health, labour = (write_study(tmp_path / each / year, inference={"bootstrap": 100_000}) for each in ("h", "l"))
    old = run_study.to_deployment(f"{year}-study", parameters={"study": str(health), "archive": "old"}).apply()

    def served():
        found = server.post("/deployments/filter", json={"deployments": {"name": {"like_": year}}}).json()
        return {each["parameters"]["study"]: each for each in found if each["schedules"]} if len(found) == 2 else {}

    def serving(study):
        command = [*COMMAND, "serve", study, "--cron", "0 6 1 1 *", "--archive", tmp_path / "archive"]
        return running(command, env=os.environ | QUICK, stderr=-1, text=True)

    with serving(labour), serving(health) as process:
        wait_for(lambda: len(served()) == 2)
        assert served()[str(health)]["id"] == str(old)  # as 0.2.0 named it, so it is not there twice
        again = surveyblend("serve", health, "--cron", "0 7 1 1 *", "--archive", tmp_path / "other", status=2)
        assert "is being served already" in again.err
        flow_run = trigger(server, served()[str(health)])
        wait_for(lambda: server.get(f"/flow_runs/{flow_run}").json()["state_type"] == "RUNNING")
        server.post(f"/flow_runs/{flow_run}/set_state", json={"state": {"type": "CANCELLING"}}).raise_for_status()
        assert any(" UTC Cancelled: " in line for line in process.stderr)


def test_a_bad_schedule_is_refused(tmp_path):
    assert "five fields" in surveyblend("serve", write_study(tmp_path), "--cron", "mondays", status=2).err


def test_the_deployments_on_a_team_server_and_worker(server, archived, tmp_path):
    project = shutil.copytree(Path(__file__).parents[2] / "deployments", tmp_path / "deployments")
    paths = {
        "SURVEYBLEND_STUDY": str(archived.parent.parent / "study.toml"),
        "SURVEYBLEND_ARCHIVE": str(archived.parent),
    }
    worker = [*PREFECT, "worker", "start", "--pool", "surveyblend", "--type", "process", "--limit", "1"]
    with running(worker, env=os.environ | {"PREFECT_WORKER_QUERY_SECONDS": "1"}, cwd=tmp_path):
        wait_for(lambda: server.get("/work_pools/surveyblend").is_success)
        done = subprocess.run(
            [*PREFECT, "--no-prompt", "deploy", "--all"], cwd=project, env=os.environ | paths, capture_output=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        deployments = {each["name"]: each for each in server.post("/deployments/filter").json()}
        assert deployments["scheduled"]["schedules"][0]["schedule"]["cron"]
        unchanged = trigger(server, deployments["scheduled"])
        rerun = trigger(server, deployments["on-demand"], run=archived.name, domains=["sex=F"])
        assert [final_state(server, each)["name"] for each in (unchanged, rerun)] == ["Unchanged", "Completed"]
    runs = json.loads(surveyblend("runs", "--archive", archived.parent, "--format", "json").out)
    assert [run["parent"] for run in runs] == ["", archived.name]
