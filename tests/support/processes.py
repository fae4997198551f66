"""Processes that a test starts, and ends by their ids."""

import contextlib
import subprocess

import psutil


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
