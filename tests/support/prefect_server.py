"""One real Prefect server for the whole test run, started by whichever test first needs it."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx
import psutil
from filelock import FileLock

from support.commands import wait_for

_SERVER = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "1000",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
}


def choose_address():
    """Prefect reads its settings when it is first imported, so this comes before anything else."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    for name in [name for name in os.environ if name.startswith(("PREFECT_", "SURVEYBLEND_"))]:
        del os.environ[name]
    os.environ.update(
        PREFECT_HOME=tempfile.mkdtemp(prefix="surveyblend-prefect-"),
        PREFECT_API_URL=f"http://127.0.0.1:{port}/api",
        PREFECT_SERVER_ANALYTICS_ENABLED="false",
        PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
        PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="CRITICAL",
        DO_NOT_TRACK="1",
        GX_ANALYTICS_ENABLED="false",
        SURVEYBLEND_DEBUG="1",
        NO_PROXY="127.0.0.1",
        OPENBLAS_NUM_THREADS="1",
    )


def api_client(url):
    """Prefect's own HTTP client: a server whose SQLite is busy answers 503, and expects to be asked again."""
    from prefect.client.base import PrefectHttpxSyncClient

    return PrefectHttpxSyncClient(base_url=url, timeout=30, trust_env=False, raise_on_all_errors=False)


def start_once():
    home = Path(os.environ["PREFECT_HOME"])
    client = api_client(os.environ["PREFECT_API_URL"])
    with FileLock(home / "tests.lock"):
        if not (home / "tests.pid").exists():
            address = ["--host", "127.0.0.1", "--port", str(client.base_url.port)]
            with (home / "server.log").open("w") as log:
                command = [sys.executable, "-m", "prefect", "server", "start", *address]
                process = subprocess.Popen(command, env=os.environ | _SERVER, stdout=log, stderr=log)
            (home / "tests.pid").write_text(str(process.pid))

    def answers():
        with contextlib.suppress(httpx.HTTPError):
            return client.get("/health").is_success

    wait_for(answers)
    return client


def stop():
    home = Path(os.environ["PREFECT_HOME"])
    with contextlib.suppress(FileNotFoundError, psutil.NoSuchProcess):
        psutil.Process(int((home / "tests.pid").read_text())).kill()
    shutil.rmtree(home, ignore_errors=True)
