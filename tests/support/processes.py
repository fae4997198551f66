"""Processes that a test starts, and ends by their ids."""

import contextlib
import subprocess

import psutil

from support.commands import wait_for


@contextlib.contextmanager
def running(command, **options):
    process = subprocess.Popen(command, **{"stdout": subprocess.DEVNULL} | options)
    try:
        yield process
    finally:
        if process.poll() is None:
            own = psutil.Process(process.pid)
            for each in (*own.children(recursive=True), own):
                with contextlib.suppress(psutil.NoSuchProcess):
                    each.kill()
        process.wait()


def gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def embedded_server_of(process):
    """By its command, as a library may start a child of its own while it is imported."""

    def found():
        for child in psutil.Process(process.pid).children():
            with contextlib.suppress(psutil.NoSuchProcess):
                if "surveyblend.flows.runtime.server_process" in child.cmdline():
                    return child
        return None

    return wait_for(found)
