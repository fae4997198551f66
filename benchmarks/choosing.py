"""Times the choice of terms, and matching, beside R's nonprobsvy on its own job-vacancy data."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Iterator

from in_process import JOBS, JOBS_STUDY, Row, best_of, yardstick

import surveyblend

_LONGEST = 240  # seconds; a time that reaches this makes the ratio an upper bound
_R = """
suppressMessages(library(nonprobsvy))
read <- function(name) read.csv(name, colClasses = c(region = "character"))
b <- read("nonprobability.csv"); b$single_shift <- as.numeric(b$single_shift)
design <- svydesign(~1, strata = ~size, weights = ~weight, data = read("probability.csv"))
model <- single_shift ~ region + private + nace + size
cat(system.time(nonprob(data = b, svydesign = design, outcome = model, {}))[[3]])
"""
_PATH = 'penalty = "SCAD", nfolds = 10, nlambda = 50'
_SELECTING = f"""selection = ~ region + private + nace + size, family_outcome = "binomial",
control_selection = control_sel({_PATH}), control_outcome = control_out({_PATH}),
control_inference = control_inf(vars_selection = TRUE)"""


def nonprobsvy() -> Iterator[Row]:
    for what, options, arguments, limit in (
        ("choosing terms", {"select": "scad"}, _SELECTING, 1 / 20),
        ("matching", {"neighbours": 5}, 'method_outcome = "nn", control_outcome = control_out(k = 5)', 1),
    ):
        study = JOBS_STUDY | {"models": JOBS_STUDY["models"] | options}
        ours, unit = best_of(3, lambda study=study: surveyblend.estimate(study), yardstick())
        if (theirs := _seconds_in_r(arguments)) is None:
            print(f"{what}: nonprobsvy did not run; ours takes {ours:.2f} s, or {ours / unit:.1f} yardsticks")
        else:
            yield f"{what}, against nonprobsvy", f"{ours:.2f} s / {theirs:.2f} s", ours / theirs, limit


def _seconds_in_r(arguments: str) -> float | None:
    if not shutil.which("Rscript"):
        return None
    try:
        done = subprocess.run(["Rscript", "-e", _R.format(arguments)], cwd=JOBS, capture_output=True, timeout=_LONGEST)
    except subprocess.TimeoutExpired:
        return _LONGEST
    return None if done.returncode else float(done.stdout.split()[-1])
