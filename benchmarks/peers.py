"""Times other packages on the work that they share with surveyblend. None of them is a dependency."""

from __future__ import annotations

import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from data import workload
from in_process import best_of, estimating

_PYTHON = """
import logging, signal, time, pandas as pd
signal.alarm(240)
a, b, x = pd.read_csv("a.csv"), pd.read_csv("b.csv"), ["x0", "x1", "x2", "x3"]
{setup}
logging.disable()
times = []
for _ in range(2):
    start = time.perf_counter()
    {work}
    times.append(time.perf_counter() - start)
print(min(times))
"""
_R = """
suppressMessages({{library(survey); library({package})}})
a <- read.csv("a.csv"); b <- read.csv("b.csv")
cat(min(replicate(2, system.time({{
  design <- svydesign(~psu, strata = ~stratum, weights = ~weight, data = a)
  {work}
}})[["elapsed"]])))
"""
_SVY = "svy.Sample(a, svy.Design(wgt='weight', stratum='stratum', psu='psu')).estimation.mean('y0', by='group')"
_BALANCE = (
    "Sample.from_frame(b[['id', *x]]).set_target(Sample.from_frame(a[['id', 'weight', *x]])).adjust(method='ipw')"
)
PYTHON_PEERS = [
    (
        "inps",
        "one DR estimate, no variance",
        "import inps",
        "inps.doubly_robust_estimation(b, a, 'y0', 1, 'weight', x)",
    ),
    ("balance", "IPW weights only", "from balance import Sample; a['id'], b['id'] = a.index, b.index", _BALANCE),
    ("svy", "Hajek in 200 domains, Sample A only", "import svy, polars; a = polars.read_csv('a.csv')", _SVY),
]
R_PEERS = [
    ("survey", "Hajek in 200 domains, Sample A only", "svyby(~y0, ~group, design, svymean)"),
    (
        "nonprobsvy",
        "one DR estimate with its variance",
        "nonprob(data = b, svydesign = design, selection = ~ x0 + x1 + x2 + x3, outcome = y0 ~ x0 + x1 + x2 + x3, "
        "family_outcome = 'binomial')",
    ),
]


def compare() -> None:
    _, a, b = workload(20_000, 200_000, 200)
    plain, by_domain = best_of(3, estimating(20_000, 200_000), estimating(20_000, 200_000, 200))
    print(f"surveyblend: every estimator with its variance: {plain:.2f} s; in 200 domains: {by_domain:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        a.to_csv(Path(folder) / "a.csv", index=False)
        b.to_csv(Path(folder) / "b.csv", index=False)
        uv = shutil.which("uv") or str(Path(__file__).parents[1] / ".tools" / "bin" / "uv")
        for package, what, setup, work in PYTHON_PEERS:
            isolated = [uv, "run", "--isolated", "--no-project", "--with", package, "--with", "pandas", "python", "-c"]
            _report(package, what, [*isolated, _PYTHON.format(setup=setup, work=work)], folder)
        for package, what, work in R_PEERS:
            _report(f"R {package}", what, ["Rscript", "-e", _R.format(package=package, work=work)], folder)


def _report(package: str, what: str, command: list[str], folder: str) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True) if shutil.which(command[0]) else None
    if done is None or done.returncode:
        why = f"{command[0]} is not installed" if done is None else " ".join(done.stderr.splitlines()[-3:])
        timed_out = done is not None and done.returncode in (-signal.SIGALRM, 128 + signal.SIGALRM)
        print(f"{package}: " + ("two runs took over 240 s" if timed_out else f"not run ({why})"), flush=True)
    else:
        print(f"{package}: {what}: {float(done.stdout.split()[-1]):.2f} s", flush=True)
