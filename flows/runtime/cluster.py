"""Runs tasks on a Dask cluster.

The data that every task needs goes to each worker once, and is taken back when the run ends or is killed. It is
microdata, so it must not stay on the cluster.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from uuid import uuid4

from surveyblend.errors import InputError, SurveyblendError
from surveyblend.outputs.identity import code_identity
from surveyblend.tasks.parcel import Parcel

try:
    from distributed import Client, Scheduler, SchedulerPlugin, WorkerPlugin
    from prefect_dask import DaskTaskRunner
except ImportError:
    raise InputError('--scheduler needs the "dask" extra. From a clone: pip install ".[dask]"') from None

_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_WORKER = 300


class SharedData(WorkerPlugin):
    """Holds a parcel's content on each worker, where `Parcel.open` finds it.

    Unlike scattered data, a plugin also reaches a worker that joins or restarts later.
    """

    def __init__(self, content: object) -> None:
        self.content = content


class RemoveSharedData(SchedulerPlugin):
    """Waits on the scheduler for one client to go, and then removes that client's `SharedData` from the workers.

    A worker plugin outlives its client, so without this a killed run would leave microdata on the cluster.
    """

    def __init__(self, client_id: str, data_name: str) -> None:
        self.client_id = client_id
        self.data_name = data_name
        self.name = f"recall-{data_name}"  # Dask registers this plugin under it

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        """Remove the data, and this plugin, if the client that has gone is ours. Dask calls this for every client."""
        if client != self.client_id:
            return
        scheduler.remove_plugin(self.name)
        if self.data_name in scheduler.worker_plugins:
            scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, self.data_name)


@contextmanager
def cluster_runner(scheduler: str, shared: Parcel[Any] | None) -> Iterator[DaskTaskRunner]:
    """Yield a task runner for the cluster at the address `scheduler`. Its workers hold `shared` during the block."""
    with DaskTaskRunner(address=scheduler, client_kwargs={"timeout": _SECONDS_TO_CONNECT}) as runner:
        _require_workers_with_our_code(runner, scheduler)
        if shared is None:
            yield runner
        else:
            with _held_on_workers(runner.client, shared):
                yield runner


def _require_workers_with_our_code(runner: DaskTaskRunner, scheduler: str) -> None:
    """Wait for a worker, and refuse a cluster on which any worker's surveyblend differs from this one.

    The manifest names one version of the code, so every estimate must come from that version.
    """
    try:
        runner.client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        # A worker that lacks surveyblend answers with an exception in place of a dict.
        code_by_worker = runner.client.run(code_identity, on_error="return")
    except (OSError, ValueError) as error:
        reason = type(error).__name__
        raise SurveyblendError(f"No Dask scheduler with a worker answers at {scheduler} ({reason}).") from None

    our_hash = code_identity()["sha256"]
    for code in code_by_worker.values():
        if not isinstance(code, dict) or code["sha256"] != our_hash:
            raise SurveyblendError("A Dask worker lacks surveyblend, or has another version of it. Install this one.")


@contextmanager
def _held_on_workers(client: Client, shared: Parcel[Any]) -> Iterator[None]:
    """Send the parcel's content to every worker for the length of the block. The parcel then travels without it."""
    data_name = f"surveyblend-{uuid4().hex}"
    shared.delivered = data_name
    try:
        # The remover goes first, so that the data is never on the cluster without it.
        client.register_plugin(RemoveSharedData(client.id, data_name))
        client.register_plugin(SharedData(shared.open()), name=data_name)
        yield
    finally:
        with suppress(OSError, ValueError):
            client.unregister_worker_plugin(data_name)  # type: ignore[no-untyped-call]
