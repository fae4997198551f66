"""Runs tasks on a Dask cluster, to whose workers the data goes once."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from uuid import uuid4

from surveyblend.errors import InputError, SurveyblendError
from surveyblend.outputs.identity import code_identity
from surveyblend.tasks.parcel import Parcel

try:
    from distributed import Scheduler, SchedulerPlugin, WorkerPlugin
    from prefect_dask import DaskTaskRunner
except ImportError:
    raise InputError('--scheduler needs the "dask" extra. From a clone: pip install ".[dask]"') from None


class Delivery(WorkerPlugin):
    """Unlike scattered data, a plugin also reaches a worker that joins or restarts later."""

    def __init__(self, content: object) -> None:
        self.content = content


class Recall(SchedulerPlugin):
    """Takes a delivery back when its client goes, so that a killed run leaves no microdata on the cluster."""

    def __init__(self, client: str, delivery: str) -> None:
        self.client, self.delivery, self.name = client, delivery, f"recall-{delivery}"

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if client == self.client:
            scheduler.remove_plugin(self.name)
            if self.delivery in scheduler.worker_plugins:
                scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, self.delivery)


@contextmanager
def cluster_runner(scheduler: str, shared: Parcel[Any] | None) -> Iterator[DaskTaskRunner]:
    with DaskTaskRunner(address=scheduler, client_kwargs={"timeout": 10}) as runner:
        try:
            client = runner.client
            client.wait_for_workers(1, timeout=300)
            codes = client.run(code_identity, on_error="return").values()
        except (OSError, ValueError) as error:
            reason = type(error).__name__
            raise SurveyblendError(f"No Dask scheduler with a worker answers at {scheduler} ({reason}).") from None
        # The manifest names one version of the code, so every cell must come from it.
        if any(not isinstance(code, dict) or code["sha256"] != code_identity()["sha256"] for code in codes):
            raise SurveyblendError("A Dask worker lacks surveyblend, or has another version of it. Install this one.")
        if shared is None:
            yield runner
            return
        shared.delivered = f"surveyblend-{uuid4().hex}"
        try:
            client.register_plugin(Recall(client.id, shared.delivered))
            client.register_plugin(Delivery(shared.open()), name=shared.delivered)
            yield runner
        finally:
            with suppress(OSError, ValueError):
                client.unregister_worker_plugin(shared.delivered)
