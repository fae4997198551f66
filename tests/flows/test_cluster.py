"""A real Dask scheduler with two worker processes, on loopback."""

import os
import signal
import sys
import warnings
from contextlib import ExitStack

import pandas as pd
import pytest
import tomli_w
from distributed import Client, LocalCluster, SchedulerPlugin, get_task_stream

from support import faults
from support.commands import surveyblend, wait_for
from support.generated import write_study
from support.processes import running
from support.random_studies import drawn
from surveyblend import InputError, estimate


@pytest.fixture(scope="module")
def cluster(server, tmp_path_factory):
    with ExitStack() as stack:
        scheduler = stack.enter_context(LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"))
        options = [
            "--host",
            "127.0.0.1",
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address, *options]
        workers = [
            stack.enter_context(running(command, cwd=tmp_path_factory.mktemp("worker"), stderr=-3)) for _ in range(2)
        ]
        client = stack.enter_context(Client(scheduler, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield client, workers


def numbers(run):
    return pd.read_parquet(run / "estimates.parquet").drop(columns="computed_by")


@pytest.mark.long
def test_simulation_is_the_same_on_a_cluster_and_in_local_processes(cluster, tmp_path):
    places = {"one": ["--workers", 1], "two": ["--workers", 2], "dask": ["--scheduler", cluster[0].scheduler.address]}
    for name, place in places.items():
        surveyblend("simulate", "large-b", "--replicates", 22, "--out", tmp_path / name, *place)
    assert len({(tmp_path / name / "summary.csv").read_text() for name in places}) == 1


def test_a_killed_run_leaves_no_microdata_on_the_cluster(cluster, tmp_path):
    client, log = cluster[0], tmp_path / "log"
    arguments = [
        "run",
        write_study(tmp_path),
        "--archive",
        tmp_path / "archive",
        "--scheduler",
        client.scheduler.address,
    ]
    # The data has been delivered by the time that the workers are handed over.
    process = faults.start(log, arguments, ("surveyblend.flows.runtime.workers", "Workers", signal.SIGKILL))
    assert faults.finish(process) == -signal.SIGKILL, log.read_text()

    def holders():
        on_workers = client.run(lambda dask_worker: list(dask_worker.plugins)).values()
        return [name for names in (client.cluster.scheduler.worker_plugins, *on_workers) for name in names]

    assert wait_for(lambda: "surveyblend" not in str(holders()), 30)


def test_the_multilevel_models_of_two_outcomes_are_fitted_on_the_workers(cluster, multilevel_run, tmp_path):
    client = cluster[0]
    study = multilevel_run.parents[1] / "study.toml"
    with get_task_stream(client) as stream:
        remote = surveyblend("run", study, "--archive", tmp_path, "--scheduler", client.scheduler.address).folder
    assert sum("multilevel" in task["key"] for task in stream.data) == 2
    pd.testing.assert_frame_equal(numbers(remote), numbers(multilevel_run), rtol=1e-12)


def test_run_and_bootstrap_give_the_local_numbers_though_a_worker_is_killed(cluster, tmp_path):
    (client, workers), seen = cluster, {}
    study = write_study(tmp_path, domains=[{"by": ["sex", "region"]}], inference={"bootstrap": 20, "seed": 3})
    local = surveyblend("run", study, "--archive", tmp_path / "archive").folder
    scheduler, pids = client.cluster.scheduler, client.run(os.getpid)

    class KillOneMidway(SchedulerPlugin):
        """Acts inside the scheduler, when one bootstrap task is done and another is not, so before the run ends."""

        def transition(self, *args, **kwargs):
            tasks = {task.state: task for task in scheduler.tasks.values() if task.prefix.name == "resample"}
            if not seen and {"memory", "processing"} <= tasks.keys():
                seen["plugins"] = [name for name in scheduler.worker_plugins if name.startswith("surveyblend")]
                pid = pids[tasks["processing"].processing_on.address]
                next(worker for worker in workers if worker.pid == pid).kill()

    scheduler.add_plugin(KillOneMidway())
    remote = surveyblend(
        "run", study, "--archive", tmp_path / "archive", "--scheduler", client.scheduler.address
    ).folder
    assert sorted(worker.poll() is None for worker in workers) == [False, True] and len(seen["plugins"]) == 1
    (loaded,) = client.run(lambda: set(sys.modules)).values()
    assert "surveyblend.tasks.estimate" in loaded and not loaded & {"great_expectations", "matplotlib"}
    pd.testing.assert_frame_equal(numbers(remote), numbers(local), rtol=1e-12)
    assert not [name for name in client.cluster.scheduler.worker_plugins if name.startswith("surveyblend")]


def test_a_delivered_parcel_travels_without_its_content():
    import pickle

    from surveyblend.tasks.parcel import Parcel

    parcel = Parcel(bytes(10**6))
    assert len(pickle.dumps(parcel)) > 10**6
    parcel.delivered = "on-every-worker"
    assert len(pickle.dumps(parcel)) < 200


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.long
def test_a_random_study_survives_a_cluster_a_rerun_and_an_export(cluster, tmp_path, seed):
    study, a, b = drawn(seed, tmp_path)
    study["models"].pop("learner", None)  # an object, which no study file can hold
    for side, frame in (("probability", a), ("nonprobability", b)):
        if frame is not None:
            frame.to_csv(tmp_path / f"{side}.csv", index=False)
            study[side] = study[side] | {"path": f"{side}.csv"}
    (path := tmp_path / "study.toml").write_text(tomli_w.dumps(study))
    arguments = ["run", path, "--archive", tmp_path / "archive", "--scheduler", cluster[0].scheduler.address]
    try:
        with warnings.catch_warnings(action="ignore"):
            expected = estimate(path).headline
    except InputError as error:
        assert error.problems[0].message in surveyblend(*arguments, status=2).err
        return
    run = surveyblend(*arguments).folder
    assert surveyblend(*arguments[:4]).err.count("Since run") == 0
    child = surveyblend("rerun", run, "--domain", expected.domain.iloc[-1]).folder
    surveyblend("verify", child, "--recompute")
    exported = pd.read_csv(surveyblend("export", child, tmp_path / "export", "--excel").folder / "headline.csv")
    shown = exported.estimate.notna()
    assert shown.any() and list(exported.estimate[shown]) == pytest.approx(list(expected.estimate[shown]), rel=1e-6)
