"""OpenLineage events, sent only if the environment names a destination. They hold names and hashes, and no data."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from surveyblend.locations import Location, Remote, locate
from surveyblend.outputs.archive import Run

log = logging.getLogger("surveyblend")


def is_configured() -> bool:
    named = (name.upper() for name, value in os.environ.items() if value)
    return any(each.startswith(("OPENLINEAGE_URL", "OPENLINEAGE_CONFIG", "OPENLINEAGE__TRANSPORT")) for each in named)


def emit(
    state: Literal["START", "COMPLETE", "FAIL", "ABORT"],
    flow_run_id: str,
    job: str,
    inputs: Mapping[str, str],
    archived: Run | None = None,
) -> None:
    """`inputs` has each file's hash by its location. A destination that fails costs a warning, and never the run."""
    if not is_configured():
        return
    try:
        from openlineage.client import OpenLineageClient, event_v2, facet_v2
    except ImportError:
        log.warning('OpenLineage events need the "lineage" extra. From a clone: pip install ".[lineage]"')
        return
    logging.getLogger("openlineage").setLevel(logging.CRITICAL)
    producer = f"pkg:pypi/surveyblend@{metadata.version('surveyblend')}"

    def dataset(location: Location, digest: str) -> dict[str, Any]:
        version = facet_v2.dataset_version_dataset.DatasetVersionDatasetFacet(digest, producer=producer)
        if isinstance(location, Remote):
            namespace, name = location.bucket.url, location.url.removeprefix(f"{location.bucket}/")
        else:
            namespace, name = "file", Path(location).as_posix()
        return {"namespace": namespace, "name": name, "facets": {"version": version}}

    before = set(os.environ)
    try:
        client = OpenLineageClient()
        if client.transport.kind == "console":  # the client's own fallback, whose log is muted
            log.warning("No OpenLineage event is sent: the OPENLINEAGE_ settings name no usable destination.")
        client.emit(
            event_v2.RunEvent(
                eventType=event_v2.RunState[state],
                eventTime=datetime.now(UTC).isoformat(),
                run=event_v2.Run(flow_run_id),
                job=event_v2.Job(os.environ.get("OPENLINEAGE_NAMESPACE") or "surveyblend", job),
                producer=producer,
                inputs=[event_v2.InputDataset(**dataset(locate(at), f"sha256:{each}")) for at, each in inputs.items()],
                outputs=[event_v2.OutputDataset(**dataset(archived.folder, archived.digest))] if archived else [],
            )
        )
        if client.close(10) is False:
            raise TimeoutError
    except Exception as error:
        log.warning("The OpenLineage event could not be sent (%s).", type(error).__name__)
    finally:  # the client writes its own reading of the settings into the environment
        for name in set(os.environ) - before:
            del os.environ[name]
