"""Sends OpenLineage events, which tell a data catalogue which files a run read and wrote.

Events are sent only if the environment names a destination. They hold names and hashes, and no data. In OpenLineage's
terms, a study is a job, and each input file and the archived run are datasets, whose versions are their hashes.
"""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from surveyblend.locations import Location, Remote, locate
from surveyblend.outputs.archive import Run

if TYPE_CHECKING:
    from openlineage.client.event_v2 import RunEvent

log = logging.getLogger("surveyblend")

EventType = Literal["START", "COMPLETE", "FAIL", "ABORT"]
_DESTINATION_VARIABLES = ("OPENLINEAGE_URL", "OPENLINEAGE_CONFIG", "OPENLINEAGE__TRANSPORT")  # by their start
_SECONDS_TO_SEND = 10


def emit(
    event_type: EventType,
    flow_run_id: str,
    job: str,
    input_hashes: Mapping[str, str],
    archived: Run | None = None,
) -> None:
    """Send one event, if there is a destination. A destination that fails costs a warning, and never the run.

    `input_hashes` has each input file's SHA-256 by its location.
    """
    if not _has_destination():
        return
    try:
        from openlineage.client import OpenLineageClient
    except ImportError:
        log.warning('OpenLineage events need the "lineage" extra. From a clone: pip install ".[lineage]"')
        return
    logging.getLogger("openlineage").setLevel(logging.CRITICAL)

    try:
        with _new_variables_removed():
            client = OpenLineageClient()
            if client.transport.kind == "console":  # the client's own fallback, whose log is muted
                log.warning("No OpenLineage event is sent: the OPENLINEAGE_ settings name no usable destination.")
            client.emit(_run_event(event_type, flow_run_id, job, input_hashes, archived))
            if client.close(_SECONDS_TO_SEND) is False:
                raise TimeoutError
    except Exception as error:
        log.warning("The OpenLineage event could not be sent (%s).", type(error).__name__)


def _has_destination() -> bool:
    return any(value and name.upper().startswith(_DESTINATION_VARIABLES) for name, value in os.environ.items())


@contextmanager
def _new_variables_removed() -> Iterator[None]:
    """Remove the environment variables that the block adds. The client writes its reading of the settings there."""
    names_before = set(os.environ)
    try:
        yield
    finally:
        for name in set(os.environ) - names_before:
            del os.environ[name]


def _run_event(
    event_type: EventType, flow_run_id: str, job: str, input_hashes: Mapping[str, str], archived: Run | None
) -> RunEvent:
    from openlineage.client import event_v2

    producer = f"pkg:pypi/surveyblend@{metadata.version('surveyblend')}"
    inputs = [
        event_v2.InputDataset(**_dataset_fields(locate(location), f"sha256:{file_hash}", producer))
        for location, file_hash in input_hashes.items()
    ]
    outputs = []
    if archived:
        outputs.append(event_v2.OutputDataset(**_dataset_fields(archived.folder, archived.digest, producer)))

    return event_v2.RunEvent(
        eventType=event_v2.RunState[event_type],
        eventTime=datetime.now(UTC).isoformat(),
        run=event_v2.Run(flow_run_id),
        job=event_v2.Job(os.environ.get("OPENLINEAGE_NAMESPACE") or "surveyblend", job),
        producer=producer,
        inputs=inputs,
        outputs=outputs,
    )


def _dataset_fields(location: Location, digest: str, producer: str) -> dict[str, Any]:
    """Return a dataset's namespace and name, as OpenLineage spells them for S3 and for local files, and its version."""
    from openlineage.client import facet_v2

    if isinstance(location, Remote):
        namespace = location.bucket.url
        name = location.url.removeprefix(f"{namespace}/")
    else:
        namespace = "file"
        name = Path(location).as_posix()
    version = facet_v2.dataset_version_dataset.DatasetVersionDatasetFacet(digest, producer=producer)
    return {"namespace": namespace, "name": name, "facets": {"version": version}}
