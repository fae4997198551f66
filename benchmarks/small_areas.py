"""Times the multilevel estimator. Run as a script, it measures one country of a given size in a fresh process."""

from __future__ import annotations

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from in_process import JOBS, Row, best_of, peak_gigabytes
from scipy.special import expit

import surveyblend
from surveyblend import pipeline

ELECTION = JOBS.with_name("election")
_LEVELS = {"age": 5, "sex": 2, "education": 5, "tenure": 2}  # which make 100 cells in each area
_TERMS = "age + sex + eth + college + state + region + romney"
# The same effects for the truth and for Sample B's bias. It times the fit alone, on rows that are already collapsed.
_GLMER = """
suppressMessages(library(lme4))
names <- c("state", "age", "sex", "eth", "college", "trump")
a <- read.csv("probability.csv"); b <- read.csv("nonprobability.csv")
rows <- rbind(cbind(a[names], in_b = 0, w = a$wt * sum(a$wt) / sum(a$wt^2)), cbind(b[names], in_b = 1, w = 1))
rows <- aggregate(cbind(cases = w * trump, w) ~ state + age + sex + eth + college + in_b, rows, sum)
rows <- merge(rows, read.csv("states.csv")); rows$romney <- as.numeric(scale(rows$romney))
factors <- c("age", "sex", "eth", "college", "state", "region")
terms <- c("in_b * romney", sprintf("(1 | %s)", factors), sprintf("(0 + in_b | %s)", factors))
formula <- reformulate(terms, "cases / w")
cat(system.time(suppressWarnings(glmer(formula, rows, binomial, weights = w)))[[3]])
"""


def glmer() -> Iterator[Row]:
    if not shutil.which("Rscript"):
        print("glmer: not run, as R is absent")
        return
    theirs = float(subprocess.run(["Rscript", "-e", _GLMER], cwd=ELECTION, capture_output=True, check=True).stdout)
    (ours,) = best_of(3, _fitting_the_election())
    yield "the multilevel fit, against lme4's glmer", f"{ours:.2f} s / {theirs:.1f} s", ours / theirs, 0.1


def areas() -> Iterator[Row]:
    few_seconds, _ = _in_a_fresh_process(300)
    seconds, gigabytes = _in_a_fresh_process(3000)
    yield "3,000 areas, all of estimate: minutes", f"{seconds:.1f} s", seconds / 60, 1
    yield "3,000 areas: GB", "with the caller's frames", gigabytes, 2
    yield "ten times the areas, cells and rows", f"{seconds:.1f} s / {few_seconds:.1f} s", seconds / few_seconds, 15


def _fitting_the_election() -> Callable[[], object]:
    design = {"weight": "wt", "strata": "stratum", "clusters": "psu", "lonely_clusters": "adjust"}
    study = {
        "probability": {"path": str(ELECTION / "probability.csv")} | design,
        "nonprobability": {"path": str(ELECTION / "nonprobability.csv")},
        "population": {"cells": str(ELECTION / "cells.csv")},
        "areas": {"path": str(ELECTION / "states.csv"), "by": "state"},
        "multilevel": {"terms": _TERMS},
        "outcomes": {"trump": {"family": "binomial"}},
        "models": {"selection": "age + sex + eth + college"},
        "domains": [{"by": "state"}],
    }
    harmonised = surveyblend.estimate(study)._harmonised
    return lambda: pipeline.fit_multilevel(harmonised, "trump")


def _in_a_fresh_process(area_count: int) -> list[float]:
    done = subprocess.run([sys.executable, __file__, str(area_count)], capture_output=True, check=True)
    return json.loads(done.stdout)


def country(area_count: int, folder: Path) -> tuple[dict[str, Any], pd.DataFrame, pd.DataFrame]:
    """Return a study and its samples. With 3,000 areas there are 300,000 cells, 20,000 rows in A and 200,000 in B."""
    rng = np.random.default_rng(0)
    codes = pd.DataFrame(product(range(area_count), *map(range, _LEVELS.values())), columns=["area", *_LEVELS])
    poverty = rng.normal(size=area_count)
    of_area = 0.3 * poverty + rng.normal(0, 0.2, area_count)
    risk = of_area[codes.area] + 0.2 * codes.age - 0.2 * codes.education + 0.3 * codes.sex - 1

    cells = codes.apply(lambda column: column.name[0] + column.astype(str))
    counts = rng.integers(20, 200, len(cells))
    cells.assign(count=counts).to_csv(folder / "cells.csv", index=False)
    regions = [f"r{area % 12}" for area in range(area_count)]
    known = pd.DataFrame({"area": cells.area.unique(), "region": regions, "poverty": poverty})
    known.to_csv(folder / "areas.csv", index=False)

    def draw(rows: int, chances: pd.Series, bias: float) -> pd.DataFrame:
        drawn = rng.choice(len(cells), rows, p=chances / chances.sum())
        return cells.iloc[drawn].assign(y=(rng.random(rows) < expit(risk.iloc[drawn] + bias)).astype(int))

    a = draw(area_count * 20 // 3, pd.Series(counts), bias=0)
    b = draw(area_count * 200 // 3, counts * np.exp(0.2 * codes.education), bias=-0.3)
    study = {
        "probability": {"weight": "weight"},
        "population": {"cells": str(folder / "cells.csv")},
        "areas": {"path": str(folder / "areas.csv"), "by": "area"},
        "multilevel": {},
        "outcomes": {"y": {"family": "binomial"}},
        "models": {"selection": " + ".join(_LEVELS)},
        "domains": [{"by": "area"}, {"by": "region"}, {"by": "age"}],
    }
    return study, a.assign(weight=counts.sum() / len(a)), b


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        study, a, b = country(int(sys.argv[1]), Path(temporary))
        results = []
        (seconds,) = best_of(1, lambda: results.append(surveyblend.estimate(study, probability=a, nonprobability=b)))
    assert set(results[0].headline["estimator"]) == {"Multilevel"}
    print(json.dumps([seconds, peak_gigabytes()]))
