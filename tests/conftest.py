import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import pytest
from hypothesis import HealthCheck, settings

from support.commands import surveyblend
from support.generated import write_study

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")

# Prefect reads its settings when it is first imported, so the server's address is fixed before it starts.
with socket.create_server(("127.0.0.1", 0)) as probe:
    PORT = probe.getsockname()[1]
HOME = Path(tempfile.mkdtemp(prefix="surveyblend-prefect-"))
for name in [name for name in os.environ if name.startswith(("PREFECT_", "SURVEYBLEND_"))]:
    del os.environ[name]
os.environ.update(
    PREFECT_HOME=str(HOME),
    PREFECT_API_URL=f"http://127.0.0.1:{PORT}/api",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="CRITICAL",
    DO_NOT_TRACK="1",
    GX_ANALYTICS_ENABLED="false",
    SURVEYBLEND_DEBUG="1",
    NO_PROXY="127.0.0.1",
    OPENBLAS_NUM_THREADS="1",
)


def pytest_unconfigure():
    shutil.rmtree(HOME, ignore_errors=True)


@pytest.fixture(scope="session")
def server():
    """A real Prefect server on loopback, standing for the user's own. Yields a client for its API."""
    environment = os.environ | {
        "PREFECT_SERVER_UI_ENABLED": "false",
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "1000",
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
        "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    }
    command = [sys.executable, "-m", "prefect", "server", "start", "--host", "127.0.0.1", "--port", str(PORT)]
    with (HOME / "server.log").open("w") as log:
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
    client = httpx.Client(base_url=os.environ["PREFECT_API_URL"], timeout=30, trust_env=False)
    try:
        while True:
            assert process.poll() is None, (HOME / "server.log").read_text()
            try:
                client.get("/health").raise_for_status()
                break
            except httpx.HTTPError:
                time.sleep(0.2)
        yield client
        from prefect.events.worker import EventsWorker
        from prefect.logging.handlers import APILogWorker

        EventsWorker.drain_all(timeout=5)
        APILogWorker.drain_all(timeout=5)
    finally:
        process.kill()
        process.wait()


@pytest.fixture(scope="session")
def first_run(server, tmp_path_factory):
    """One archived run, made once. Tests that change anything use `archived`."""
    folder = tmp_path_factory.mktemp("first-run")
    study = write_study(
        folder,
        population_size=60_000,
        domains=[{"by": "sex"}, {"by": "region"}],
        differences=[{"between": ["sex=F", "sex=M"]}, {"between": ["region=east", "region=north"]}],
    )
    return surveyblend("run", study, "--archive", folder / "archive").folder


@pytest.fixture
def archived(first_run, tmp_path):
    """A private copy of that run's folder, inside a copy of its study's folder."""
    shutil.copytree(first_run.parent.parent, tmp_path / "study")
    return tmp_path / "study" / "archive" / first_run.name
