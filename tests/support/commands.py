"""Runs the command line: in this process for speed, or in one of its own where that is the point."""

import contextlib
import io
import os
import sys
import time
from dataclasses import dataclass
from unittest.mock import patch

COMMAND = [sys.executable, "-m", "surveyblend"]


@dataclass
class Done:
    status: int
    out: str
    err: str

    @property
    def folder(self):
        from surveyblend.locations import locate

        return locate(self.out.splitlines()[-1])


def surveyblend(*arguments, status=0):
    from surveyblend.cli import main

    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        patch.object(sys, "argv", ["surveyblend", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    assert code == status, err.getvalue()
    assert "Traceback" not in err.getvalue()
    return Done(code, out.getvalue(), err.getvalue())


def without_server(home):
    """The environment of a user who has set nothing up."""
    ours = ("PREFECT_", "SURVEYBLEND_", "DO_NOT_TRACK", "GX_")
    return {name: value for name, value in os.environ.items() if not name.startswith(ours)} | {
        "PREFECT_HOME": str(home)
    }


def wait_for(condition, seconds=180):
    """The limit only keeps a broken test from hanging; it is no measure of speed."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.1)
    return result


def overwrite(path, content):
    path.chmod(0o644)
    path.write_bytes(content)
