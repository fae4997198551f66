"""Times whole commands, each in a fresh process."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import tomli_w
from data import workload
from in_process import JOBS_STUDY, Row, best_of

from surveyblend.demo import write_demo

EMPTY_FLOW = "import great_expectations\nfrom prefect import flow\nflow(lambda: None, name='empty')()"
# Times the task bodies themselves. Whatever else the command spends is orchestration.
TIMED_RUN = """
import functools, sys, time
from surveyblend.tasks import guard
work, guarded = [], guard.guarded
def timed(stage):
    @functools.wraps(stage)
    def run(*arguments, **keywords):
        start = time.perf_counter()
        try:
            return stage(*arguments, **keywords)
        finally:
            work.append(time.perf_counter() - start)
    return guarded(run)
guard.guarded = timed
from surveyblend.cli import main
try:
    main()
finally:
    print(sum(work))
"""


@contextmanager
def scratch() -> Iterator[tuple[Path, Callable[..., Callable[[], str]]]]:
    """A folder with its own Prefect home, and a maker of Python commands that run there."""
    with tempfile.TemporaryDirectory() as folder:
        inherited = {
            name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "PYTHONDONT"))
        }
        environment = inherited | {
            "PREFECT_HOME": folder,
            "DO_NOT_TRACK": "1",
            "GX_ANALYTICS_ENABLED": "false",
            "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
            "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
        }

        def python(*arguments: str) -> Callable[[], str]:
            command = [sys.executable, *arguments]
            return lambda: subprocess.check_output(
                command, cwd=folder, env=environment, stderr=subprocess.DEVNULL, text=True
            )

        yield Path(folder), python


def startup() -> Iterator[Row]:
    with scratch() as (_, python):
        helping, importing = best_of(5, python("-m", "surveyblend", "--help"), python("-c", "import surveyblend"))
    yield "--help: seconds", "", helping, 0.3
    yield "import surveyblend: seconds", "", importing, 0.3


def preview() -> Iterator[Row]:
    with scratch() as (folder, python):
        (folder / "jobs.toml").write_text(tomli_w.dumps(JOBS_STUDY))
        ours, imports = best_of(
            7, python("-m", "surveyblend", "preview", "jobs.toml"), python("-c", "import pandas, scipy, formulaic")
        )
    yield "preview against its imports", f"{ours:.2f} s / {imports:.2f} s", ours / imports, 1.5


def demo() -> Iterator[Row]:
    with scratch() as (folder, python):
        write_demo(folder)
        ours, empty = best_of(3, python("-m", "surveyblend", "run", "study.toml"), python("-c", EMPTY_FLOW))
    yield "run on the demo against an empty flow", f"{ours:.1f} s / {empty:.1f} s", ours / empty, 1.3


def orchestration() -> Iterator[Row]:
    study, a, b = workload(100_000, 400_000, 2000, outcomes=20)
    study["probability"]["path"], study["nonprobability"] = "a.parquet", {"path": "b.parquet"}
    with scratch() as (folder, python):
        a.to_parquet(folder / "a.parquet")
        b.to_parquet(folder / "b.parquet")
        (folder / "study.toml").write_text(tomli_w.dumps(study))
        printed: list[str] = []
        (total,) = best_of(1, lambda: printed.append(python("-c", TIMED_RUN, "run", "study.toml")()))
    rest = total - float(printed[0].splitlines()[-1])
    yield "2,000 domains, 20 outcomes: share outside the stages", f"{rest:.0f} s / {total:.0f} s", rest / total, 1 / 3


def simulation() -> Iterator[Row]:
    with scratch() as (_, python):
        (seconds,) = best_of(1, python("-m", "surveyblend", "simulate", "paper", "--workers", "2"))
    yield "simulate paper: minutes", "", seconds / 60, 5
