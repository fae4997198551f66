"""From files to shared fits."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from prefect import task

from surveyblend import pipeline
from surveyblend.inputs.harmonise import Harmonised
from surveyblend.inputs.readers.sources import Source, read_sources
from surveyblend.inputs.study.loading import StudyFile, load_study
from surveyblend.locations import locate
from surveyblend.outputs.archive import Archive
from surveyblend.reruns.plan import Rerun, plan_rerun
from surveyblend.tasks.guard import PRIVATE, guarded
from surveyblend.tasks.parcel import Parcel
from surveyblend.tasks.states import RETRY_IO
from surveyblend.validation import Validated

Delivery = tuple[StudyFile, dict[str, Source]]


@task(name="read", task_run_name="read the inputs", **PRIVATE, **RETRY_IO)
@guarded
def read(study: str) -> Parcel[Delivery]:
    file = load_study(study)
    return Parcel((file, read_sources(file.study, file.folder)))


@task(name="read-parent", task_run_name="read the parent run", **PRIVATE, **RETRY_IO)
@guarded
def read_parent(
    run: str, archive: str, domains: list[str], fallbacks: bool, study: str | None, waves: list[str]
) -> Parcel[Rerun]:
    parent = Archive(locate(archive)).find(run)
    return Parcel(plan_rerun(parent, domains, fallbacks, None if study is None else Path(study), waves))


@task(name="validate", task_run_name="validate both samples", **PRIVATE)
@guarded
def validate(delivery: Parcel[Delivery]) -> Parcel[Validated]:
    # It takes seconds to import, and every worker loads this module with the flow.
    from surveyblend.expectations.suites import judge_with_expectations

    file, sources = delivery.open()
    return Parcel(pipeline.validate(file.study, sources, judge=judge_with_expectations))


@task(name="harmonise", task_run_name="harmonise the samples", **PRIVATE)
@guarded
def harmonise(validated: Parcel[Validated]) -> Parcel[Harmonised]:
    return Parcel(pipeline.harmonise(validated.open()))


@task(name="fit", task_run_name="fit the shared models", **PRIVATE)
@guarded
def fit(harmonised: Parcel[Harmonised], only: Sequence[str] | None) -> Parcel[pipeline.Fitted]:
    return Parcel(pipeline.fit(harmonised.open(), only))
