"""The embedded Prefect server, which server.py starts as a program with the arguments HOST PORT ui|api.

It prints "ready PORT" once it listens. Its standard input is a pipe from its parent, and it exits when that closes,
so it ends with its parent even after kill -9.
"""

from __future__ import annotations

import asyncio
import gc
import os
import socket
import sys
import threading
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import uvicorn

_STDIN = 0
_STDOUT = 1
_STDERR = 2
_SECONDS_TO_FINISH_REQUESTS = 2
_SECONDS_TO_SHUT_DOWN = 5
_SECONDS_BETWEEN_CHECKS = 0.02


class _ExitWithParent(threading.Thread):
    """A thread that ends the process when its parent has gone."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.server: uvicorn.Server | None = None  # set once there is a server to shut down in good order

    def run(self) -> None:
        os.read(_STDIN, 1)  # returns when the parent's end of the pipe closes
        if self.server:
            self.server.should_exit = True
            time.sleep(_SECONDS_TO_SHUT_DOWN)  # `main` usually ends the process sooner
        os._exit(0)


def main(host: str, port: int, with_ui: bool) -> None:
    """Serve Prefect's API, and its UI if asked, until the parent has gone. Port 0 means any free port."""
    gc.set_threshold(200_000)  # starting up is mostly imports, which leave nothing to collect

    # These two come before the slow imports, so that a parent that has gone, or a port in use, is noticed at once.
    exit_with_parent = _ExitWithParent()
    exit_with_parent.start()
    listener = _listen(host, port)

    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=not with_ui, final=True)
    config = uvicorn.Config(
        app, log_level="error", lifespan="on", timeout_graceful_shutdown=_SECONDS_TO_FINISH_REQUESTS
    )
    asyncio.run(_serve(uvicorn.Server(config), listener, exit_with_parent))
    os._exit(0)


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        sys.exit(f"cannot listen on {host}:{port}: {os.strerror(error.errno or 0)}. Choose another --host or --port.")


async def _serve(server: uvicorn.Server, listener: socket.socket, exit_with_parent: _ExitWithParent) -> None:
    """Start the server, tell the parent its port, and return when the server has shut down."""
    from filelock import FileLock
    from prefect.settings import get_current_settings

    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    # Two servers that create the database at the same moment trip over each other.
    with FileLock(home / "surveyblend-start.lock"):
        serving = asyncio.create_task(server.serve([listener]))
        while not server.started and not serving.done():
            await asyncio.sleep(_SECONDS_BETWEEN_CHECKS)

    if server.started:
        exit_with_parent.server = server
        port = listener.getsockname()[1]
        print(f"ready {port}", flush=True)
        # Nobody reads standard output from here on, so its pipe would fill up.
        os.dup2(_STDERR, _STDOUT)
    await serving


if __name__ == "__main__":
    main(host=sys.argv[1], port=int(sys.argv[2]), with_ui=sys.argv[3] == "ui")
