"""Compares a run with an earlier run of its study, the baseline, and words the alerts.

A shift is how far a figure moved, in units of how far it may move, so one beyond ±1 is an alert. The figures are the
headline estimates and the profile, which is a list of aggregates of the inputs. Shifts are judged as validation rules
are, so they appear in the run's validation record.

A run with alerts is held, if the study asks for that, until somebody acknowledges them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from surveyblend.errors import SurveyblendError
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.study.keys import Study
from surveyblend.inputs.validation_rules import EXPECTATIONS, Judge, Rule, Verdict
from surveyblend.outputs.archive import Archive, Run
from surveyblend.outputs.audit.releases import is_held, releases
from surveyblend.outputs.monitoring.profile import ROW_COUNT, Measure
from surveyblend.outputs.monitoring.shifts import LARGEST_SHIFT, Shift, counterparts, headline_shifts, input_shifts
from surveyblend.outputs.text import records

_SAMPLE_NAMES = {"probability": "Sample A", "nonprobability": "Sample B"}
_ORDER_OF_KINDS = ("rows", "levels", "missingness", "covariates", "answers", "weights", "headlines")
_MOST_SHIFTS_NAMED = 3  # in one alert


@dataclass(frozen=True)
class Comparison:
    """What a comparison with the baseline showed."""

    baseline: str | None  # its run id; None if the study has no earlier run to compare with
    verdicts: tuple[Verdict, ...]  # lines for the validation record
    alerts: tuple[str, ...]
    new_fallbacks: tuple[str, ...]  # the cells whose headline newly fell back or became unavailable


class Judgement(NamedTuple):
    """A verdict for each kind of shift in each sample, and an alert for each verdict that failed."""

    verdicts: tuple[Verdict, ...]
    alerts: tuple[str, ...]


class _Group(NamedTuple):
    """The shifts that are judged together."""

    sample: str  # empty for the headlines
    kind: str


def baseline_of(archive: Archive, study: Study, location: str) -> Run | None:
    """Return the last full run of the study, whose file is at `location`, that is not held; None if there is none.

    Held runs are passed over, since a bad delivery must not become the norm by being run twice.
    """
    known_releases = []
    with suppress(SurveyblendError):  # a damaged release stops no run
        known_releases = releases(archive)

    for run in archive.readable_runs():
        if not _is_run_of(run, study, location):
            continue
        is_rerun = run.manifest["parent"] is not None
        if not is_rerun and not is_held(run, known_releases):
            return run
    return None


def _is_run_of(run: Run, study: Study, location: str) -> bool:
    """Return whether the run has the study's name and at least one of its outcomes."""
    # Studies that were given no name are told apart by their files.
    is_unnamed = study.name == Study.model_fields["name"].default
    if is_unnamed and run.manifest.get("study_location", location) != location:
        return False

    earlier_study = run.manifest["study"]
    return earlier_study["name"] == study.name and not set(earlier_study["outcomes"]).isdisjoint(study.outcomes)


def compare(
    baseline: Run | None,
    study: Study,
    sources: Mapping[str, Source],
    profile: Sequence[Measure],
    headline: pd.DataFrame,
    judge: Judge,
) -> Comparison:
    """Return how this run's files, profile and headline table differ from the baseline's.

    Without a baseline there are no alerts, and every fallback counts as new.
    """
    is_new_fallback = headline["status"] != "ok"
    if baseline is None:
        return Comparison(baseline=None, verdicts=(), alerts=(), new_fallbacks=_cell_names(headline[is_new_fallback]))

    shifts = _truncated_files(baseline, sources)
    shifts += input_shifts(_archived_profile(baseline), profile)
    with suppress(SurveyblendError):  # damage is for `verify` to report, and stops no later run
        pairs = counterparts(baseline.table("headline"), headline)
        old_level = baseline.manifest["study"]["inference"]["level"]
        shifts += headline_shifts(pairs, (old_level, study.inference.level))
        is_new_fallback &= (pairs["status"] != pairs["status_old"]).to_numpy()

    judgement = judged(shifts, judge, since=f"run {baseline.id}")
    return Comparison(
        baseline=baseline.id,
        verdicts=judgement.verdicts,
        alerts=judgement.alerts,
        new_fallbacks=_cell_names(headline[is_new_fallback]),
    )


def _cell_names(headline: pd.DataFrame) -> tuple[str, ...]:
    return tuple(f"{row.outcome} in {row.domain}" for row in headline.itertuples())


def _archived_profile(run: Run) -> list[Measure]:
    """Return the run's profile. Runs by 0.2.0 and earlier have none, so their manifest's row counts serve."""
    with suppress(SurveyblendError):
        return [Measure(**record) for record in records(run.table("profile"))]

    profile = []
    for side, row_counts in run.manifest["row_counts"].items():
        count = row_counts["used"] + row_counts["dropped_for_missing_values"]
        measure = Measure(
            sample=side, kind="rows", what=ROW_COUNT, scale="count", value=count, se=count**0.5, df=count, rows=count
        )
        profile.append(measure)
    return profile


def _truncated_files(baseline: Run, sources: Mapping[str, Source]) -> list[Shift]:
    """Return the largest shift for each of the samples' files that is only the start of the baseline's.

    A new delivery does not match the old one byte for byte, so such a file was cut, however little it lacks.
    """
    shifts = []
    for role, archived in baseline.manifest["inputs"].items():
        source = sources.get(role)
        side = role.partition(":")[0]  # a stacked sample has a role for each of its files
        if source is None or side not in _SAMPLE_NAMES:
            continue
        if archived["stored"] and len(source.content) < archived["bytes"]:
            with suppress(OSError):
                earlier_content = baseline.archive.input_path(archived["sha256"]).read_bytes()
                lost_end = earlier_content[len(source.content) :]
                if earlier_content.startswith(source.content) and lost_end.strip():
                    description = f"{source.name} is the earlier file with its end cut off"
                    shifts.append(Shift(sample=side, kind="rows", description=description, size=-LARGEST_SHIFT))
    return shifts


def judged(shifts: Sequence[Shift], judge: Judge, since: str) -> Judgement:
    """Return one verdict, and at most one alert, for each kind of shift in each sample.

    `judge` applies validation rules, and `since` names the baseline in the messages.
    """
    if not shifts:
        return Judgement(verdicts=(), alerts=())

    distinct_groups = {_Group(shift.sample, shift.kind) for shift in shifts}
    groups = sorted(distinct_groups, key=lambda group: (_ORDER_OF_KINDS.index(group.kind), group.sample))
    rules = [_rule(group, shifts, since) for group in groups]
    every_shift = np.ones(len(shifts), dtype=bool)
    failures_by_rule = judge(rules, every_shift)

    verdicts = []
    alerts = []
    for group, rule, failed_rows in zip(groups, rules, failures_by_rule, strict=True):
        excessive = [] if failed_rows is None else [shifts[row] for row in failed_rows]
        verdict = Verdict(
            sample=group.sample or "both",
            place=group.kind,
            expectation=EXPECTATIONS["between"],
            against=rule.problem,
            severity="warning",
            passed=not excessive,
            applied_by=judge.name,
            failed_rows=len(excessive),
        )
        verdicts.append(verdict)
        if excessive:
            alerts.append(_alert(group.sample, excessive, since))
    return Judgement(verdicts=tuple(verdicts), alerts=tuple(alerts))


def _rule(group: _Group, shifts: Sequence[Shift], since: str) -> Rule:
    """Return the rule that the group's shifts lie within ±1.

    A judge takes the rules as columns of one table, so each has a row for every shift. Other groups' rows are missing.
    """
    sizes = [shift.size if _Group(shift.sample, shift.kind) == group else np.nan for shift in shifts]
    return Rule("between", group.kind, np.array(sizes), f"a shift since {since}", advice="", allowed=(-1, 1))


def _alert(sample: str, excessive: Sequence[Shift], since: str) -> str:
    """Return a sentence that describes the largest few of these shifts, and counts the rest."""
    largest_first = sorted(excessive, key=lambda shift: -abs(shift.size))
    clauses = [shift.description for shift in largest_first[:_MOST_SHIFTS_NAMED]]
    if len(excessive) > _MOST_SHIFTS_NAMED:
        clauses.append(f"and {len(excessive) - _MOST_SHIFTS_NAMED:,} more")

    where = f"in {_SAMPLE_NAMES[sample]}, " if sample else ""
    return f"Since {since}, {where}{'; '.join(clauses)}."


def manifest_entry(run_id: str, study: Study, comparison: Comparison) -> dict[str, Any]:
    """Return what a run's manifest records under `monitoring`."""
    hold = bool(study.monitoring and study.monitoring.hold)
    return {"run_id": run_id, "baseline": comparison.baseline, "hold": hold, "alerts": list(comparison.alerts)}
