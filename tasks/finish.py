"""The last two tasks: `combine` makes a run's tables from its estimated cells, and `archive` stores the run.

A cell is one outcome in one domain. A rerun estimates only some domains, and carries the other cells over from the
archived run that is its parent.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from prefect import task
from prefect.states import Completed, State

from surveyblend import pipeline
from surveyblend.errors import first_few
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.headline import disputed_outcomes
from surveyblend.estimators.multilevel.questions import QuestionResult
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.harmonise import Harmonised
from surveyblend.inputs.readers.sources import Source
from surveyblend.locations import locate
from surveyblend.outputs.archive import Archive, Run
from surveyblend.outputs.manifest import run_files
from surveyblend.outputs.tables.declarations import ESTIMATES
from surveyblend.outputs.tables.diagnostics import diagnostic_tables
from surveyblend.outputs.tables.fits import fit_tables
from surveyblend.outputs.tables.frames import as_arrays, frame_from_arrays
from surveyblend.pipeline import Tables
from surveyblend.reruns.carry_over import carry_over, fits_by_domain, rejected_model_findings
from surveyblend.reruns.plan import Rerun
from surveyblend.tasks import LAST_TASK_OF_RUN
from surveyblend.tasks.guard import PRIVATE, guarded
from surveyblend.tasks.parcel import Parcel
from surveyblend.tasks.states import RETRY_IO


@dataclass(frozen=True)
class Estimated:
    """Everything that a run has computed by the time that its cells are estimated."""

    run_id: str
    harmonised: Harmonised
    fitted: pipeline.Fitted
    cells: Components
    replicates: Floats | None  # of the bootstrap, if the study asks for one
    rerun: Rerun | None  # None in a full run
    multilevel: Sequence[QuestionResult] = ()  # a rerun fits it again for every domain, since they all share one fit


@dataclass(frozen=True)
class RunContents:
    """Everything that is archived of one run."""

    description: Mapping[str, Any]  # the manifest, before the fits and the files' hashes are added
    tables: Tables
    sources: Mapping[str, Source]  # the input files, by their role in the study

    @cached_property
    def files(self) -> dict[str, bytes]:
        """Return the run's files by name.

        They are made only once, since a retry may find in a bucket what the first attempt wrote, and must match it.
        """
        return run_files(self.description, self.tables)


@task(name="combine", task_run_name="combine, and choose the headlines", **PRIVATE)
@guarded
def combine(parcel: Parcel[Estimated]) -> State[Parcel[pipeline.ResultTables]]:
    """Return a state that holds the run's tables, and the findings that only the estimates reveal.

    The state is named "FellBack" if the two samples disagree on an outcome in the whole population.
    """
    estimated = parcel.open()
    rerun = estimated.rerun

    tables = _tables_of_cells(estimated)
    if rerun:
        tables = carry_over(rerun, tables)

    fits_of_domain = fits_by_domain(rerun, tables["estimates"], estimated.fitted.fits)
    derived = pipeline.build_tables(
        estimated.harmonised, as_arrays(tables["estimates"]), fits_of_domain, estimated.multilevel
    )
    headline = derived.tables["headline"]
    findings = derived.findings
    if rerun:
        findings += tuple(rejected_model_findings(rerun, headline))
    # Even a rerun adds up every standardised figure again, from its own cells and the carried ones.
    tables |= derived.tables
    tables["standardised"] = tables["standardised"].assign(computed_by=estimated.run_id)
    result = Parcel(pipeline.ResultTables(tables, findings))

    disputed = disputed_outcomes(as_arrays(headline), estimated.fitted.study.inference.disagreement_fallback)
    if disputed:
        message = f"The samples disagree overall on {first_few(disputed)}, so Sample A stands alone in every domain."
        return Completed(name="FellBack", message=message, data=result)
    return Completed(data=result)


def _tables_of_cells(estimated: Estimated) -> Tables:
    """Return the estimates and the fits of this run's own cells, marked with its id, and the weights' diagnostics."""
    estimates = pipeline.combine(estimated.fitted, estimated.cells, estimated.replicates)
    tables = {"estimates": frame_from_arrays(ESTIMATES, estimates), **fit_tables(estimated.cells)}
    marked = {name: table.assign(computed_by=estimated.run_id) for name, table in tables.items()}
    return marked | diagnostic_tables(estimated.fitted.fits)


@task(name="archive", task_run_name=LAST_TASK_OF_RUN, **PRIVATE, **RETRY_IO)
@guarded
def archive(folder: str, parcel: Parcel[RunContents]) -> Parcel[Run]:
    """Add the run to the archive in `folder`, with the inputs that the study keeps. Return the archived run."""
    contents = parcel.open()
    input_entries = contents.description["inputs"]
    kept_inputs = [source for role, source in contents.sources.items() if input_entries[role]["stored"]]
    run = Archive(locate(folder)).add_run(contents.description["run_id"], contents.files, kept_inputs)
    return Parcel(run)
