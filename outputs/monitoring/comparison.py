"""Chooses the run to compare with, has the shifts judged as expectations, and words the alerts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from surveyblend.errors import SurveyblendError
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.study.keys import Study
from surveyblend.inputs.validation_rules import EXPECTATIONS, Judge, Rule, Verdict
from surveyblend.outputs.archive import Archive, Run
from surveyblend.outputs.audit.releases import is_held, releases
from surveyblend.outputs.monitoring.profile import Measure
from surveyblend.outputs.monitoring.shifts import Shift, counterparts, headline_shifts, input_shifts
from surveyblend.outputs.text import records

_SAMPLES = {"probability": "in Sample A, ", "nonprobability": "in Sample B, ", "": ""}
_KINDS = ("rows", "levels", "missingness", "covariates", "answers", "weights", "headlines")
_NAMED = 3


@dataclass(frozen=True)
class Comparison:
    baseline: str | None
    verdicts: tuple[Verdict, ...]
    alerts: tuple[str, ...]
    new_fallbacks: tuple[str, ...]


def baseline_of(archive: Archive, study: Study, location: str) -> Run | None:
    """The study's last full run that is not held: a bad delivery must not become the norm by being run twice."""
    known = []
    with suppress(SurveyblendError):  # a damaged release stops no run
        known = releases(archive)
    for run in archive.readable_runs():
        earlier = run.manifest["study"]
        # Studies that were given no name are told apart by their files.
        other = (
            study.name == Study.model_fields["name"].default
            and run.manifest.get("study_location", location) != location
        )
        same = earlier["name"] == study.name and not other and set(earlier["outcomes"]) & set(study.outcomes)
        if same and run.manifest["parent"] is None and not is_held(run, known):
            return run
    return None


def compare(
    baseline: Run | None,
    study: Study,
    sources: Mapping[str, Source],
    profile: Sequence[Measure],
    headline: pd.DataFrame,
    judge: Judge,
) -> Comparison:
    fell = headline["status"] != "ok"
    shifts = []
    if baseline:
        shifts = [*_cut_files(baseline, sources), *input_shifts(_profile(baseline), profile)]
        with suppress(SurveyblendError):  # damage is for `verify` to report, and stops no later run
            pairs = counterparts(baseline.table("headline"), headline)
            shifts += headline_shifts(pairs, (baseline.manifest["study"]["inference"]["level"], study.inference.level))
            fell &= (pairs["status"] != pairs["status_old"]).to_numpy()
    verdicts, alerts = judged(shifts, judge, f"run {baseline.id}" if baseline else "")
    fallbacks = tuple(f"{row.outcome} in {row.domain}" for row in headline[fell].itertuples())
    return Comparison(baseline.id if baseline else None, verdicts, alerts, fallbacks)


def judged(shifts: Sequence[Shift], judge: Judge, since: str) -> tuple[tuple[Verdict, ...], tuple[str, ...]]:
    """One expectation, and at most one alert, for each kind of measure in each sample."""
    groups = sorted({(each.sample, each.kind) for each in shifts}, key=lambda group: (_KINDS.index(group[1]), group))
    columns = [[each.size if (each.sample, each.kind) == group else np.nan for each in shifts] for group in groups]
    rules = [
        Rule("between", kind, np.array(sizes), f"a shift since {since}", "", (-1, 1))
        for (_, kind), sizes in zip(groups, columns, strict=True)
    ]
    verdicts, alerts = [], []
    for (sample, kind), rule, rows in zip(
        groups, rules, judge(rules, np.ones(len(shifts), bool)) if rules else (), strict=True
    ):
        beyond = sorted((shifts[at] for at in (() if rows is None else rows)), key=lambda each: -abs(each.size))
        verdicts.append(
            Verdict(sample or "both", kind, EXPECTATIONS["between"], rule.problem, "warning", not beyond, len(beyond))
        )
        if beyond:
            more = f"; and {len(beyond) - _NAMED:,} more" * (len(beyond) > _NAMED)
            alerts.append(
                f"Since {since}, {_SAMPLES[sample]}{'; '.join(each.words for each in beyond[:_NAMED])}{more}."
            )
    return tuple(verdicts), tuple(alerts)


def _profile(run: Run) -> list[Measure]:
    """Runs by 0.2.0 and earlier kept only their rows."""
    with suppress(SurveyblendError):
        return [Measure(**each) for each in records(run.table("profile"))]
    manifest = run.manifest
    counts = {side: own["used"] + own["dropped_for_missing_values"] for side, own in manifest["row_counts"].items()}
    return [Measure(side, "rows", "the number of rows", "count", n, n**0.5, n, n) for side, n in counts.items()]


def _cut_files(baseline: Run, sources: Mapping[str, Source]) -> list[Shift]:
    """However little is lost, a file that is only the start of the last one was cut."""
    shifts = []
    for role, entry in baseline.manifest["inputs"].items():
        source, side = sources.get(role), role.partition(":")[0]
        if source and side in _SAMPLES and entry["stored"] and len(source.content) < entry["bytes"]:
            with suppress(OSError):
                earlier = baseline.archive.input_path(entry["sha256"]).read_bytes()
                if earlier.startswith(source.content) and earlier[len(source.content) :].strip():
                    shifts.append(Shift(side, "rows", f"{source.name} is the earlier file with its end cut off", -1e6))
    return shifts


def manifest_entry(run_id: str, study: Study, found: Comparison) -> dict[str, Any]:
    hold = bool(study.monitoring and study.monitoring.hold)
    return {"run_id": run_id, "baseline": found.baseline, "hold": hold, "alerts": list(found.alerts)}
