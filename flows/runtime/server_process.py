"""The embedded Prefect server. It prints its port when ready, and exits when its parent does, even after kill -9."""

from __future__ import annotations

import asyncio
import gc
import os
import socket
import sys
import threading
import time
from typing import Any


def _exit_with_parent(running: list[Any]) -> None:
    os.read(0, 1)  # returns when the parent's end of the pipe closes
    for server in running:
        server.should_exit = True
        time.sleep(5)
    os._exit(0)


def main(host: str, port: int, with_ui: bool) -> None:
    gc.set_threshold(200_000)  # starting up is mostly imports, which leave nothing to collect
    running: list[Any] = []
    threading.Thread(target=_exit_with_parent, args=(running,), daemon=True).start()
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        sys.exit(f"cannot listen on {host}:{port}: {os.strerror(error.errno or 0)}. Choose another --host or --port.")

    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    app = create_app(ephemeral=not with_ui, final=True)
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=2))
    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)

    async def serve() -> None:
        # Two servers that create the database at the same moment trip over each other.
        with FileLock(home / "surveyblend-start.lock"):
            serving = asyncio.create_task(server.serve([listener]))
            while not server.started and not serving.done():
                await asyncio.sleep(0.02)
        if server.started:
            running.append(server)
            print(f"ready {listener.getsockname()[1]}", flush=True)
            os.dup2(2, 1)  # nobody reads the pipe from here on
        await serving

    asyncio.run(serve())
    os._exit(0)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3] == "ui")
