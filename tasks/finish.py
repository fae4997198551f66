"""From the cells' components to an archived run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from prefect import task
from prefect.states import Completed, State

from surveyblend import pipeline, reruns
from surveyblend.errors import counted
from surveyblend.estimators.arrays import Floats
from surveyblend.estimators.components import CellComponents
from surveyblend.inputs.harmonising.harmonise import Harmonised
from surveyblend.inputs.sources import Source
from surveyblend.outputs.archive import Archive, Run
from surveyblend.outputs.manifest import run_files
from surveyblend.outputs.tables.diagnostics import diagnostic_tables
from surveyblend.outputs.tables.fits import fit_tables
from surveyblend.tasks import LAST_TASK
from surveyblend.tasks.guard import PRIVATE, RETRY_IO, guarded
from surveyblend.tasks.parcel import Parcel

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Estimated:
    run_id: str
    harmonised: Harmonised
    fitted: pipeline.Fitted
    cells: list[CellComponents]
    replicates: Floats | None
    rerun: reruns.Rerun | None


@task(name="combine", task_run_name="combine, and choose the headlines", **PRIVATE)
@guarded
def combine(estimated: Parcel[Estimated]) -> State[Parcel[Tables]]:
    done = estimated.open()
    tables = {"estimates": pipeline.combine(done.fitted, done.cells, done.replicates), **fit_tables(done.cells)}
    tables = {name: table.assign(computed_by=done.run_id) for name, table in tables.items()}
    tables |= diagnostic_tables(done.fitted.fits)
    history, sources = {}, {}
    if done.rerun:
        tables, history, sources = (
            reruns.carry_over(done.rerun, tables),
            done.rerun.parent.history(),
            done.rerun.sources,
        )
    fits_of = reruns.fits_by_domain(tables["estimates"], history, sources, {done.run_id: done.fitted.fits})
    tables |= pipeline.conclude(done.harmonised, tables["estimates"], fits_of)
    if guarded_cells := int(tables["headline"]["reason"].str.contains("disagree in the whole population").sum()):
        message = f"Sample A stands alone in {counted(guarded_cells, 'more cell')}: the samples disagree overall."
        return Completed(name="FellBack", message=message, data=Parcel(tables))
    return Completed(data=Parcel(tables))


@task(name="archive", task_run_name="archive the run", tags=[LAST_TASK], **PRIVATE, **RETRY_IO)
@guarded
def archive(folder: str, contents: Parcel[tuple[Mapping[str, Any], Tables, Mapping[str, Source]]]) -> Parcel[Run]:
    description, tables, sources = contents.open()
    kept = [source for role, source in sources.items() if description["inputs"][role]["stored"]]
    return Parcel(Archive(Path(folder)).add_run(description["run_id"], run_files(description, tables), kept))
