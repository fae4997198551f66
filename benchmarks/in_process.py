"""Times `surveyblend.estimate`. Run as a script, it measures one workload in a fresh process."""

from __future__ import annotations

import json
import resource
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from data import workload

import surveyblend
from surveyblend import pipeline
from surveyblend.inputs.study.loading import load_study

Row = tuple[str, str, float, float]  # what, the measurements, the figure, and the most that the target allows
JOBS = Path(__file__).parents[2] / "shared" / "data" / "jobs"
JOBS_STUDY: dict[str, Any] = {
    "population_size": 51870,
    "probability": {"path": str(JOBS / "probability.csv"), "weight": "weight", "strata": "size"},
    "nonprobability": {"path": str(JOBS / "nonprobability.csv")},
    "outcomes": {"single_shift": {"family": "binomial", "probability": False}},
    "models": {"selection": "region + private + nace + size"},
}
warnings.simplefilter("ignore", surveyblend.SurveyblendWarning)


def best_of(times: int, *works: Callable[[], object]) -> list[float]:
    """In turns, so that a busy moment does not favour one."""
    best = [float("inf")] * len(works)
    for _ in range(times):
        for position, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[position] = min(best[position], time.perf_counter() - start)
    return best


def estimating(*size: int) -> Callable[[], surveyblend.Results]:
    study, a, b = workload(*size)
    return lambda: surveyblend.estimate(study, probability=a, nonprobability=b)


def yardstick() -> Callable[[], object]:
    import statsmodels.api as sm

    b = workload(20_000, 200_000)[2]
    x, y = sm.add_constant(b.filter(like="x").to_numpy()), b["y0"].to_numpy()
    return lambda: sm.GLM(y, x, sm.families.Binomial()).fit()


def peak_allocated(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def estimate() -> Iterator[Row]:
    with_domains = estimating(20_000, 200_000, 200)
    assert with_domains().estimates.query("estimator == 'KH2'")["estimate"].notna().all()
    unit, plain, many = best_of(5, yardstick(), estimating(20_000, 200_000), with_domains)
    yield "estimate, in yardsticks", f"{plain:.2f} s / {unit:.2f} s", plain / unit, 1
    yield "200 domains against none", f"{many:.2f} s / {plain:.2f} s", many / plain, 4


def scaling() -> Iterator[Row]:
    pairs = {
        "rows": ((20_000, 200_000), (200_000, 2_000_000)),
        "domains": ((20_000, 200_000, 20), (20_000, 200_000, 200)),
    }
    for name, sizes in pairs.items():
        works = [estimating(*size) for size in sizes]
        (small, large), (less, more) = best_of(3, *works), map(peak_allocated, works)
        yield f"ten times the {name}: time", f"{large:.2f} s / {small:.2f} s", large / small, 12
        yield f"ten times the {name}: memory", f"{more:.0f} MB / {less:.0f} MB", more / less, 12


def anchored() -> Iterator[Row]:
    def steps(rows_a: int, domains: int) -> tuple[Callable[[], object], Callable[[], object]]:
        study, a, b = workload(rows_a, 10 * rows_a, domains)
        both = study, study | {"inference": {"bias": "estimated"}}
        frames: dict[Any, pd.DataFrame] = {"probability": a, "nonprobability": b}
        plain, asked = (pipeline.harmonise(pipeline.validate(load_study(each).study, {}, frames)) for each in both)
        fitted = pipeline.fit(plain)
        estimates = pipeline.combine(fitted, pipeline.estimate_cells(fitted), None)
        return lambda: surveyblend.estimate(study, **frames), lambda: pipeline.build_tables(
            asked, estimates, lambda _: fitted.fits
        )

    (whole, step), many = steps(20_000, 200), steps(500_000, 5000)[1]
    rest, small, large = best_of(5, whole, step, many)
    less, more = map(peak_allocated, (step, many))
    yield "the anchored step against the rest, 200 domains", f"{small:.2f} s / {rest:.2f} s", small / rest, 0.5
    yield "25 times the domains and rows: time", f"{large:.2f} s / {small:.2f} s", large / small, 30
    yield "25 times the domains and rows: memory", f"{more:.0f} MB / {less:.0f} MB", more / less, 30


def waves() -> Iterator[Row]:
    study, a, b = workload(5000, 24 * 20_000, 5)
    b = b.assign(month=b.index % 24, person=b.index // 24)
    months, surveys = [own for _, own in b.groupby("month")], pd.concat([a.assign(month=each) for each in (0, 9, 18)])
    separate = study | {"inference": {"bias": "estimated"}}
    for what, declared in (("", {}), (", with an id", {"nonprobability": {"id": "person"}})):
        together = study | declared | {"waves": {"variable": "month", "drift": 0.05}}
        apart, at_once = best_of(
            3,
            lambda: [surveyblend.estimate(separate, probability=a, nonprobability=each) for each in months],
            lambda together=together: surveyblend.estimate(together, probability=surveys, nonprobability=b),
        )
        yield f"24 waves against 24 estimates{what}", f"{at_once:.2f} s / {apart:.2f} s", at_once / apart, 1.3


def memory() -> Iterator[Row]:
    done = subprocess.run([sys.executable, __file__, "20000", "10000000", "0", "29"], capture_output=True, check=True)
    seconds, peak = json.loads(done.stdout)
    yield "10 million rows, 30 columns: GB", f"{seconds:.0f} s; the caller's 2.4 GB frame included", peak, 6


def bootstrap() -> Iterator[Row]:
    frames = {
        side: pd.read_csv(JOBS / f"{side}.csv", dtype={"region": str}) for side in ("probability", "nonprobability")
    }
    studies = [JOBS_STUDY, JOBS_STUDY | {"inference": {"bootstrap": 50}}]
    one, fifty = best_of(5, *(lambda study=study: surveyblend.estimate(study, **frames) for study in studies))
    yield "50 bootstrap replicates against one estimate", f"{fifty:.2f} s / {one:.3f} s", fifty / one, 15


def matching() -> Iterator[Row]:
    done = subprocess.run([sys.executable, __file__, "match"], capture_output=True, check=True)
    seconds, peak = json.loads(done.stdout)
    yield "matching a million rows of B: GB", f"{seconds:.0f} s", peak, 2


def _matching_a_million() -> Callable[[], object]:
    study, a, b = workload(20_000, 1_000_000)
    study["models"] |= {"neighbours": 5}
    return lambda: surveyblend.estimate(study, probability=a, nonprobability=b)


def peak_gigabytes() -> float:
    """Return the most memory that this process has held."""
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    if sys.platform == "linux":  # there, that figure starts from the parent's
        kilobytes = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return kilobytes * 1024 / 1e9


if __name__ == "__main__":
    (seconds,) = best_of(1, _matching_a_million() if sys.argv[1] == "match" else estimating(*map(int, sys.argv[1:])))
    print(json.dumps([seconds, peak_gigabytes()]))
