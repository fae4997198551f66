"""A Prefect server that dies, or that cannot be used as the user named it."""

import contextlib
import signal
import socket
import subprocess
import sys

import httpx
import pytest

from support.commands import COMMAND, surveyblend, wait_for, without_server
from support.generated import write_study
from support.processes import embedded_server_of, running


@pytest.mark.parametrize(("moment", "number"), [("Fitting", signal.SIGKILL), ("Combining", signal.SIGSTOP)])
def test_a_run_outlives_its_server_and_then_ends(tmp_path, tmp_path_factory, moment, number):
    command = [*COMMAND, "run", write_study(tmp_path), "--archive", tmp_path / "archive"]
    environment = without_server(tmp_path_factory.getbasetemp() / "home")
    with running(command, env=environment, stdout=-1, stderr=-1, text=True) as process:
        embedded = embedded_server_of(process)
        try:
            assert any(line.startswith(moment) for line in process.stderr)
            embedded.send_signal(number)
            out, err = process.communicate(timeout=180)
        finally:
            if embedded.is_running():
                embedded.kill()
    assert process.returncode == 0 and "Archived as run" in err and "Traceback" not in err, err
    assert "The run is safe" in err and "is intact" in surveyblend("verify", out.splitlines()[-1]).out


def test_advice_on_a_server_that_is_named_wrongly(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url, environment = f"http://127.0.0.1:{port}", without_server(tmp_path / "home") | {"DO_NOT_TRACK": "1"}
    secured = {"PREFECT_SERVER_API_AUTH_STRING": "admin:hunter2", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}

    def advice(**settings):
        command = [*COMMAND, "run", write_study(tmp_path), "--archive", tmp_path / "archive"]
        done = subprocess.run(command, env=environment | settings, capture_output=True, text=True, cwd=tmp_path)
        assert done.returncode == 1 and len(done.stderr.splitlines()) == 1 and "hunter" not in done.stderr, done.stderr
        return done.stderr

    def is_up():
        with contextlib.suppress(httpx.HTTPError):
            return httpx.get(f"{url}/api/health", trust_env=False).is_success

    start = [sys.executable, "-m", "prefect", "server", "start", "--host", "127.0.0.1", "--port", str(port)]
    with running([*start, "--no-services"], env=environment | secured, stderr=subprocess.DEVNULL):
        wait_for(is_up)
        assert "Set PREFECT_API_AUTH_STRING" in advice(PREFECT_API_URL=f"{url}/api")
        assert "End PREFECT_API_URL with /api" in advice(PREFECT_API_URL=url, PREFECT_API_AUTH_STRING="admin:hunter2")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        profile = (
            f'active = "team"\n[profiles.team]\nPREFECT_API_URL = "http://127.0.0.1:{closed.getsockname()[1]}/api"\n'
        )
        (tmp_path / "home" / "profiles.toml").write_text(profile)
        assert '`prefect config unset PREFECT_API_URL` in the profile "team"' in advice()
