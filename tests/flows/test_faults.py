"""Whatever stops a run, earlier runs stay intact, no partial run is listed, and the next run works."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess

import psutil
import pytest

from support import buckets, faults
from support.commands import COMMAND, surveyblend, wait_for, without_server
from support.generated import write_study
from support.processes import embedded_server_of, gone, running


def run_arguments(run, archive=None):
    return ["run", run.parent.parent / "study.toml", "--archive", archive or run.parent]


def assert_only_whole_runs(archive, count):
    listed = [line.split()[0] for line in surveyblend("runs", "--archive", archive).out.splitlines()[1:]]
    assert len(listed) == count
    for run in listed:
        surveyblend("verify", run, "--archive", archive)


STAGES = [
    ("surveyblend.tasks.prepare", "read_sources"),
    ("surveyblend.pipeline", "validate"),
    ("surveyblend.pipeline", "harmonise"),
    ("surveyblend.pipeline", "fit"),
    ("surveyblend.tasks.estimate", "headlines"),
    ("surveyblend.pipeline", "combine"),
    ("surveyblend.outputs.storage.disk", "write_durably"),
    ("surveyblend.outputs.storage.disk", "sync_folder"),
]


def test_kill_9_at_each_stage(archived, tmp_path):
    for module, function in STAGES:
        process = faults.start(tmp_path / "log", run_arguments(archived), (module, function, signal.SIGKILL))
        assert faults.finish(process) == -signal.SIGKILL, (tmp_path / "log").read_text()
        assert_only_whole_runs(archived.parent, 1)
    assert any((archived.parent / ".staging").iterdir())
    surveyblend(*run_arguments(archived))
    assert_only_whole_runs(archived.parent, 2)
    assert not (archived.parent / ".staging").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_archiving(archived, tmp_path, number):
    process = faults.start(
        tmp_path / "log", run_arguments(archived), ("surveyblend.outputs.storage.disk", "write_durably", number)
    )
    assert faults.finish(process) != 0 and "Traceback" not in (tmp_path / "log").read_text()
    assert_only_whole_runs(archived.parent, 1)
    assert not (archived.parent / ".staging").exists()


def test_kill_9_at_each_write_to_a_bucket(archived, tmp_path, monkeypatch):
    archive = buckets.uploaded(archived.parent, buckets.new_bucket() / "archive")
    # The marker; the first file; and the whole run, but for the removal of its marker.
    moments = [("locations:Remote", "write_bytes", 1), ("outputs.storage.bucket:Bucket", "_add", 1)]
    for owner, function, count in [*moments, ("outputs.storage.bucket:Bucket", "_commit", 2)]:
        fault = (f"surveyblend.{owner}", function, signal.SIGKILL)
        assert faults.finish(faults.start(tmp_path / "log", run_arguments(archived, archive), fault)) == -signal.SIGKILL
        assert_only_whole_runs(archive, count)
    surveyblend(*run_arguments(archived, archive))
    assert len((archive / ".staging").files()) == 2  # for all that it knows, those two are still at work
    monkeypatch.setattr("surveyblend.outputs.storage.bucket.ABANDONED_SECONDS", -5)
    surveyblend(*run_arguments(archived, archive))
    assert_only_whole_runs(archive, 4)
    assert not (archive / ".staging").files() and len([each for each in archive.iterdir() if "Z-" in each.name]) == 4


def test_two_runs_at_once(archived, archive, tmp_path):
    processes = [faults.start(tmp_path / name, run_arguments(archived, archive / "new")) for name in "ab"]
    assert [faults.finish(process) for process in processes] == [0, 0]
    assert_only_whole_runs(archive / "new", 2)


@contextlib.contextmanager
def small_disk(folder):
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", folder], capture_output=True).returncode:
        pytest.skip("mounting a small disk needs Linux and root")
    try:
        yield
    finally:
        subprocess.run(["umount", folder], check=True)


def test_a_full_disk_and_then_a_read_only_one(archived, tmp_path):
    disk, log = tmp_path / "disk", tmp_path / "log"
    with small_disk(disk):
        archive = shutil.copytree(archived.parent, disk / "archive")
        (disk / "filler").write_bytes(bytes(shutil.disk_usage(disk).free - 30_000))
        for message, then in (("No space left", "ro"), ("read-only", "rw")):
            assert faults.finish(faults.start(log, run_arguments(archived, archive))) == 1
            assert message in log.read_text() and "Traceback" not in log.read_text()
            assert_only_whole_runs(archive, 1)
            subprocess.run(["mount", "-o", f"remount,{then}", disk], check=True)
        (disk / "filler").unlink()
        surveyblend(*run_arguments(archived, archive))
        assert_only_whole_runs(archive, 2)


def test_an_unreachable_server(archived):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        environment = os.environ | {"PREFECT_API_URL": f"http://127.0.0.1:{closed.getsockname()[1]}/api"}
        done = subprocess.run([*COMMAND, *run_arguments(archived)], env=environment, capture_output=True, text=True)
    assert done.returncode == 1 and "cannot be reached" in done.stderr and "Traceback" not in done.stderr
    assert_only_whole_runs(archived.parent, 1)


@pytest.mark.parametrize(
    ("number", "moment"),
    [
        *((number, "Starting") for number in (signal.SIGKILL, signal.SIGTERM, signal.SIGINT)),
        *((number, "Bootstrapping") for number in (signal.SIGTERM, signal.SIGINT)),
    ],
)
def test_no_embedded_server_is_left_behind(tmp_path, tmp_path_factory, number, moment):
    """test_schedules kills one that is serving."""
    command = [
        *COMMAND,
        "run",
        write_study(tmp_path, inference={"bootstrap": 100_000}),
        "--archive",
        tmp_path / "archive",
    ]
    with running(command, env=without_server(tmp_path_factory.getbasetemp() / "home"), stderr=-1, text=True) as process:
        assert any(line.startswith(moment) for line in process.stderr)
        embedded = embedded_server_of(process)
        wait_for(lambda: embedded.net_connections())
        process.send_signal(number)
        assert "Traceback" not in process.stderr.read() and process.wait() != 0
    assert wait_for(lambda: gone(embedded)) and not (tmp_path / "archive").exists()


def test_a_killed_local_worker_is_named(server, tmp_path):
    command = [*COMMAND, "simulate", "large-b", "--replicates", "2000", "--workers", "2", "--out", tmp_path]
    with running(command, stderr=-1, text=True) as process:
        wait_for(lambda: list(tmp_path.glob("replicates/*.parquet")))
        next(each for each in psutil.Process(process.pid).children() if "spawn_main" in str(each.cmdline())).kill()
        assert "A worker process was killed" in process.stderr.read() and process.wait() == 1


def test_a_killed_simulation_leaves_no_worker_and_keeps_its_finished_chunks(server, tmp_path):
    arguments = ["simulate", "large-b", "--replicates", "2000", "--workers", "2", "--out", tmp_path]
    with running([*COMMAND, *arguments], stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: list(tmp_path.glob("replicates/*.parquet")))
        workers = psutil.Process(process.pid).children()
        process.kill()
    assert len(workers) >= 2 and wait_for(lambda: all(map(gone, workers)))
    arguments[3] = "20"
    assert "20 are already saved" in surveyblend(*arguments).err


def test_ctrl_c_while_workers_start_is_quiet(server, tmp_path):
    command = [*COMMAND, "simulate", "large-b", "--replicates", "2000", "--workers", "2", "--out", tmp_path]
    with running(command, stderr=-1, text=True, start_new_session=True) as process:

        def importing():
            workers = [each for each in psutil.Process(process.pid).children() if "spawn_main" in str(each.cmdline())]
            return workers if workers and sum(workers[0].cpu_times()[:2]) > 0.2 else None

        workers = wait_for(importing)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does, to the group that this test made
        said = process.stderr.read()
    assert process.wait() != 0 and "Traceback" not in said and len(said.splitlines()) < 5, said
    assert wait_for(lambda: all(map(gone, workers)))
