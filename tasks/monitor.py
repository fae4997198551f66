"""Compares a run with its study's last."""

from __future__ import annotations

from dataclasses import asdict

import pandas as pd
from prefect import task

from surveyblend.estimators.designs.base import Design
from surveyblend.inputs.samples import Samples
from surveyblend.locations import locate
from surveyblend.outputs.archive import Archive
from surveyblend.outputs.monitoring.comparison import Comparison, baseline_of, compare
from surveyblend.outputs.monitoring.profile import profile_of
from surveyblend.tasks.guard import PRIVATE, guarded
from surveyblend.tasks.parcel import Parcel
from surveyblend.tasks.states import RETRY_IO
from surveyblend.threads import one_thread


@task(name="monitor", task_run_name="compare with the last run", **PRIVATE, **RETRY_IO)
@guarded
def monitor(
    archive: str, study_location: str, run: Parcel[tuple[Samples, Design, pd.DataFrame]]
) -> Parcel[tuple[pd.DataFrame, Comparison]]:
    from surveyblend.expectations.suites import judge_with_expectations

    samples, design, headline = run.open()
    with one_thread():
        study, profile = samples.plan.study, profile_of(samples, design)
    baseline = baseline_of(Archive(locate(archive)), study, study_location)
    comparison = compare(baseline, study, samples.sources, profile, headline, judge_with_expectations)
    return Parcel((pd.DataFrame(map(asdict, profile)), comparison))
