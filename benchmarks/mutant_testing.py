"""Runs tests against a temporary copy of the package, either to see which lines they run or to try a mutant.

Each run has a process of its own. Where the platform allows, that is forked from one which has already imported the
heavy libraries, but nothing of surveyblend.
"""

from __future__ import annotations

import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.util import cache_from_source
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import coverage
import psutil
import pytest

ROOT = Path(__file__).resolve().parents[1]
AT_IMPORT = "import"  # stands for a test's name while the tests and the package are being imported

# Prefect is not here, because it must be imported after the tests have set its environment.
_HEAVY_LIBRARIES = [
    *("numpy", "scipy.special", "scipy.stats", "pandas", "pyarrow.csv", "pyarrow.parquet", "pyarrow.compute"),
    *("formulaic", "pydantic", "statsmodels.api", "sklearn.ensemble", "sklearn.neighbors", "matplotlib.figure"),
    *("great_expectations", "typer", "rich.table", "jinja2", "httpx", "pyreadstat", "rdata"),
    *("pytest", "hypothesis.strategies", "coverage", "psutil", "cosmic_ray.mutating", "cosmic_ray.plugins"),
]
_ENVIRONMENT = {
    "GX_ANALYTICS_ENABLED": "false",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
}

# A test has hung if it takes this many seconds, plus this multiple of its usual time. A busy machine needs the room.
_HUNG_AFTER_SECONDS = 60
_HUNG_AFTER_MULTIPLE = 20
_MEASURING_SECONDS = 1800  # the limit for one test whose usual time is not yet known
_MEMORY_LIMIT = 6 * 2**30  # a mutant may ask for an array of any size


@dataclass(frozen=True)
class Test:
    """A test that passes on the package as it is. Its time and its lines include those of its fixtures."""

    name: str  # pytest's
    seconds: float  # of processor time, which depends less on what else the machine is doing
    lines: dict[str, list[int]]  # by file of estimators/; those run in another process are not seen

    @property
    def file(self) -> str:
        """Return the path of the test's file."""
        return self.name.partition("::")[0]


@dataclass(frozen=True)
class Measurement:
    """What one file of tests does with the package as it is."""

    tests: list[Test]
    lines_at_import: dict[str, list[int]]
    failed: list[str]  # these tests cannot tell a mutant from the original


class Runner:
    """Runs tests against copies of `package`, which it makes in `scratch`. Several threads may use it at once."""

    def __init__(self, package: Path, scratch: Path) -> None:
        self._package = package
        self._scratch = scratch
        os.environ.update(_ENVIRONMENT)
        if "forkserver" in multiprocessing.get_all_start_methods():
            self._processes = multiprocessing.get_context("forkserver")
            self._processes.set_forkserver_preload(_HEAVY_LIBRARIES)
        else:
            self._processes = multiprocessing.get_context("spawn")

    def measure(self, test_file: str) -> Measurement:
        """Return the time that each test in this file takes, and the lines that it runs. Long tests are left out."""
        with self._copy() as package, self._process(_measure, package, test_file) as messages:
            message = AT_IMPORT
            while not isinstance(message, Measurement):
                if not messages.poll(_MEASURING_SECONDS):
                    raise TimeoutError(f"{message} hangs, even without a mutant.")
                message = messages.recv()
            return message

    def first_to_fail(self, file: str, source: str, tests: Sequence[Test]) -> str | None:
        """Return the first of these tests to fail, crash or hang when `file` holds `source`; None if all pass."""
        usual_seconds = {test.name: test.seconds for test in tests}
        with self._copy() as package:
            (package / file).write_text(source, encoding="utf-8")
            Path(cache_from_source(package / file)).unlink(missing_ok=True)

            with self._process(_run_in_order, package, list(usual_seconds)) as messages:
                running = AT_IMPORT
                while messages.poll(_HUNG_AFTER_SECONDS + _HUNG_AFTER_MULTIPLE * usual_seconds.get(running, 0)):
                    try:
                        message = messages.recv()
                    except EOFError:
                        return f"{running} (crashed)"
                    if isinstance(message, pytest.ExitCode):
                        return None if message == pytest.ExitCode.OK else running
                    running = message
                return f"{running} (hung)"

    @contextmanager
    def _copy(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(dir=self._scratch, ignore_cleanup_errors=True) as folder:
            yield shutil.copytree(self._package, Path(folder) / "path" / "surveyblend")

    @contextmanager
    def _process(self, work: Callable[..., None], package: Path, argument: object) -> Iterator[Connection]:
        """Start `work` in a new process, and yield its messages. Then end it, and any server that it started."""
        receiver, sender = self._processes.Pipe(duplex=False)
        process = self._processes.Process(target=work, args=(sender, package, argument))
        process.start()
        sender.close()
        try:
            yield receiver
        finally:
            with suppress(psutil.NoSuchProcess):
                for child in psutil.Process(process.pid).children(recursive=True):
                    with suppress(psutil.NoSuchProcess):
                        child.kill()
            process.kill()
            process.join()
            receiver.close()


# The rest runs in the new process. It sends each test's name as the test starts, and lastly its result.


def _run_in_order(messages: Connection, package: Path, names: list[str]) -> None:
    # Naming the files, and not the tests, keeps the command short and is quicker to collect.
    files = dict.fromkeys(name.partition("::")[0] for name in names)
    messages.send(_pytest(package, ["--exitfirst", *files], _InOrder(messages, names)))


def _measure(messages: Connection, package: Path, test_file: str) -> None:
    recorder = _LineRecorder(messages, package)
    exit_code = _pytest(package, ["-m", "not long", test_file], recorder)
    if exit_code not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED, pytest.ExitCode.NO_TESTS_COLLECTED):
        recorder.failed.append(test_file)
    messages.send(recorder.finish())


def _pytest(package: Path, arguments: list[str], plugin: object) -> pytest.ExitCode:
    """Run pytest in silence. `package` replaces the installed one, here and in any process that a test starts."""
    assert "surveyblend" not in sys.modules
    # Ctrl-C reaches every process, and a test that it stopped would seem to have caught the mutant.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    sys.path.insert(0, str(package.parent))
    os.environ["PYTHONPATH"] = str(package.parent)
    os.chdir(ROOT)

    # Temporary files go beside the copy, so that they are removed even if this process is killed.
    os.environ["TMPDIR"] = str(package.parents[1])
    tempfile.tempdir = None

    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_LIMIT, _MEMORY_LIMIT))

    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, sys.stdout.fileno())
    os.dup2(nowhere, sys.stderr.fileno())
    quick = ["-p", "no:cacheprovider", "--tb=no", "--assert=plain"]
    return pytest.ExitCode(pytest.main([*quick, *arguments], plugins=[plugin]))


def _processor_time() -> float:
    """Return the seconds used by this process, and by those of its children that have ended."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


class _InOrder:
    """A pytest plugin that runs only the named tests, in that order."""

    def __init__(self, messages: Connection, names: list[str]) -> None:
        self._messages = messages
        self._names = names

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        by_name = {test.nodeid: test for test in items}
        items[:] = [by_name[name] for name in self._names if name in by_name]

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        self._messages.send(nodeid)


class _LineRecorder:
    """A pytest plugin that records the time and the lines of each test, and of each fixture that tests share."""

    def __init__(self, messages: Connection, package: Path) -> None:
        self.failed: list[str] = []
        self._messages = messages
        self._package = package
        self._fixtures_by_passed_test: dict[str, list[str]] = {}
        self._seconds: dict[str, float] = {}

        self._coverage = coverage.Coverage(data_file=None, config_file=False, include=[f"{package}/estimators/*"])
        self._coverage.set_option("run:core", "ctrace")  # the default of later Pythons cannot switch contexts
        self._coverage.start()
        self._context = AT_IMPORT
        self._since = _processor_time()
        self._switch_to(AT_IMPORT)

    def _switch_to(self, context: str) -> None:
        """Charge the lines and the time from here on to this test or fixture."""
        now = _processor_time()
        self._seconds[self._context] = self._seconds.get(self._context, 0) + now - self._since
        self._context = context
        self._since = now
        self._coverage.switch_context(context)

    def pytest_collection_finish(self) -> None:
        # The package imports lazily, which would charge these lines to whichever test came first.
        for path in sorted(self._package.glob("estimators/**/*.py")):
            parts = path.relative_to(self._package.parent).with_suffix("").parts
            import_module(".".join(parts).removesuffix(".__init__"))

    def pytest_runtest_setup(self, item: pytest.Function) -> None:
        self._fixtures_by_passed_test[item.nodeid] = list(item.fixturenames)

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        self._messages.send(nodeid)
        self._switch_to(nodeid)

    def pytest_runtest_teardown(self, item: pytest.Function) -> None:
        # A cached function would run its lines for the first test only.
        estimators = [module for name, module in sys.modules.items() if name.startswith("surveyblend.estimators")]
        for module in [item.module, *estimators]:
            for value in vars(module).values():
                if callable(value) and hasattr(value, "cache_clear"):
                    value.cache_clear()

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: pytest.FixtureDef) -> Any:
        test = self._context
        if fixturedef.scope != "function":
            self._switch_to(fixturedef.argname)
        try:
            return (yield)
        finally:
            self._switch_to(test)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if not report.passed:
            self._fixtures_by_passed_test.pop(report.nodeid, None)
        if report.failed:
            self.failed.append(report.nodeid)
        if report.when == "call":
            self._switch_to("between tests")

    def finish(self) -> Measurement:
        """Stop recording, and return what was recorded."""
        self._coverage.stop()
        data = self._coverage.get_data()
        contexts_by_file = {path: data.contexts_by_lineno(path) for path in data.measured_files()}

        def lines_run_in(contexts: set[str]) -> dict[str, list[int]]:
            by_file = {}
            for path, contexts_by_line in contexts_by_file.items():
                lines = [line for line, ran_it in contexts_by_line.items() if not contexts.isdisjoint(ran_it)]
                if lines:
                    by_file[Path(path).relative_to(self._package).as_posix()] = lines
            return by_file

        tests = []
        for name, fixtures in self._fixtures_by_passed_test.items():
            contexts = {name, *fixtures}
            seconds = sum(self._seconds.get(context, 0) for context in contexts)
            tests.append(Test(name, seconds, lines_run_in(contexts)))
        return Measurement(tests, lines_run_in({AT_IMPORT}), self.failed)
