"""Makes a run's numbers again from its archived inputs, each cell under the study of the run that computed it."""

from __future__ import annotations

import io

import numpy as np
import pandas as pd

from surveyblend import pipeline
from surveyblend.errors import SurveyblendError, counted, first_few
from surveyblend.estimators.models.store import Fits
from surveyblend.outputs.archive import Run
from surveyblend.outputs.audit.archived_inputs import archived_sources, archived_study
from surveyblend.outputs.audit.changes import ROW_KEYS, moved_rows
from surveyblend.outputs.identity import code_identity
from surveyblend.outputs.tables.estimates import as_arrays, estimates_table
from surveyblend.reruns.carry_over import in_order_of

# Relative. Another processor or library version changes the last digits, and solvers amplify that.
TOLERANCE = 1e-7
# The wording of a reason may change between versions without any number being wrong.
_PROSE = ["reason", "objection", "caution", "reason_codes", "objection_codes", "caution_codes"]


def require_reproducible(run: Run) -> None:
    sources, history, archived = archived_sources(run), run.history(), run.table("estimates")
    parts, fits = [], dict[str, Fits]()
    for run_id, own in archived.groupby("computed_by"):
        harmonised = pipeline.harmonise(pipeline.validate(archived_study(history[run_id]), sources))
        # The run's own list of domains must not hide one that was taken out of it.
        others = set(archived["domain"]) - set(own["domain"])
        labels = [domain.label for domain in harmonised.analysis.domains if domain.label not in others]
        fitted = pipeline.fit(harmonised, labels)
        parts.append(
            estimates_table(pipeline.combine(fitted, pipeline.estimate_cells(fitted), pipeline.resample(fitted)))
        )
        fits |= dict.fromkeys(labels, fitted.fits)
    tables = pipeline.build_tables(
        harmonised, as_arrays(in_order_of(archived, pd.concat(parts))), fits.__getitem__
    ).tables
    # Up to 0.2.0 the flags judged precision alone.
    older = any(entry["code"]["version"].startswith(("0.1.", "0.2.")) for entry in history.values())
    problems, unjudged = [], _PROSE + ["reliability"] * older
    for name, keys in ROW_KEYS.items():
        moved = moved_rows(run.table(name), tables[name].drop(columns=unjudged, errors="ignore"), keys, TOLERANCE)
        if len(moved):
            examples = first_few((" / ".join(row) for row in moved[keys].head(4).to_numpy()), 3)
            problems.append(f"recomputing gives other numbers in {counted(len(moved), 'row')} of {name}: {examples}")
        shown = run.folder / f"{name}.csv"
        if shown.exists() and not _same_numbers(pd.read_csv(io.BytesIO(shown.read_bytes())), run.table(name)):
            problems.append(f"{shown.name} differs from {name}.parquet")
    if problems and any(entry["code"] != code_identity() for entry in history.values()):
        problems.append("The run was made by other code or libraries than these; its manifest names them.")
    if problems:
        raise SurveyblendError("\n".join([f"Run {run.id} fails verification:", *problems]))


def _same_numbers(shown: pd.DataFrame, table: pd.DataFrame) -> bool:
    numbers = table.select_dtypes(float)
    found = shown.reindex(columns=numbers.columns).apply(pd.to_numeric, errors="coerce")
    return len(found) == len(table) and bool(np.allclose(found, numbers, rtol=1e-12, atol=0, equal_nan=True))
