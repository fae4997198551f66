"""The tasks that lead from files to the model fits that all domains share: read, validate, harmonise and fit.

Data goes in and out of each task in a `Parcel`, which Prefect does not look into.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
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


@dataclass(frozen=True)
class StudyInputs:
    """A study file, and the bytes of each data file that it names."""

    study_file: StudyFile
    sources: dict[str, Source]  # by the file's role in the study, such as "probability"


@task(name="read", task_run_name="read the inputs", **PRIVATE, **RETRY_IO)
@guarded
def read(study: str) -> Parcel[StudyInputs]:
    """Return the study in the file at `study`, with its data files."""
    study_file = load_study(study)
    sources = read_sources(study_file.study, study_file.folder)
    return Parcel(StudyInputs(study_file, sources))


@task(name="read-parent", task_run_name="read the parent run", **PRIVATE, **RETRY_IO)
@guarded
def read_parent(
    run: str, archive: str, domains: list[str], fallbacks: bool, study: str | None, waves: list[str]
) -> Parcel[Rerun]:
    """Return the plan of a rerun: the archived run that is its parent, the domains to estimate again, and the inputs.

    The domains are those named, those of the named waves and, with `fallbacks`, those in which a cell fell back.
    `study` is the path of a study file with changed settings, if there is one.
    """
    parent = Archive(locate(archive)).find(run)
    changed_study = None if study is None else Path(study)
    return Parcel(plan_rerun(parent, domains, fallbacks, changed_study, waves))


@task(name="validate", task_run_name="validate both samples", **PRIVATE)
@guarded
def validate(parcel: Parcel[StudyInputs]) -> Parcel[Validated]:
    """Return the parsed samples with Great Expectations' verdict on each rule, or refuse them."""
    # Great Expectations takes seconds to import, and every worker loads this module with the flow.
    from surveyblend.expectations.suites import judge_with_expectations

    inputs = parcel.open()
    return Parcel(pipeline.validate(inputs.study_file.study, inputs.sources, judge=judge_with_expectations))


@task(name="harmonise", task_run_name="harmonise the samples", **PRIVATE)
@guarded
def harmonise(validated: Parcel[Validated]) -> Parcel[Harmonised]:
    """Return the samples as the arrays, design and domains that the estimators work on."""
    return Parcel(pipeline.harmonise(validated.open()))


@task(name="fit", task_run_name="fit the shared models", **PRIVATE)
@guarded
def fit(harmonised: Parcel[Harmonised], only: Sequence[str] | None) -> Parcel[pipeline.Fitted]:
    """Return the fits that domains share. `only` limits the work to the domains with those labels."""
    return Parcel(pipeline.fit(harmonised.open(), only))
