"""The task that compares a run with the last run of its study, which is called the baseline.

A run's profile is the counts, shares and means of its samples. It is archived, so that the next run can be compared
with it even if the inputs are not kept.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass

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


@dataclass(frozen=True)
class NewRun:
    """What monitoring looks at in the run under way."""

    samples: Samples
    design: Design  # of Sample A, the probability sample
    headline: pd.DataFrame


@dataclass(frozen=True)
class Monitored:
    """The new run's profile as a table, and the alerts that its comparison with the baseline gave."""

    profile: pd.DataFrame
    comparison: Comparison


@task(name="monitor", task_run_name="compare with the last run", **PRIVATE, **RETRY_IO)
@guarded
def monitor(archive: str, study_location: str, parcel: Parcel[NewRun]) -> Parcel[Monitored]:
    """Return the run's profile, and its comparison with the baseline in `archive`, if there is one."""
    # Great Expectations takes seconds to import, and every worker loads this module with the flow.
    from surveyblend.expectations.suites import judge_with_expectations

    run = parcel.open()
    study = run.samples.plan.study
    with one_thread():
        profile = profile_of(run.samples, run.design)

    baseline = baseline_of(Archive(locate(archive)), study, study_location)
    comparison = compare(baseline, study, run.samples.sources, profile, run.headline, judge_with_expectations)
    profile_table = pd.DataFrame([asdict(measure) for measure in profile])
    return Parcel(Monitored(profile_table, comparison))
