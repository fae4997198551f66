"""From the cells' components to an archived run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from prefect import task
from prefect.states import Completed, State

from surveyblend import pipeline
from surveyblend.errors import first_few
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.headline import disputed_outcomes
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.harmonise import Harmonised
from surveyblend.inputs.readers.sources import Source
from surveyblend.locations import locate
from surveyblend.outputs.archive import Archive, Run
from surveyblend.outputs.manifest import run_files
from surveyblend.outputs.tables.diagnostics import diagnostic_tables
from surveyblend.outputs.tables.estimates import as_arrays, estimates_table
from surveyblend.outputs.tables.fits import fit_tables
from surveyblend.pipeline import Tables
from surveyblend.reruns.carry_over import carry_over, fits_by_domain, rejected_model_findings
from surveyblend.reruns.plan import Rerun
from surveyblend.tasks import LAST_TASK
from surveyblend.tasks.guard import PRIVATE, guarded
from surveyblend.tasks.parcel import Parcel
from surveyblend.tasks.states import RETRY_IO


@dataclass(frozen=True)
class Estimated:
    run_id: str
    harmonised: Harmonised
    fitted: pipeline.Fitted
    cells: Components
    replicates: Floats | None
    rerun: Rerun | None


@dataclass(frozen=True)
class Contents:
    description: Mapping[str, Any]
    tables: Tables
    sources: Mapping[str, Source]

    @cached_property
    def files(self) -> dict[str, bytes]:
        """Made once, since a retry may find in a bucket what the first attempt wrote."""
        return run_files(self.description, self.tables)


@task(name="combine", task_run_name="combine, and choose the headlines", **PRIVATE)
@guarded
def combine(estimated: Parcel[Estimated]) -> State[Parcel[pipeline.ResultTables]]:
    done = estimated.open()
    tables = {
        "estimates": estimates_table(pipeline.combine(done.fitted, done.cells, done.replicates)),
        **fit_tables(done.cells),
    }
    tables = {name: table.assign(computed_by=done.run_id) for name, table in tables.items()}
    tables |= diagnostic_tables(done.fitted.fits)
    if done.rerun:
        tables = carry_over(done.rerun, tables)
    fits_of = fits_by_domain(done.rerun, tables["estimates"], done.fitted.fits)
    concluded = pipeline.build_tables(done.harmonised, as_arrays(tables["estimates"]), fits_of)
    headline = concluded.tables["headline"]
    findings = (*concluded.findings, *(rejected_model_findings(done.rerun, headline) if done.rerun else ()))
    result = Parcel(pipeline.ResultTables(tables | concluded.tables, findings))
    if disputed := disputed_outcomes(as_arrays(headline), done.fitted.study.inference.disagreement_fallback):
        message = f"The samples disagree overall on {first_few(disputed)}, so Sample A stands alone in every domain."
        return Completed(name="FellBack", message=message, data=result)
    return Completed(data=result)


# With a tag, a task cannot start unless the server answers.
@task(name="archive", task_run_name=LAST_TASK, **PRIVATE, **RETRY_IO)
@guarded
def archive(folder: str, contents: Parcel[Contents]) -> Parcel[Run]:
    own = contents.open()
    kept = [source for role, source in own.sources.items() if own.description["inputs"][role]["stored"]]
    return Parcel(Archive(locate(folder)).add_run(own.description["run_id"], own.files, kept))
