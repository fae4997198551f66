"""Measures how many small faults in estimators/ the tests catch: `make mutants`.

It draws a seeded sample of mutants, each with one change, and applies each to a temporary copy of the package. Only
the tests that run the changed statement are tried, quickest first, until one fails.

Nearly every test runs the central formulas, so a mutant there that survives would cost minutes. The mutants therefore
take turns, until each is caught or has no test left, or the time is up. The share caught is a lower bound while any
survivor has tests left. Everything is saved in build/mutants, and running the command again does only what is left:
it carries on with the survivors, and begins with any tests that were added or changed.
"""

from __future__ import annotations

import argparse
import compileall
import hashlib
import json
import os
import shutil
import sys
import tempfile
import time
import tomllib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from mutant_sample import Change, Mutant, draw, on_one_line
from mutant_testing import ROOT, Measurement, Runner, Test

TEST_FILES = (
    "tests/estimators/test_*.py",
    "tests/reference/test_*.py",
    "tests/inputs/test_*.py",
    "tests/outputs/test_results.py",
)
SAVED = ROOT / "build" / "mutants"
EQUIVALENT = Path(__file__).with_name("equivalent_mutants.toml")
SECONDS_A_TURN = 20  # of tests; starting a turn costs about a tenth of that

Task = TypeVar("Task")


@dataclass
class Result:
    """What has been tried on one mutant."""

    caught_by: str = ""  # the test that failed, if any
    passed: list[str] = field(default_factory=list)  # the `key` of each test that did not notice
    first_tried: float = field(default_factory=time.time)


class Suite:
    """The tests, with the time that each takes and the lines that it runs."""

    def __init__(self, measurements: dict[str, Measurement]) -> None:
        self._measurements = list(measurements.values())
        self._digests = {file: _digest([ROOT / file]) for file in measurements}
        self._changed = {file: (ROOT / file).stat().st_mtime for file in measurements}
        self._tests = _quickest_first(test for measurement in self._measurements for test in measurement.tests)

    def key(self, test: Test) -> str:
        """Return a name for the test that changes whenever its file does."""
        return f"{self._digests[test.file]} {test.name}"

    def require_unchanged(self) -> None:
        """Stop if a file of tests was edited during this run. Half-written, it would seem to catch every mutant."""
        for file, digest in self._digests.items():
            if _digest([ROOT / file]) != digest:
                sys.exit(f"{file} changed during the run. Run this again to carry on.")

    def untried(self, mutant: Mutant, result: Result) -> list[Test]:
        """Return the tests that could notice the mutant and have not been tried on it, in the order to try them."""
        passed = set(result.passed)
        tests = [test for test in self._covering(mutant) if self.key(test) not in passed]
        # A test that was written after the mutant survived was probably written to catch it.
        return sorted(tests, key=lambda test: self._changed[test.file] < result.first_tried)

    def _covering(self, mutant: Mutant) -> list[Test]:
        file = mutant.change.file
        statement = set(mutant.statement_lines)

        def has_statement(lines: dict[str, list[int]]) -> bool:
            return not statement.isdisjoint(lines.get(file, ()))

        if not any(has_statement(measurement.lines_at_import) for measurement in self._measurements):
            return [test for test in self._tests if has_statement(test.lines)]

        # Any test may depend on a constant, a default or a declaration. Those that come nearest to it go first.
        def nearness(test: Test) -> tuple[bool, ...]:
            return has_statement(test.lines), file in test.lines, bool(test.lines)

        return sorted(self._tests, key=nearness, reverse=True)


def _quickest_first(tests: Iterable[Test]) -> list[Test]:
    """Return the tests by their time. A case of a parametrised test is charged for that test's quicker cases too.

    Otherwise a hundred quick cases of one test would hold up all the tests that check something else.
    """
    seconds_by_function: Counter[str] = Counter()
    charged = []
    for test in sorted(tests, key=lambda test: test.seconds):
        function = test.name.partition("[")[0]
        seconds_by_function[function] += test.seconds
        charged.append((seconds_by_function[function], test))
    return [test for _, test in sorted(charged, key=lambda pair: pair[0])]


def copy_package(folder: Path) -> Path:
    """Put the checkout's folders together as the package would be installed, compile it, and return its path."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    for name, source in settings["tool"]["setuptools"]["package-dir"].items():
        shutil.copytree(ROOT / source, folder.joinpath(*name.split(".")), ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder, quiet=1)
    return folder / "surveyblend"


def measure_tests(runner: Runner, package: Path, jobs: int) -> Suite:
    """Return the suite. A file of tests is measured again only if it, the tests' helpers or the package changed."""
    shared_code = [*package.rglob("*.py"), *ROOT.glob("tests/support/*.py"), ROOT / "tests" / "conftest.py"]
    shared_digest = _digest(shared_code)

    def measure(file: str) -> Measurement:
        saved = SAVED / "lines" / f"{Path(file).stem}-{shared_digest}-{_digest([ROOT / file])}.json"
        if not saved.exists():
            print(f"Measuring {file}", flush=True)
            _save(saved, asdict(runner.measure(file)))
        content = json.loads(saved.read_text())
        return Measurement(**content | {"tests": [Test(**test) for test in content["tests"]]})

    files = sorted(path.relative_to(ROOT).as_posix() for pattern in TEST_FILES for path in ROOT.glob(pattern))
    measurements = dict(_in_parallel(measure, files, jobs))
    for measurement in measurements.values():
        for name in measurement.failed:
            print(f"Left out, as it fails without a mutant: {name}")
    return Suite({file: measurements[file] for file in files})


def try_mutants(runner: Runner, suite: Suite, mutants: list[Mutant], jobs: int, minutes: float) -> dict[Change, Result]:
    """Return each mutant's result. Every mutant gets its first turn, however long that takes."""
    results = {mutant.change: _saved_result(mutant) for mutant in mutants}
    deadline = time.monotonic() + 60 * minutes

    def is_due_a_turn(mutant: Mutant) -> bool:
        result = results[mutant.change]
        has_time = not result.passed or time.monotonic() < deadline
        return has_time and not result.caught_by and bool(suite.untried(mutant, result))

    def take_turn(mutant: Mutant) -> bool:
        if not is_due_a_turn(mutant):  # the time ran out while it waited
            return False
        result = results[mutant.change]
        tests = _one_turn(suite.untried(mutant, result))
        result.caught_by = runner.first_to_fail(mutant.change.file, mutant.source, tests) or ""
        suite.require_unchanged()
        result.passed = [] if result.caught_by else [*result.passed, *map(suite.key, tests)]
        _save(_result_path(mutant), asdict(result))
        return True

    while waiting := [mutant for mutant in mutants if is_due_a_turn(mutant)]:
        print(f"A turn for {len(waiting)} mutants", flush=True)
        for mutant, had_turn in _in_parallel(take_turn, waiting, jobs):
            if had_turn:
                verdict = results[mutant.change].caught_by or "not caught"
                print(f"  {mutant.change.file}:{mutant.line}: {verdict}", flush=True)
    return results


def _one_turn(tests: list[Test]) -> list[Test]:
    """Return as many of the first tests as fill a turn."""
    seconds = 0.0
    for count, test in enumerate(tests, 1):
        seconds += test.seconds
        if seconds >= SECONDS_A_TURN:
            return tests[:count]
    return tests


def equivalent_changes(sources: dict[str, str]) -> set[Change]:
    """Return the mutants that are listed as not changing behaviour, and point out any whose code is gone."""
    changes = set()
    for entry in tomllib.loads(EQUIVALENT.read_text(encoding="utf-8")).get("mutant", []):
        change = Change(entry["file"], entry["function"], on_one_line(entry["before"]), on_one_line(entry["after"]))
        if not entry.get("reason"):
            sys.exit(f"{EQUIVALENT.name} gives no reason for: {change.after}")
        if change.before not in on_one_line(sources.get(change.file, "")):
            print(f"{EQUIVALENT.name} lists code that is no longer in {change.file}: {change.before}")
        changes.add(change)
    return changes


def report(suite: Suite, mutants: list[Mutant], results: dict[Change, Result], equivalent: int) -> None:
    """Print each survivor, and the share caught."""
    survivors = [mutant for mutant in mutants if not results[mutant.change].caught_by]
    unfinished = 0
    for mutant in sorted(survivors, key=lambda mutant: (mutant.change.file, mutant.line)):
        change = mutant.change
        result = results[change]
        left = len(suite.untried(mutant, result))
        unfinished += left > 0
        tried = f"{len(result.passed)} tests passed, {left} left" if result.passed else "no test runs it"
        print(f"\n{change.file}:{mutant.line} in {change.function or 'the top level'}: {tried}")
        print(f"  - {change.before}\n  + {change.after}")

    caught = len(mutants) - len(survivors)
    share = f" ({caught / len(mutants):.1%})" if mutants else ""
    print(f"\nCaught {caught} of {len(mutants)} mutants{share}, leaving out {equivalent} that change no behaviour.")
    if unfinished:
        print(f"{unfinished} of the survivors have tests left. Run this again to carry on.")


def _in_parallel(work: Callable[[Task], Any], tasks: list[Task], jobs: int) -> Iterator[tuple[Task, Any]]:
    """Yield each task with its result, as it ends. After an error or Ctrl-C, no further task starts."""
    pool = ThreadPoolExecutor(jobs)
    try:
        futures = {pool.submit(work, task): task for task in tasks}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _digest(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()[:12]


def _result_path(mutant: Mutant) -> Path:
    """Return where the mutant's result is kept. Any edit to the mutated file makes it a new mutant."""
    digest = hashlib.sha256(mutant.source.encode()).hexdigest()[:12]
    return SAVED / "results" / f"{Path(mutant.change.file).stem}-{mutant.line}-{digest}.json"


def _saved_result(mutant: Mutant) -> Result:
    path = _result_path(mutant)
    return Result(**json.loads(path.read_text())) if path.exists() else Result()


def _save(path: Path, content: object) -> None:
    """Write the file whole or not at all, so that an interrupted run can be resumed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".draft")
    draft.write_text(json.dumps(content))
    draft.replace(path)


def main() -> None:
    """Draw the mutants, try them, and print the report."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=200, help="how many mutants to draw (default: 200)")
    parser.add_argument("--only", type=Path, default="estimators", metavar="PATH", help="draw from this file or folder")
    parser.add_argument("--minutes", type=float, default=20, help="when to stop giving turns (default: 20; or inf)")
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1, help="how many tests to run at once")
    parser.add_argument("--restart", action="store_true", help="forget the saved results, as after removing a test")
    options = parser.parse_args()
    if options.restart:
        shutil.rmtree(SAVED / "results", ignore_errors=True)

    with tempfile.TemporaryDirectory(prefix="mutants-") as scratch:
        package = copy_package(Path(scratch) / "original")
        paths = sorted(package.glob("estimators/**/*.py"))
        sources = {path.relative_to(package).as_posix(): path.read_text(encoding="utf-8") for path in paths}
        chosen = {file: sources[file] for file in sources if (ROOT / file).is_relative_to(options.only.resolve())}
        if not chosen:
            parser.error(f"{options.only} is no file or folder of estimators/")

        sample = draw(chosen, options.seed, options.count)
        equivalent = equivalent_changes(sources)
        mutants = [mutant for mutant in sample if mutant.change not in equivalent]

        runner = Runner(package, Path(scratch))
        suite = measure_tests(runner, package, options.jobs)
        results = try_mutants(runner, suite, mutants, options.jobs, options.minutes)
    report(suite, mutants, results, equivalent=len(sample) - len(mutants))


if __name__ == "__main__":
    main()
